"""Bilevel problems from CasADi expressions."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..._casadi._evaluation import interruptible
from ..._extras import require
from ..._global._solve import solve_global
from ..._problem._arrays import Vector
from ..._problem._numbers import number, seconds
from ..._problem._problem import Problem
from ..._solve._result import Result
from ._alone import respond
from ._casadi_checks import doubts, has_constant_hessian, leader_kink
from ._casadi_level import as_form, rescaled
from ._casadi_statement import FollowerArguments, Statement, by_name, flat, read_statement
from ._evaluation import BilevelEvaluation, answer, check_complete, judged, unanswered
from ._options import Places, for_single_level, named
from ._search import search
from ._single_level import Form
from ._solution import BilevelSolution, check_result, objection


class BilevelProblem:
    """What `bilevel` returns. The variables of `problem` are the leader's, the follower's, then the duals.

    The solves divide each follower's cost by a typical slope, so that its units do not matter. `problem`, and
    every point and result that goes in or out, is in the user's units.
    """

    def __init__(self, statement: Statement, form: Form) -> None:
        self._statement, self._level, self._places = statement, form.level(), _places(statement)
        self._problem = form.level(units=np.ones(len(form.followers))).problem

    @property
    def problem(self) -> Problem:
        """The single-level problem. It always minimises."""
        return self._problem

    def start(self, guess: Mapping[str, Any] | None = None) -> Vector:
        """A point of `problem`: the leader's guess, with the follower's own solution and duals there.

        `guess` maps names to values. The rest are zero, moved into the bounds. A follower's value only
        starts the follower's solve; if that fails, its best point is used.
        """
        return respond(self._level, self._guess(guess))[1] * self._level.scales

    def solve(
        self, guess: Mapping[str, Any] | None = None, starts: int = 1, **options: Any
    ) -> BilevelSolution:
        """Solve from `start(guess)`: by `solve`, or by `multistart` if `starts` is not 1, with `options`."""
        options = for_single_level(options, self._places[0], self._statement.sign, self._level.scales)
        if (warm_start := options.get("warm_start")) is not None:
            check_result(warm_start, self._problem, "warm_start")
            options["warm_start"] = self._inward(warm_start)
        start = None if guess is None and warm_start is not None else self._guess(guess)
        with self._interrupts_outward():
            result, complaint = search(self._level, start, starts, options)
        return self._named(self._outward(result), complaint)

    def solve_global(self, guess: Mapping[str, Any] | None = None, **options: Any) -> BilevelSolution:
        """Solve from `start(guess)` by `solve_global`, which proves that the leader has no better choice."""
        start = respond(self._level, self._guess(guess), time_limit=seconds(options.get("time_limit")))[1]
        with self._interrupts_outward():
            result = solve_global(self._level.problem, start, **options)
            complaint = objection(self._level, result, options)
        return self._named(self._outward(result), complaint)

    def evaluate(self, values: Mapping[str, Any], tol: float = 1e-6) -> BilevelEvaluation:
        """The followers' answer to a choice of the leader, and the leader's objective there.

        `values` maps the name of each of the leader's variables to its value. A follower's value only starts
        the follower's solve. `tol` is the violation that the leader's constraints may have.
        """
        statement, tol, z = self._statement, number(tol, "tol"), self._guess(values, "values")
        check_complete(values or (), ((name, name) for name in statement.shapes[0]))
        x = np.concatenate([flat(values[name], shape, name) for name, shape in statement.shapes[0].items()])
        z[: x.size] = x  # as it is, even outside its bounds
        with interruptible():
            z, complaint = answer(self._level, z)
            groups = [named(places, z * self._level.scales) for places in self._places]
            if complaint:
                return unanswered(groups, complaint)
            cost, ineq, eq = (part.full().ravel() for part in statement.leader(z * self._level.scales))
        excess = named(self._places[0], np.maximum(statement.lower - x, x - statement.upper))
        violations = [(f"a bound on the leader's variable {name!r}", part) for name, part in excess.items()]
        for sizes, rows in ((statement.ineq, ineq), (statement.eq, np.abs(eq))):
            parts = np.split(rows, np.cumsum(list(sizes.values()), dtype=int))
            violations += zip((f"the leader's constraint {name!r}" for name in sizes), parts, strict=False)
        return judged(groups, statement.sign * float(cost[0]), violations, tol)

    def unpack(self, result: Result) -> BilevelSolution:
        """Name the parts of a result of `problem`, such as one of a multistart's `alternatives`."""
        check_result(result, self._problem)
        return self._named(result, objection(self._level, self._inward(result), {}))

    def _inward(self, result: Result) -> Result:
        return rescaled(result, self._level, -1, self._level.problem)

    def _outward(self, result: Result) -> Result:
        return rescaled(result, self._level, 1, self._problem)

    @contextlib.contextmanager
    def _interrupts_outward(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as interrupt:
            result = getattr(interrupt, "result", None)
            interrupt.result = result and self._outward(result)  # type: ignore[attr-defined]
            raise

    def _named(self, result: Result, complaint: str) -> BilevelSolution:
        groups = [named(places, result.x) for places in self._places]
        sign = self._statement.sign
        return BilevelSolution(groups[0], groups[1], groups[2], result, sign * result.fun, complaint, sign)

    def _guess(self, guess: Mapping[str, Any] | None, what: str = "guess") -> Vector:
        shapes = self._statement.shapes[0] | self._statement.shapes[1]
        given, form = by_name(guess, shapes, what), self._level.form
        parts = [flat(given.get(name, 0.0), shape, f"{what}[{name!r}]") for name, shape in shapes.items()]
        return np.append(
            np.clip(np.concatenate(parts), *form.limits), np.zeros(form.variables.size - form.primal.size)
        )

    def __repr__(self) -> str:
        leader, follower = (", ".join(shapes) for shapes in self._statement.shapes[:2])
        return f"BilevelProblem(leader: {leader}; follower: {follower}; {len(self._problem.cones)} cones)"


def _places(statement: Statement) -> list[Places]:
    """Where the leader's variables, the followers' and the duals are in a point."""
    groups: list[Places] = [{}, {}, {}]
    at = 0
    for group, shapes in zip(groups, statement.shapes, strict=True):
        for name, (rows, columns) in shapes.items():
            place = np.arange(at, at := at + rows * columns)
            group[name] = place if min(rows, columns) <= 1 else place.reshape(columns, rows).T
    return groups


def bilevel(
    *,
    leader: Mapping[str, Any],
    objective: Any,
    follower: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    follower_objective: Any,
    ineq: Any = None,
    eq: Any = None,
    bounds: Mapping[str, Any] | None = None,
    follower_ineq: Any = None,
    follower_eq: Any = None,
    follower_cones: Any = None,
    follower_bounds: Any = None,
    duals: Mapping[str, Any] | None = None,
    sense: str = "min",
    follower_sense: str | Sequence[str] = "min",
) -> BilevelProblem:
    """A leader minimises `objective`, knowing that a follower then minimises `follower_objective`.

    Args:
        leader, follower: Each maps names to CasADi symbols, all SX or all MX. For several followers,
            `follower` is a list, and each `follower_` argument is a list with an item for each.
        ineq, eq: The leader's constraints, `<= 0` and `= 0`. They may involve the follower.
        bounds, follower_bounds: Each maps names of the player's own variables to `(lower, upper)`.
        follower_ineq, follower_eq: The follower's constraints, `<= 0` and `= 0`.
        follower_cones: Vectors that the follower must keep in a second-order cone, head entry first.
        duals: Maps names of the follower's constraints to symbols, which stand for their duals in the
            leader's expressions.
        sense, follower_sense: "min" or "max".

    Constraints are an expression, a list, or a dict, whose keys then name the follower's duals. The follower
    must be convex in its own variables and satisfy Slater's condition. Ties go the leader's way.
    """
    ca = require("casadi", "casadi")
    arguments = FollowerArguments(
        follower_objective, follower_sense, follower_ineq, follower_eq, follower_cones, follower_bounds
    )
    own = {"objective": objective, "sense": sense, "ineq": ineq, "eq": eq, "bounds": bounds}
    with interruptible():
        statement = read_statement(ca, leader, follower, arguments, duals, own)
        form = as_form(ca, statement)
        # In MX, a dependence can be only apparent, so there is nothing to refuse a model by.
        found = list(doubts(ca, statement, form, strict=isinstance(next(iter(leader.values())), ca.SX)))
        form.convex, form.advice = not found, found + leader_kink(ca, statement)
        form.proved = form.convex and all(has_constant_hessian(form, k) for k in range(len(form.followers)))
        model = BilevelProblem(statement, form)
    for doubt in found:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return model
