"""Problems from CasADi expressions."""

from typing import Any

import numpy as np

from .._algebraic._parts import Parts, Sides, arguments, as_part, as_parts
from .._backend import core
from .._extras import require
from .._problem._arrays import Vector, as_cones
from .._problem._blocks import Function, Objective
from .._problem._box import Box, as_indices, count_pairs
from .._problem._limits import as_limits
from .._problem._problem import Problem
from ._evaluation import Buffers, Compiled, interruptible
from ._expressions import as_column, expanded, shaped
from ._translate import as_program, translate
from ._wording import CasadiWording

_NAMES = Parts("f", "g", "g", "G", "H", "box.F", "box.on")  # the arguments that the parts come from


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
    box: Box | None = None,
) -> Problem:
    """`min f` subject to `lbg <= g <= ubg`, `lbx <= x <= ubx` and `K ∋ G ⊥ H ∈ K`, in SX or MX.

    A limit that is left out is infinite. Rows of `g` with equal limits become `eq`. The others become `ineq`:
    first `g - ubg` for each finite upper limit, then `lbg - g` for each finite lower one.
    `box` adds box pairs, whose `F` is an expression, and whose `on` may be one.
    """
    ca = require("casadi", "casadi")
    if not isinstance(x, ca.SX | ca.MX) or not x.is_valid_input() or not x.is_column() or not x.is_dense():
        raise ValueError(f"x must be a column of CasADi symbols (SX or MX), but is {x!r:.80}")
    if (G is None) != (H is None):
        raise ValueError(f"G and H come together, but {'G' if G is None else 'H'} is None")
    if G is not None and cones is None:
        raise ValueError("cones is missing: list the cone sizes, such as [1] * m for an ordinary MPCC")
    if g is not None and lbg is None and ubg is None:
        raise ValueError("g needs lbg or ubg; without them it constrains nothing")
    with interruptible():
        named = {"f": f, "g": g, "G": G, "H": H}
        columns = {name: shaped(ca, type(x), value, name) for name, value in named.items()}
        if f is not None and columns["f"].numel() != 1:
            raise ValueError(f"f has {columns['f'].numel()} entries, but must have 1")
        if columns["G"].numel() != columns["H"].numel():
            _check_pairs(cones, columns)
        sides = Sides(*_limits(lbg, ubg, "g", columns["g"].numel()))
        box, columns["box.F"], columns["box.on"] = _box_parts(ca, x, box)
        blocks, called = _blocks(ca, x, columns, sides)
        given = arguments(blocks, box)
        given.update(cones=cones, bounds=_limits(lbx, ubx, "x", x.numel()))
        problem = _CasadiProblem(x.numel(), blocks, called, **given) if any(called) else Problem(**given)
        problem._n = x.numel()
        problem._wording = CasadiWording(sides, _NAMES, blocks, called)
        return problem


def _limits(lower: Any, upper: Any, of: str, size: int) -> tuple[Vector, Vector]:
    low, high = as_limits(lower, upper, (f"lb{of}", f"ub{of}"))
    if low.size not in (1, size):
        raise ValueError(f"lb{of} and ub{of} have length {low.size}, but {of} has length {size}")
    return (low, high) if low.size == size else (low.repeat(size), high.repeat(size))


def _check_pairs(cones: Any, columns: dict[str, Any]) -> None:
    rows = int(as_cones(cones).sum())
    for name in ("G", "H"):
        if columns[name].numel() != rows:
            raise ValueError(f"cones add up to {rows}, but {name} has {columns[name].numel()} rows")


def _box_parts(ca: Any, x: Any, box: Any) -> tuple[Box | None, Any, Any]:
    """A box with full limits, whose `on` is indices or None for an expression; and F and `on` as columns."""
    on = type(x)(0, 1)
    if box is None:
        return None, on, on
    if not isinstance(box, Box):
        raise TypeError(f"box must be a Box(F, lower, upper), not {type(box).__name__}")
    F, indices = shaped(ca, type(x), box.F, "box.F"), None
    entries = box.on if isinstance(box.on, list | tuple) else [box.on]
    if any(isinstance(entry, ca.SX | ca.MX) for entry in entries):
        on = shaped(ca, type(x), box.on, "box.on")
    else:
        indices = np.arange(x.numel()) if box.on is None else as_indices(box.on, x.numel())
    limits = as_limits(box.lower, box.upper, ("box.lower", "box.upper"))
    held = on.numel() if indices is None else indices.size
    count_pairs(Box(None, *limits), **{"box.F": F.numel(), "x" if box.on is None else "box.on": held})
    lower, upper = (np.broadcast_to(side, F.numel()) for side in limits)
    return Box(None, lower, upper, indices), F, on


def _blocks(ca: Any, x: Any, columns: dict[str, Any], sides: Sides) -> tuple[Parts, Parts]:
    """A block for each part; and the CasADi function behind each that the graph cannot hold, or None."""
    function = ca.Function("parts", [x], list(columns.values()), {"allow_free": True})
    program = None if function.has_free() else as_program(ca, function)
    if program is None or program.holds_comparison:
        for name, column in columns.items():
            as_column(ca, x, column, name)  # which names the mistake, if there is one
    graph = core.Graph()
    symbols = graph.symbols(x.numel())
    if program is not None:
        f, g, *pairs = program.replay(ca, graph, symbols)
        nodes = Parts(f, *sides.split(graph, g), *pairs)
        return as_parts(graph, symbols, nodes, _NAMES), Parts(*[None] * len(nodes))

    f, g, *pairs = columns.values()

    def beyond(limit: Vector, chosen: Any) -> Any:
        return g[chosen.tolist(), 0] - ca.DM(limit[chosen])

    ineq = ca.vertcat(beyond(sides.upper, sides.above), -beyond(sides.lower, sides.below))
    blocks, called = [], []
    for part, name in zip((f, ineq, beyond(sides.upper, sides.equal), *pairs), _NAMES, strict=True):
        column, own = ca.densify(part), None
        if (found := translate(ca, graph, x, symbols, [column])) is not None:
            blocks.append(as_part(graph, symbols, found[0], name, name == "f"))
        else:
            whole = ca.Function("part", [x], [column])
            own = Compiled(expanded(whole) or whole)
            blocks.append((Objective if name == "f" else Function)(own.value, own.jacobian, own.hessian))
        called.append(own)
    return Parts(*blocks), Parts(*called)


class _CasadiProblem(Problem):
    """Gives the core the functions that CasADi evaluates through buffers, in place of callbacks."""

    def __init__(self, n: int, blocks: Parts, called: Parts, **given: Any) -> None:
        super().__init__(**given)
        self._stack = [own or block for block, own in zip(blocks[:5], called, strict=False)]
        self._rows = [_count_rows(block) for block in self._stack[1:]]
        self._check_cone_rows("G", self._rows[2])
        self._check_cone_rows("H", self._rows[3])
        self._core_blocks(np.zeros(n))  # builds the derivatives now, and not within a solve's time

    def _has_callbacks(self) -> bool:
        return False

    def _core_blocks(self, x: Vector) -> tuple[list[Any], int, int]:
        f, *rows = (
            Buffers(part) if isinstance(part, Compiled) else part and part._core for part in self._stack
        )
        return [f, *(block for block in rows if block is not None)], self._rows[0], self._rows[1]


def _count_rows(part: Any) -> int:
    if part is None:
        return 0
    return int(part.values.numel_out(0) if isinstance(part, Compiled) else part._core.rows)
