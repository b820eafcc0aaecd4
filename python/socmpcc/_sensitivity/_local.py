"""The core's derivative at one solution, with names for what it refuses."""

from typing import Any

import numpy as np

from .._backend import core
from .._problem._arrays import Vector
from .._problem._followers import Followers
from .._problem._numbers import number
from .._problem._plain_wording import wording_of
from .._problem._point import Multipliers
from .._problem._problem import Problem
from .._problem._wording import Wording
from ._failures import AT_ROWS, NoDerivativeError, Reason, refusal


def as_smoothing(smoothing: Any) -> float:
    """A finite number, zero or more."""
    value = number(smoothing, "smoothing", -np.inf)
    if value < 0:
        raise ValueError(f"smoothing is {smoothing}, but must be 0 or more")
    return value


def follower_settings(problem: Problem, roles: Followers) -> dict[str, Any]:
    """Those of `Local` for a single-level problem. Its bounds on the followers' domains only repeat pairs."""
    lower, upper = problem.bounds
    lower = lower.copy()
    lower[roles.domains] = -np.inf
    return {"followers": roles, "bounds": (lower, upper)}


class Local:
    """The problem has no box pairs. Its `rows` are (f, ineq, eq, G, H, x − lower, x − upper).

    A change of the data is one of those rows at a fixed x, and one of the Lagrangian's gradient, the `slope`.
    `bounds` are those that count as constraints, if not the problem's. `barriers` is each cone's `G∘H` at a
    smoothing of 1. With `alone`, only the `followers` move.
    """

    def __init__(
        self,
        problem: Problem,
        x: Vector,
        multipliers: Multipliers,
        smoothing: float,
        *,
        bounds: tuple[Vector, Vector] | None = None,
        barriers: Vector | None = None,
        followers: Followers | None = None,
        alone: bool = False,
        tolerated: float = np.inf,
        wording: Wording | None = None,
    ) -> None:
        instance = problem._instance(x, "result.x")
        self.problem, self.smoothing, self.x, self._wording = problem, smoothing, instance.x, wording
        sizes = (
            1,
            instance.ineq_rows,
            instance.eq_rows,
            problem._cone_rows,
            problem._cone_rows,
            x.size,
            x.size,
        )
        self.places, self.rows = {}, 0
        for name, size in zip(("f", "ineq", "eq", "G", "H", "lower", "upper"), sizes, strict=True):
            self.places[name] = slice(self.rows, self.rows + size)
            self.rows += size
        parts = (multipliers.ineq, multipliers.eq, multipliers.G, multipliers.H, multipliers.bounds)
        if tuple(part.size for part in parts) != sizes[1:-1]:
            raise ValueError("result is not one of this problem: the numbers of their constraints differ")
        try:
            self._core = core.Derivative(
                instance.model,
                instance.x,
                np.concatenate([[1.0], *parts]),
                *((instance.lower, instance.upper) if bounds is None else bounds),
                np.ones(problem._cones.size) if barriers is None else barriers,
                None if followers is None else followers.for_core(instance.ineq_rows),
                alone,
                smoothing,
                tolerated,
                None if problem._reuse is None else problem._reuse.core,
            )
        except core.Refusal as refused:
            raise self._error(*refused.args) from None
        self.x, self.multipliers = self._core.x(), self._core.multipliers()
        self.unique = np.ones(x.size, dtype=bool)
        self.unique[self._core.loose()] = False

    def refuse_kinks(self) -> None:
        """Refuse a degenerate solution. Otherwise only those derivatives are refused that see the place."""
        try:
            self._core.refuse_kinks()
        except core.Refusal as refused:
            raise self._error(*refused.args) from None

    def require_unique(self, variables: Any) -> None:
        """Refuse a solution that is not isolated in these variables."""
        for j in variables[~self.unique[variables]][:1]:
            raise self._error(Reason.NOT_ISOLATED, int(j))

    def forward(self, slope: Vector, rows: Vector) -> Vector:
        """The change of x."""
        try:
            return self._core.forward(slope, rows)
        except core.Refusal as refused:
            raise self._error(*refused.args) from None

    def backward(self, weights: Vector) -> tuple[Vector, Vector]:
        """The gradients of `weights @ x` in the slope and in the rows."""
        try:
            return self._core.backward(weights)
        except core.Refusal as refused:
            raise self._error(*refused.args) from None

    def _error(self, reason: int, place: int) -> NoDerivativeError:
        wording = self._wording or wording_of(self.problem, self.x)
        name = self._row_name(wording, place) if reason in AT_ROWS else wording.variable(place)
        return refusal(reason, name, self.smoothing)

    def _row_name(self, wording: Wording, row: int) -> str:
        block, place = next(item for item in self.places.items() if row < item[1].stop)
        row -= place.start
        if block in ("lower", "upper"):
            return f"the {block} bound of {wording.variable(row)}"
        if block in ("ineq", "eq"):
            return wording.row(block, row)
        cone = int(np.searchsorted(np.cumsum(self.problem._cones), row, side="right"))
        return wording.pair(cone, block, 0).replace(f" (entry 0 of {block})", "")
