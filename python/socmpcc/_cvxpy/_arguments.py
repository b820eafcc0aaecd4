"""Checks the arguments of `bilevel_cvxpy`, and decides who owns each variable."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp

from ._leaves import Slot, quote


def as_problems(leader: Any, follower: Any) -> list[Any]:
    """The followers as a list."""
    followers = list(follower) if isinstance(follower, list | tuple) else [follower]
    if not followers:
        raise ValueError("follower is empty, but needs at least 1 problem")
    for name, problem in (("leader", leader), *(("follower", problem) for problem in followers)):
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"{name} must be a cvxpy.Problem, not {type(problem).__name__}")
    return followers


def as_variables(variables: Any, name: str = "leader_variables") -> list[Any]:
    """One variable or several, as a list."""
    single = isinstance(variables, cp.Expression | str) or not hasattr(variables, "__iter__")
    listed = [variables] if single else list(variables)
    for variable in listed:
        if not isinstance(variable, cp.Variable):
            raise TypeError(
                f"{name} must hold whole cvxpy.Variables, but has the {type(variable).__name__} "
                f"{quote(variable)}"
            )
    return listed


def as_ties(duals: Any) -> dict[Any, list[Any]]:
    """For each constraint, the variables that equal its duals."""
    if not isinstance(duals, Mapping | None):
        raise TypeError(
            f"duals must be a dict from followers' constraints to variables, not {type(duals).__name__}"
        )
    return {
        constraint: as_variables(value, "The values of duals") for constraint, value in (duals or {}).items()
    }


def owned(
    leader: Any, followers: list[Any], listed: list[Any], tied: dict[Any, list[Any]], players: list[str]
) -> list[list[Any]]:
    """Each player's variables.

    What is neither listed nor a dual belongs to the follower that uses it, if any.
    """
    used = {variable.id: variable for problem in (leader, *followers) for variable in problem.variables()}
    for variable in listed:
        if variable.id not in used:
            raise ValueError(
                f"leader_variables has `{variable.name()}`, which occurs in none of the problems"
            )
    leaders = {variable.id: variable for variables in (listed, *tied.values()) for variable in variables}
    owner: dict[int, str] = {}
    groups = []
    for problem, name in zip(followers, players[1:], strict=True):
        groups.append([variable for variable in problem.variables() if variable.id not in leaders])
        if not groups[-1]:
            raise ValueError(f"Nothing is left for {name} to choose: all of its variables are the leader's")
        for variable in groups[-1]:
            if owner.setdefault(variable.id, name) != name:
                raise ValueError(
                    f"The variable `{variable.name()}` occurs in {owner[variable.id]} and in {name}, but is "
                    "not in leader_variables. If one follower chooses it and the other reacts, give the "
                    "other a copy, list the copy in leader_variables, and add `copy == original` to the "
                    "leader's constraints"
                )
    return [
        list((leaders | {key: value for key, value in used.items() if key not in owner}).values()),
        *groups,
    ]


def constraints_of(problem: Any, own: list[Slot]) -> list[Any]:
    """A player's constraints, once each, and the signs and bounds of its own variables."""
    stated = {constraint.id: constraint for constraint in problem.constraints if constraint.size}
    return [*stated.values(), *(constraint for slot in own for constraint in slot.variable.domain)]
