"""A search for better local solutions, from many starts and by several routes."""

import contextlib
import math
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._problem._arrays import Vector
from .._problem._graph import calls_python
from .._problem._numbers import count, number, seconds
from .._problem._problem import Instance, Problem, check_problem
from ._batch import check_batch, cores, reattach, run
from ._boxed import solve_boxed
from ._result import Result, Status
from ._solve import solve_by_route

# The starts come in rounds, each built on the best point of those before. The rounds double in
# size, and depend on `starts` alone, so the answer does not depend on the number of workers.
_ROUNDS = 3
_FIRST_ROUND = 4
_LARGEST_ROUND = 256
_SEARCH_STEPS = 1500  # that the local search from a new best point may take without a gain
_SPREADS = (1.0, 0.1, 3.0, 0.3, 10.0)  # of a random move, relative to the size of the point
_SAME_POINT = 1e-4  # relative distance within which two solutions count as one
_CLEAR_GAIN = 1e-6  # a point that is only feasible must beat a solved one by this, relative to max(1, |f|)
_LIMITS = (Status.MAX_ITER, Status.TIME_LIMIT, Status.INTERRUPTED)


def multistart(
    problem: Problem,
    x0: Any = None,
    starts: int = 20,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Result:
    """The best of `starts` solves. The first is the plain `solve(problem, x0)`, so it is never worse.

    Args:
        seed: Fixes the answer, whatever the executor, unless `time_limit` cuts the search short.
        time_limit: Seconds of wall-clock time for all solves together.
        executor: Any `concurrent.futures.Executor`. By default a matrix problem gets a thread per core,
            and a problem that calls Python runs in the calling thread.
        **options: Passed to every `solve`, except that only the first takes `warm_start`.

    The result's `alternatives` holds the distinct solved points, best first. Ctrl-C raises
    KeyboardInterrupt, with the best result so far in its attribute `result`.
    """
    check_problem(problem)
    if problem._box is not None:
        options.update(starts=starts, seed=seed, time_limit=time_limit, executor=executor)
        return solve_boxed(multistart, problem, x0, **options)
    check_batch(executor, options)
    number(starts, "starts")
    total = count(starts, "starts")
    count(seed, "seed")
    deadline = time.time() + seconds(time_limit)
    tol = options.get("tol", 1e-8)
    warm_start = options.pop("warm_start", None)
    instance = problem._instance(warm_start.x if x0 is None and isinstance(warm_start, Result) else x0)
    threads = 1 if _calls_python(problem, options) else cores()
    random = np.random.default_rng(int(seed))

    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}
    try:
        best = None
        for numbers in _rounds(total):
            jobs = []
            for k in numbers:
                point, route = _start(k, instance, best, random)
                first = {"warm_start": warm_start} if k == 0 else {}
                jobs.append(partial(_attempt, problem, point, route, deadline, k == 0, **options, **first))
            with contextlib.closing(run(jobs, executor, threads)) as outcomes:
                for index, outcome in outcomes:
                    if isinstance(outcome, Result):
                        results[numbers[index]] = reattach(outcome, problem)
                    elif outcome is not None and numbers[index] == 0:
                        raise outcome
                    elif outcome is not None:
                        errors[numbers[index]] = outcome
            searched, best = best, _best(results, tol)
            if total > 1 and _is_worth_searching(best, searched, options):
                search = {"warm_start": best, "_search_steps": _SEARCH_STEPS, **options}
                if found := _attempt(problem, best.x, 0, deadline, False, **search):
                    results[total + numbers.stop] = found
                    best = _best(results, tol)
            if time.time() >= deadline or options.get("_should_stop", bool)():
                break
    except KeyboardInterrupt as interrupt:
        unfinished = [getattr(interrupt, "result", None), *vars(interrupt).pop("unfinished", ())]
        results |= {-k: reattach(one, problem) for k, one in enumerate(unfinished, 1) if one is not None}
        interrupt.result = _summary(results or {0: at_start(problem, instance.x, tol)}, tol)  # type: ignore[attr-defined]
        raise
    if errors:
        text = f"{len(errors)} of {total} starts were dropped; the first raised {errors[min(errors)]!r}"
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return _summary(results, tol)


def at_start(problem: Problem, x0: Vector, tol: float) -> Result:
    """The result of a search that was interrupted before any solve could report."""
    result = solve_by_route(problem, x0, 0, tol=tol, time_limit=0)
    return replace(result, status=Status.INTERRUPTED, message="The search was interrupted at its start.")


def _rounds(total: int) -> Iterator[range]:
    begin, size = 0, _FIRST_ROUND
    while begin < total:
        size = min(size, math.ceil(total / _ROUNDS), _LARGEST_ROUND)
        yield range(begin, min(begin + size, total))
        begin, size = begin + size, 2 * size


def _is_worth_searching(best: Result, searched: Result | None, options: dict[str, Any]) -> bool:
    """Whether `best` is a new solution with pairs of size 1, whose branches the default method can flip."""
    if not best.success or options.get("method", "auto") != "auto" or 1 not in best._cones:
        return False
    return searched is None or not (searched.success and _same_point(best.x, searched.x))


def _calls_python(problem: Problem, options: dict[str, Any]) -> bool:
    """If so, threads gain little, and would surprise a callback that keeps state."""
    blocks = (problem.objective, *(block for _, block in problem._named_blocks()))
    observed = options.get("callback") is not None or bool(options.get("verbose"))
    return observed or any(map(calls_python, blocks))


def _attempt(
    problem: Problem, x0: Vector, route: int, deadline: float, needed: bool, **options: Any
) -> Result | None:
    remaining = max(0.0, deadline - time.time())
    if remaining == 0 and not needed:
        return None
    return solve_by_route(problem, x0, route, time_limit=remaining, **options)


def _start(
    k: int, instance: Instance, best: Result | None, random: np.random.Generator
) -> tuple[Vector, int]:
    """The point and the route of start `k`."""
    if k < 3:
        return instance.x, k
    centre = instance.x if best is None or k % 2 or best.status is Status.UNBOUNDED else best.x
    size = np.maximum(np.abs(centre), 1.0)
    point = centre + _SPREADS[k % len(_SPREADS)] * size * random.standard_normal(centre.size)
    return _fold(point, instance.lower, instance.upper), k


def _fold(point: Vector, lower: Vector, upper: Vector) -> Vector:
    """Reflect a point into the bounds. Clipping would pile the starts up on them."""
    point = np.where(point < lower, 2 * lower - point, np.where(point > upper, 2 * upper - point, point))
    boxed = np.isfinite(upper - lower) & (lower < upper) & ((point < lower) | (point > upper))
    point[boxed] = lower[boxed] + (point - lower)[boxed] % (upper - lower)[boxed]
    return np.clip(point, lower, upper)


def _rank(result: Result, tol: float) -> tuple[int, float]:
    """Lower is better: feasible points by their objective, then the others by their violation."""
    violation = float(np.maximum(result.residuals.feasibility, result.residuals.complementarity))
    if result.status is Status.NOT_FINITE or math.isnan(violation) or math.isnan(result.fun):
        return 4, 0.0
    if result.status is Status.UNBOUNDED:
        return 0, 0.0
    if result.success:
        return 1, result.fun
    if result.status in (Status.FEASIBLE, *_LIMITS) and violation <= tol:
        return 1, result.fun + _CLEAR_GAIN * max(1.0, abs(result.fun))
    if result.status is Status.FEASIBLE:  # only to its rounding error, which far out may be large
        return 2, result.fun
    return 3, violation


def _in_order(results: dict[int, Result], tol: float) -> list[Result]:
    return [results[k] for k in sorted(results, key=lambda k: (_rank(results[k], tol), k))]


def _best(results: dict[int, Result], tol: float) -> Result:
    return _in_order(results, tol)[0]


def _summary(results: dict[int, Result], tol: float) -> Result:
    ordered = _in_order(results, tol)
    distinct: list[Result] = []
    for result in ordered:
        if result.success and not any(_same_point(result.x, other.x) for other in distinct):
            distinct.append(result)
    return replace(ordered[0], alternatives=tuple(distinct))


def _same_point(x: Vector, y: Vector) -> bool:
    return bool((np.abs(x - y) <= _SAME_POINT * np.maximum(1.0, np.abs(x))).all())
