"""What a bilevel model tells about one choice of the leader, and the words for it."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._problem._arrays import Vector
from ..._solve._result import Status
from ._solution import listed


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
        raise ValueError(f"values must have each of the leader's variables, but lacks {', '.join(missing)}")


def no_answer(follower: str, status: Status) -> str:
    """Why a follower whose solve ended with `status` has no answer."""
    if status is Status.LOCALLY_INFEASIBLE:
        return f"At this choice, {follower} has no feasible point."
    if status is Status.UNBOUNDED:
        return f"At this choice, the objective of {follower} has no limit."
    return f"At this choice, no answer of {follower} was found. Check that it has one, and how it is scaled."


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
