"""The followers' answer to one choice of the leader, for a model in CVXPY."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ..._cvxpy._leaves import Mention, held_value, quote
from ..._problem._arrays import Vector
from ..._problem._numbers import suggest
from ._cvxpy_model import FOLLOWER, LEADER, TIED, CvxpyModel, Placed
from ._evaluation import BilevelEvaluation, answer, check_complete, judged, unanswered
from ._options import named
from ._single_level import SingleLevel


def evaluate(model: CvxpyModel, values: Any, tol: float) -> BilevelEvaluation:
    """`CvxpyBilevelProblem.evaluate`."""
    level = model.level()
    z, complaint = answer(level, _point(model, level, values), model.pricer)
    if complaint:
        return unanswered([named(places, z) for places in model.places], complaint)
    before = [held_value(each.slot.variable) for each in model.placed]
    try:
        groups: list[dict[str, Vector]] = [{}, {}, {}]
        for slot, group, columns, key in model.placed:
            groups[group][key] = slot.write(z[columns], clip=group == FOLLOWER)
        with np.errstate(all="ignore"):
            return judged(groups, model.objective(level, z), _violations(model), tol)
    finally:
        for each, value in zip(model.placed, before, strict=True):
            each.slot.variable.save_value(value)


def _point(model: CvxpyModel, level: SingleLevel, values: Any) -> Vector:
    """A point of the single-level problem with the leader's `values`, and within the followers' domains."""
    if not isinstance(values, Mapping):
        raise TypeError(
            f"values must be a dict from variables or names to values, not {type(values).__name__}"
        )
    by_key: dict[Any, list[Placed]] = {}
    for each in model.placed:
        for key in (each.slot.variable.id, each.key):
            by_key.setdefault(key, []).append(each)
    z, given = np.zeros(level.problem.n or 0), set()
    z[level.roles.domains] = 1.0
    for key, value in values.items():
        slot, _, columns, name = _meant(key, by_key)
        if slot in given:
            raise ValueError(f"values has the variable `{name}` twice")
        given.add(slot)
        z[columns] = slot.free_entries(value, f"values[{name!r}]")
    check_complete(given, ((each.slot, each.key) for each in model.placed if each.group == LEADER))
    return z


def _meant(key: Any, by_key: dict[Any, list[Placed]]) -> Placed:
    """The leader's variable that a key of `values` stands for."""
    if not isinstance(key, str | cp.Variable):
        raise TypeError(
            f"The keys of values must be names or whole cvxpy.Variables, not {type(key).__name__}"
        )
    found = by_key.get(key if isinstance(key, str) else key.id, [])
    chosen = [each for each in found if each.group == LEADER]
    if chosen:
        return chosen[0]
    if found:
        role = "is tied to a dual" if found[0].group == TIED else "a follower chooses"
        raise ValueError(f"values has {quote(key)}, which {role}. Give only what the leader chooses")
    if not isinstance(key, str):
        raise ValueError(f"values has the variable {quote(key)}, which is not in the model")
    names = [n for n, same in by_key.items() if isinstance(n, str) and any(e.group == LEADER for e in same)]
    raise ValueError(f"values has the unknown name {key!r}. {suggest(key, names)}")


def _violations(model: CvxpyModel) -> Iterator[tuple[object, Any]]:
    """Those of the leader's constraints, and of the domains of its atoms, at the variables' values."""
    for constraint in model.constraints[0]:
        yield Mention("the leader's constraint", constraint), constraint.violation()
    for constraint in model.leader_domain:
        yield Mention("the leader's implied constraint", constraint), constraint.violation()
