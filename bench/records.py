"""Runs one solver on one case, times it and judges its answer."""

import json
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from .problems import Case

METHODS = ("auto", "reference")  # socmpcc's
RECIPES = ("relax", "smooth")  # IPOPT's
PEERS = (*RECIPES, "uno")

# A short solve is at the mercy of the clock and the caches, so it is repeated and the best time kept.
_REPEATS = 5
_REPEAT_SECONDS = 0.25
_MANY_VARIABLES = 2000  # above this, a single iteration of IPOPT may outlast the time limit

Answer = TypeVar("Answer")


class Record(NamedTuple):
    """One solve. `status` is the solver's opinion; `passed` and `best` are the judge's."""

    problem: str
    solver: str
    status: str
    passed: bool
    best: bool | None
    violation: float
    objective: float | None
    seconds: float
    iterations: int
    best_known: float | None = None

    @property
    def falsely_solved(self) -> bool:
        """Whether socmpcc said `solved` of a point that fails the test."""
        return self.status == "solved" and not self.passed


def timed(work: Callable[[], Answer]) -> tuple[Answer, float]:
    """The answer and the wall-clock time of one call."""
    started = time.perf_counter()
    answer = work()
    return answer, time.perf_counter() - started


def best_of(run: Callable[[], tuple[Answer, float]], once: bool = False) -> tuple[Answer, float]:
    """The answer of a run that reports its own time, and its best time over as many repeats as fit."""
    answer, seconds = run()
    times = [seconds]
    while not once and len(times) < _REPEATS and sum(times) + min(times) < _REPEAT_SECONDS:
        times.append(run()[1])
    return answer, min(times)


def run_socmpcc(
    case: Case, problem: Any, method: str, starts: int = 1, once: bool = False, **options: Any
) -> Record:
    """Time the whole of the call to `solve`, or to `multistart`; and of `problem`, if it is a function."""
    import socmpcc

    build = problem if callable(problem) else lambda: problem
    with ThreadPoolExecutor(1) as one_thread:
        if starts > 1:
            solve = partial(socmpcc.multistart, starts=starts, executor=one_thread, method=method, **options)
        else:
            solve = partial(socmpcc.solve, method=method, **options)
        result, seconds = best_of(lambda: timed(lambda: solve(build(), case.x0)), once)
    return _judged(case, method, result.x, str(result.status), seconds, result.inner_iterations)


def run_ipopt(case: Case, recipe: str, tol: float, time_limit: float, once: bool = False) -> Record:
    """Time only what happens inside IPOPT or Uno."""
    from . import ipopt

    if case.x0.size > _MANY_VARIABLES:
        stage = ipopt.solve_apart(case, recipe, tol, time_limit)
        seconds = stage.seconds
    else:
        solve = ipopt.solver(case, recipe, tol, time_limit)
        stage, seconds = best_of(lambda: (stage := solve(), stage.seconds), once)
    return _judged(case, recipe, stage.x, stage.status, seconds, stage.iterations)


def ipopt_building(case: Case, recipe: str, once: bool = False) -> float:
    """The time that CasADi takes to derive what IPOPT or Uno needs, and to make one solver."""
    from . import ipopt

    return best_of(lambda: (None, ipopt.program_of(case, recipe).building), once)[1]


def _judged(case: Case, solver: str, x: Any, status: str, seconds: float, iterations: int) -> Record:
    verdict = case.judge(x)
    quality = (verdict.passed, verdict.best, verdict.violation, verdict.objective)
    return Record(case.name, solver, status, *quality, seconds, iterations, case.best_known)


def save(records: Iterable[Record], path: Path) -> None:
    """Write one JSON object a line."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(record._asdict()) + "\n" for record in records), encoding="utf-8")


def restore(path: Path) -> list[Record]:
    """Read what `save` wrote."""
    return [Record(**json.loads(line)) for line in path.read_text(encoding="utf-8").splitlines()]
