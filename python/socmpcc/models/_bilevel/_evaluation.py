"""What a bilevel model tells about one choice of the leader, and the words for it."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._problem._arrays import Vector
from ..._problem._players import Player
from ..._solve._result import Status
from ._alone import EXPLAINED, answers, is_convex_at, respond
from ._single_level import SingleLevel
from ._solution import listed

_FINE = 1e-10
_NO_CONDITIONS = (
    "At this choice, no point was found that meets the followers' optimality conditions. Each follower needs "
    "a point strictly inside its constraints. "
)
_GUESS = "If a follower's functions are undefined at zero, give its variables a guess in values."


@dataclass(frozen=True, eq=False)
class BilevelEvaluation:
    """The followers' answer to a choice, and the leader's objective there, as the user wrote it.

    Unless `answered`, `fun`, `follower` and `duals` are NaN. `feasible` means that the followers have an
    answer, and that the leader's constraints hold with it. `message` says what is wrong.
    """

    fun: float
    leader: dict[str, Vector]
    follower: dict[str, Vector]
    duals: dict[str, Vector]
    answered: bool
    feasible: bool
    message: str

    def __repr__(self) -> str:
        lines = [] if self.feasible else [f"message: {self.message}"]
        return "\n".join([*lines, f"fun: {self.fun:.10g}", *listed(self.leader, self.follower, self.duals)])


def check_complete(given: Collection[Any], needed: Iterable[tuple[Any, str]]) -> None:
    """Refuse a choice that lacks any of the leader's variables, which are pairs of a key and a name."""
    if missing := [repr(name) for key, name in needed if key not in given]:
        advice = ". Several have one name, so give the variables as keys" * ("#" in "".join(missing))
        raise ValueError(
            f"values must have each of the leader's variables, but lacks {', '.join(missing)}{advice}"
        )


def answer(level: SingleLevel, z: Vector, pricer: Player | None = None) -> tuple[Vector, str]:
    """`z` with the followers' answer, and with what a `pricer` makes of it; or else why they have none."""
    form, (lower, upper) = level.form, level.problem.bounds
    if form.proved and ((z < lower) | (z > upper))[level.roles.choices].any():
        for k, follower in enumerate(form.followers):
            if not is_convex_at(level, k, z):
                return z, f"At this choice, outside the leader's bounds, {follower.name} is not convex."
    # The error in an answer can be the root of that in its conditions.
    status, found = respond(level, z, tol=_FINE)
    if status is not Status.SOLVED:
        status, found = respond(level, z)
    if pricer is not None and pricer.own.size:  # followers that see tied duals are solved again with them
        status, found = respond(level, found, pricer)
    if status is Status.NOT_FINITE:
        return z, "At this choice, a follower's functions are not finite. " + _GUESS * (not form.proved)
    is_solved = status is Status.SOLVED
    for each in () if is_solved and form.proved else answers(level, found, None):
        if each.status is Status.UNBOUNDED:
            return found, f"At this choice, the objective of {each.follower} has no limit."
        if each.status is Status.LOCALLY_INFEASIBLE and not is_solved:
            return found, f"At this choice, {each.follower} has no feasible point."
        if is_solved and each.gain > EXPLAINED * each.leverage:
            return found, (
                f"At this choice, {each.follower} can do better than the point that meets its optimality "
                f"conditions, by {each.gain * each.unit:.3g}, so it is not convex."
            )
    return found, "" if is_solved else _NO_CONDITIONS + _GUESS * (not form.proved)


def unanswered(groups: list[dict[str, Vector]], message: str) -> BilevelEvaluation:
    """The evaluation with the leader's values of `groups`, and only the shapes of the others."""
    follower, duals = ({name: np.full_like(v, np.nan) for name, v in group.items()} for group in groups[1:])
    return BilevelEvaluation(math.nan, groups[0], follower, duals, False, False, message)


def judged(
    groups: list[dict[str, Vector]], fun: float, violations: Iterable[tuple[object, Any]], tol: float
) -> BilevelEvaluation:
    """The evaluation of an answer. `violations` has the name of each constraint, and its rows' excess."""
    message, worst = "", tol
    for name, excess in violations:
        amount = float(np.max(excess, initial=0.0))
        if math.isnan(amount):
            message = f"At this choice, {name} is not defined."
            break
        if amount > worst:
            message, worst = f"At this choice, {name} is violated by {amount:.3g}.", amount
    if not (message or math.isfinite(fun)):
        message = "At this choice, the leader's objective is not finite."
    fine = "The followers have an answer, and the leader's constraints hold."
    return BilevelEvaluation(fun, groups[0], groups[1], groups[2], True, not message, message or fine)
