"""Multiplies out a cost's sums of squares of long affine rows, where that is cheaper and loses no accuracy.

With a variable and an equation for each row of `Xw − y`, the Newton matrix holds X. Without, it holds XᵀX.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..._problem._arrays import Matrix, Vector
from ._polynomial import ONE, Polynomial, across
from ._single_level import Indices

_PER_ROW = 3  # the entries that a row's variable and equation add to a triangle of the Newton matrix
_FEW = 4  # the terms that a weight, or an entry of y, may have: each multiplies the work
_OVERLAP = 16  # a sparse product is tried if it is small enough when this many terms fall on each entry
_DENSE_ENTRIES, _DENSE_SHARE = 2000, 0.1  # from which BLAS beats a sparse product
# With a diagonal of ones, rounding changes XᵀX by about 1e-16, and so w by that over the least eigenvalue.
# A weight that is tiny, on a ridge term say, cannot be counted on to lift it.
_LEAST_EIGENVALUE = 1e-9
_SHIFT = 1e-11  # lets a singular XᵀX be factorised
# Multiplied out, the sum is wrong by about 1e-16 yᵀy. Up to this ratio of yᵀy to the least sum, or to 1 if
# that is more, the error stays below the default tolerance.
_CANCELLATION = 1e7


class _Squares(NamedTuple):
    """A sum over rows of `sign * weight * (X @ w + data)²`. Rows share a column only if they weigh alike."""

    entry: Indices  # for each row, its entry of the table
    block: Indices  # for each row; blocks share no columns and no entries of the table
    X: Matrix
    data: Matrix  # with a column for each symbol and then for ONE
    symbol: Indices  # for each column of X, and so are the rest
    weight: Indices
    sign: Vector
    column_block: Indices

    def part(self, blocks: Any) -> "_Squares":
        """Only the blocks that a mask selects."""
        rows, columns = blocks[self.block], blocks[self.column_block]
        if rows.all():
            return self
        of_columns = (self.symbol, self.weight, self.sign, self.column_block)
        matrices = self.X[rows][:, columns], self.data[rows]
        return _Squares(self.entry[rows], self.block[rows], *matrices, *(a[columns] for a in of_columns))


def multiplied_out(
    cost: Polynomial, defined: Indices, table: Polynomial, is_own: Any
) -> tuple[Polynomial, Any]:
    """`cost` with some of the symbols `defined` replaced by their entries of `table`, and a mask of those.

    `is_own` tells, for each symbol and then for ONE, whether the player chooses it. The others are data.
    """
    removed = np.zeros(defined.size, dtype=bool)
    place = np.full(is_own.size, -1)
    place[defined] = np.arange(defined.size)
    entry = across(np.maximum, place[cost.factors])
    is_square = _plain_squares(cost, place, table, is_own)
    if not is_square.any():
        return cost, removed
    terms, is_unknown = cost.terms(is_square), is_own[table.largest()]
    weight = across(np.maximum, np.where(place[terms.factors] < 0, terms.factors, ONE))
    parts = []
    with np.errstate(all="ignore"):  # what overflows fails the tests, and keeps its variables
        squares = _as_squares(entry[is_square], weight, terms.coefficient, table, is_own)
        allowed = _entries_now(squares)
        for batch in _batches(squares, allowed):
            X = batch.X.toarray() if _is_dense(batch.X.nnz, *batch.X.shape) else batch.X
            gram = X.T @ X
            triangle = sp.triu(gram, format="coo")
            good = np.bincount(batch.column_block[triangle.row], minlength=allowed.size) <= allowed
            if good[batch.block].any():
                good &= _is_accurate(batch, gram, allowed.size)
                removed[batch.entry[good[batch.block]]] = True
                parts.append(_as_terms(batch, triangle, good[batch.column_block]))
    is_gone = np.append(removed, False)[entry]
    constants = cost.terms(is_gone).substitute(defined, table.terms(~is_unknown))
    return sum(parts, cost.terms(~is_gone) + constants), removed


def _plain_squares(cost: Polynomial, place: Indices, table: Polynomial, is_own: Any) -> Any:
    """The terms of `cost` that square an entry of `table` which is affine, and occurs in no other way."""
    entries = place[cost.factors]
    is_square = (
        (across(np.add, (entries >= 0).astype(np.intp)) == 2)
        & (across(np.add, (entries == across(np.maximum, entries)[:, None]).astype(np.intp)) == 2)
        & (across(np.add, is_own[cost.factors].astype(np.intp)) == 2)
        & (cost.degrees() <= 3)
        & np.isfinite(cost.coefficient)
    )
    entry = across(np.maximum, entries)
    is_plain = np.append(np.bincount(entry[is_square], minlength=table.size) <= _FEW, False)
    is_plain[entries[~is_square]] = False
    if is_plain[entry].any():
        is_plain[table.row[(table.degrees() > 1) | ~np.isfinite(table.coefficient)]] = False
        is_unknown = is_own[table.largest()]
        is_plain[:-1] &= np.bincount(table.row[~is_unknown], minlength=table.size) <= _FEW
        is_plain[:-1] &= np.bincount(table.row[is_unknown], minlength=table.size) > 0
    return is_plain[entry]


def _as_squares(entry: Indices, weight: Indices, factor: Vector, table: Polynomial, is_own: Any) -> _Squares:
    """The sum of `factor * weight * table[entry]²`."""
    symbol, width = table.largest(), is_own.size
    rows = sp.csr_array((table.coefficient, (table.row, symbol % width)), (table.size, width))[entry]
    rows.data *= np.repeat(np.sqrt(np.abs(factor)), np.diff(rows.indptr))
    own = np.flatnonzero(is_own)
    X, data = rows[:, own], sp.csr_array(rows @ sp.diags((~is_own).astype(np.float64)))
    kinds, kind = np.unique(2 * weight + (factor < 0), return_inverse=True)
    keys, column = _distinct(np.repeat(kind, np.diff(X.indptr)) * own.size + X.indices)
    X = sp.csr_array((X.data, column, X.indptr), (entry.size, keys.size))
    kind, variable = np.divmod(keys, own.size)
    # The nodes are the rows, the columns, and the entries of the table.
    links = sp.csr_array((np.ones(entry.size), (np.arange(entry.size), entry)), (entry.size, table.size))
    graph = sp.hstack([sp.csr_array((entry.size, entry.size)), X, links], format="csr")
    graph.resize(graph.shape[1], graph.shape[1])
    block = connected_components(graph, directed=False)[1]
    of_rows, of_columns = block[: entry.size], block[entry.size : entry.size + keys.size]
    weight, is_negative = np.divmod(kinds[kind], 2)
    return _Squares(entry, of_rows, X, data, own[variable], weight, 1.0 - 2 * is_negative, of_columns)


def _distinct(keys: Indices) -> tuple[Indices, Indices]:
    """`np.unique` with its inverse. Dense rows repeat few keys, which then need no sort."""
    if keys.max() > keys.size:
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _entries_now(squares: _Squares) -> Vector:
    """What each block adds to a triangle of the Newton matrix while it keeps its variables."""
    first = np.unique(squares.entry, return_index=True)[1]
    entries = np.diff(squares.X.indptr)[first] + _PER_ROW
    return np.bincount(squares.block[first], entries).astype(np.float64)


def _is_dense(entries: Any, rows: Any, columns: Any) -> Any:
    return entries >= _DENSE_SHARE * rows * columns


def _batches(squares: _Squares, allowed: Vector) -> Iterator[_Squares]:
    """The blocks whose XᵀX may have no more than the `allowed` entries: large dense ones singly."""
    count, lengths = allowed.size, np.diff(squares.X.indptr).astype(np.float64)
    rows, columns = (np.bincount(of, minlength=count) for of in (squares.block, squares.column_block))
    pairs = lengths * (lengths + 1) / 2
    most = np.minimum(columns * (columns + 1) / 2, np.bincount(squares.block, pairs) / _OVERLAP)
    hopeful = (rows >= np.maximum(columns, 1)) & (most <= allowed)  # with fewer rows, XᵀX is singular
    hopeful[squares.block[pairs > allowed[squares.block]]] = False
    entries = np.bincount(squares.block, lengths)
    alone = hopeful & (entries >= _DENSE_ENTRIES) & _is_dense(entries, rows, columns)
    for block in np.flatnonzero(alone):
        yield squares.part(np.arange(count) == block)
    if (hopeful & ~alone).any():
        yield squares.part(hopeful & ~alone)


def _is_accurate(squares: _Squares, gram: Matrix, count: int) -> Any:
    """For each block, whether XᵀX is far from singular, and the sum does not vanish beside its terms."""
    scale = 1 / np.sqrt(gram.diagonal())
    try:
        solve = _solver(gram, scale)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.zeros(count, dtype=bool)

    def squared(values: Vector, blocks: Indices) -> Any:
        return np.bincount(blocks, values**2, count)

    # Two steps of inverse iteration find the least eigenvalue, nearly enough.
    first = solve(np.random.default_rng(0).standard_normal(scale.size))
    least = np.sqrt(squared(first, squares.column_block) / squared(solve(first), squares.column_block))
    y = squares.data[:, [-1]].toarray().ravel()
    residual = y - squares.X @ (scale * solve(scale * (squares.X.T @ y)))
    floor = np.maximum(squared(residual, squares.block), 1.0)
    return (least >= _LEAST_EIGENVALUE) & (squared(y, squares.block) <= _CANCELLATION * floor)


def _solver(gram: Matrix, scale: Vector) -> Callable[[Vector], Any]:
    """Solves with `gram`, scaled on both sides."""
    if not sp.issparse(gram):
        unit = gram * scale * scale[:, None] + _SHIFT * np.eye(scale.size)
        return partial(cho_solve, cho_factor(unit, check_finite=False), check_finite=False)
    unit = sp.csc_array(sp.diags(scale) @ gram @ sp.diags(scale) + _SHIFT * sp.identity(scale.size))
    return partial(splu(unit, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve)


def _as_terms(squares: _Squares, triangle: Matrix, columns: Any) -> Polynomial:
    """The terms with a variable, for the `columns` that a mask selects. `triangle` is that of XᵀX."""
    cross = sp.coo_array(squares.X.T @ squares.data)
    data = np.append(np.arange(squares.data.shape[1] - 1), ONE)
    first = np.concatenate([triangle.row, cross.row])
    second = np.concatenate([squares.symbol[triangle.col], data[cross.col]])
    values = np.concatenate([np.where(triangle.row == triangle.col, 1, 2) * triangle.data, 2 * cross.data])
    weight = [squares.weight[first]] if (squares.weight != ONE).any() else []
    factors = np.column_stack([*weight, second, squares.symbol[first]])
    terms = Polynomial(1, np.zeros(first.size, dtype=np.intp), factors, values * squares.sign[first])
    return terms.terms(columns[first])
