"""A `Problem` from functions that are nodes of the graph."""

from typing import Any, NamedTuple

import numpy as np

from .._backend import core
from .._problem._arrays import Vector
from .._problem._blocks import Quadratic
from .._problem._box import Box
from .._problem._graph import as_objective, as_rows, compiled
from .._problem._point import Multipliers

NO_NODES = np.zeros(0, np.int32)


class Parts(NamedTuple):
    """The nodes, the name or the block of each function of a problem. `F` and `on` are the box's."""

    f: Any
    ineq: Any
    eq: Any
    G: Any = NO_NODES
    H: Any = NO_NODES
    F: Any = NO_NODES
    on: Any = NO_NODES


class Sides:
    """How `lower <= g <= upper` becomes `eq`, and `ineq` with the upper limits before the lower ones."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        apart = lower < upper
        self.above = np.flatnonzero(apart & np.isfinite(upper))
        self.below = np.flatnonzero(apart & np.isfinite(lower))
        self.equal = np.flatnonzero(~apart)

    def split(self, graph: "core.Graph", g: Any) -> tuple[Any, Any]:
        """The nodes of `ineq` and `eq`."""
        upper, lower = graph.constants(self.upper[self.above]), graph.constants(self.lower[self.below])
        left = np.concatenate([g[self.above], lower, g[self.equal]])
        right = np.concatenate([upper, g[self.below], graph.constants(self.upper[self.equal])])
        rows = graph.apply(core.OPERATIONS["Subtract"], left, right)
        first = rows.size - self.equal.size
        return rows[:first], rows[first:]

    def origin(self, block: str, index: int) -> int:
        """The row of g behind a row of "ineq" or "eq"."""
        return int((self.equal if block == "eq" else np.append(self.above, self.below))[index])

    def on_rows(self, multipliers: Multipliers) -> Vector:
        """One multiplier for each row of g, positive at an upper limit."""
        total = np.zeros(self.lower.size)
        total[self.equal] = multipliers.eq
        total[self.above] = multipliers.ineq[: self.above.size]
        total[self.below] -= multipliers.ineq[self.above.size :]
        return total


def as_part(graph: "core.Graph", variables: Any, nodes: Any, name: str, is_objective: bool) -> Any:
    """The block of some nodes, or None if there are none."""
    if len(nodes) == 0:
        return None
    tape = compiled(graph, nodes, variables)
    if not is_objective:
        return as_rows(tape, name)
    objective = as_objective(tape, name)
    if (
        isinstance(objective, Quadratic) and tape.degree <= 1
    ):  # which has no digits to lose, and needs no tape
        return Quadratic(None, objective.q, objective.constant)
    return objective


def as_parts(graph: "core.Graph", variables: Any, nodes: Parts, names: Parts) -> Parts:
    """The block of each part."""
    named = enumerate(zip(nodes, names, strict=True))
    return Parts(*(as_part(graph, variables, part, name, index == 0) for index, (part, name) in named))


def arguments(blocks: Parts, box: Box | None) -> dict[str, Any]:
    """The blocks as `Problem` takes them. `box` has the limits, and indices unless `on` is a block."""
    if box is None or blocks.F is None:
        box = None
    else:
        box = Box(blocks.F, box.lower, box.upper, blocks.on if box.on is None else box.on)
    return {
        "objective": blocks.f,
        "ineq": blocks.ineq,
        "eq": blocks.eq,
        "G": blocks.G,
        "H": blocks.H,
        "box": box,
    }
