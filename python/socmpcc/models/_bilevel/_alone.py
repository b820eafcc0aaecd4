"""Solves followers alone, with everyone else's variables fixed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..._problem._arrays import Matrix, Vector
from ..._problem._evaluation import linearise
from ..._problem._players import Player
from ..._solve._multistart import multistart
from ..._solve._result import Status
from ..._solve._solve import solve
from ._single_level import SingleLevel

EXPLAINED = 1e-6  # the error in a follower's optimality conditions that `solved` may leave
_SMALL = 500  # up to this many variables, a solve is cheap enough to repeat a few dozen times
_STARTS = (16, 2)  # for a follower that may not be convex, in a small problem and in a large one
_ROUNDING = 1e-9  # negative curvature below this, beside a diagonal of ones, is rounding


class Answer(NamedTuple):
    """How a follower fares when it is solved alone, beside what the single-level point gives it."""

    follower: str
    status: Status
    gain: float = 0.0  # the fall in its cost, in units of `unit`
    leverage: float = 1.0  # how much of a gain an error of 1 in the optimality conditions would explain
    unit: float = 1.0


def respond(
    level: SingleLevel, z: Vector, leader: Player | None = None, which: Any = None, **options: Any
) -> tuple[Status, Vector]:
    """`z` with the solution of the conditions of all followers, or of some, as far as it is found."""
    try:
        part = level.part(leader, which or tuple(range(level.units.size)), z)
    except ValueError:  # a coefficient is not finite at the leader's values
        return Status.NOT_FINITE, z
    columns, found = level.form.columns(part.variables), z.copy()
    result = solve(part.problem, z[columns], _followers=part.roles, **options)
    found[columns] = result.x
    return result.status, z if result.status is Status.NOT_FINITE else found


def answers(level: SingleLevel, z: Vector, time_limit: float | None) -> Iterator[Answer]:
    """Solve each follower again, with everyone else's variables as in `z`."""
    form = level.form
    for k, (follower, unit) in enumerate(zip(form.followers, level.units, strict=True)):
        own, duals = form.columns(follower.own), z[form.columns(follower.duals)]
        status, moved = Status.STALLED, z
        try:
            alone = level.part(form.alone[k], (), z).problem
        except ValueError:
            yield Answer(follower.name, Status.NOT_FINITE)
            continue
        # The conditions settle a convex follower. Any other may have a better local minimum elsewhere.
        if is_convex := form.proved or (form.quadratic[k] and is_convex_at(level, k, z)):
            status, moved = respond(level, z, which=(k,), time_limit=time_limit)
        point, given = moved[own], z[own]
        if status is not Status.SOLVED:
            starts = 1 if is_convex else _STARTS[z.size > _SMALL]
            result = multistart(alone, given, starts, time_limit=time_limit)
            status, point = result.status, result.x
        if status not in (Status.SOLVED, Status.FEASIBLE, Status.UNBOUNDED):
            yield Answer(follower.name, status)
            continue
        cost: Any = alone.objective
        slopes = np.abs(linearise(alone, given).gradient)
        leverage = 1.0 + np.abs(point - given).sum() + np.abs(duals).sum() + 0.1 * slopes @ np.abs(given)
        yield Answer(
            follower.name, status, cost(given) - cost(point) - 1e-14 * abs(cost(given)), leverage, unit
        )


def is_convex_at(level: SingleLevel, k: int, z: Vector) -> bool:
    """Whether a follower's cost curves upward at `z`. What cannot be evaluated passes."""
    form, follower = level.form, level.form.followers[k]
    tape = form.space.tape([follower.cost], form.variables, form.leaves).with_parameters(level.values)
    own = form.columns(follower.own)
    return is_semidefinite(form.space.hessian(tape, z, [1.0])[own][:, own])


def is_semidefinite(matrix: Matrix) -> bool:
    """Whether a sparse symmetric matrix is positive semidefinite, but for rounding, or is not finite."""
    diagonal, size = matrix.diagonal(), abs(matrix).sum(axis=1)
    # A row that is tiny throughout may be what rounding has left of a row of zeros.
    used = np.flatnonzero(size > 1e-14 * size.max(initial=0.0))
    if not used.size or (diagonal[used] <= 0).any():
        return not used.size
    scale = 1 / np.sqrt(diagonal[used])
    unit = matrix[used][:, used] * scale * scale[:, None] + _ROUNDING * sp.identity(used.size)
    try:  # with pivots from the diagonal, their signs are those of the eigenvalues
        factors = splu(
            sp.csc_array(unit), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
