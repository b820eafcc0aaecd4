"""Arrays of a graph's nodes, which combine and broadcast as arrays of numbers do."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._backend import core
from ._arrays import Matrix
from ._blocks import Affine, Function, Objective, Quadratic
from ._graph import ONE, Nodes, as_objective, as_rows, hessian

_DENSE_SHARE = 0.3  # of entries that are not zero, from which dense products are faster than sparse ones
_DENSE_WIDTH = 8  # the least that the core multiplies as a dense matrix


def join(parts: Iterable[Any]) -> NDArray[Any]:
    """The integers of several arrays in one, even if there are no arrays."""
    return np.concatenate([np.zeros(0, dtype=np.int32), *parts])


class Expressions:
    """Builds on one graph."""

    def __init__(self) -> None:
        self.graph = core.Graph()

    def symbols(self, count: int) -> Nodes:
        """New leaves."""
        return self.graph.symbols(count)

    def constant(self, values: Any) -> Nodes:
        """Nodes in the shape of these numbers."""
        array = np.asarray(values.toarray() if sp.issparse(values) else values, dtype=np.float64)
        return self.graph.constants(array).reshape(array.shape)

    def __call__(self, operation: str, a: Any, b: Any = None) -> Nodes:
        """An elementwise operation, by its name in the core."""
        a, b = (np.asarray(a),) * 2 if b is None else np.broadcast_arrays(a, b)
        return self.graph.apply(core.OPERATIONS[operation], a, b).reshape(a.shape)

    def sum(self, nodes: Any, weights: Any = 1.0) -> Nodes:
        """The weighted sums along the last axis."""
        nodes, weights = np.broadcast_arrays(nodes, weights)
        shape = nodes.shape[:-1]
        starts = np.arange(np.prod(shape, dtype=int) + 1) * nodes.shape[-1]
        return self.graph.linear(starts, nodes, weights).reshape(shape)

    def affine(self, nodes: Any, factor: float = 1.0, offset: float = 0.0) -> Nodes:
        """`factor * nodes + offset`."""
        return self.sum(np.stack(np.broadcast_arrays(nodes, ONE), axis=-1), (factor, offset))

    def dot(self, a: Any, b: Any) -> Nodes:
        """The inner products along the last axis."""
        return self.sum(self("Multiply", a, b))

    def product(self, matrix: Matrix, nodes: Nodes) -> Nodes:
        """A matrix of numbers, dense or sparse, times a matrix of nodes."""
        rows, columns = matrix.shape
        entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
        if columns >= _DENSE_WIDTH and entries >= _DENSE_SHARE * rows * columns and nodes.size:
            dense = np.ascontiguousarray(matrix.toarray() if sp.issparse(matrix) else matrix, np.float64)
            return np.stack([self.graph.dense(dense, column) for column in nodes.T], axis=1)
        csr, count = sp.csr_array(matrix), nodes.shape[1]
        starts = np.append(0, np.tile(np.diff(csr.indptr), count).cumsum())
        return (
            self.graph.linear(starts, nodes[csr.indices].T, np.tile(csr.data, count)).reshape(count, rows).T
        )

    def gradient(self, scalar: Any, symbols: Nodes) -> Nodes:
        """New nodes."""
        return self.graph.gradient(int(scalar), symbols)

    def used(self, symbols: Nodes, roots: Nodes) -> Any:
        """A mask of the symbols that the roots depend on."""
        return self.graph.used(symbols, roots)

    def degrees(self, nodes: Any, symbols: Nodes) -> Any:
        """Of each node, in these symbols: 3 for all that is not quadratic."""
        return self.graph.degrees(nodes, symbols).reshape(np.shape(nodes))

    def tape(self, rows: Any, variables: Nodes, parameters: Any = ()) -> Any:
        """The rows compiled. `with_parameters` gives the parameters their values."""
        return core.Tape(self.graph, rows, variables, parameters, np.zeros(len(parameters)))

    def hessian(self, tape: Any, x: Any, weights: Any) -> Matrix:
        """The weighted sum of the Hessians of a tape's rows."""
        return hessian(tape, x, weights)

    def rows(self, tape: Any) -> Affine | Function:
        """A tape as a block of a problem."""
        return as_rows(tape)

    def objective(self, tape: Any, name: str) -> Quadratic | Objective:
        """A tape as the objective of a problem."""
        return as_objective(tape, name)
