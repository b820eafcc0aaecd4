"""Messages in the terms of `from_casadi`: rows of g, kinks, and CasADi's own failures."""

import math
import re

from .._algebraic._kinks import COMPARISON, NORM, Kink, kink_hints, kinks
from .._algebraic._parts import Parts, Sides
from .._extras import require
from .._problem._arrays import Vector
from .._problem._wording import Wording
from ._evaluation import Compiled
from ._expressions import graphs

_SPELLING = {"abs": "fabs", "max": "fmax", "min": "fmin", COMPARISON: "a comparison, as in if_else"}

# CasADi's operations that are not smooth, with the user's name for each and its reformulation.
_KINKS = {
    "FABS": ("fabs", "abs"),
    "NORM1": ("norm_1", "abs"),
    "FMAX": ("fmax", "max"),
    "FMIN": ("fmin", "max"),
    "MMAX": ("mmax", "max"),
    "MMIN": ("mmin", "max"),
    "NORMINF": ("norm_inf", "max"),
    "SQRT": (NORM, "norm"),
    "HYPOT": (NORM, "norm"),
    "NORM2": (NORM, "norm"),
    "NORMF": (NORM, "norm"),
    "LT": (_SPELLING[COMPARISON], "step"),
    "LE": (_SPELLING[COMPARISON], "step"),
    "SIGN": ("sign", "step"),
    "COPYSIGN": ("copysign", "step"),
    "FLOOR": ("floor", "step"),
    "CEIL": ("ceil", "step"),
}


class CasadiWording(Wording):
    """`called` has the function behind each of the `blocks` that CasADi evaluates, or else None."""

    def __init__(self, sides: Sides, names: Parts, blocks: Parts, called: Parts) -> None:
        self._sides = sides
        self._blocks = list(zip(names, blocks, strict=True))
        self._called = [(name, part) for name, part in zip(names, called, strict=True) if part is not None]

    def row(self, block: str, index: int) -> str:
        limit = "the upper limit of" if index < self._sides.above.size else "the lower limit of"
        return f"{'the equation' if block == 'eq' else limit} g[{self._sides.origin(block, index)}]"

    def objective(self) -> str:
        return "f"

    def hints(self, x: Vector) -> list[str]:
        found = kinks(self._blocks, x)
        for name, part in self._called:
            if failure := part.run(part.values, x).failure:
                reason = re.sub(r"^\S*\.[ch]pp:\d+: ", "", failure.strip().splitlines()[-1])
                return [f"CasADi fails to evaluate {name} here: {reason}"]
            found += _called_kinks(name, part)
        return kink_hints(found, _SPELLING)


def _called_kinks(name: str, part: Compiled) -> list[Kink]:
    """The operations that are not smooth in a function that is off the graph, whose distances are unknown."""
    ca = require("casadi", "casadi")
    used = {graph.instruction_id(k) for graph in graphs(part.values) for k in range(graph.n_instructions())}
    return [Kink(math.inf, name, *kink) for code, kink in _KINKS.items() if getattr(ca, f"OP_{code}") in used]
