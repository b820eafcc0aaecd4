"""The followers' answer to one choice of the leader, for a model in CasADi."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._problem._arrays import Vector
from ..._solve._result import Status
from ._casadi_checks import all_bounds
from ._casadi_level import CasadiLevel
from ._casadi_statement import Statement, by_name, flat
from ._evaluation import BilevelEvaluation, check_complete, judged, no_answer, unanswered
from ._options import Places, named
from ._solution import _EXPLAINED

_NOT_FINITE = (
    "At this choice, a follower's functions are not finite. If they are undefined at zero, give its "
    "variables a guess in values."
)
_NO_CONDITIONS = (
    "At this choice, no point was found that meets the followers' optimality conditions. Each follower needs "
    "a point strictly inside its constraints, and a guess in values if its functions are undefined at zero."
)


def evaluate(level: CasadiLevel, places: list[Places], values: Any, tol: float) -> BilevelEvaluation:
    """`BilevelProblem.evaluate`. `places` has the leader's variables, the followers', and the duals."""
    statement = level.statement
    z, complaint = _answer(level, _point(level, values))
    z = z * level.layout.units(level.units)
    groups = [named(group, z) for group in places]
    if complaint:
        return unanswered(groups, complaint)
    cost, ineq, eq = (part.full().ravel() for part in statement.leader(z))
    violations = _violations(statement, places[0], z[: statement.lower.size], ineq, eq)
    return judged(groups, statement.sign * float(cost[0]), violations, tol)


def _point(level: CasadiLevel, values: Any) -> Vector:
    """The choice as it is, and the followers' guess moved into their bounds."""
    statement, count = level.statement, level.statement.lower.size
    shapes = statement.shapes[0] | statement.shapes[1]
    given = by_name(values, shapes, "values")
    check_complete(given, ((name, name) for name in statement.shapes[0]))
    w = np.concatenate(
        [flat(given.get(name, 0.0), shape, f"values[{name!r}]") for name, shape in shapes.items()]
    )
    z = np.zeros(level.layout.size)
    z[: w.size] = np.clip(w, *all_bounds(statement))
    z[:count] = w[:count]
    return z


def _answer(level: CasadiLevel, z: Vector) -> tuple[Vector, str]:
    """`z` with the followers' answer, and nothing; or else why they have none."""
    found = level._solve_conditions(list(range(len(level.units))), z, None)
    if found is None:
        return z, _NOT_FINITE
    result, z = found
    for answer in level.answers(z, None):
        is_refuted = answer.gain > _EXPLAINED * answer.leverage
        if answer.status is Status.UNBOUNDED or (
            answer.status is Status.LOCALLY_INFEASIBLE and not result.success
        ):
            return z, no_answer(answer.follower, answer.status)
        if result.success and is_refuted:
            return z, (
                f"At this choice, {answer.follower} can do better than the point that meets its optimality "
                f"conditions, by {answer.gain * answer.unit:.3g}, so it is not convex."
            )
    return z, "" if result.success else _NO_CONDITIONS


def _violations(
    statement: Statement, leader: Places, x: Vector, ineq: Vector, eq: Vector
) -> Iterator[tuple[str, Vector]]:
    for name, excess in named(leader, np.maximum(statement.lower - x, x - statement.upper)).items():
        yield f"a bound on the leader's variable {name!r}", excess
    for sizes, rows in ((statement.ineq, ineq), (statement.eq, np.abs(eq))):
        for name, part in zip(
            sizes, np.split(rows, np.cumsum(list(sizes.values()), dtype=int)), strict=False
        ):
            yield f"the leader's constraint {name!r}", part
