"""The single-level problem of a model in CasADi, and the solves of its followers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._casadi._build import from_casadi
from ..._casadi._evaluation import Compiled
from ..._extras import require
from ..._problem._arrays import Vector
from ..._problem._blocks import Affine
from ..._problem._evaluation import linearise
from ..._problem._followers import Followers
from ..._problem._problem import Problem
from ..._solve._multistart import multistart
from ..._solve._result import Result, Status
from ..._solve._solve import solve
from ._casadi_checks import Curvature, all_bounds, with_own
from ._casadi_statement import Follower, Statement
from ._single_level import (
    Answer,
    Indices,
    SingleLevel,
    cost_unit,
    join,
    leverage,
    stationarity,
    typical_points,
)
from ._wording import BilevelWording, Names

_STARTS = (16, 2)  # for a follower that may not be convex, in a small problem and in a large one
_REACHES = (1.0, 1e2, 1e4, 1e-2)  # tried in turn, until a follower's gradient is defined
_WALL = 1e8  # a slope that grows by more over a tenfold distance is not that of a polynomial


def unit_of(statement: Statement, curvature: Curvature) -> float:
    """The `cost_unit` of a follower."""
    lower, upper = all_bounds(statement)

    def within(reach: float) -> float | None:
        points = typical_points(lower, upper, reach)
        for tried in (points, np.clip(-points, lower, upper)):
            gradients = np.array([curvature.gradient.value(point) for point in tried])
            if (defined := np.isfinite(gradients).all(axis=1)).any():
                return cost_unit(gradients[defined])
        return None

    for reach in _REACHES:
        if (unit := within(reach)) is None:
            continue
        # A slope far up an exponential would make the whole cost vanish where the follower goes.
        while not curvature.is_quadratic and (nearer := within(reach / 10)) and unit > _WALL * nearer:
            reach, unit = reach / 10, nearer
        return unit
    return 1.0


class Layout:
    """Where the followers' duals are: after the players' variables, first of cones, then of equations."""

    def __init__(self, statement: Statement) -> None:
        followers = statement.followers
        self.primal = int(followers[-1].own[-1]) + 1
        sizes = [*(f.cones.sum() for f in followers), *(sum(f.equal.values()) for f in followers)]
        self.size = self.primal + int(sum(sizes))
        parts = np.split(np.arange(self.primal, self.size), np.cumsum(sizes)[:-1])
        self.paired, self.free = parts[: len(followers)], parts[len(followers) :]

    def duals(self, follower: int) -> Indices:
        """The duals of one follower."""
        return join([self.paired[follower], self.free[follower]])

    def units(self, units: list[float]) -> Vector:
        """For each variable: 1, or for a dual its follower's unit."""
        factors = np.ones(self.size)
        for k, unit in enumerate(units):
            factors[self.duals(k)] = unit
        return factors


@dataclass(eq=False)
class CasadiLevel(SingleLevel):
    """Its `eq` holds the leader's equations, the followers' stationary rows, and the followers' equations."""

    statement: Statement
    layout: Layout
    units: list[float]
    curvatures: list[Curvature]
    conditions: list[Any]  # for each follower: z -> its stationary rows, its equations, G and H

    @property
    def is_surely_convex(self) -> bool:
        return self.roles.convex and all(curvature.is_constant for curvature in self.curvatures)

    def respond(self, z: Vector, time_limit: float | None) -> Vector:
        found = self._solve_conditions(list(range(len(self.units))), z, time_limit)
        return z if found is None else found[1]

    def answers(self, z: Vector, time_limit: float | None) -> Iterator[Answer]:
        w = z[: self.layout.primal]
        for k, (follower, curvature) in enumerate(
            zip(self.statement.followers, self.curvatures, strict=True)
        ):
            # The conditions settle a convex follower. Any other may have a better local minimum elsewhere.
            found = (
                self._solve_conditions([k], z, time_limit)
                if curvature.is_quadratic and curvature.is_convex(w)
                else None
            )
            if found is not None and found[0].success:
                status, moved = Status.SOLVED, found[1][: w.size]
            else:
                result, moved = self._minimise(follower, self.units[k], w, time_limit), w.copy()
                status, moved[follower.own] = result.status, result.x
                if not (result.success or status in (Status.FEASIBLE, Status.UNBOUNDED)):
                    yield Answer(follower.name, status)
                    continue
            cost = Compiled(follower.function.slice("cost", [0], [0]))
            before, after = (cost.value(point)[0] / self.units[k] for point in (w, moved))
            gain = before - after - 1e-14 * abs(before)
            slopes = curvature.gradient.value(w) / self.units[k]
            explained = leverage(slopes, w[follower.own], moved[follower.own], z[self.layout.duals(k)])
            yield Answer(follower.name, status, gain, explained, self.units[k])

    def _solve_conditions(
        self, which: list[int], z: Vector, time_limit: float | None
    ) -> tuple[Result, Vector] | None:
        """Solve some followers' conditions together.

        With the others' values put in, they are often matrices.
        """
        followers = [self.statement.followers[k] for k in which]
        unknown = join([*(f.own for f in followers), *map(self.layout.duals, which)])
        try:
            if len(which) == 1 and self.curvatures[which[0]].is_quadratic:
                problem = self._affine_conditions(which[0], z, unknown)
            else:
                ca = require("casadi", "casadi")
                symbols = self.statement.symbols(ca, "y", unknown.size)
                point = with_own(ca, z, unknown, symbols)
                stationary, equal, G, H = _stacked(
                    ca, [self.conditions[k].call([point], True, False) for k in which]
                )
                cones = join(f.cones for f in followers)
                problem = from_casadi(symbols, None, G, H, cones, ca.vertcat(stationary, equal), 0.0, 0.0)
        except ValueError:  # a coefficient is not finite at the leader's values
            return None
        result, moved = solve(problem, z[unknown], time_limit=time_limit), z.copy()
        moved[unknown] = result.x
        return None if result.status is Status.NOT_FINITE else (result, moved)

    def _affine_conditions(self, k: int, z: Vector, unknown: Indices) -> Problem:
        """The conditions of a quadratic follower are their own linearisation, which is quick to form."""
        follower, origin = self.statement.followers[k], z.copy()
        origin[unknown] = 0.0
        at, pairs = linearise(self.problem, origin), self.layout.paired[k] - self.layout.primal
        roles = self.roles
        equations = roles.equations[np.searchsorted(roles.free, self.layout.free[k])]
        rows = join([roles.stationary[follower.own - roles.own[0]], equations])
        G, H, eq = (
            Affine(jacobian[chosen][:, unknown], values[chosen])
            for jacobian, values, chosen in (
                (at.G_jacobian, at.G, pairs),
                (at.H_jacobian, at.H, pairs),
                (at.eq_jacobian, at.eq, rows),
            )
        )
        return Problem(None, G, H, follower.cones, eq=eq)

    def _minimise(self, follower: Follower, unit: float, w: Vector, time_limit: float | None) -> Result:
        ca = require("casadi", "casadi")
        y = self.statement.symbols(ca, "y", follower.own.size)
        cost, conic, equal = follower.function.call([with_own(ca, w, follower.own, y)], True, False)
        signs = sum(follower.signs.values())
        rows, G = ca.vertcat(conic[:signs, 0], equal), conic[signs:, 0] if follower.conic else type(y)(0, 1)
        ceiling = np.where(np.arange(rows.numel()) < signs, np.inf, 0.0)
        zero = type(y).zeros(G.numel())  # a cone is a pair whose other member is zero
        problem = from_casadi(
            y,
            cost / unit,
            G,
            zero,
            follower.cones[signs:],
            rows,
            0.0,
            ceiling,
            follower.lower,
            follower.upper,
        )
        return multistart(problem, w[follower.own], _STARTS[0 if self.is_small else 1], time_limit=time_limit)


def _stacked(ca: Any, parts: list[list[Any]]) -> list[Any]:
    return [ca.vertcat(*same) for same in zip(*parts, strict=True)]


def single_level(
    statement: Statement, curvatures: list[Curvature], units: list[float], advice: list[str], convex: bool
) -> CasadiLevel:
    """Replace the followers by their optimality conditions, with each one's cost divided by its unit."""
    ca = require("casadi", "casadi")
    layout, followers = Layout(statement), statement.followers
    # In MX, only whole symbols can be differentiated by.
    x = statement.symbols(ca, "x", statement.lower.size)
    own = [statement.symbols(ca, "y", follower.own.size) for follower in followers]
    paired, free = (
        [statement.symbols(ca, "dual", part.size) for part in parts] for parts in (layout.paired, layout.free)
    )
    w = ca.vertcat(x, *own)
    z = ca.vertcat(w, *paired, *free)
    parts = []
    for k, follower in enumerate(followers):
        cost, conic, equal = follower.function.call([w], True, False)
        stationary = stationarity(ca, cost / units[k], own[k], (paired[k], conic), (free[k], equal))
        parts.append([ca.densify(stationary), -equal, paired[k], conic])
    stationary, equal, G, H = _stacked(ca, parts)
    cost, ineq, eq = statement.leader.call([z * ca.DM(layout.units(units))], True, False)
    rows, cones = ca.vertcat(ineq, eq, stationary, equal), join(follower.cones for follower in followers)
    floor = np.where(np.arange(rows.numel()) < ineq.numel(), -np.inf, 0.0)
    unbounded = np.full(layout.size - x.numel(), np.inf)
    bounds = np.append(statement.lower, -unbounded), np.append(statement.upper, unbounded)
    problem = from_casadi(z, cost, G, H, cones, rows, floor, 0.0, *bounds)
    is_stationary = eq.numel() + np.arange(stationary.numel())
    problem._wording = _wording(statement, layout, is_stationary, advice)
    conditions = [ca.Function("conditions", [z], part) for part in parts]
    unseen = ~_occurs(ca, ca.vertcat(stationary, equal, H), x, 1)
    is_auxiliary = unseen & ~_occurs(ca, ca.vertcat(cost, ineq, eq), x, 2)
    plays_nash = any(
        _occurs(ca, ca.vertcat(*part), y, 1).any()
        for k, y in enumerate(own)
        for part in parts[:k] + parts[k + 1 :]
    )
    roles = Followers(
        own=np.arange(x.numel(), layout.primal),
        stationary=is_stationary,
        equations=is_stationary[-1] + 1 + np.arange(equal.numel()),
        free=join(layout.free),
        paired=join(layout.paired),
        cones=cones.size,
        equation_sign=1.0,
        choices=np.flatnonzero(~is_auxiliary),
        auxiliary=np.flatnonzero(is_auxiliary),
        convex=convex and not plays_nash,
        quadratic=all(curvature.is_quadratic for curvature in curvatures),
    )
    return CasadiLevel(problem, roles, statement, layout, units, curvatures, conditions)


def _occurs(ca: Any, expressions: Any, symbols: Any, order: int) -> NDArray[np.bool_]:
    """Which symbols the expressions depend on: at all, or for the order 2 nonlinearly."""
    return np.array(ca.which_depends(expressions, symbols, order, False), dtype=bool)


def _wording(statement: Statement, layout: Layout, stationary: Indices, advice: list[str]) -> BilevelWording:
    names, followers = Names(), statement.followers

    def constraints(player: str, sizes: dict[str, int]) -> Indices:
        return join(names.add(f"{player}'s constraint {name!r}", (size,)) for name, size in sizes.items())

    variables = [
        join(names.add(f"{player}'s variable {name!r}", shape) for name, shape in shapes.items())
        for player, shapes in zip(("the leader", "the follower"), statement.shapes, strict=False)
    ]
    pairs = [
        join([constraints(f.name, f.signs), *(names.add(f"{f.name}'s cone {name!r}") for name in f.conic)])
        for f in followers
    ]
    equal = join(constraints(f.name, f.equal) for f in followers)
    duals = [*(np.repeat(numbers, f.cones) for numbers, f in zip(pairs, followers, strict=True)), equal]
    return BilevelWording(
        names,
        ineq=constraints("the leader", statement.ineq),
        eq=join([constraints("the leader", statement.eq), variables[1], equal]),
        stationary=stationary,
        pairs=join(pairs),
        variables=join([*variables, *duals]),
        duals=np.arange(layout.primal, layout.size),
        advice=advice,
    )


def rescaled(result: Result, level: CasadiLevel, units: list[float], problem: Problem) -> Result:
    """A result, with each follower's cost and duals multiplied by its unit, as a result of `problem`."""
    variables = level.layout.units(units)
    eq = np.ones(result.multipliers.eq.size)
    sizes = [follower.own.size for follower in level.statement.followers]
    eq[level.roles.stationary] = np.repeat(units, sizes)
    G, old = variables[level.roles.paired], result.multipliers
    return replace(
        result,
        x=result.x * variables,
        G=result.G * G,
        multipliers=replace(old, eq=old.eq / eq, G=old.G / G, bounds=old.bounds / variables),
        alternatives=tuple(rescaled(other, level, units, problem) for other in result.alternatives),
        _problem=problem,
    )
