"""Many solves at once, on threads or on any executor."""

import contextlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, as_completed, wait
from functools import partial
from typing import Any

from .._extras import require
from .._problem._numbers import count, number, seconds
from .._problem._problem import Problem
from ._options import check_names
from ._result import Result
from ._solve import solve
from ._transport import Failure, Outbound

_SOLVE_ARGUMENTS = ("x0", "method", "tol", "time_limit", "max_iter", "warm_start", "callback", "verbose")
_STOPPING_SECONDS = 0.5


def solve_many(
    problems: Iterable[Problem | tuple[Problem, Any]],
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> list[Result | Exception]:
    """Solve each problem, and return the results in the same order.

    Args:
        problems: Problems, or pairs `(problem, x0)`.
        executor: Any `concurrent.futures.Executor`, which is left running. By default, a thread per core.
        progress: Show a progress bar (extra `progress`).
        **options: Passed to every `solve`.

    Where a solve raises an exception, that exception takes the place of its result. Ctrl-C raises
    KeyboardInterrupt, whose attribute `results` is the list so far, with None for what is unfinished.
    """
    if not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a list of problems, not {type(problems).__name__}")
    check_batch(executor, options)
    pairs = [_with_start(item, index, options.get("x0")) for index, item in enumerate(problems)]
    options.pop("x0", None)
    jobs = [partial(solve, problem, x0, **options) for problem, x0 in pairs]
    results: list[Any] = [None] * len(jobs)
    with contextlib.ExitStack() as stack:
        bar = (
            stack.enter_context(require("tqdm.auto", "progress").tqdm(total=len(jobs))) if progress else None
        )
        try:
            for index, outcome in stack.enter_context(contextlib.closing(run(jobs, executor, cores()))):
                results[index] = reattach(outcome, pairs[index][0])
                if bar is not None:
                    bar.update()
        except KeyboardInterrupt as interrupt:
            vars(interrupt).pop("unfinished", None)
            interrupt.results = results  # type: ignore[attr-defined]
            raise
    return results


def _with_start(item: Any, index: int, x0: Any) -> tuple[Problem, Any]:
    problem, start = item if isinstance(item, tuple | list) and len(item) == 2 else (item, x0)
    if not isinstance(problem, Problem):
        raise TypeError(f"problems[{index}] must be a Problem or (problem, x0), not {type(problem).__name__}")
    return problem, start


def check_batch(executor: Any, options: dict[str, Any]) -> None:
    """Refuse a mistake in the shared arguments once, where it would otherwise fail every solve."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
            "for Dask, pass client.get_executor()"
        )
    check_names(
        options.get("method", "auto"),
        [name for name in options if name not in (*_SOLVE_ARGUMENTS, "_followers", "_should_stop")],
    )
    seconds(options.get("time_limit"))
    for name, check in (("tol", number), ("max_iter", count)):
        if name in options:
            check(options[name], name)


def cores() -> int:
    """The number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def reattach(outcome: Any, problem: Problem) -> Any:
    """Give a result from another process the caller's own problem, in place of a copy or of none."""
    if isinstance(outcome, Result):
        object.__setattr__(outcome, "_problem", problem)
    return outcome


def run(jobs: Sequence["partial[Any]"], executor: Executor | None, threads: int) -> Any:
    """A generator of each job's index with its value or exception, as they finish. Close it to cancel.

    With no executor the jobs run on `threads` threads. Each job takes the options of `solve`. On Ctrl-C, the
    exception's `unfinished` lists the results of the jobs that could be stopped at once.
    """
    if executor is not None:
        return _run_on(executor, jobs)
    return _run_on_threads(jobs, threads) if min(threads, len(jobs)) > 1 else _run_here(jobs)


def _run_here(jobs: Sequence[Callable[[], Any]]) -> Iterator[tuple[int, Any]]:
    for index, job in enumerate(jobs):
        try:
            outcome = job()
        except Exception as error:
            outcome = error
        yield index, outcome


def _run_on_threads(jobs: Sequence["partial[Any]"], threads: int) -> Iterator[tuple[int, Any]]:
    pool = ThreadPoolExecutor(threads, thread_name_prefix="socmpcc")
    try:
        yield from _run_on(pool, jobs)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _run_on(executor: Executor, jobs: Sequence["partial[Any]"]) -> Iterator[tuple[int, Any]]:
    # Only the main thread sees Ctrl-C, so the others ask.
    stop = threading.Event()

    def should_stop(outer: Callable[[], bool] | None) -> bool:
        return stop.is_set() or (outer is not None and outer())

    if isinstance(executor, ThreadPoolExecutor):
        jobs = [partial(j, _should_stop=partial(should_stop, j.keywords.get("_should_stop"))) for j in jobs]
    futures: dict[Future[Any], int] = {}
    fragile = isinstance(executor, ProcessPoolExecutor)
    try:
        for index, job in enumerate(jobs):
            try:
                futures[executor.submit(Outbound(job) if fragile else job)] = index
            except Exception as error:  # the pool has broken, or the job does not pickle
                yield index, error
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = error
            yield futures[future], outcome.exception() if isinstance(outcome, Failure) else outcome
    except KeyboardInterrupt as interrupt:
        stop.set()
        ended = wait([future for future in futures if not future.cancel()], _STOPPING_SECONDS).done
        outcomes = [future.result() for future in futures if future in ended and not future.exception()]
        interrupt.unfinished = [one for one in outcomes if isinstance(one, Result)]  # type: ignore[attr-defined]
        raise
    finally:
        stop.set()
        for future in futures:
            future.cancel()
