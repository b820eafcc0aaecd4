"""Rows of degree two by their coefficients: to a graph, and back."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._backend import core
from ._arrays import Matrix, Vector, as_vector
from ._blocks import Affine
from ._graph import ONE, GraphRows, calls_python, compiled, jacobian, times

__all__ = ["Products", "QuadraticRows", "calls_python", "coefficients"]


class Products(NamedTuple):
    """Term k is `coefficient[k] * x[first[k]] * x[second[k]]`, in row `row[k]`. Terms may repeat."""

    row: NDArray[np.int64]
    first: NDArray[np.int64]
    second: NDArray[np.int64]
    coefficient: Vector


class QuadraticRows(GraphRows):
    """The vector function `A @ x + b` plus `products`."""

    A: Matrix
    b: Vector

    def __init__(self, A: Any, b: Any, products: tuple[Any, Any, Any, Any]) -> None:
        affine = Affine(sp.csr_array(A), b)
        coefficient = as_vector(products[3], "products: coefficient")
        rows, n = affine.A.shape
        indices = []
        for name, given, limit in zip(Products._fields, products, (rows, n, n), strict=False):
            index = as_vector(given, f"products: {name}", coefficient.size)
            for k in np.flatnonzero((index < 0) | (index >= limit) | (index != np.floor(index)))[:1]:
                raise ValueError(f"products: {name}[{k}] is {index[k]:g}, but must be an index below {limit}")
            indices.append(index.astype(np.int64))
        vars(self).update(A=affine.A, b=affine.b)
        graph = core.Graph()
        x = graph.symbols(n)
        terms = graph.apply(core.OPERATIONS["Multiply"], x[indices[1]], x[indices[2]])
        spread = sp.csr_array((coefficient, (indices[0], np.arange(terms.size))), (rows, terms.size))
        table = sp.hstack([affine.A, spread, sp.csr_array(affine.b[:, None])], format="csr")
        super().__init__(compiled(graph, times(graph, table, np.r_[x, terms, ONE]), x))

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphRows, (self._core,)


def coefficients(block: Affine | GraphRows) -> tuple[Matrix, Vector, Products]:
    """`A`, `b` and the products of a block of degree two at most, multiplied out."""
    if isinstance(block, Affine):
        none = np.zeros(0, np.int64)
        return sp.csr_array(block.A), block.b, Products(none, none, none, np.zeros(0))
    graph, n = core.Graph(), block._core.columns
    x = graph.symbols(n)
    rows = block._core.copy_into(graph, x)
    products, left, right = graph.products(rows, x)
    names = graph.symbols(products.size)
    in_names = compiled(graph, graph.substitute(rows, products, names), np.r_[x, names])
    weights = sp.coo_array(jacobian(in_names, np.zeros(in_names.columns))[:, n:])
    zero = np.zeros(n)
    first, second = (jacobian(compiled(graph, side, x), zero)[weights.col] for side in (left, right))
    # Each entry of a row of `first` meets each entry of that row of `second`.
    owner = np.repeat(np.arange(weights.nnz), np.diff(first.indptr))
    met = sp.coo_array(second[owner])
    term = owner[met.row]
    i, j = first.indices[met.row].astype(np.int64), met.col.astype(np.int64)
    terms = Products(
        weights.row[term].astype(np.int64), i, j, weights.data[term] * first.data[met.row] * met.data
    )
    return jacobian(block._core, zero), block._core.values(zero), terms
