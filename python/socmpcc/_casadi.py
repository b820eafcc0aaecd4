"""Problems from CasADi expressions."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._arrays import Matrix, Vector
from ._blocks import Affine, Function, Objective, Quadratic
from ._extras import require
from ._problem import Problem, as_limits


def from_casadi(
    x: Any,
    f: Any = None,
    G: Any = None,
    H: Any = None,
    cones: Any = None,
    g: Any = None,
    lbg: Any = None,
    ubg: Any = None,
    lbx: Any = None,
    ubx: Any = None,
) -> Problem:
    """`min f` subject to `lbg <= g <= ubg`, `lbx <= x <= ubx` and `K ∋ G ⊥ H ∈ K`, in SX or MX.

    A limit that is left out is infinite. Rows of `g` with equal limits become `eq`. The others become `ineq`:
    first `g - ubg` for each finite upper limit, then `lbg - g` for each finite lower one.
    """
    ca = require("casadi", "casadi")
    if not isinstance(x, ca.SX | ca.MX) or not x.is_valid_input() or not x.is_column() or not x.is_dense():
        raise ValueError(f"x must be a column of CasADi symbols (SX or MX), but is {x!r:.80}")
    if (G is None) != (H is None):
        raise ValueError(f"G and H come together, but {'G' if G is None else 'H'} is None")
    if g is not None and lbg is None and ubg is None:
        raise ValueError("g needs lbg or ubg; without them it constrains nothing")
    named = {"f": 0 if f is None else f, "g": g, "G": G, "H": H}
    objective, rows, first, second = (_column(ca, x, value, name) for name, value in named.items())
    if objective.numel() != 1:
        raise ValueError(f"f has {objective.numel()} entries, but must have 1")
    lower, upper = _limits(lbg, ubg, "g", rows.numel())
    equal = lower == upper

    def beyond(limit: Vector, chosen: Any) -> Any:
        return rows[np.flatnonzero(chosen).tolist(), 0] - ca.DM(limit[chosen])

    ineq = ca.vertcat(beyond(upper, ~equal & (upper < np.inf)), -beyond(lower, ~equal & (lower > -np.inf)))
    x, parts = _simplest_form(ca, x, [objective, ineq, beyond(upper, equal), first, second])
    stacked = ca.vertcat(*parts[1:])
    blocks: list[Any]
    if isinstance(x, ca.SX) and _is_affine(ca, ca.vertcat(ca.gradient(parts[0], x), stacked), x):
        blocks = [_quadratic(ca, x, parts[0]), *(_affine(ca, x, part) for part in parts[1:])]
        joint = None
    else:
        compiled = [_Compiled(ca.Function("part", [x], [part])) for part in parts]
        blocks = [Objective(compiled[0].value, compiled[0].jacobian, compiled[0].hessian)]
        blocks += [Function(part.value, part.jacobian, part.hessian) for part in compiled[1:]]
        joint = _Compiled(ca.Function("joint", [x], [ca.vertcat(*parts)]))
    arguments = {
        "objective": None if f is None else blocks[0],
        "ineq": blocks[1] if parts[1].numel() else None,
        "eq": blocks[2] if parts[2].numel() else None,
        "G": None if G is None else blocks[3],
        "H": None if H is None else blocks[4],
        "cones": cones,
        "bounds": _limits(lbx, ubx, "x", x.numel()),
    }
    if joint is None:
        return Problem(**arguments)
    return _CasadiProblem(joint, [part.numel() for part in parts[1:]], **arguments)


def _column(ca: Any, x: Any, value: Any, name: str) -> Any:
    kind = type(x)
    try:
        if isinstance(value, list | tuple):
            value = ca.vertcat(*value) if value else None
        column = kind(0, 1) if value is None else kind(value)
    except (NotImplementedError, TypeError):
        raise TypeError(f"{name} must be a {kind.__name__} like x, not {type(value).__name__}") from None
    if min(column.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {column.shape}")
    column = ca.densify(ca.vec(column))
    free = ca.Function("check", [x], [column], {"allow_free": True}).get_free()
    if free:
        raise ValueError(f"{name} depends on symbols that are not in x: {', '.join(free[:5])}")
    return column


def _limits(lower: Any, upper: Any, of: str, size: int) -> tuple[Vector, Vector]:
    low, high = as_limits(lower, upper, (f"lb{of}", f"ub{of}"))
    if low.size not in (1, size):
        raise ValueError(f"lb{of} and ub{of} have length {low.size}, but {of} has length {size}")
    return np.broadcast_to(low, size), np.broadcast_to(high, size)


def _simplest_form(ca: Any, x: Any, parts: list[Any]) -> tuple[Any, list[Any]]:
    """The same expressions in SX, which evaluates several times faster, unless they cannot be expanded."""
    if isinstance(x, ca.SX):
        return x, parts
    try:
        expanded = ca.Function("parts", [x], parts).expand()
    except RuntimeError:
        return x, parts
    symbols = ca.SX.sym("x", x.numel())
    return symbols, expanded.call([symbols])


def _is_affine(ca: Any, expression: Any, x: Any) -> bool:
    # Steps such as floor and sign have a zero derivative, so the Jacobian alone cannot tell.
    return bool(expression.is_smooth() and not ca.depends_on(ca.jacobian(expression, x), x))


def _at_zero(ca: Any, x: Any, expression: Any) -> tuple[Matrix, Vector]:
    function = ca.Function("at_zero", [x], [ca.jacobian(expression, x), expression])
    matrix, offset = function(np.zeros(x.numel()))
    return _to_scipy(matrix), offset.full().ravel()


def _affine(ca: Any, x: Any, expression: Any) -> Affine:
    return Affine(*_at_zero(ca, x, expression))


def _quadratic(ca: Any, x: Any, f: Any) -> Quadratic:
    P, q = _at_zero(ca, x, ca.gradient(f, x))
    return Quadratic(P if P.nnz else None, q, _at_zero(ca, x, f)[1])


def _to_scipy(matrix: Any) -> Matrix:
    return sp.csc_array((np.array(matrix.nonzeros()), matrix.row(), matrix.colind()), shape=matrix.shape)


class _Compiled:
    """A CasADi function of x, with exact sparse derivatives that are built on first use."""

    def __init__(self, values: Any) -> None:
        self.values = values

    @cached_property
    def derivatives(self) -> tuple[Any, Any]:
        """The transposed Jacobian, whose column storage is the core's row storage, and the Hessian."""
        ca = require("casadi", "casadi")
        kind = ca.SX if self.values.is_a("SXFunction") else ca.MX
        x, weights = kind.sym("x", self.values.numel_in(0)), kind.sym("v", self.values.numel_out(0))
        rows = self.values.call([x], True, False)[0]
        # The first row, an objective, is often dense and would spoil the colouring of the rest.
        transposed = ca.horzcat(ca.jacobian(rows[0], x).T, ca.jacobian(rows[1:, 0], x).T)
        hessian = ca.hessian(ca.dot(weights, rows), x)[0]
        shared = {"cse": kind is ca.SX}
        return ca.Function("first", [x], [transposed], shared), ca.Function("second", [x, weights], [hessian], shared)

    def value(self, x: Vector) -> Any:
        return self.values(x).full().ravel()

    def jacobian(self, x: Vector) -> Matrix:
        return _to_scipy(self.derivatives[0](x)).T

    def hessian(self, x: Vector, weights: Any = 1.0) -> Matrix:
        return _to_scipy(self.derivatives[1](x, weights))


class _Buffers:
    """What the core needs to run compiled functions in place: it fills the inputs, calls, and reads."""

    def __init__(self, joint: _Compiled, patterns: list[Any]) -> None:
        self.x = np.zeros(joint.values.numel_in(0))
        self.weights = np.zeros(joint.values.numel_out(0))
        self.patterns = patterns
        self.outputs, self.triggers, self._buffers = [], [], []
        for function in (joint.values, *joint.derivatives):
            buffer, trigger = function.buffer()
            output = np.zeros(function.nnz_out(0))
            for index, array in enumerate((self.x, self.weights)[: function.n_in()]):
                buffer.set_arg(index, array.data)
            if output.size:
                buffer.set_res(0, output.data)
            self.outputs.append(output)
            self.triggers.append(trigger)
            self._buffers.append(buffer)


class _CasadiProblem(Problem):
    """Evaluates all blocks at once: one call for the values, one for the Jacobian, one for the Hessian."""

    def __init__(self, joint: _Compiled, rows: list[int], **arguments: Any) -> None:
        super().__init__(**arguments)
        self._check_cone_rows("G", rows[2])
        self._check_cone_rows("H", rows[3])
        self._joint = joint
        self._rows = rows
        self._n = joint.values.numel_in(0)
        self._patterns = [
            (pattern.size2(), pattern.size1(), np.int32(pattern.colind()), np.int32(pattern.row()))
            for pattern in (function.sparsity_out(0) for function in joint.derivatives)
        ]

    def _has_callbacks(self) -> bool:
        return False

    def _core_blocks(self, x: Vector) -> tuple[list[Any], int, int]:
        return [_Buffers(self._joint, self._patterns)], self._rows[0], self._rows[1]
