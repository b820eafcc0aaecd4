# The part of the compiled core that serves AMPL's files.
from typing import Any

from .._problem._arrays import Vector
from .expression import Graph, Tape

def parse_nl(content: bytes, graph: Graph, /) -> dict[str, Any]: ...
def kinks(tape: Tape, x: Vector, /) -> dict[str, float]: ...
