"""What a bilevel model returns, and the check of the followers that decides its success."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._global._solve import GlobalResult
from ..._problem._arrays import Vector, as_vector
from ..._problem._problem import Problem
from ..._solve._result import Result, Status
from ._alone import EXPLAINED, answers
from ._single_level import SingleLevel


@dataclass(frozen=True, eq=False)
class BilevelSolution:
    """Values by name. `result` is the solve of the single-level problem, with its status and certificate."""

    leader: dict[str, Vector]
    follower: dict[str, Vector]
    duals: dict[str, Vector]
    result: Result
    _fun: float | None = None
    _objection: str = ""
    _sign: float = 1.0  # of the user's objective in the one that is minimised

    @property
    def fun(self) -> float:
        """The leader's objective, as the user wrote it."""
        return self.result.fun if self._fun is None else self._fun

    @property
    def bound(self) -> float | None:
        """After `solve_global`, a value that the leader's objective cannot beat. Otherwise None."""
        return self._sign * self.result.lower_bound if isinstance(self.result, GlobalResult) else None

    @property
    def success(self) -> bool:
        """Whether the status is `solved`, and no follower can do better."""
        return self.result.success and not self._objection

    @property
    def message(self) -> str:
        """How the solve ended, and what to do about a failure."""
        if self.result.success:
            return self._objection or self.result.message
        text = self.result.message.replace(
            "objective falls", "objective rises" if self._sign < 0 else "objective falls"
        )
        return f"{text} {self._objection}".strip()

    def __repr__(self) -> str:
        refuted = self.result.success and not self.success
        lines = [f"status: {'a follower can do better' if refuted else self.result.status}"]
        lines += [] if self.success else [f"message: {self.message}"]
        lines.append(f"fun: {self.fun:.10g}")
        lines += [] if self.bound is None else [f"bound: {self.bound:.10g}"]
        return "\n".join([*lines, *listed(self.leader, self.follower, self.duals)])


def listed(leader: dict[str, Vector], follower: dict[str, Vector], duals: dict[str, Vector]) -> list[str]:
    """A line for each value."""
    return [
        f"{group} {name}: {np.array2string(value, precision=6, threshold=10, suppress_small=True)}"
        for group, values in (("leader", leader), ("follower", follower), ("dual", duals))
        for name, value in values.items()
    ]


def check_result(result: Any, problem: Problem, name: str = "result") -> None:
    """Refuse anything but a result with a point of `problem`."""
    if not isinstance(result, Result):
        raise TypeError(f"{name} must be a Result, not {type(result).__name__}")
    as_vector(result.x, f"{name}.x", problem.n, finite=False)


def objection(level: SingleLevel, result: Result, options: dict[str, Any]) -> str:
    """What the followers, solved again, have against a solution, or know about a failure.

    Empty if nothing.
    """
    failed = result.status in (Status.LOCALLY_INFEASIBLE, Status.STALLED)
    if not (result.success or failed):
        return ""
    allowed = max(EXPLAINED, 10 * options.get("tol", 0.0))
    try:
        found = list(answers(level, result.x, options.get("time_limit")))
    except KeyboardInterrupt as interrupt:
        interrupt.result = result  # type: ignore[attr-defined]
        raise
    for answer in found:
        if failed and answer.status is Status.LOCALLY_INFEASIBLE:
            return f"At the leader's last choice, {answer.follower} has no feasible point."
        if failed and answer.status is Status.UNBOUNDED:
            return f"At the leader's last choice, the objective of {answer.follower} has no limit."
        if not failed and answer.gain > allowed * answer.leverage:
            amount = (
                "without limit"
                if answer.status is Status.UNBOUNDED
                else f"by {answer.gain * answer.unit:.3g}"
            )
            return (
                f"This is not a solution: at the leader's choice, {answer.follower} can do better, {amount}. "
                "The point meets its optimality conditions, which suffice only if it is convex. "
                "Check the signs in its objective and constraints."
            )
    if result.status is Status.LOCALLY_INFEASIBLE and all(answer.status is Status.SOLVED for answer in found):
        return "No choice was found at which the follower's best answer meets the leader's constraints."
    return ""


def best_accepted(level: SingleLevel, result: Result, options: dict[str, Any]) -> tuple[Result, str]:
    """The result and its `objection`; or the best of its alternatives that meets none."""
    first = objection(level, result, options)
    if first and result.success:
        for index, other in enumerate(result.alternatives[1:], 1):
            if not objection(level, other, options):
                return replace(other, alternatives=result.alternatives[index:]), ""
    return result, first
