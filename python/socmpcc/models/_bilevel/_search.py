"""Solves a single-level problem as the bilevel problem that it stands for."""

import time
import warnings
from dataclasses import replace
from typing import Any

from ..._problem._arrays import Vector
from ..._problem._numbers import seconds
from ..._solve._multistart import multistart
from ..._solve._result import Result, Status
from ..._solve._solve import solve
from ._alone import respond
from ._single_level import SingleLevel
from ._solution import best_accepted

_LOOSE = (
    "At the leader's choice the follower has many best answers, and the solution takes the one that suits "
    "the leader. Another would be clearly worse for it. If the follower will not oblige, make its answer "
    "unique: add a small quadratic term to its objective, or keep a weight away from zero."
)
_UNANSWERED = "The point is not feasible, so the follower's values need not be its answer."


def search(
    level: SingleLevel,
    guess: Vector | None,
    starts: int,
    options: dict[str, Any],
    has_other_form: bool = False,
) -> tuple[Result, str]:
    """`solve` or `multistart` under one time limit, and what the followers have against the result."""
    began, limit = time.perf_counter(), seconds(options.get("time_limit"))
    roles = level.roles._replace(has_other_form=has_other_form and level.roles.domains.size > 0)
    is_guided = roles.convex and options.get("method", "auto") == "auto"

    def timed() -> dict[str, Any]:
        return options | {"time_limit": max(0.0, limit - (time.perf_counter() - began))}

    # The leader's functions, such as a ratio, may be defined only near the followers' answer.
    if guess is not None and not (is_guided and level.leader_is_finite(guess)):
        guess = respond(level, guess, time_limit=limit)[1]
    if starts == 1 and not {"seed", "executor"} & options.keys():
        result = solve(level.problem, guess, _followers=roles, **timed())
    else:
        result = multistart(level.problem, guess, starts, _followers=roles, **timed())
    complaint = ""
    if not (result.success and is_guided and level.form.proved):
        result, complaint = best_accepted(level, result, timed())
    residuals = result.residuals
    is_feasible = max(residuals.feasibility, residuals.complementarity) <= options.get("tol", 1e-8)
    if not (is_feasible or result.status in (Status.SOLVED, Status.FEASIBLE, Status.UNBOUNDED)):
        complaint = f"{complaint} {_UNANSWERED}".strip()
    if result._loose and not complaint:
        warnings.warn(_LOOSE, UserWarning, stacklevel=3)
    return replace(result, solve_time=time.perf_counter() - began), complaint
