"""Blocks that come from an expression graph. The core evaluates them and their derivatives by itself."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._backend import core
from ._arrays import Matrix, Vector, as_vector, for_core
from ._blocks import Affine, Function, Objective, Quadratic

Nodes: TypeAlias = NDArray[np.int32]
ZERO, ONE = 0, 1  # the nodes of these constants

_CANCELLATION = 1e3  # a sum whose terms are this much larger than itself has lost three digits
_NO_NODES, _NO_VALUES = np.zeros(0, np.int32), np.zeros(0)


def compiled(
    graph: "core.Graph", rows: Any, variables: Any, parameters: Any = _NO_NODES, values: Any = _NO_VALUES
) -> "core.Tape":
    """The nodes `rows` as a function of the symbols `variables`."""
    return core.Tape(graph, rows, variables, parameters, values)


def jacobian(tape: "core.Tape", x: Vector) -> Matrix:
    """The Jacobian as a CSR array."""
    return sp.csr_array(tape.jacobian(x), shape=(tape.rows, tape.columns))


def hessian(tape: "core.Tape", x: Vector, weights: Any = (1.0,)) -> Matrix:
    """The weighted sum of the rows' Hessians, as a CSR array."""
    return sp.csr_array(tape.hessian(x, weights), shape=(tape.columns, tape.columns))


def times(graph: "core.Graph", matrix: Matrix, nodes: Nodes) -> Nodes:
    """A CSR matrix times a vector of nodes."""
    return graph.linear(matrix.indptr, nodes[matrix.indices], matrix.data)


class _OnTape:
    _core: "core.Tape"

    def _point(self, x: Any) -> Vector:
        return as_vector(x, "x", self._core.columns, finite=False)

    def _values(self, x: Any) -> Vector:
        return self._core.values(self._point(x))

    def _hessian(self, x: Any, weights: Any = (1.0,)) -> Matrix:
        return hessian(self._core, self._point(x), weights)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._core,)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._core.rows} x {self._core.columns})"


class GraphRows(_OnTape, Function):
    """To everything but the core, a `Function` with exact derivatives."""

    def __init__(self, tape: "core.Tape") -> None:
        vars(self)["_core"] = tape
        super().__init__(self._values, self._jacobian, self._hessian)

    def _jacobian(self, x: Any) -> Matrix:
        return jacobian(self._core, self._point(x))


class GraphObjective(_OnTape, Objective):
    """To everything but the core, an `Objective` with exact derivatives."""

    def __init__(self, tape: "core.Tape") -> None:
        vars(self)["_core"] = tape
        super().__init__(self._value, self._gradient, self._hessian)

    def _value(self, x: Any) -> float:
        return float(self._values(x)[0])

    def _gradient(self, x: Any) -> Vector:
        return self._core.pull_back(self._point(x), (1.0,))


class GraphQuadratic(Quadratic):
    """Coefficients expand a quadratic about zero, and may have lost digits.

    So reported values come from the `tape`, and the core expands it elsewhere if that keeps many more.
    """

    def __init__(self, tape: "core.Tape", name: str = "objective") -> None:
        self.tape, self._core = tape, _expanded(tape, True, name)
        self._constant, self._dense, self._is_linear = self._core.constant, False, tape.degree < 2
        if abs(self._constant) >= _CANCELLATION**2 and not self._is_linear:
            from scipy.sparse.linalg import lsqr  # slow to import

            # Any point will do that is much nearer to the stationary ones than zero, so the steps are few.
            centre = lsqr(self.P, -self.q, atol=1e-14, btol=1e-14, iter_lim=100)[0]
            value = float(tape.values(centre)[0])
            if _CANCELLATION * abs(value) < abs(self._constant):  # `P` and `q` have been read, and are kept
                self._core = core.centred_block(
                    for_core(self.P), tape.pull_back(centre, (1.0,)), value, centre
                )

    def _with_vector(self, q: Vector) -> Quadratic:
        return Quadratic(self.P, q, self.constant)

    def _refined(self, x: Vector, value: float) -> float:
        return float(self.tape.values(x)[0])

    def __call__(self, x: Any) -> float:
        return float(self.tape.values(as_vector(x, "x", self.tape.columns))[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.tape,)


def _expanded(tape: "core.Tape", is_objective: bool, name: str) -> "core.MatrixBlock":
    block = tape.expanded(is_objective)
    if block is None:
        raise ValueError(f"{name} has a coefficient that is not finite")
    return block


def as_rows(tape: "core.Tape", name: str = "A constraint") -> Affine | GraphRows:
    """The block of a tape's rows: a matrix, if they are affine."""
    return Affine._of(_expanded(tape, False, name), False) if tape.degree <= 1 else GraphRows(tape)


def as_objective(tape: "core.Tape", name: str = "objective") -> Quadratic | GraphObjective:
    """The objective that is a tape's only row: by matrices, if its degree is two at most."""
    return GraphQuadratic(tape, name) if tape.degree <= 2 else GraphObjective(tape)


def calls_python(block: Any) -> bool:
    """Whether the core evaluates this block or objective through callbacks."""
    return isinstance(block, Function | Objective) and not isinstance(block, _OnTape)


def has_coefficients(block: Any) -> bool:
    """Whether this block or objective is known to be of degree two at most."""
    return block._core.degree <= 2 if isinstance(block, _OnTape) else not calls_python(block)
