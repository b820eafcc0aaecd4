"""The form in which the tree search sees a problem: linear rows, and simple relations among columns."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from .._problem._arrays import Matrix, Vector
from ._polynomials import Indices, Polynomials, diagonal
from ._supervision import Budget

_LARGEST_DECOMPOSED = 1000  # variables in a block of P; the eigenvectors of a larger one are too many entries
_ZERO_EIGENVALUE = 1e-13  # relative to the largest; what rounding leaves of a zero


@dataclass(frozen=True)
class Program:
    """`min cost @ v` with `lower <= v <= upper`, and `table @ v + offset` zero where `equal`, else `<= 0`.

    The columns v begin with `x / units`. The rest are related by `v[products] = v[first] * v[second]`,
    `v[squares] >= ½ v[roots]²` and `K ∋ v[G] ⊥ v[H] ∈ K`. The objective is `cost @ v / weight + constant`.
    """

    table: Matrix
    offset: Vector
    equal: NDArray[np.bool_]
    lower: Vector
    upper: Vector
    cost: Vector
    products: Indices
    first: Indices
    second: Indices
    roots: Indices
    squares: Indices
    G: Indices
    H: Indices
    cones: Indices
    units: Vector
    weight: float
    constant: float

    def to_cost(self, objective: float) -> float:
        """The cost at which the objective has this value."""
        return (objective - self.constant) * self.weight

    def to_objective(self, cost: float) -> float:
        """The objective's value at this cost."""
        return cost / self.weight + self.constant

    def pairs(self) -> list[tuple[Indices, Indices]]:
        """The columns of G and of H, cone by cone."""
        ends = np.cumsum(self.cones)
        return list(zip(np.split(self.G, ends)[:-1], np.split(self.H, ends)[:-1], strict=True))


def formulate(source: Polynomials, centre: Vector | None, least_weight: float, budget: Budget) -> Program:
    """The program of a problem. The convex part of f is expanded about `centre`, so that nothing cancels."""
    scaled, (_, units, weight) = source.equilibrated(), source.scales
    weight = float(np.clip(least_weight, weight, 1e4 * weight))
    n, members = scaled.n, 2 * int(scaled.cones.sum())
    root, rest = _split_curvature(weight * scaled.P, budget)
    shift = np.zeros(root.shape[0]) if centre is None else root @ (centre / units)

    sizes = [n, scaled.first.size, rest.nnz, members // 2, members // 2, shift.size, shift.size]
    x, in_rows, in_cost, G, H, roots, squares = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    table = sp.vstack([_widened(scaled.table, sum(sizes)), _widened(root, sum(sizes))])
    defined = np.concatenate([G, H, roots])  # each by one of the last rows
    rows = np.arange(table.shape[0])
    table -= sp.csr_array((np.ones(defined.size), (rows[rows.size - defined.size :], defined)), table.shape)

    cost, lower, upper = np.zeros(sum(sizes)), np.full(sum(sizes), -np.inf), np.full(sum(sizes), np.inf)
    cost[x], cost[in_cost], cost[squares] = weight * scaled.q + root.T @ shift, rest.data, 1.0
    lower[x], upper[x] = scaled.lower, scaled.upper
    heads = np.cumsum(scaled.cones) - scaled.cones
    products = np.append(in_rows, in_cost)
    first, second = np.append(scaled.first, rest.row), np.append(scaled.second, rest.col)
    lower[np.concatenate([G[heads], H[heads], squares, products[first == second]])] = 0.0
    return Program(
        table=sp.csr_array(table),
        offset=np.append(scaled.offset, -shift),
        equal=rows >= scaled.ineq_rows,
        lower=lower,
        upper=upper,
        cost=cost,
        products=products,
        first=first,
        second=second,
        roots=roots,
        squares=squares,
        G=G,
        H=H,
        cones=scaled.cones,
        units=units,
        weight=weight,
        constant=scaled.constant - float(shift @ shift) / (2 * weight),
    )


def _widened(matrix: Matrix, columns: int) -> Matrix:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def _split_curvature(P: Matrix, budget: Budget) -> tuple[Matrix, Matrix]:
    """R and a triangle T with `½xᵀPx = ½‖Rx‖² + xᵀTx`, where R takes the convex blocks of P.

    Tangents to separate squares approach a convex function far faster than tangents to their sum.
    """
    n, labels = P.shape[0], connected_components(P, directed=False)[1]
    sizes = np.bincount(labels)
    convex = (sizes[labels] == 1) & (P.diagonal() > 0)
    roots = [diagonal(np.sqrt(np.maximum(P.diagonal(), 0.0)))[np.flatnonzero(convex)]]
    for label in np.flatnonzero((sizes > 1) & (sizes <= _LARGEST_DECOMPOSED)):
        budget.check()
        block = np.flatnonzero(labels == label)
        values, vectors = np.linalg.eigh(P[block][:, block].toarray())
        zero = _ZERO_EIGENVALUE * np.abs(values).max()
        if values[0] >= -zero:
            convex[block] = True
            root = sp.coo_array((vectors[:, values > zero] * np.sqrt(values[values > zero])).T)
            roots.append(sp.csr_array((root.data, (root.row, block[root.col])), shape=(root.shape[0], n)))
    rest = sp.csr_array(diagonal(1.0 - convex) @ (sp.triu(P, 1) + diagonal(P.diagonal() / 2)))
    rest.eliminate_zeros()
    return sp.csr_array(sp.vstack(roots)), rest.tocoo()
