"""Messages in the terms of a `Problem` that the user built from blocks."""

import contextlib
from typing import Any

import numpy as np

from ._arrays import Vector
from ._blocks import Affine
from ._graph import has_coefficients
from ._problem import Problem
from ._wording import REFORMULATIONS, Wording

_STEP = 1e-4  # relative; a solve that a kink has stopped ends much closer to it than a quarter of this


def wording_of(problem: Problem, x: Vector) -> Wording:
    """The wording that the problem's builder gave it, or else one in terms of its blocks at a point `x`."""
    return _PlainWording(problem, x) if problem._wording is Problem._wording else problem._wording


class _PlainWording(Wording):
    def __init__(self, problem: Problem, x: Vector) -> None:
        self._problem, self._x = problem, x

    def row(self, block: str, index: int) -> str:
        blocks = getattr(self._problem, block)
        if len(blocks) == 1:
            return super().row(block, index)
        ends = np.cumsum(
            [0, *((part.b if isinstance(part, Affine) else part(self._x)).size for part in blocks)]
        )
        position = int(np.searchsorted(ends, index, side="right")) - 1
        return f"row {index - ends[position]} of {block}[{position}]"

    def hints(self, x: Vector) -> list[str]:
        problem = self._problem
        named = [(self.objective(), problem.objective), *problem._named_blocks()]
        callbacks = [(name, block) for name, block in named if not has_coefficients(block)]
        if not callbacks or not np.isfinite(x).all():
            return []
        _, lower, upper = problem._start(x)
        step = _STEP * np.maximum(1.0, np.abs(x)) * np.random.default_rng(0).uniform(0.5, 1.0, x.size)
        step[::2] *= -0.45  # so that differences of neighbours move too
        step[(x - np.abs(step) < lower) | (x + np.abs(step) > upper)] = 0.0
        for name, block in callbacks:
            if _has_kink(block, x, step):
                return [
                    f"The likely cause is a kink: {name} is not smooth here, as with abs, max or a norm.",
                    *(REFORMULATIONS[kind] for kind in ("abs", "max", "norm")),
                ]
        return []


def _has_kink(block: Any, x: Vector, step: Vector) -> bool:
    """Halving the step quarters a smooth function's second difference, but only halves that over a kink."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # a hint must never cost the result
        centre = np.atleast_1d(block(x))
        long, middle, short = (block(x + t * step) + block(x - t * step) - 2 * centre for t in (1, 0.5, 0.25))
        halves = (np.abs(middle / long - 0.5) < 0.1) & (np.abs(short / middle - 0.5) < 0.1)
        return bool((halves & (np.abs(short) > 1e-10 * np.abs(centre))).any())
    return False
