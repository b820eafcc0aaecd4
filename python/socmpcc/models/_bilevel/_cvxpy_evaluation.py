"""The followers' answer to one choice of the leader, for a model in CVXPY."""

from collections.abc import Iterator, Mapping
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._problem._arrays import Vector
from ..._problem._numbers import suggest
from ..._solve._result import Status
from ..._solve._solve import solve
from ._casadi_checks import is_semidefinite
from ._conic_level import ConicLevel, Player
from ._cvxpy_leaves import Mention, held_value, quote
from ._cvxpy_model import FOLLOWER, LEADER, TIED, CvxpyModel, Placed
from ._evaluation import BilevelEvaluation, check_complete, judged, no_answer, unanswered
from ._options import named
from ._polynomial import ONE, Polynomial
from ._single_level import join

_STATUSES = {
    "Solved": Status.SOLVED,
    "AlmostSolved": Status.SOLVED,  # to within `_ENOUGH`
    "PrimalInfeasible": Status.LOCALLY_INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
}
# The error in an answer can be the root of the gap, so Clarabel is asked for more than it may reach. Each
# attempt has a tolerance, and a regularisation, which hides a weight that is as small as itself.
_ATTEMPTS = ((1e-13, 1e-13), (1e-10, 1e-11), (1e-8, 1e-8))
_ENOUGH = 1e-9  # for an attempt that stops short of its tolerance
_NO_PRICES = (
    "At this choice, no duals were found that the followers, who see them, reproduce with their answers."
)


def evaluate(model: CvxpyModel, values: Any, tol: float) -> BilevelEvaluation:
    """`CvxpyBilevelProblem.evaluate`."""
    level = model.level()
    z, complaint = _answer(model, level, _point(model, level, values))
    if complaint:
        return unanswered([named(places, z) for places in model.places], complaint)
    before = [held_value(slot.variable) for slot, _, _ in model.placed]
    try:
        groups: list[dict[str, Vector]] = [{}, {}, {}]
        for slot, group, columns in model.placed:
            groups[group][slot.variable.name()] = slot.write(z[columns], clip=group == FOLLOWER)
        with np.errstate(all="ignore"):
            return judged(groups, model.objective(), _violations(model), tol)
    finally:
        for (slot, _, _), value in zip(model.placed, before, strict=True):
            slot.variable.save_value(value)


def _point(model: CvxpyModel, level: ConicLevel, values: Any) -> Vector:
    """A point of the single-level problem with the leader's `values`, and zeros."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f"values must be a dict from variables or names to values, not {type(values).__name__}"
        )
    by_key: dict[Any, list[Placed]] = {}
    for each in model.placed:
        for key in (each.slot.variable.id, each.slot.variable.name()):
            by_key.setdefault(key, []).append(each)
    z, given = np.zeros(level.problem.n or 0), set()
    for key, value in values.items():
        slot, _, columns = _meant(key, by_key)
        if slot in given:
            raise ValueError(f"values has the variable `{slot.variable.name()}` twice")
        given.add(slot)
        z[columns] = slot.free_entries(value, f"values[{slot.variable.name()!r}]")
    check_complete(
        given, ((slot, slot.variable.name()) for slot, group, _ in model.placed if group == LEADER)
    )
    return z


def _meant(key: Any, by_key: dict[Any, list[Placed]]) -> Placed:
    """The leader's variable that a key of `values` stands for."""
    if not isinstance(key, str | cp.Variable):
        raise TypeError(
            f"The keys of values must be names or whole cvxpy.Variables, not {type(key).__name__}"
        )
    found = by_key.get(key if isinstance(key, str) else key.id, [])
    chosen = [each for each in found if each.group == LEADER]
    if len(chosen) == 1:
        return chosen[0]
    if chosen:
        raise ValueError(
            f"Several of the leader's variables are named {key!r}, so give the variables as keys"
        )
    if found:
        role = "is tied to a dual" if found[0].group == TIED else "a follower chooses"
        raise ValueError(f"values has {quote(key)}, which {role}. Give only what the leader chooses")
    if not isinstance(key, str):
        raise ValueError(f"values has the variable {quote(key)}, which is not in the model")
    names = [n for n, same in by_key.items() if isinstance(n, str) and any(e.group == LEADER for e in same)]
    raise ValueError(f"values has the unknown name {key!r}. {suggest(key, names)}")


def _answer(model: CvxpyModel, level: ConicLevel, z: Vector) -> tuple[Vector, str]:
    """`z` with the followers' answer and the tied duals, and nothing; or else why they have none."""
    chosen, tied = (join(e.columns for e in model.placed if e.group == group) for group in (LEADER, TIED))
    parts = (part for follower in level.followers for part in (follower.player.cost, follower.player.rows))
    if tied.size and any(np.isin(part.factors, tied).any() for part in parts):
        return _equilibrium(model, z)
    lower, upper = level.problem.bounds
    is_inside = bool(((lower <= z) & (z <= upper))[chosen].all())
    for follower in level.followers:
        cost, rows = _alone(follower.player, z)
        if not (is_inside or is_semidefinite(cost.hessian(follower.player.own.size))):
            return z, f"At this choice, outside the leader's bounds, {follower.player.name} is not convex."
        status, point, duals = _solved(follower.player, cost, rows)
        if status is not Status.SOLVED:
            return z, no_answer(follower.player.name, status)
        z[follower.player.own], z[follower.duals] = point, duals
    is_tied = np.isin(level.defined, tied)
    z[level.defined[is_tied]] = level.definitions(z)[is_tied]
    return z, ""


def _equilibrium(model: CvxpyModel, z: Vector) -> tuple[Vector, str]:
    """Followers that see tied duals depend on each other, so their conditions are solved together."""
    level = model.level_at(z)
    result = solve(level.problem, level.respond(z, None))
    chosen = join(each.columns for each in model.placed if each.group == LEADER)
    found = result.x.copy()
    found[chosen] = z[chosen]
    return found, "" if result.success else _NO_PRICES


def _alone(player: Player, z: Vector) -> tuple[Polynomial, Polynomial]:
    """A follower's cost and rows in its own variables, with the others as in `z`."""
    place = np.full(z.size, ONE)
    place[player.own] = np.arange(player.own.size)
    return player.cost.renamed(place, z), player.rows.renamed(place, z)


def _solved(player: Player, cost: Polynomial, rows: Polynomial) -> tuple[Status, Vector, Vector]:
    """The solution and the duals of a follower that is `_alone`."""
    # Clarabel's tolerances are partly absolute, and the choice may have made the whole cost small.
    n, unit = player.own.size, min(np.abs(cost.coefficient[cost.degrees() > 0]).max(initial=0.0), 1.0) or 1.0
    P, q = sp.triu(cost.hessian(n) / unit, format="csc"), cost.slope(n) / unit
    A, b = (-rows).matrix(n).tocsc(), rows.constant()
    cones = [clarabel.ZeroConeT(player.equations), clarabel.NonnegativeConeT(player.signs)]
    cones += map(clarabel.SecondOrderConeT, player.cones.tolist())
    for tolerance, regularisation in _ATTEMPTS:
        found = clarabel.DefaultSolver(P, q, A, b, cones, _settings(tolerance, regularisation)).solve()
        if (status := _STATUSES.get(str(found.status), Status.STALLED)) is Status.SOLVED:
            break
    return status, np.array(found.x), unit * np.array(found.z)


def _settings(tolerance: float, regularisation: float) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = _ENOUGH
    settings.static_regularization_constant = regularisation
    settings.iterative_refinement_abstol = settings.iterative_refinement_reltol = 0.0
    return settings


def _violations(model: CvxpyModel) -> Iterator[tuple[object, Any]]:
    """Those of the leader's constraints, and of the domains of its atoms, at the variables' values."""
    for constraint in model.leader_constraints:
        yield Mention("the leader's constraint", constraint), constraint.violation()
    for constraint in model.leader_domain:
        yield Mention("the leader's implied constraint", constraint), constraint.violation()
