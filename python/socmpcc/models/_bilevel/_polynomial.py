"""Sparse vectors of polynomials in numbered symbols: enough algebra to write down optimality conditions."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._problem._arrays import Matrix, Vector
from ..._problem._blocks import Affine, Quadratic
from ..._problem._quadratic_rows import QuadraticRows
from ._single_level import Indices, join

ONE = -1  # the symbol for the factor 1, so an array with an entry for each symbol has one more at its end


def across(operation: np.ufunc, table: Any) -> Any:
    """`operation.reduce(table, axis=1)`, which NumPy does many times slower on a table with few columns."""
    return reduce(operation, table.T)


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Term k adds `coefficient[k]` times the product of the symbols `factors[k]` to the entry `row[k]`."""

    size: int
    row: Indices
    factors: Indices  # a row for each term, padded with ONE
    coefficient: Vector

    @staticmethod
    def of(symbols: Indices) -> "Polynomial":
        """The vector of these symbols."""
        return Polynomial(symbols.size, np.arange(symbols.size), symbols[:, None], np.ones(symbols.size))

    @staticmethod
    def stack(parts: Iterable["Polynomial"]) -> "Polynomial":
        """One vector after another."""
        parts = [Polynomial.of(join([])), *parts]
        starts = np.cumsum([0, *(part.size for part in parts)])
        row = join(part.row + start for part, start in zip(parts, starts, strict=False))
        factors = np.full((row.size, max(part.factors.shape[1] for part in parts)), ONE)
        at = 0
        for part in parts:
            factors[at : at + part.row.size, : part.factors.shape[1]] = part.factors
            at += part.row.size
        return Polynomial(int(starts[-1]), row, factors, np.concatenate([part.coefficient for part in parts]))

    def __neg__(self) -> "Polynomial":
        return Polynomial(self.size, self.row, self.factors, -self.coefficient)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        both = Polynomial.stack([self, other])
        return Polynomial(self.size, join([self.row, other.row]), both.factors, both.coefficient)

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + -other

    def __getitem__(self, rows: Any) -> "Polynomial":
        """The entries that a slice, a mask or distinct indices select."""
        chosen = np.arange(self.size)[rows]
        place = np.full(self.size, -1)
        place[chosen] = np.arange(chosen.size)
        kept = self.terms(place[self.row] >= 0)
        return Polynomial(chosen.size, place[kept.row], kept.factors, kept.coefficient)

    def __call__(self, values: Vector) -> Vector:
        terms = self.coefficient * across(np.multiply, np.append(values, 1.0)[self.factors])
        return np.bincount(self.row, terms, self.size).astype(np.float64)

    def terms(self, kept: Any) -> "Polynomial":
        """Only the terms that a mask selects."""
        if kept.all():
            return self
        return Polynomial(
            self.size, self.row[kept], self.factors.compress(kept, axis=0), self.coefficient[kept]
        )

    def times(self, symbols: Any) -> "Polynomial":
        """Each entry times its own symbol, or all times one."""
        factor = np.broadcast_to(symbols, self.size)[self.row]
        return Polynomial(self.size, self.row, np.column_stack([self.factors, factor]), self.coefficient)

    @staticmethod
    def dot(symbols: Indices, vector: "Polynomial") -> "Polynomial":
        """The sum of the entries, each times its symbol."""
        product = vector.times(symbols)
        return Polynomial(1, np.zeros_like(product.row), product.factors, product.coefficient)

    def gradient(self, symbols: Indices) -> "Polynomial":
        """The derivatives of a scalar by these symbols."""
        place = self._places(symbols)
        term, slot = np.nonzero(place >= 0)
        factors = self.factors.take(term, axis=0)
        factors[np.arange(term.size), slot] = ONE
        return Polynomial(symbols.size, place[term, slot], factors, self.coefficient[term])._narrowed()

    def substitute(self, symbols: Indices, table: "Polynomial") -> "Polynomial":
        """With each of `symbols` replaced by its entry of `table`, in which none of them occurs."""
        if symbols.size == 0:
            return self
        order = np.argsort(table.row, kind="stable")
        lengths = np.bincount(table.row, minlength=table.size)
        starts = np.cumsum(lengths) - lengths
        done, rest = [], self
        while (hit := across(np.maximum, place := rest._places(symbols)) >= 0).any():
            done.append(rest.terms(~hit))
            hits = np.flatnonzero(hit)
            slot = place.take(hits, axis=0).argmax(axis=1)
            entry = place[hits, slot]
            copies = np.repeat(np.arange(entry.size), lengths[entry])
            within = np.arange(copies.size) - (np.cumsum(lengths[entry]) - lengths[entry])[copies]
            source, term = order[starts[entry][copies] + within], hits[copies]
            factors = np.hstack([rest.factors.take(term, axis=0), table.factors.take(source, axis=0)])
            factors[np.arange(term.size), slot[copies]] = ONE
            rest = Polynomial(
                self.size, rest.row[term], factors, rest.coefficient[term] * table.coefficient[source]
            )
        return sum(done, rest)._narrowed() if done else self

    def renamed(self, names: Indices, values: Vector | None = None) -> "Polynomial":
        """With symbol i called `names[i]`. One whose new name is ONE becomes the number `values[i]`."""
        factors = np.append(names, ONE)[self.factors]
        coefficient = self.coefficient
        if values is not None:
            numbers = np.where(factors == ONE, np.append(values, 1.0)[self.factors], 1.0)
            coefficient = coefficient * across(np.multiply, numbers)
        return Polynomial(self.size, self.row, factors, coefficient)._narrowed()

    def collected(self) -> "Polynomial":
        """A scalar with its like terms of degree 0 and 1 added up."""
        is_low = self.degrees() <= 1
        sums = np.bincount(self.largest()[is_low] - ONE, self.coefficient[is_low]).astype(np.float64)
        at = np.flatnonzero(sums)
        return self.terms(~is_low) + Polynomial(1, np.zeros_like(at), at[:, None] + ONE, sums[at])

    def constant(self) -> Vector:
        """The value at zero."""
        kept = self.largest() == ONE
        return np.bincount(self.row[kept], self.coefficient[kept], self.size).astype(np.float64)

    def matrix(self, n: int) -> Matrix:
        """The Jacobian at zero."""
        linear = self._of_degree(1)
        matrix = sp.csr_array((linear.coefficient, (linear.row, linear.largest())), (self.size, n))
        matrix.eliminate_zeros()
        return matrix

    def hessian(self, n: int) -> Matrix:
        """The Hessian of a scalar of degree two."""
        _, first, second, coefficient = self._products()
        return sp.csr_array((np.tile(coefficient, 2), (join([first, second]), join([second, first]))), (n, n))

    def slope(self, n: int) -> Vector:
        """The gradient of a scalar at zero."""
        linear = self._of_degree(1)
        return np.bincount(linear.largest(), linear.coefficient, n).astype(np.float64)

    def as_objective(self, n: int) -> Quadratic:
        """A scalar of degree two at most, for the core."""
        hessian = self.hessian(n)
        return Quadratic(hessian if hessian.nnz else None, self.slope(n), self.constant()[0])

    def as_block(self, n: int) -> Affine | QuadraticRows:
        """A vector of degree two at most, for the core."""
        products = self._products()
        if products[0].size == 0:
            return Affine(self.matrix(n), self.constant())
        return QuadraticRows(self.matrix(n), self.constant(), products)

    def degrees(self) -> Indices:
        """The degree of each term."""
        return np.asarray(across(np.add, (self.factors != ONE).astype(np.intp)))

    def largest(self) -> Indices:
        """The largest symbol of each term: the only one, if its degree is 1."""
        return np.asarray(across(np.maximum, self.factors))

    def _of_degree(self, degree: int) -> "Polynomial":
        return self.terms((self.degrees() == degree) & (self.coefficient != 0))

    def _products(self) -> tuple[Indices, Indices, Indices, Vector]:
        if self.degrees().max(initial=0) > 2:
            raise AssertionError("A term of degree three has reached the core")
        products = self._of_degree(2)
        first, second = products.factors[products.factors != ONE].reshape(-1, 2).T
        return products.row, first, second, products.coefficient

    def _places(self, symbols: Indices) -> Indices:
        """For each factor, its place among `symbols`, or -1."""
        place = np.full(max(self.factors.max(initial=0), symbols.max(initial=0)) + 2, -1)
        place[symbols] = np.arange(symbols.size)
        return place[self.factors]

    def _narrowed(self) -> "Polynomial":
        """The same, with no more padding than it needs."""
        columns = list(self.factors.T)
        for end in range(len(columns) - 1, 0, -1):  # sorts each term's factors, which puts ONE first
            for k in range(end):
                columns[k : k + 2] = np.minimum(*columns[k : k + 2]), np.maximum(*columns[k : k + 2])
        needed = [column for column in columns[:-1] if (column != ONE).any()]
        return Polynomial(self.size, self.row, np.column_stack([*needed, columns[-1]]), self.coefficient)
