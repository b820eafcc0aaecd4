"""The entry point: checks options, runs the core, and wraps what it returns."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import core
from .._problem._arrays import Vector, as_vector
from .._problem._numbers import count, number, seconds
from .._problem._point import NO_ROWS, Multipliers, Residuals
from .._problem._problem import Instance, Problem, check_problem
from ._boxed import solve_boxed
from ._options import ReferenceOptions, check_names
from ._reporting import message, print_iteration
from ._result import Iteration, Result, Status

_STATUSES = {status.value: status for status in Status}


def solve(
    problem: Problem,
    x0: Any = None,
    method: str = "auto",
    tol: float = 1e-8,
    time_limit: float | None = None,
    max_iter: int = 1000,
    warm_start: Result | None = None,
    callback: Callable[[Iteration], Any] | None = None,
    verbose: bool = False,
    **options: Any,
) -> Result:
    """Find a local solution of `problem`.

    Args:
        x0: The start, moved into the bounds. Zeros by default, or the point of `warm_start`.
        method: "auto", or "reference" for Algorithm 1 of the paper.
        tol: The tolerance on feasibility and complementarity; stationarity gets `max(1e-6, tol)`.
        time_limit: Seconds of wall-clock time.
        max_iter: Outer iterations, over all routes.
        warm_start: The result of a problem with the same shape: its point, multipliers and penalty.
        callback: Called with each outer `Iteration`. Return True to stop.
        verbose: Print a line per outer iteration.
        **options: `initial_penalty`, and the parameters of `method="reference"`.

    Ctrl-C raises KeyboardInterrupt, with the best result so far in its attribute `result`.
    """
    began = time.perf_counter()
    check_problem(problem)
    if problem._box is not None:
        options.update(method=method, tol=tol, time_limit=time_limit, max_iter=max_iter, verbose=verbose)
        return solve_boxed(solve, problem, x0, warm_start=warm_start, callback=callback, **options)
    route, roles = options.pop("_route", 0), options.pop("_followers", None)
    strategy = options.pop("_skipped_routes", ()), options.pop("_search_steps", None)
    should_stop = options.pop("_should_stop", None)
    check_names(method, options)
    limits = (number(tol, "tol"), seconds(time_limit), count(max_iter, "max_iter"))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {type(callback).__name__}")
    if warm_start is not None and not isinstance(warm_start, Result):
        raise TypeError(f"warm_start must be a Result, not {type(warm_start).__name__}")
    if x0 is None and warm_start is not None:
        instance = problem._instance(warm_start.x, "warm_start.x")
    else:
        instance = problem._instance(x0)
    warm = None if warm_start is None else _warm_state(warm_start, problem, instance)
    penalty = options.pop("initial_penalty", None)
    penalty = None if penalty is None else number(penalty, "initial_penalty")
    reference = None
    if method == "reference":
        given: dict[str, Any] = {} if penalty is None else {"initial_penalty": penalty}
        reference = ReferenceOptions(**options, **given).for_core(instance, problem._cones)
    observer = _observer(callback, verbose) if verbose or callback is not None else None
    reuse = None if problem._reuse is None else problem._reuse.core
    followers = None if roles is None else roles.for_core(instance.ineq_rows)

    settings = (*limits, penalty, route, warm, reference, observer, *strategy)
    raw = core.solve(instance.model, instance.x, *settings, reuse, followers, should_stop)

    result = _wrap(raw, problem, instance, began)
    interrupt = raw.interrupt
    if interrupt is not None:
        interrupt.result = result
        try:
            raise interrupt
        finally:
            del raw, interrupt  # the traceback holds this frame, and a cycle through the core is never freed
    if verbose:
        print(f"{result.status}: {result.message}", flush=True)
    return result


def solve_by_route(problem: Problem, x0: Any, route: int, **options: Any) -> Result:
    """`solve`, beginning with another of the default method's routes. Route 0 is the usual first."""
    return solve(problem, x0, _route=count(route, "route"), **options)


def _warm_state(start: Result, problem: Problem, instance: Instance) -> tuple[Vector, float]:
    sizes = {"ineq": instance.ineq_rows, "eq": instance.eq_rows}
    sizes["G"] = sizes["H"] = problem._cone_rows
    parts = [
        as_vector(getattr(start.multipliers, name), f"warm_start.multipliers.{name}", size)
        for name, size in sizes.items()
    ]
    return np.concatenate(parts), start._penalty


def _observer(callback: Callable[[Iteration], Any] | None, verbose: bool) -> Callable[[Any, Vector], bool]:
    def observe(fields: Any, x: Vector) -> bool:
        record = Iteration(*fields)._replace(x=x)
        if verbose:
            print_iteration(record)
        try:
            answer = None if callback is None else callback(record)
        except StopIteration:
            return True
        # Only True stops: a callback that happens to return a count or a list goes on.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    return observe


def _wrap(raw: "core.Outcome", problem: Problem, instance: Instance, began: float) -> Result:
    status = _STATUSES[raw.status]
    x, fun, G, H, multipliers, residuals, penalty, counts, history = raw.parts(
        instance.ineq_rows, instance.eq_rows
    )
    # A frozen dataclass sets its fields one slow call at a time, which takes longer than a small solve.
    result = object.__new__(Result)
    vars(result).update(
        x=x,
        fun=problem._refined(x, fun),
        status=status,
        message=message(status, problem, instance, x, *raw.diagnosis()),
        multipliers=Multipliers(*multipliers),
        residuals=Residuals(*residuals),
        G=G,
        H=H,
        nit=len(history),
        inner_iterations=counts[0],
        evaluations=counts[1],
        gradient_evaluations=counts[2],
        history=tuple(map(Iteration._make, history)),
        _cones=problem._cones,
        _penalty=penalty,
        _problem=problem,
        alternatives=(),
        F=NO_ROWS,
        _loose=raw.loose,
        solve_time=time.perf_counter() - began,
    )
    return result
