"""What both builders produce: one problem, in which each follower's optimality conditions stand for it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._problem._arrays import Vector
from ..._problem._followers import Followers
from ..._problem._problem import Problem
from ..._solve._result import Status

Indices: TypeAlias = NDArray[np.intp]

_SMALL = 500  # up to this many variables, a solve is cheap enough to repeat a few dozen times
_NEGLIGIBLE_SLOPE = 1e-8  # beside the steepest


def join(parts: Iterable[Any]) -> Indices:
    """The integers of several arrays in one, even if there are no arrays."""
    return np.concatenate([np.zeros(0, dtype=np.intp), *parts])


def stationarity(algebra: Any, cost: Any, own: Any, *constraints: tuple[Any, Any]) -> Any:
    """The gradient by `own` of a follower's Lagrangian, for pairs `(duals, rows)` with the rows in a cone.

    `algebra` has `dot` and `gradient`: it is CasADi, or the class of polynomials.
    """
    for duals, rows in constraints:
        cost = cost - algebra.dot(duals, rows)
    return algebra.gradient(cost, own)


def typical_points(lower: Vector, upper: Vector, reach: float = 1.0) -> Vector:
    """A few fixed points, as rows, within the bounds and within `reach` of the one nearest to zero."""
    anchor = np.clip(0.0, lower, upper)
    above, below = np.minimum(upper - anchor, reach), np.minimum(anchor - lower, reach)
    shares = np.random.default_rng(0).uniform(0.1, 1.0, (4, lower.size))
    return np.asarray(anchor + shares * np.where(above >= below, above, -below))


def cost_unit(gradients: Vector) -> float:
    """A typical slope of a follower's cost, from its gradients at `typical_points`.

    It is proportional to the cost, so the cost divided by it is the same in any units.
    """
    slopes = np.abs(gradients).mean(axis=0)
    slopes = slopes[slopes > 0]
    if slopes.size == 0:
        return 1.0
    return float(np.exp(np.log(np.maximum(slopes, _NEGLIGIBLE_SLOPE * slopes.max())).mean()))


class Answer(NamedTuple):
    """How a follower fares when it is solved alone, beside what the single-level point gives it."""

    follower: str
    status: Status
    gain: float = 0.0  # the fall in its cost, in units of `unit`
    leverage: float = 1.0  # how much of a gain an error of 1 in the optimality conditions would explain
    unit: float = 1.0


def leverage(gradient: Vector, given: Vector, found: Vector, duals: Vector) -> float:
    """`Answer.leverage`, for a move from `given`, where the cost has `gradient`, to `found`."""
    return float(
        1.0 + np.abs(found - given).sum() + np.abs(duals).sum() + 0.1 * np.abs(gradient) @ np.abs(given)
    )


@dataclass(eq=False)
class SingleLevel(ABC):
    """The followers' pairs come first in `problem`, each with its dual as G and its constraint as H.

    Each follower's cost is divided by its `cost_unit`, and so are its duals.
    """

    problem: Problem
    roles: Followers

    @property
    def is_small(self) -> bool:
        """Whether it is cheap to solve many times."""
        return (self.problem.n or 0) <= _SMALL

    @property
    def is_surely_convex(self) -> bool:
        """Whether the followers' convexity is proved, and not only sampled."""
        return False

    @abstractmethod
    def respond(self, z: Vector, time_limit: float | None) -> Vector:
        """`z` with the followers' own solutions and duals, as far as they are found."""

    @abstractmethod
    def answers(self, z: Vector, time_limit: float | None) -> Iterator[Answer]:
        """Solve each follower again, with everyone else's variables as in `z`."""
