"""Solves for a modelling system, whose user has a start in the model and sees no `Problem` or `Result`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._problem._arrays import Vector
from .._problem._problem import Problem
from .._solve._reporting import _MESSAGES, print_iteration
from .._solve._result import Iteration, Result, Status
from .._solve._solve import solve
from ._parts import Parts

PART_NAMES = Parts("the objective", *["a constraint"] * 2, *["a complementarity condition"] * 4)

_PUSH = 1e-2  # relative; how far a start that cannot be evaluated moves off its bounds

# In place of the advice that names the arguments of `solve`.
_REMEDIES = {
    Status.FEASIBLE: "Try other starting values, or the option starts.",
    Status.LOCALLY_INFEASIBLE: (
        "Check that the model has a feasible point; if so, try other starting values, or the option starts."
    ),
    Status.STALLED: "Try other starting values, the option starts, or a looser tol.",
    Status.MAX_ITER: "Raise max_iter, or solve again from this point.",
    Status.TIME_LIMIT: "Raise time_limit, or solve again from this point.",
    Status.INTERRUPTED: "To go on, solve again from this point.",
    Status.NOT_FINITE: "Choose starting values and bounds within which every function is defined.",
}


def drive(problem: Problem, start: Vector, sense: float, options: Mapping[str, Any]) -> Result:
    """`solve`, or with the option `starts` `multistart`. `start` is NaN for a variable with no value.

    `sense` is −1 if the user maximises the negative of the problem's objective, and otherwise 1.
    """
    settings = dict(options)
    if settings.pop("verbose", False):
        settings["callback"] = partial(_show, sense, settings.get("callback"))
    run: Any = solve
    if "starts" in settings:
        from .._solve import _multistart  # whose imports would slow every start of the command

        run = _multistart.multistart
    try:
        result = run(problem, np.nan_to_num(start, nan=0.0), **settings)
        if result.status is Status.NOT_FINITE:  # models written for interior-point solvers often start so
            result = run(problem, _interior(problem, start), **settings)
    except MemoryError as error:  # of whose advice the last part is for those who write callbacks
        raise MemoryError(str(error).partition(", or state a block as")[0]) from None
    return reworded(result)


def reworded(result: Result) -> Result:
    """The result, with advice that such a user can follow."""
    if result.status not in _REMEDIES:
        return result
    message = result.message.replace(_MESSAGES[result.status][1], _REMEDIES[result.status])
    return replace(result, message=message)


def _show(sense: float, callback: Callable[[Iteration], Any] | None, record: Iteration) -> Any:
    print_iteration(record._replace(fun=sense * record.fun + 0.0))
    return None if callback is None else callback(record)


def _interior(problem: Problem, start: Vector) -> Vector:
    """The start with 1 for no value, and a little inside the bounds."""
    x, lower, upper = problem._start(np.nan_to_num(start, nan=1.0))
    room = _PUSH * np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    return np.clip(x, lower + room, upper - room)
