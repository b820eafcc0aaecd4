"""Linear combinations of blocks, as functions of a longer vector of variables."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._backend import core
from ._arrays import Matrix, Vector, from_core
from ._blocks import Affine, Function, Objective, Quadratic
from ._callbacks import CheckedCallbacks
from ._graph import (
    ONE,
    GraphObjective,
    GraphQuadratic,
    GraphRows,
    as_objective,
    as_rows,
    calls_python,
    compiled,
    times,
)


class Term(NamedTuple):
    """`weights @ block(x)`, where `weights` is sparse. Errors in the block's callbacks give its `name`."""

    weights: Matrix
    block: Any
    name: str


def combine(terms: list[Term], extra: Matrix, offset: Vector, x: Vector) -> Affine | Function:
    """The block `Σ terms + extra @ s + offset` in the variables `(x, s)`; compiled, if all terms are."""
    terms = [term for term in terms if term.weights.nnz]
    linear = sp.csr_array((offset.size, x.size))
    for weights, block, _ in terms:
        if isinstance(block, Affine):
            linear, offset = linear + weights @ sp.csr_array(block.A), offset + weights @ block.b
    base: Any = Affine(sp.hstack([linear, extra], format="csr"), offset)
    if curved := [term for term in terms if isinstance(term.block, GraphRows)]:
        graph = core.Graph()
        z = graph.symbols(base.A.shape[1])
        nodes = [z, *(term.block._core.copy_into(graph, z[: x.size]) for term in curved), [ONE]]
        table = sp.hstack([base.A, *(term.weights for term in curved), sp.csr_array(offset[:, None])])
        base = as_rows(compiled(graph, times(graph, sp.csr_array(table), np.concatenate(nodes)), z))
    called = [(t.weights, CheckedCallbacks(t.block, t.name, x)) for t in terms if calls_python(t.block)]
    return _Sum(base, called, x.size).function() if called else base


def extend(objective: Quadratic | Objective | None, extra: int, x: Vector) -> Quadratic | Objective | None:
    """The same objective in `extra` more variables."""
    if objective is None or extra == 0:
        return objective
    n = x.size + extra
    if isinstance(objective, GraphObjective | GraphQuadratic):
        graph, tape = core.Graph(), objective.tape if isinstance(objective, Quadratic) else objective._core
        z = graph.symbols(n)
        return as_objective(compiled(graph, tape.copy_into(graph, z[: x.size]), z))
    if isinstance(objective, Quadratic):
        P = None if objective.P is None else _padded(objective.P, (n, n))
        return Quadratic(P, np.append(objective.q, np.zeros(extra)), objective.constant)
    term = (sp.csr_array([[1.0]]), CheckedCallbacks(objective, "objective", x))
    total = _Sum(Affine(sp.csr_array((1, n))), [term], x.size).function()
    return Objective(total.fun, total.jac, total.hess)  # type: ignore[arg-type]


def _padded(matrix: Matrix, shape: tuple[int, int]) -> Matrix:
    padded = sp.csr_array(matrix, copy=True)
    padded.resize(shape)
    return padded


class _Sum:
    """A matrix block in `(x, s)` plus weighted callbacks in x. It has the derivatives that all have."""

    def __init__(self, base: Any, terms: list[tuple[Matrix, CheckedCallbacks]], n: int) -> None:
        self._base, self._n = base, n
        self._terms = [(weights, sp.csr_array(weights.T), callbacks) for weights, callbacks in terms]
        self._curved = isinstance(base, GraphRows)

    def function(self) -> Function:
        parts = [callbacks for _, _, callbacks in self._terms]
        jacobians = all(part.has_jacobian for part in parts)
        products = not jacobians and all(part.has_jacobian or part.has_product for part in parts)
        hessians = all(part.has_hessian for part in parts)
        return Function(
            self.value,
            self.jacobian if jacobians else None,
            self.hessian if hessians else None,
            self.product if products else None,
        )

    def value(self, z: Vector) -> Vector:
        total: Vector = self._base(z)
        for weights, _, callbacks in self._terms:
            total += weights @ callbacks.value(z[: self._n].copy())
        return total

    def jacobian(self, z: Vector) -> Matrix:
        total = self._base.jac(z) if self._curved else self._base.A
        for weights, _, callbacks in self._terms:
            part = weights @ from_core(callbacks.jacobian(z[: self._n].copy()))
            if sp.issparse(part):
                total = total + _padded(part, total.shape)
            else:
                total = total.toarray() if sp.issparse(total) else total
                total[:, : self._n] += part
        return total

    def product(self, z: Vector, v: Vector) -> Vector:
        total: Vector = (self._base.jac(z) if self._curved else self._base.A).T @ v
        for _, transposed, callbacks in self._terms:
            x, weights = z[: self._n].copy(), transposed @ v
            if callbacks.has_product:
                total[: self._n] += callbacks.product(x, weights)
            else:
                total[: self._n] += from_core(callbacks.jacobian(x)).T @ weights
        return total

    def hessian(self, z: Vector, v: Any = (1.0,)) -> Matrix:
        shape = (z.size, z.size)
        total = self._base.hess(z, v) if self._curved else sp.csr_array(shape)
        for _, transposed, callbacks in self._terms:
            part = from_core(callbacks.hessian(z[: self._n].copy(), transposed @ np.asarray(v)))
            total = total + _padded(part, shape)
        return total
