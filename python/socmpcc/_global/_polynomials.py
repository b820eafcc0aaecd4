"""A problem made of matrices, as one sparse table that is easy to scale and to take rows from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import lsqr

from .._problem._arrays import Matrix, Vector
from .._problem._blocks import Affine, Quadratic
from .._problem._problem import Problem
from .._problem._quadratic_rows import QuadraticRows, coefficients

Indices = NDArray[np.int64]

_UNIT_STEP = 4.0  # units are powers of this: they round nothing, and leave well-scaled data alone
_REWEIGHTINGS = 4  # each makes the fit of the units less sensitive to stray entries


class Scales(NamedTuple):
    """What brings the entries near 1. SCIP's tolerances are absolute, so they mean little without."""

    rows: Vector  # a factor for each row
    units: Vector  # of the variables
    weight: float  # a factor for the objective


@dataclass(frozen=True)
class Polynomials:
    """The rows ineq, eq, G and H are `table @ (x, x[first] * x[second]) + offset`."""

    table: Matrix
    offset: Vector
    first: Indices
    second: Indices
    ineq_rows: int
    eq_rows: int
    cones: Indices
    P: Matrix
    q: Vector
    constant: float
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, problem: Problem, n: int) -> "Polynomials":
        """The table of a problem that has no callbacks and no box pairs."""
        blocks: list[Any] = [block for _, block in problem._named_blocks()]
        parts = [
            coefficients(block) for block in (Affine(np.zeros((0, n))), *(b for b in blocks if b._core.rows))
        ]
        starts = np.cumsum([0, *(b.size for _, b, _ in parts)])
        terms = [
            (start + row, np.minimum(i, j) * n + np.maximum(i, j), coefficient)
            for start, (_, _, (row, i, j, coefficient)) in zip(starts, parts, strict=False)
        ]
        row, key, coefficient = map(np.concatenate, zip(*terms, strict=True))
        keys, column = np.unique(key, return_inverse=True)
        products = sp.csr_array((coefficient, (row, column)), shape=(starts[-1], keys.size))
        table = sp.csr_array(sp.hstack([sp.vstack([A for A, _, _ in parts]), products]))
        table.eliminate_zeros()
        objective: Any = problem.objective or Quadratic(None, np.zeros(n))
        P = sp.csr_array((n, n) if objective.P is None else objective.P, copy=True)
        P.eliminate_zeros()
        groups: tuple[Any, Any] = (problem.ineq, problem.eq)
        ineq, eq = (sum(block._core.rows for block in group) for group in groups)
        offset = np.concatenate([b for _, b, _ in parts])
        lower, upper = (np.broadcast_to(side, n) for side in problem.bounds)
        cones = np.array(problem.cones, dtype=np.int64)
        costs = (P, objective.q, objective.constant)
        return cls(table, offset, keys // n, keys % n, ineq, eq, cones, *costs, lower, upper)

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.q.size

    def row_numbers(self) -> list[Indices]:
        """The rows of ineq, eq, G and H."""
        ends = np.cumsum([self.ineq_rows, self.eq_rows, self.cones.sum()])
        return np.split(np.arange(self.offset.size), ends)

    def values(self, x: Vector) -> Vector:
        """All rows at a point."""
        return np.asarray(self.table @ np.append(x, x[self.first] * x[self.second]) + self.offset)

    def objective(self, x: Vector) -> float:
        """The objective at a point."""
        return float(x @ (self.P @ x / 2 + self.q) + self.constant)

    def block(self, rows: Indices, sign: Any = 1.0) -> Affine | QuadraticRows:
        """Some rows, each times its sign, as a block of a problem."""
        signs = np.broadcast_to(sign, rows.size)
        table = sp.csr_array(diagonal(signs) @ self.table[rows])
        linear, offset, terms = table[:, : self.n], signs * self.offset[rows], table[:, self.n :].tocoo()
        if terms.nnz == 0:
            return Affine(linear, offset)
        products = (terms.row, self.first[terms.col], self.second[terms.col], terms.data)
        return QuadraticRows(linear, offset, products)

    def equilibrated(self) -> "Polynomials":
        """The problem in `x / units`, with scaled rows. The objective keeps its values."""
        rows, units, _ = self.scales
        columns = np.append(units, units[self.first] * units[self.second])
        return replace(
            self,
            table=sp.csr_array(diagonal(rows) @ self.table @ diagonal(columns)),
            offset=rows * self.offset,
            P=sp.csr_array(diagonal(units) @ self.P @ diagonal(units)),
            q=units * self.q,
            lower=self.lower / units,
            upper=self.upper / units,
        )

    @cached_property
    def scales(self) -> Scales:
        """Curtis and Reid's scaling: the logarithms of all entries, offsets included, are fitted to zero."""
        n, plain = self.n, self.ineq_rows + self.eq_rows
        sizes = np.concatenate([np.ones(plain, np.int64), self.cones, self.cones])
        group, cost = np.repeat(np.arange(sizes.size), sizes), sizes.size  # a cone's rows share a factor
        # Each entry has a group of rows and two variables, of which number n stands for none.
        table, P = self.table.tocoo(), self.P.tocoo()
        left, right = np.append(np.arange(n), self.first), np.append(np.full(n, n), self.second)
        parts = [
            (group[table.row], left[table.col], right[table.col], table.data),
            (group, n, n, self.offset),
            (cost, P.row, P.col, P.data),
            (cost, np.arange(n), n, self.q),
        ]
        owner, i, j, value = map(np.concatenate, zip(*(np.broadcast_arrays(*p) for p in parts), strict=True))
        kept = np.flatnonzero(value)
        where = (np.tile(np.arange(kept.size), 3), np.concatenate([n + 1 + owner[kept], i[kept], j[kept]]))
        system = sp.csr_array(((where[1] != n).astype(float), where), shape=(kept.size, n + 2 + cost))
        target = -np.log(np.abs(value[kept])) / np.log(_UNIT_STEP)
        powers, trust = np.zeros(system.shape[1]), np.ones(kept.size)
        for _ in range(_REWEIGHTINGS if kept.size else 0):
            powers = lsqr(diagonal(trust) @ system, trust * target, atol=1e-5, btol=1e-5, iter_lim=200)[0]
            trust = 1 / np.maximum(1.0, np.abs(system @ powers - target))
        factors = np.asarray(_UNIT_STEP ** np.round(powers), dtype=np.float64)
        return Scales(factors[n + 1 + group], factors[:n], float(factors[-1]))


def diagonal(entries: Vector) -> Matrix:
    """A sparse diagonal matrix, which may be empty."""
    places = np.arange(entries.size)
    return sp.csr_array((entries, (places, places)), shape=(entries.size, entries.size))
