"""The options of a bilevel solve that differ from those of `solve`: its callback and its warm start."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._problem._arrays import Vector
from ..._problem._players import Indices
from ..._solve._result import Iteration, Result
from ._solution import BilevelSolution

Places = dict[str, Indices]  # by name, in the value's shape: each entry's place in a point, or -1 for a zero


def named(places: Places, z: Vector) -> dict[str, Vector]:
    """Copies of the parts of a point."""
    padded = np.append(z, 0.0)
    return {name: np.asarray(padded[place]) for name, place in places.items()}


class BilevelIteration(Iteration):
    """An `Iteration` with the `leader`'s variables by name, and the `objective` with the user's sign.

    These are attributes and not items, so it unpacks and compares as any other.
    """

    leader: dict[str, Vector]
    objective: float

    def _replace(self, /, **changes: Any) -> "BilevelIteration":
        other = BilevelIteration(*super()._replace(**changes))
        vars(other).update(vars(self))
        return other

    __replace__ = _replace


@dataclass(frozen=True, eq=False)
class _Relay:
    """Passes each iteration on in the user's terms. It pickles if the callback does."""

    callback: Callable[[Iteration], Any]
    leader: Places
    sign: float
    units: Vector | float

    def __call__(self, iteration: Any) -> Any:
        x = iteration.x * self.units
        told = BilevelIteration(*iteration._replace(x=x))
        told.leader, told.objective = named(self.leader, x), self.sign * iteration.fun
        return self.callback(told)


def for_single_level(
    options: dict[str, Any], leader: Places, sign: float, units: Vector | float = 1.0
) -> dict[str, Any]:
    """`options` as `solve` takes them. A point of its problem, times `units`, is in the user's units."""
    warm_start, callback = options.get("warm_start"), options.get("callback")
    changes: dict[str, Any] = {}
    if isinstance(warm_start, BilevelSolution):
        changes["warm_start"] = warm_start.result
    elif not isinstance(warm_start, Result | None):
        raise TypeError(f"warm_start must be a Result or a BilevelSolution, not {type(warm_start).__name__}")
    if callable(callback):
        changes["callback"] = _Relay(callback, leader, sign, units)
    return options | changes
