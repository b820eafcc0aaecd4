"""A typical slope of a follower's cost. The cost divided by it is the same in any units."""

from typing import Any

import numpy as np

from ..._problem._arrays import Vector

_NEGLIGIBLE_SLOPE = 1e-8  # beside the steepest
_REACHES = (1.0, 1e2, 1e4, 1e-2)  # tried in turn, until the gradient is defined
_WALL = 1e8  # a slope that grows by more over a tenfold distance is not that of a polynomial
_SHARES = np.random.default_rng(0).uniform(0.1, 1.0, (4, 1009))


def typical_points(lower: Vector, upper: Vector, reach: float = 1.0) -> Vector:
    """A few fixed points, as rows, within the bounds and within `reach` of the one nearest to zero."""
    anchor = np.minimum(np.maximum(0.0, lower), upper)
    above, below = np.minimum(upper - anchor, reach), np.minimum(anchor - lower, reach)
    shares = _SHARES.take(np.arange(lower.size), axis=1, mode="wrap")
    return np.asarray(anchor + shares * np.where(above >= below, above, -below))


def cost_unit(gradient: Any, lower: Vector, upper: Vector, is_quadratic: bool) -> float | None:
    """From the tape of the cost's gradient, within these bounds. None if that is nowhere finite."""

    def within(reach: float) -> float | None:
        points = typical_points(lower, upper, reach)
        for sign in (1, -1):
            gradients = np.array([gradient.values(point) for point in np.clip(sign * points, lower, upper)])
            if (defined := np.isfinite(gradients).all(axis=1)).any():
                slopes = np.abs(gradients[defined]).mean(axis=0)
                slopes = np.maximum(slopes[slopes > 0], _NEGLIGIBLE_SLOPE * slopes.max())
                return float(np.exp(np.log(slopes).mean())) if slopes.size else 1.0
        return None

    for reach in _REACHES:
        if (unit := within(reach)) is not None:
            # A slope far up an exponential would make the whole cost vanish where the follower goes.
            while not is_quadratic and (nearer := within(reach / 10)) and unit > _WALL * nearer:
                reach, unit = reach / 10, nearer
            return unit
    return None
