"""A small dense program that can grow, and that remembers the one it came from."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from socmpcc import Affine, Function, Problem, Quadratic

ROOM = 96  # for variables; all vectors have this length, and the first `n` entries count


def padded(values: Any) -> np.ndarray:
    """A vector or a square matrix, filled up with zeros."""
    values = np.asarray(values, dtype=float)
    out = np.zeros((ROOM,) * values.ndim)
    out[tuple(slice(size) for size in values.shape)] = values
    return out


@dataclass
class Row:
    """`aᵀx + b`. `force` is at least its multiplier at every solution, so a larger penalty on it is exact."""

    a: np.ndarray
    b: float
    force: float = np.inf

    def times(self, factor: float) -> "Row":
        """The row, multiplied."""
        return Row(factor * self.a, factor * self.b, self.force / abs(factor))


@dataclass
class Program:
    """`min ½xᵀPx + qᵀx`. If there is a `curved` row, then P belongs to that inequality instead.

    The first variables are the original ones. `points` follow each rewriting, and stay feasible.
    """

    n: int
    P: np.ndarray
    q: np.ndarray
    lower: np.ndarray = field(default_factory=lambda: np.full(ROOM, -np.inf))
    upper: np.ndarray = field(default_factory=lambda: np.full(ROOM, np.inf))
    bound_force: np.ndarray = field(default_factory=lambda: np.full(ROOM, np.inf))
    ineq: list[Row] = field(default_factory=list)
    eq: list[Row] = field(default_factory=list)
    pairs: list[tuple[list[Row], list[Row]]] = field(default_factory=list)
    curved: Row | None = None
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, ROOM)))
    origin: np.ndarray = field(default_factory=lambda: np.zeros(ROOM))
    unit: np.ndarray = field(default_factory=lambda: np.ones(ROOM))

    def add_variable(self, values: Any) -> np.ndarray:
        """Add a free variable with these values at the points, and return its unit vector."""
        self.points[:, self.n] = values
        self.n += 1
        return np.eye(1, ROOM, self.n - 1)[0]

    def rows(self) -> list[Row]:
        """All rows."""
        members = [row for pair in self.pairs for side in pair for row in side]
        return [*self.ineq, *self.eq, *members, *([self.curved] if self.curved else [])]

    def original(self, x: np.ndarray) -> np.ndarray:
        """A point in the first origins and units."""
        return np.asarray((x - self.origin[: self.n]) / self.unit[: self.n])

    def problem(self) -> Problem:
        """The program for the solver."""
        n = self.n
        P = self.P[:n, :n] if self.P.any() else None

        def block(rows: list[Row]) -> Affine | None:
            return Affine(np.array([row.a[:n] for row in rows]), [row.b for row in rows]) if rows else None

        ineq: list[Any] = [block(self.ineq)] if self.ineq else []
        if self.curved:
            a, b, bend, P = self.curved.a[:n], self.curved.b, self.P[:n, :n], None
            ineq.append(
                Function(
                    lambda x: [x @ (0.5 * bend @ x + a) + b],
                    jac=lambda x: (bend @ x + a)[None],
                    hess=lambda x, v: v[0] * bend,
                )
            )
        G, H = (block([row for pair in self.pairs for row in pair[side]]) for side in (0, 1))
        cones = [len(pair[0]) for pair in self.pairs]
        bounds = (self.lower[:n], self.upper[:n])
        return Problem(Quadratic(P, self.q[:n]), G, H, cones, ineq or None, block(self.eq), bounds)
