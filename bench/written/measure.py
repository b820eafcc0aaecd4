"""Runs methods on a model, and has their answers judged."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..records import best_of, timed
from . import judge, ours, peers
from .model import Answer, Model
from .sets import Case

Method = Callable[[Model, float], Answer]
METHODS: dict[str, Method] = {"socmpcc": ours.solve, "peer": peers.solve}

_ROUNDING = 1e-6  # what the judge's own error may add to an objective, relative to it


class Record(NamedTuple):
    """One solve. `status`, `success` and `fun` are the method's claims; the objectives are the judge's."""

    set: str
    model: str
    method: str
    status: str
    success: bool
    fun: float
    objective: float
    start_objective: float
    building: float
    seconds: float
    unit: float

    @property
    def units(self) -> float:
        return self.seconds / self.unit

    @property
    def error(self) -> float:
        """Of `fun`, relative to the true objective."""
        return abs(excess(self.fun, self.objective))

    @property
    def above_start(self) -> bool:
        """An infeasible choice counts as above."""
        return excess(self.objective, self.start_objective) > _ROUNDING


def excess(value: float, reference: float) -> float:
    """How far a value is above a reference, relative to it. Infinite unless both are finite."""
    if not np.isfinite([value, reference]).all():
        return np.inf
    return (value - reference) / max(abs(reference), np.finfo(float).eps)


def _attempt(method: Method, model: Model, time_limit: float) -> tuple[Answer, float]:
    """An exception is a failure, which is charged all the time up to it, and does not end the run."""

    def guarded() -> Answer | Exception:
        try:
            return method(model, time_limit)
        except Exception as error:
            return error

    outcome, elapsed = timed(guarded)
    if isinstance(outcome, Exception):
        print(f"    {outcome!r}", file=sys.stderr)
        outcome = Answer(type(outcome).__name__, False, None, np.nan, 0.0, elapsed)
    return outcome, outcome.seconds


def measure(case: Case, methods: Iterable[str], time_limit: float, once: bool = False) -> Iterator[Record]:
    """Unless `once`, a short solve is repeated on a model built afresh, and its best time is kept."""
    model = case.model()
    unit, at_start = judge.unit(model), judge.true_objective(model, model.start)
    for name in methods:
        answer, seconds = best_of(partial(_attempt, METHODS[name], model, time_limit), once)
        claims = (answer.status, bool(answer.success), float(answer.fun))
        objective = judge.true_objective(model, answer.choice)
        yield Record(case.set, case.name, name, *claims, objective, at_start, answer.building, seconds, unit)


def save(records: Iterable[Record], path: Path) -> None:
    """Write one JSON object a line."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(record._asdict()) + "\n" for record in records), encoding="utf-8")


def restore(path: Path) -> list[Record]:
    """Read what `save` wrote."""
    return [Record(**json.loads(line)) for line in path.read_text(encoding="utf-8").splitlines()]
