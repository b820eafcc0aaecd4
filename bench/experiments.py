"""Runs each method of the paper's comparison on one problem, by the paper's rules."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from socmpcc import solve

from .ipopt import Program
from .problems import MatrixCase
from .records import timed
from .report import no_worse
from .smoothings import STAND_INS

METHODS = ("reference", "auto", *STAND_INS)
STEP_TOL = 1e-6  # the paper's ε
# A last step of ε leaves an error of about ε or more, so the test on the residual allows ten times that.
RESIDUAL_TOL = 10 * STEP_TOL

_FIRST_T, _LAST_T = 1e-2, 1e-12
_IPOPT_TOL = 1e-8  # IPOPT's default
_IPOPT_ITERATIONS = 500  # for all stages; a budget in seconds would make the counts depend on the machine


class Outcome(NamedTuple):
    """Where a method ended."""

    x: np.ndarray
    objective: float
    violation: float  # the larger of the infeasibility and the natural residual
    stopped: bool  # by the paper's step test; for "auto", which has no such test, with the status solved
    seconds: float

    @property
    def accurate(self) -> bool:
        """Whether the point is feasible and complementary."""
        return self.violation <= RESIDUAL_TOL


def run_all(case: MatrixCase, reduction: float) -> dict[str, Outcome]:
    """Every method's outcome. The smoothing parameter t is multiplied by `reduction` at each stage."""
    runs = {"reference": _reference(case), "auto": _auto(case)}
    runs |= {name: _smoothing(case, treatment, reduction) for name, treatment in STAND_INS.items()}
    outcomes = {}
    for name, (x, stopped, seconds) in runs.items():
        verdict = case.judge(x)
        outcomes[name] = Outcome(x, verdict.objective, verdict.violation, stopped, seconds)
    return outcomes


def _step_is_small(iterates: Sequence[np.ndarray]) -> bool:
    return len(iterates) > 1 and bool(np.linalg.norm(iterates[-1] - iterates[-2]) <= STEP_TOL)


def _reference(case: MatrixCase) -> tuple[np.ndarray, bool, float]:
    iterates: list[np.ndarray] = []
    options = {"method": "reference", "callback": lambda iteration: iterates.append(iteration.x)}
    _, seconds = timed(partial(solve, case.problem(), case.x0, **options))
    return iterates[-1], _step_is_small(iterates), seconds


def _auto(case: MatrixCase) -> tuple[np.ndarray, bool, float]:
    result, seconds = timed(partial(solve, case.problem(), case.x0))
    return result.x, result.success, seconds


def _smoothing(
    case: MatrixCase, treatment: Callable[[Program, Any, Any], None], reduction: float
) -> tuple[np.ndarray, bool, float]:
    schedule = _FIRST_T * reduction ** np.arange(round(math.log(_LAST_T / _FIRST_T, reduction)) + 1)
    iterates = []
    for stage in Program(case, treatment).stages(schedule, math.inf, _IPOPT_TOL, _IPOPT_TOL):
        iterates.append(stage.x)
        if _step_is_small(iterates) or stage.iterations >= _IPOPT_ITERATIONS:
            break
    return stage.x, _step_is_small(iterates), stage.seconds


def duel(runs: Sequence[dict[str, Outcome]], method: str, rival: str, test: str) -> tuple[int, int, int]:
    """How often a method's objective is lower, equal and higher, where both are "stopped" or "accurate"."""
    pairs = [(run[method], run[rival]) for run in runs]
    pairs = [(a.objective, b.objective) for a, b in pairs if getattr(a, test) and getattr(b, test)]
    lower, higher = sum(not no_worse(b, a) for a, b in pairs), sum(not no_worse(a, b) for a, b in pairs)
    return lower, len(pairs) - lower - higher, higher
