"""The one builder: it replaces each follower by its optimality conditions, on the players' graph."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._problem._arrays import Vector
from ..._problem._expressions import Expressions, join
from ..._problem._followers import Followers
from ..._problem._graph import ONE, ZERO, GraphRows, Nodes
from ..._problem._players import Indices, Names, Player, Rows
from ..._problem._problem import Problem
from ._bounds import SimpleBounds
from ._units import cost_unit
from ._wording import BilevelWording

_NO_LIMIT = 1e20
_PROBE = 0.7  # where the rows are looked at for numbers that are not finite


class _Compiled(NamedTuple):
    """The objective, ineq, eq, G and H, for one choice of the rows that are void and that are bounds."""

    rows: Nodes
    tapes: list[Any]  # in place of one that no parameter enters, its block
    roles: Followers
    wording: BilevelWording


@dataclass(eq=False)
class Form:
    """A bilevel model at any values of its `parameters`, which are all the symbols that nobody chooses.

    Its variables are the leader's, the followers', and the duals: of cones, of domains, then of equations.
    `eq` holds the leader's equations, the followers' stationary rows, and their equations. The followers'
    pairs come first, each with its dual as G. A follower's cost and duals are divided by its unit.
    """

    space: Expressions
    names: Names
    leader: Player
    followers: list[Player]
    parameters: Nodes
    convex: bool = True  # whether each follower is taken to be
    proved: bool = True  # whether that is more than sampled
    finds_bounds: bool = True  # whether the leader's rows in one variable become bounds
    searched: Any = False  # a mask of the leader's variables that are choices even if no follower sees them
    advice: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        space, followers, players = self.space, self.followers, [self.leader, *self.followers]
        self.own = join(f.own for f in followers)
        self.paired = Rows.stack(
            [*(r for f in followers for r in (f.signs, f.conic)), *(f.domains for f in followers)]
        )
        self.free = Rows.stack(f.equations for f in followers)
        self.primal = join([self.leader.own, self.own])
        self.variables = join([self.primal, self.paired.duals, self.free.duals])
        self.leaves = join([self.parameters, *([f.unit] for f in followers)])
        self._columns = np.full(self.variables.max() + 1, -1)
        self._columns[self.variables] = np.arange(self.variables.size)
        scalars = [np.ones(rows.nodes.size, int) for f in followers for rows in (f.signs, f.domains)]
        pairs = (part for f, signs in zip(followers, scalars[::2], strict=True) for part in (signs, f.cones))
        self._cones = join([*pairs, *scalars[1::2], self.leader.cones])
        self.slopes = [space.gradient(f.cost, f.own) for f in followers]
        self.quadratic = [
            not f.domains.nodes.size and space.degrees(join([slopes, f.rows.nodes]), f.own).max() <= 1
            for f, slopes in zip(followers, self.slopes, strict=True)
        ]
        self._gradients = [space.tape(slopes, self.primal, self.parameters) for slopes in self.slopes]
        lower = np.concatenate([np.broadcast_to(p.lower, p.own.size) for p in players])
        self.limits = lower, np.concatenate([np.broadcast_to(p.upper, p.own.size) for p in players])
        self.limits[0][self.columns(join(p.domains.nodes for p in players))] = 0.0
        self._unbounded = self.columns(np.setdiff1d(self.own, join(f.domains.nodes for f in followers), True))
        self._stated = Rows.stack(p.rows for p in players)
        self._probe: Any = space.tape(self._stated.nodes, self.variables, self.leaves)
        self._probe_varies = space.used(self.leaves, self._stated.nodes).any()
        self._is_void: Any = None
        self._is_sign = np.concatenate([np.arange(p.rows.nodes.size) < p.signs.nodes.size for p in players])
        candidates = self.leader if self.finds_bounds else replace(self.leader, signs=Rows())
        self._bounds = SimpleBounds(space, candidates, self.variables, self.leaves)
        self._compiled: dict[bytes, _Compiled] = {}
        self._parts: dict[Any, Form] = {}

    @cached_property
    def leader_tape(self) -> Any:
        """Those of its functions that are not quadratic, and so may be undefined somewhere; or None."""
        rows = join([[self.leader.cost], self.leader.rows.nodes])
        rows = rows[self.space.degrees(rows, self.variables) > 2]
        return self.space.tape(rows, self.variables, self.leaves) if rows.size else None

    def columns(self, symbols: Any) -> Indices:
        """The places of some variables in a point, with −1 for the constant zero."""
        return np.asarray(self._columns[symbols])

    def level(self, values: Any = (), units: Any = None) -> "SingleLevel":
        """The single-level problem at these values of the parameters. Units that are not given are found."""
        probed = np.concatenate([values, np.ones(len(self.followers))])
        is_void = self._void_rows(probed) if self._is_void is None else self._is_void
        if not self._probe_varies:
            self._probe, self._is_void = None, is_void
        far = np.full(self.variables.size - self.primal.size, np.inf)
        lower, upper = np.append(self.limits[0], -far), np.append(self.limits[1], far)
        bound_rows, bound_columns = self._bounds.tighten(probed, is_void, lower, upper)
        if units is None:
            units = [self._unit(k, values, lower, upper) for k in range(len(self.followers))]
        if (key := is_void.tobytes() + bound_rows.tobytes()) not in self._compiled:
            self._compiled[key] = self._compile(is_void, bound_rows)
        rows, tapes, roles, wording = self._compiled[key]
        values = np.concatenate([values, units])
        objective, ineq, eq, G, H = (self._block(k, tape, values) for k, tape in enumerate(tapes))
        lower[self._unbounded], upper[self._unbounded] = -np.inf, np.inf
        problem = Problem(objective, G, H, self._cones, ineq, eq, (lower, upper))
        problem._wording, problem._roles = wording, roles
        return SingleLevel(
            self, problem, roles, values, rows, self.leader.signs.nodes[bound_rows], bound_columns
        )

    def _block(self, k: int, tape: Any, values: Vector) -> Any:
        """Part k of the objective, ineq, eq, G and H."""
        if tape is None or callable(tape):
            return tape
        tape = tape.with_parameters(values)
        if k == 0:
            return self.space.objective(tape, f"{self.leader.name}'s objective")
        return (
            GraphRows(tape) if k == 2 and any(f.has_data for f in self.followers) else self.space.rows(tape)
        )

    def _void_rows(self, values: Vector) -> Any:
        """A mask of the players' rows whose limit is infinite. Other coefficients must be finite."""
        probe, n = self._probe.with_parameters(values), self.variables.size
        found = probe.values(np.full(n, _PROBE))
        is_void = self._is_sign & (found >= _NO_LIMIT)
        if is_void.any():
            is_void &= probe.values(np.zeros(n)) >= _NO_LIMIT
        if (odd := np.flatnonzero(~np.isfinite(found) & ~is_void)).size:
            for row in odd[self.space.degrees(self._stated.nodes[odd], self.variables) <= 2][:1]:
                raise ValueError(
                    f"There is a number that is not finite in {self.names[self._stated.names[row]]}"
                )
        return is_void

    def _unit(self, k: int, values: Vector, lower: Vector, upper: Vector) -> float:
        gradient, n = self._gradients[k].with_parameters(values), self.primal.size
        unit = cost_unit(gradient, lower[:n], upper[:n], self.quadratic[k])
        if unit is None and (gradient.degree <= 2 or not np.isfinite(values).all()):
            raise ValueError(f"There is a number that is not finite in {self.followers[k].name}'s objective")
        return unit or 1.0

    def _compile(self, is_void: Any, bound_rows: Indices) -> _Compiled:
        space, leader = self.space, self.leader
        void = self._stated.nodes[is_void]

        def present(nodes: Nodes) -> Nodes:
            return np.where(np.isin(nodes, void), ONE, nodes) if void.size else nodes

        conditions = []
        for f, slopes in zip(self.followers, self.slopes, strict=True):
            held = Rows.stack([f.signs, f.conic, f.domains])
            equal = space.dot(f.equations.duals, f.equations.nodes)
            prices = space("Subtract", equal, space.dot(held.duals, present(held.nodes)))
            conditions.append(space("Add", space("Divide", slopes, f.unit), space.gradient(prices, f.own)))
        kept = np.delete(np.arange(leader.signs.nodes.size), bound_rows)
        # A cone of the leader's is a pair whose other member is zero.
        parts = [
            join([[leader.cost]]),
            space("Negate", present(leader.signs.nodes[kept])),
            join([leader.equations.nodes, *conditions, self.free.nodes]),
            join([self.paired.duals, leader.conic.nodes]),
            join([present(self.paired.nodes), np.full(leader.conic.nodes.size, ZERO)]),
        ]
        tapes: list[Any] = []
        for k, part in enumerate(parts):
            tapes.append(space.tape(part, self.variables, self.leaves) if part.size else None)
            if part.size and not space.used(self.leaves, part).any():
                tapes[k] = self._block(k, tapes[k], np.zeros(self.leaves.size))
        roles, own_names = self._roles(conditions), join(f.own_names for f in self.followers)
        wording = BilevelWording(
            self.names,
            ineq=leader.signs.names[kept],
            eq=join([leader.equations.names, own_names, self.free.names]),
            stationary=roles.stationary,
            pairs=join([self.paired.names, leader.conic.names])[np.cumsum(self._cones) - self._cones],
            variables=join([leader.own_names, own_names, self.paired.names, self.free.names]),
            first_dual=self.primal.size,
            advice=self.advice,
        )
        return _Compiled(join(parts), tapes, roles, wording)

    def _roles(self, conditions: list[Nodes]) -> Followers:
        first, chosen, plays_nash = self.leader.equations.nodes.size, self.leader.own.size, False
        is_choice = np.zeros(chosen, bool) | self.searched
        for f, stationary in zip(self.followers, conditions, strict=True):
            seen = self.space.used(self.primal, join([stationary, f.rows.nodes]))
            seen[self.columns(f.own)] = False
            is_choice, plays_nash = is_choice | seen[:chosen], plays_nash or bool(seen[chosen:].any())
        return Followers(
            own=self.columns(self.own),
            stationary=first + np.arange(self.own.size),
            equations=first + self.own.size + np.arange(self.free.nodes.size),
            free=self.columns(self.free.duals),
            paired=self.columns(self.paired.duals),
            cones=self._cones.size - self.leader.cones.size,
            equation_sign=1.0,
            choices=np.flatnonzero(is_choice),
            auxiliary=np.flatnonzero(~is_choice),
            convex=self.convex and not plays_nash,
            quadratic=all(self.quadratic),
            domains=self.columns(join(f.domains.nodes for f in self.followers)),
        )

    @cached_property
    def alone(self) -> list[Player]:
        """Each follower as a player that leads nobody, with its cost divided by its unit."""
        return [replace(f, cost=int(self.space("Divide", f.cost, f.unit))) for f in self.followers]

    def part(self, leader: Player | None, which: tuple[int, ...]) -> "Form":
        """Some followers, under another leader or none. All other symbols are its parameters."""
        if (key := (leader, which)) not in self._parts:
            top = leader or Player("the leader", join([]), join([]))
            followers = [self.followers[k] for k in which]
            taken = join([top.own, *(join([f.own, f.duals, [f.unit]]) for f in followers)])
            rest = np.setdiff1d(join([self.variables, self.leaves]), taken, assume_unique=True)
            self._parts[key] = replace(self, leader=top, followers=followers, parameters=rest, searched=False)
        return self._parts[key]


@dataclass(frozen=True, eq=False)
class SingleLevel:
    """A form at some values of its parameters. It never changes, so threads may solve it."""

    form: Form
    problem: Problem
    roles: Followers
    values: Vector  # of the parameters, and then of the followers' units
    rows: Nodes  # the objective, ineq, eq, G and H
    bound_rows: Nodes  # the leader's rows that have become bounds
    bound_columns: Indices

    graph = property(lambda self: self.form.space.graph)
    variables = property(lambda self: self.form.variables)
    parameters = property(lambda self: self.form.leaves)

    @property
    def units(self) -> Vector:
        """Those of the followers' costs."""
        return self.values[self.form.parameters.size :]

    @cached_property
    def scales(self) -> Vector:
        """What brings a point to the user's units: 1, or for a dual its follower's unit."""
        factors = np.ones(self.form.variables.size)
        for follower, unit in zip(self.form.followers, self.units, strict=True):
            factors[self.form.columns(follower.duals)] = unit
        return factors

    @property
    def cone_units(self) -> Vector:
        """For each cone, the unit of its follower, or 1."""
        factors = np.append(self.scales[self.roles.paired], np.ones(self.form.leader.conic.nodes.size))
        return np.asarray(factors[np.cumsum(self.problem._cones) - self.problem._cones])

    def leader_is_finite(self, z: Vector) -> bool:
        """Whether its objective and constraints are, at a point."""
        tape = self.form.leader_tape
        return tape is None or bool(np.isfinite(tape.with_parameters(self.values).values(z)).all())

    def at(self, symbols: Nodes, z: Vector) -> Vector:
        """The values of any variables and parameters, at a point."""
        known = join([self.form.variables, self.form.leaves])
        table = np.zeros(known.max() + 1)
        table[known] = np.concatenate([z, self.values])
        return np.asarray(table[symbols])

    def part(self, leader: Player | None, which: tuple[int, ...], z: Vector) -> "SingleLevel":
        """`Form.part`, with what it does not choose as in `z`."""
        form = self.form.part(leader, which)
        return form.level(self.at(form.parameters, z), self.units[list(which)])
