"""Stands in for the graph where a bilevel model calls functions that only CasADi can evaluate."""

import copy
from typing import Any

import numpy as np

from .._extras import require
from .._problem._arrays import Matrix, Vector
from .._problem._blocks import Function, Objective
from .._problem._expressions import Expressions
from .._problem._graph import Nodes
from ._evaluation import Compiled

_OPERATIONS = {"Add": "plus", "Subtract": "minus", "Multiply": "times", "Divide": "rdivide"}


class _Tape:
    degree = 3

    def __init__(self, function: Any) -> None:
        self._function = function
        self.compiled: Compiled

    def with_parameters(self, values: Any) -> "_Tape":
        ca, other = require("casadi", "casadi"), copy.copy(self)
        x = ca.MX.sym("x", self._function.numel_in(0))
        rows = self._function.call([x, ca.MX(ca.DM(values))], True, False)[0]
        other.compiled = Compiled(ca.Function("rows", [x], [ca.densify(rows)]))
        return other

    def values(self, x: Vector) -> Vector:
        return self.compiled.value(x)


class OpaqueExpressions(Expressions):
    """What the bilevel builder needs of `Expressions`. A node is an entry of one of a list of MX columns."""

    def __init__(self) -> None:
        self._parts, self._starts = [self._ca.MX(self._ca.DM([0, 1]))], [0, 2]
        self._leaves: list[int] = []

    _ca = property(lambda self: require("casadi", "casadi"))

    def __getstate__(self) -> tuple[Any, ...]:
        symbols = [self._parts[k] for k in self._leaves]
        return self._ca.Function("all", symbols, self._parts), self._starts, self._leaves

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        function, self._starts, self._leaves = state
        symbols = function.mx_in()
        self._parts = function.call(symbols, True, False)

    def _add(self, column: Any) -> Nodes:
        self._parts.append(self._ca.densify(column))
        self._starts.append(self._starts[-1] + column.numel())
        return np.arange(self._starts[-2], self._starts[-1], dtype=np.int32)

    def _column(self, nodes: Any) -> Any:
        nodes = np.ravel(nodes).astype(int)
        owner = np.searchsorted(self._starts, nodes, "right") - 1
        runs = np.split(np.arange(nodes.size), np.flatnonzero(np.diff(owner)) + 1) if nodes.size else []
        pieces = (
            self._parts[owner[run[0]]][(nodes[run] - self._starts[owner[run[0]]]).tolist(), 0] for run in runs
        )
        return self._ca.vertcat(self._ca.MX(0, 1), *pieces)

    def _all_symbols(self) -> tuple[Any, Any]:
        """As one column, and the place in it of each node, or its length for those that are none."""
        column = self._ca.vertcat(*(self._parts[k] for k in self._leaves))
        nodes = np.concatenate([np.arange(self._starts[k], self._starts[k + 1]) for k in self._leaves])
        places = np.full(self._starts[-1], nodes.size)
        places[nodes] = np.arange(nodes.size)
        return column, places

    def call(self, function: Any, inputs: Nodes) -> list[Nodes]:
        """The outputs of a function of one column."""
        return [self._add(part) for part in function.call([self._column(inputs)], False, False)]

    def symbols(self, count: int) -> Nodes:
        self._leaves += [len(self._parts)] * (count > 0)
        return self._add(self._ca.MX.sym("v", count))

    def __call__(self, operation: str, a: Any, b: Any = None) -> Nodes:
        if operation == "Negate":
            return self._add(-self._column(a))
        a, b = np.broadcast_arrays(a, b)
        return self._add(getattr(self._ca, _OPERATIONS[operation])(self._column(a), self._column(b))).reshape(
            a.shape
        )

    def dot(self, a: Any, b: Any) -> Nodes:
        return self._add(self._ca.dot(self._column(a), self._column(b))).reshape(())

    def gradient(self, scalar: Any, symbols: Nodes) -> Nodes:
        owner = int(np.searchsorted(self._starts, symbols[0], "right")) - 1  # a player's are one part
        return self._add(self._ca.gradient(self._column(scalar), self._parts[owner]))

    def used(self, symbols: Nodes, roots: Nodes) -> Any:
        column, places = self._all_symbols()
        return np.array(self._ca.which_depends(self._column(roots), column, 1, False), bool)[places[symbols]]

    def degrees(self, nodes: Any, symbols: Nodes) -> Any:
        return np.full(np.shape(nodes), _Tape.degree)

    def tape(self, rows: Any, variables: Nodes, parameters: Any = ()) -> Any:
        ca, (column, places) = self._ca, self._all_symbols()
        x, values = ca.MX.sym("x", len(variables)), ca.MX.sym("p", len(parameters))
        source = np.full(column.numel(), len(variables) + len(parameters))
        source[places[np.append(variables, parameters).astype(int)]] = np.arange(
            len(variables) + len(parameters)
        )
        whole = ca.Function("whole", [column], [self._column(rows)])
        point = ca.vertcat(x, values, 0)[source.tolist(), 0]
        return _Tape(ca.Function("tape", [x, values], whole.call([point], True, False)))

    def hessian(self, tape: Any, x: Any, weights: Any) -> Matrix:
        return tape.compiled.hessian(x, weights)

    def rows(self, tape: Any) -> Function:
        return Function(tape.compiled.value, tape.compiled.jacobian, tape.compiled.hessian)

    def objective(self, tape: Any, name: str) -> Objective:
        return Objective(tape.compiled.value, tape.compiled.jacobian, tape.compiled.hessian)
