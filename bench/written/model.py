"""The form in which every model is given to the solvers and to the judge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np


@dataclass(frozen=True)
class Statement:
    """A leader's objective, to be minimised, its followers, and its constraints other than bounds.

    The objective depends only on what is unique in the followers' answers, so that any conic solver can
    judge a choice. `duals` is the argument of `bilevel_cvxpy`.
    """

    objective: cp.Expression
    followers: Sequence[cp.Problem]
    constraints: Sequence[cp.Constraint] = ()
    duals: dict[cp.Constraint, cp.Variable] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """A leader chooses `count` numbers between `lower` >= 0 and `upper`. All begin at `first`.

    `state` writes the model afresh around the choice, which is a variable, a parameter or a constant.
    """

    state: Callable[[cp.Expression], Statement]
    count: int
    lower: float
    upper: float
    first: float

    @property
    def start(self) -> np.ndarray:
        return np.full(self.count, float(self.first))


class Answer(NamedTuple):
    """What a method claims, and the CPU seconds that it took to prepare the model and then to solve it."""

    status: str
    success: bool
    choice: np.ndarray | None
    fun: float
    building: float
    seconds: float
