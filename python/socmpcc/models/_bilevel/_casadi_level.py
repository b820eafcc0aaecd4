"""The players of a model in CasADi on a graph, and results in the user's units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._casadi._opaque import OpaqueExpressions
from ..._casadi._translate import as_program
from ..._problem._expressions import Expressions, join
from ..._problem._players import Indices, Names, Player, Rows
from ..._problem._problem import Problem
from ..._solve._result import Result
from ._casadi_statement import Sizes, Statement
from ._single_level import Form, SingleLevel


def as_form(ca: Any, statement: Statement) -> Form:
    """On the graph, unless the model calls a function that only CasADi can evaluate."""
    stated, names = statement.followers, Names()
    functions = [statement.leader, *(f.function for f in stated)]
    programs: list[Any] = [as_program(ca, function) for function in functions]
    space = OpaqueExpressions() if None in programs else Expressions()

    def outputs(k: int, inputs: Any) -> Any:
        if isinstance(space, OpaqueExpressions):
            return space.call(functions[k], inputs)
        return programs[k].replay(ca, space.graph, inputs)

    def named(player: str, sizes: Sizes) -> Indices:
        return join(names.add(f"{player}'s constraint {name!r}", (size,)) for name, size in sizes.items())

    x, own = space.symbols(statement.lower.size), [space.symbols(f.own.size) for f in stated]
    owners = zip(("the leader", "the follower"), statement.shapes, strict=False)
    labels = join(
        names.add(f"{who}'s variable {name!r}", shape)
        for who, shapes in owners
        for name, shape in shapes.items()
    )
    followers = []
    for k, f in enumerate(stated):
        cost, held, equal = outputs(k + 1, join([x, *own]))
        signs, sizes = sum(f.signs.values()), np.fromiter(f.conic.values(), int)
        cones = join(names.add(f"{f.name}'s cone {name!r}") for name in f.conic).repeat(sizes)
        parts = (equal, named(f.name, f.equal)), (held[:signs], named(f.name, f.signs)), (held[signs:], cones)
        zero, signed, conic = (Rows(nodes, numbers, space.symbols(nodes.size)) for nodes, numbers in parts)
        follower = Player(f.name, own[k], labels[f.own], cost[0], zero, signed, conic, sizes)
        followers.append(replace(follower, unit=space.symbols(1)[0], lower=f.lower, upper=f.upper))
    duals = [
        *((r.duals, f.unit) for f in followers for r in (f.signs, f.conic)),
        *((f.equations.duals, f.unit) for f in followers),
    ]
    cost, ineq, eq = outputs(0, join([x, *own, *(space("Multiply", *both) for both in duals)]))
    zero = Rows(eq, named("the leader", statement.eq))
    signed = Rows(space("Negate", ineq), named("the leader", statement.ineq))
    leader = Player("the leader", x, labels[: x.size], cost[0], zero, signed)
    leader = replace(leader, lower=statement.lower, upper=statement.upper)
    # The leader need not be convex in a variable that enters its functions nonlinearly.
    z = statement.symbols(ca, "z", statement.leader.numel_in(0))
    curved = ca.which_depends(ca.vertcat(*statement.leader.call([z], True, False)), z, 2, False)
    return Form(
        space, names, leader, followers, join([]), finds_bounds=False, searched=np.array(curved[: x.size])
    )


def rescaled(result: Result, level: SingleLevel, power: int, problem: Problem) -> Result:
    """A result, with each follower's cost and duals times this power of its unit, as one of `problem`."""
    variables, old = level.scales**power, result.multipliers
    eq, G = np.ones(old.eq.size), variables[level.roles.paired]
    eq[level.roles.stationary] = np.repeat(level.units**power, [f.own.size for f in level.form.followers])
    return replace(
        result,
        x=result.x * variables,
        G=result.G * G,
        multipliers=replace(old, eq=old.eq / eq, G=old.G / G, bounds=old.bounds / variables),
        alternatives=tuple(rescaled(other, level, power, problem) for other in result.alternatives),
        _problem=problem,
    )
