"""What may be left of the Lagrangian's slope in each variable."""

import numpy as np

from ..._problem._arrays import Matrix, Vector
from ..._problem._evaluation import Linearisation, linearise
from ..._problem._problem import Problem

_MOVE = 10  # times `tol`: the error of a point exceeds that of its residuals
_ROUNDING = 1e-14  # of a sum, as a share of its terms
_SPREAD = 1e-6  # the search for multipliers cannot weigh one variable much more than this against another


def allowances(problem: Problem, point: Linearisation, jacobian: Matrix, y: Vector, tol: float) -> Vector:
    """What rounding, or an error in x of about `tol`, can leave with the stacked multipliers `y`.

    The size of the gradient earns nothing, since one large penalty would then excuse every other slope.
    """
    x, sizes = point.x, abs(jacobian)
    changes = np.zeros(x.size)
    for signs in np.random.default_rng(0).choice([-1, 1], (2, x.size)) * [[1.0], [0.7]]:
        move = _MOVE * tol * np.maximum(1.0, np.abs(x)) * signs
        move = np.where((x + move < point.lower) | (x + move > point.upper), -move, move)
        near = linearise(problem, np.clip(x + move, point.lower, point.upper))
        with np.errstate(all="ignore"):
            change = np.abs(_slope(near, y) - _slope(point, y)) + sizes.T @ _turn(point, near, y)
        changes = np.maximum(changes, np.where(np.isnan(change), np.inf, change))
    steepest = float(np.abs(point.gradient).max())
    own = np.minimum(
        changes + _ROUNDING * (np.abs(point.gradient) + sizes.T @ np.abs(y)), tol * max(1, steepest)
    )
    return np.asarray(np.maximum(own, max(_SPREAD * own.max(), 10 * np.finfo(float).eps * steepest, 1e-300)))


def _slope(point: Linearisation, y: Vector) -> Vector:
    total, first = point.gradient.copy(), 0
    for part in (point.ineq_jacobian, point.eq_jacobian, point.G_jacobian, point.H_jacobian):
        total += part.T @ y[first : first + part.shape[0]]
        first += part.shape[0]
    return total


def _turn(point: Linearisation, near: Linearisation, y: Vector) -> Vector:
    """How much each multiplier turns with the frame of its cone."""
    heads = np.cumsum(point.cones) - point.cones
    turn = np.zeros(y.size)
    if (point.cones > 2).any():
        difference = point.G - point.H
        moved = np.maximum.reduceat(np.abs(near.G - near.H - difference), heads)
        angles = np.minimum(1.0, moved / np.maximum.reduceat(np.abs(difference), heads).clip(1e-300))
        first = point.ineq.size + point.eq.size
        for rows in (
            slice(first + side * point.G.size, first + (side + 1) * point.G.size) for side in (0, 1)
        ):
            turn[rows] = np.repeat(
                (point.cones > 2) * angles * np.maximum.reduceat(np.abs(y[rows]), heads), point.cones
            )
    return turn
