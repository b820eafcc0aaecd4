"""Runs each method of the paper's comparison on one problem, by the paper's rules."""

import json
import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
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


def run(case: MatrixCase, method: str, reduction: float, limits: dict[str, int]) -> Outcome:
    """One method's outcome. A smoothing's t shrinks by `reduction` at each stage; `limits` is reference's."""
    if method in STAND_INS:
        x, stopped, seconds = _smoothing(case, STAND_INS[method], reduction)
    else:
        x, stopped, seconds = _reference(case, limits) if method == "reference" else _auto(case)
    verdict = case.judge(x)
    return Outcome(x, verdict.objective, verdict.violation, stopped, seconds)


class Archive:
    """Outcomes kept in a file. The methods in `fresh` are run again; the others only where it has none."""

    def __init__(self, path: Path, fresh: Sequence[str], limits: dict[str, int]) -> None:
        self._path, self._fresh, self._limits = path, fresh, limits
        self._kept = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    def run_all(self, case: MatrixCase, reduction: float) -> dict[str, Outcome]:
        """Every method's outcome."""
        kept = self._kept.setdefault(case.name, {})
        for method in METHODS:
            if method in self._fresh or method not in kept:
                x, *figures = run(case, method, reduction, self._limits)
                kept[method] = [x.tolist(), *figures]
        # After every problem, and in one step, so that an interrupted run loses little.
        draft = self._path.with_suffix(".part")
        draft.write_text(json.dumps(self._kept), encoding="utf-8")
        draft.replace(self._path)
        return {method: Outcome(np.array(kept[method][0]), *kept[method][1:]) for method in METHODS}


def _step_is_small(iterates: Sequence[np.ndarray]) -> bool:
    return len(iterates) > 1 and bool(np.linalg.norm(iterates[-1] - iterates[-2]) <= STEP_TOL)


def _reference(case: MatrixCase, limits: dict[str, int]) -> tuple[np.ndarray, bool, float]:
    iterates: list[np.ndarray] = []
    options = {"method": "reference", "callback": lambda iteration: iterates.append(iteration.x)}
    _, seconds = timed(partial(solve, case.problem(), case.x0, **limits, **options))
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
