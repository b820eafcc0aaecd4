"""A benchmark problem, and the judging of an answer to it. Nothing here trusts a solver."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from socmpcc import Problem


class Verdict(NamedTuple):
    """What a point is worth."""

    feasibility: float  # the largest violation of an equality, an inequality or a bound
    residual: float  # the natural residual; for contact problems, FCLIB's error
    objective: float | None
    passed: bool  # the collection's own test
    best: bool | None  # passed, and at the best known value; None if no value is known

    @property
    def violation(self) -> float:
        """The larger of the two errors."""
        return max(self.feasibility, self.residual)


@dataclass(frozen=True)
class Symbolic:
    """A problem in CasADi's SX, in the terms of `from_casadi`. The case's variables are `unit * x`."""

    x: Any
    f: Any
    G: Any
    H: Any
    cones: Sequence[int]
    g: Any
    lbg: np.ndarray
    ubg: np.ndarray
    lbx: np.ndarray
    ubx: np.ndarray
    unit: float = 1.0
    # For a matrix problem, the Hessian of f and the Jacobians of g, G and H, which are slow to rediscover.
    matrices: dict[str, Any] | None = None

    def problem(self) -> "Problem":
        """The same problem for socmpcc."""
        from socmpcc import from_casadi

        return from_casadi(
            self.x, self.f, self.G, self.H, self.cones, self.g, self.lbg, self.ubg, self.lbx, self.ubx
        )


@dataclass(kw_only=True, eq=False, repr=False)
class Case(ABC):
    """One problem with its start, in a form for each solver, and with its own judge."""

    name: str
    x0: np.ndarray
    tolerance: float = 1e-6
    best_known: float | None = None

    @abstractmethod
    def problem(self) -> "Problem":
        """The problem for socmpcc."""

    @abstractmethod
    def symbolic(self) -> Symbolic:
        """The problem for IPOPT."""

    @abstractmethod
    def _measure(self, x: np.ndarray) -> tuple[float, float, float | None]:
        """Feasibility, residual and objective."""

    def judge(self, x: Any) -> Verdict:
        """Measure a point, without socmpcc."""
        x = np.asarray(x, dtype=float).reshape(self.x0.shape)
        with np.errstate(all="ignore"):
            feasibility, residual, objective = self._measure(x)
        if not np.isfinite(np.append(x, [feasibility, residual, objective or 0.0])).all():
            feasibility = residual = np.inf
        passed = bool(max(feasibility, residual) <= self.tolerance)
        best = None
        if self.best_known is not None:
            best = passed and bool(objective <= self.best_known + 1e-4 + 1e-3 * abs(self.best_known))
        return Verdict(float(feasibility), float(residual), objective, passed, best)

    def __repr__(self) -> str:
        return f"Case({self.name}, {self.x0.size} variables)"


def largest(*violations: Any) -> float:
    """The largest entry of several arrays, and at least zero. A NaN is kept."""
    return float(np.max(np.concatenate([np.ravel(part) for part in violations]), initial=0.0))


def project(z: np.ndarray, cones: Sequence[int]) -> np.ndarray:
    """The projection on a product of second-order cones."""
    sizes = np.asarray(cones)
    heads = np.cumsum(sizes) - sizes
    squares = z * z
    squares[heads] = 0.0
    radius = np.sqrt(np.add.reduceat(squares, heads))
    low, high = np.maximum(z[heads] - radius, 0.0), np.maximum(z[heads] + radius, 0.0)
    shrink = np.where(low > 0, 1.0, high / np.where(radius > 0, 2 * radius, 1.0))
    projection = z * np.repeat(shrink, sizes)
    projection[heads] = np.where(low > 0, z[heads], high / 2)
    return projection


def natural_residual(G: np.ndarray, H: np.ndarray, cones: Sequence[int]) -> float:
    """`‖G − Π_K(G − H)‖∞`."""
    projection = project(G - H, cones)
    # Where the projection changes nothing the residual is H, which a huge G would otherwise round away.
    unchanged = np.logical_and.reduceat(projection == G - H, np.cumsum(cones) - cones)
    return largest(np.abs(np.where(np.repeat(unchanged, cones), H, G - projection)))
