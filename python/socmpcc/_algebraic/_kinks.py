"""Names the operation that is not smooth, when a solve has failed."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from .._backend import core
from .._problem._arrays import Vector
from .._problem._graph import GraphObjective, GraphRows
from .._problem._wording import REFORMULATIONS

_NEAR = 1e-3  # a solve that a kink has stopped ends closer to it than this

NORM = "a norm or a root at zero"
COMPARISON = "a comparison"

# The graph's operations that are not smooth, with the usual name for each and its reformulation.
_KINKS = {
    "Abs": ("abs", "abs"),
    "Max": ("max", "max"),
    "Min": ("min", "max"),
    "Sqrt": (NORM, "norm"),
    "Hypot": (NORM, "norm"),
    "Less": (COMPARISON, "step"),
    "LessEqual": (COMPARISON, "step"),
    **{name: (name.lower(), "step") for name in ("Sign", "Copysign", "Floor", "Ceil", "Trunc", "Round")},
}


class Kink(NamedTuple):
    """An `operation` in a `part` of the problem, at the distance `gap` from where it is not smooth."""

    gap: float
    part: str
    operation: str
    kind: str


def kinks(blocks: Iterable[tuple[str, Any]], x: Vector) -> list[Kink]:
    """The kinks of those named blocks that are on the graph."""
    return [
        Kink(gap, name, *_KINKS[operation])
        for name, block in blocks
        if isinstance(block, GraphRows | GraphObjective)
        for operation, gap in core.kinks(block._core, x).items()
    ]


def kink_hints(found: list[Kink], spelling: Mapping[str, str] | None = None) -> list[str]:
    """Sentences on the nearest kink. `spelling` has the user's names for operations, where they differ."""
    if not found:
        return []
    gap, part, operation, kind = min(found)
    holds = f"{part} holds {(spelling or {}).get(operation, operation)}, which is not smooth"
    if gap <= _NEAR:
        return [f"The likely cause is a kink: {holds} here.", REFORMULATIONS[kind]]
    return [] if kind == "norm" else [f"A kink may be the cause: {holds}.", REFORMULATIONS[kind]]
