"""A bilevel model in CVXPY: who owns what, the players' programs, and the way back to the user's objects."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._problem._arrays import Vector, as_array
from ._conic_level import ConicLevel, Player, Tie, simple_bounds, single_level
from ._cvxpy_leaves import Mention, Slot, Symbols, dense_value, quote
from ._cvxpy_program import Program, definitions, presolved, reduce
from ._cvxpy_rewrite import LeaderRewriter, Rewriter
from ._options import Places
from ._polynomial import ONE, Polynomial, across
from ._single_level import Indices, join
from ._wording import follower_name

_INSIDE = 1e-2
LEADER, FOLLOWER, TIED = range(3)  # the groups of variables: who chooses them, or that they equal duals


class Placed(NamedTuple):
    """A user's variable in the single-level problem."""

    slot: Slot
    group: int
    columns: Indices


class CvxpyModel:
    """Reduces each player once. What is left for a solve is to put the parameters' values in."""

    def __init__(self, leader: Any, follower: Any, leader_variables: Any, duals: Any) -> None:
        followers = _as_problems(leader, follower)
        tied = _as_ties(duals)
        self._leader, self._followers, self._symbols = leader, followers, Symbols()
        self.sign = -1.0 if isinstance(leader.objective, cp.Maximize) else 1.0
        self._parameters = {p.id: p for problem in (leader, *followers) for p in problem.parameters()}
        players = ["the leader", *(follower_name(k, len(followers)) for k in range(len(followers)))]
        groups = _owners(leader, followers, _as_variables(leader_variables), tied, players)
        self._slots = [
            [Slot(v, self._symbols, name) for v in group] for group, name in zip(groups, players, strict=True)
        ]
        slot_of = {slot.variable.id: slot for slots in self._slots for slot in slots}

        self._constraints = [
            _constraints(*both) for both in zip((leader, *followers), self._slots, strict=True)
        ]
        rewriter = LeaderRewriter(self._symbols, list(slot_of.values()))
        self._programs = [self._leader_program(rewriter)]
        self._learn_signs()
        for k, problem in enumerate(followers, 1):
            own = {slot.variable.id for slot in self._slots[k]}
            others = [slot_of[variable.id] for variable in problem.variables() if variable.id not in own]
            program = reduce(
                Rewriter(players[k], self._symbols, self._slots[k], others),
                problem.objective,
                self._constraints[k],
            )
            self._programs.append(presolved(program, self._symbols)[0])
        self._names = players
        priced = {variable.id for variables in tied.values() for variable in variables}
        self._ties = [
            tie
            for constraint, variables in tied.items()
            for tie in self._ties_of(constraint, variables, slot_of)
        ]

        # The variables of the single-level problem: player by player, the user's and then the auxiliary ones.
        self._own = [
            join([*(slot.symbols for slot in slots), program.auxiliary])
            for slots, program in zip(self._slots, self._programs, strict=True)
        ]
        self._column = np.full(self._symbols.count, ONE)
        self._column[join(self._own)] = np.arange(sum(own.size for own in self._own))
        self.placed = [
            Placed(slot, TIED if slot.variable.id in priced else min(k, FOLLOWER), self._column[slot.symbols])
            for k, slots in enumerate(self._slots)
            for slot in slots
        ]
        self.places: list[Places] = [{}, {}, {}]
        column = np.append(self._column, ONE)
        for slot, group, _ in self.placed:
            variable = slot.variable
            self.places[group][variable.name()] = column[slot.entry_symbols].reshape(
                variable.shape, order="F"
            )
        self._dual_rows = [list(self._duals_of(k, problem)) for k, problem in enumerate(followers, 1)]
        self._bound: tuple[Vector, ConicLevel] | None = None
        # The parameters may yet be set or changed, so what is wrong with them is for a solve to report.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            self.level()

    def _leader_program(self, rewriter: LeaderRewriter) -> Program:
        """A product that occurs only linearly is put in its place.

        The others keep a variable and an equation.
        """
        symbols = self._symbols
        program, removed, table = presolved(
            reduce(rewriter, self._leader.objective, self._constraints[0]), symbols
        )
        products = join(product.symbols for product in rewriter.products)
        values = Polynomial.stack(product.value for product in rewriter.products).substitute(removed, table)
        names = join(
            symbols.names.add(Mention("the leader's product", product.expression), product.expression.shape)
            for product in rewriter.products
        )
        is_variable = symbols.are_variables().astype(np.intp)
        parts = Polynomial.stack([program.cost, program.rows, values])
        kept = np.isin(products, parts.factors[across(np.add, is_variable[parts.factors]) > 1])
        defined, _, table = definitions(program, symbols)
        cost, rows, table = (
            part.substitute(products[~kept], values[~kept]) for part in (program.cost, program.rows, table)
        )
        self._defined = join([defined, products[kept]]), Polynomial.stack([table, values[kept]])
        return replace(
            program,
            cost=cost,
            rows=Polynomial.stack([Polynomial.of(products[kept]) - values[kept], rows]),
            equations=program.equations + int(kept.sum()),
            row_names=join([names[kept], program.row_names]),
            auxiliary=join([program.auxiliary, products[kept]]),
            auxiliary_names=join([program.auxiliary_names, names[kept]]),
        )

    def _learn_signs(self) -> None:
        """A leader's variable that its constraints keep to one sign may weigh a follower's convex term."""
        program, count = self._programs[0], self._symbols.count
        rows = program.rows[program.equations : program.equations + program.signs]
        is_parameter = np.append(~self._symbols.are_variables()[:-1], False)
        fixed = rows[np.bincount(rows.row, is_parameter[rows.factors].any(axis=1), rows.size) == 0]
        lower, upper, _ = simple_bounds(fixed, count, count)
        for slot in self._slots[0]:
            slot.sign = slot.sign or (
                1 if (lower[slot.symbols] >= 0).all() else -int((upper[slot.symbols] <= 0).all())
            )

    def _ties_of(self, constraint: Any, variables: list[Any], slot_of: dict[int, Slot]) -> list[Tie]:
        holders = [
            (k, index)
            for k, constraints in enumerate(self._constraints[1:])
            for index, own in enumerate(constraints)
            if own is constraint
        ]
        if len(holders) != 1:
            raise ValueError(
                f"duals has the key {quote(constraint)}, which must be one of the constraints of exactly one "
                "follower: the same object, not a copy"
            )
        k, index = holders[0]
        parts = _dual_parts(constraint, np.flatnonzero(self._programs[k + 1].origins == index))
        if len(parts) != len(variables):
            needed = "one variable" if len(parts) == 1 else "two variables, for the heads and the tails"
            raise ValueError(f"duals must give {quote(constraint)} {needed}")
        for rows, variable in zip(parts, variables, strict=True):
            if np.squeeze(rows).shape != tuple(size for size in variable.shape if size != 1):
                raise ValueError(
                    f"The dual of {quote(constraint)} has shape {rows.shape}, "
                    f"but the variable `{variable.name()}` has shape {variable.shape}"
                )
        return [
            Tie(k, rows.ravel(order="F"), slot_of[variable.id].entry_symbols)
            for rows, variable in zip(parts, variables, strict=True)
        ]

    def _duals_of(self, k: int, problem: Any) -> Iterator[tuple[Any, Indices]]:
        """CVXPY's dual variables of the constraints that a follower states, and the rows of each."""
        origins, stated = self._programs[k].origins, {constraint.id for constraint in problem.constraints}
        order = np.argsort(origins, kind="stable")
        ends = np.searchsorted(origins[order], np.arange(len(self._constraints[k]) + 1))
        for constraint, rows in zip(self._constraints[k], np.split(order, ends)[1:], strict=False):
            if constraint.id in stated:
                yield from zip(constraint.dual_variables, _dual_parts(constraint, rows), strict=True)

    def level(self) -> ConicLevel:
        """The single-level problem at the parameters' present values."""
        if self._bound is not None and not (self._parameters or self._symbols.parameters):
            return self._bound[1]
        values = self._parameter_values()
        if self._bound is None or not np.array_equal(values, self._bound[0]):
            with np.errstate(invalid="ignore"):
                leader = self._player(0, values)
                definitions = self._defined[1].renamed(self._column, values)
            self._bound = (
                values,
                self._level_with(leader, values, (self._column[self._defined[0]], definitions)),
            )
        return self._bound[1]

    def level_at(self, z: Vector) -> ConicLevel:
        """The single-level problem of a leader that wants nothing, and can choose only what it has in `z`."""
        values, nothing = self._parameter_values(), Polynomial.stack([])
        with np.errstate(invalid="ignore"):
            leader = self._player(0, values)
        is_fixed = ~np.isin(leader.own, join(each.columns for each in self.placed if each.group == TIED))
        fixed = Polynomial.of(leader.own[is_fixed])
        rows = fixed - fixed.renamed(np.full(z.size, ONE), z)
        names, cost = leader.own_names[is_fixed], replace(nothing, size=1)
        leader = replace(
            leader, cost=cost, rows=rows, row_names=names, equations=rows.size, signs=0, cones=join([])
        )
        return self._level_with(leader, values, (join([]), nothing))

    def _level_with(self, leader: Player, values: Vector, defined: tuple[Indices, Polynomial]) -> ConicLevel:
        with np.errstate(invalid="ignore"):
            followers = [self._player(k, values) for k in range(1, len(self._programs))]
        column = np.append(self._column, ONE)
        ties = [tie._replace(variables=column[tie.variables]) for tie in self._ties]
        return single_level(leader, followers, ties, defined, self._symbols.names)

    def _parameter_values(self) -> Vector:
        for parameter in self._parameters.values():
            if dense_value(parameter) is None:
                raise ValueError(f"The parameter `{parameter.name()}` has no value")
        for program in self._programs:
            for reduction in program.chain.reductions:
                reduction.update_parameters(None)
        values = np.zeros(self._symbols.count)
        for parameter, symbols in self._symbols.parameters.values():
            values[symbols] = as_array(dense_value(parameter), parameter.name(), finite=False).ravel(
                order="F"
            )
        return values

    def _player(self, k: int, values: Vector) -> Player:
        program = self._programs[k]
        return Player(
            self._names[k],
            self._column[self._own[k]],
            join([*(slot.names for slot in self._slots[k]), program.auxiliary_names]),
            program.cost.renamed(self._column, values).collected(),
            program.rows.renamed(self._column, values),
            program.row_names,
            program.equations,
            program.signs,
            program.cones,
        )

    def guess(self, level: ConicLevel) -> Vector:
        """The variables' values, moved into the bounds, as a point of the single-level problem."""
        z, (lower, upper) = np.zeros(level.problem.n or 0), level.problem.bounds
        for slot, _, columns in self.placed:
            z[columns] = slot.read()
        # A weight or a radius of zero makes a follower degenerate, so a missing value stays off its bounds.
        margin = _INSIDE * np.minimum(upper - lower, 1.0) * np.isnan(z)
        return np.minimum(np.maximum(np.where(np.isnan(z), 0.0, z), lower + margin), upper - margin)

    def store(self, level: ConicLevel, z: Vector) -> tuple[list[dict[str, Vector]], float]:
        """Set the values and the followers' duals.

        Returns the values by group and name, and the leader's objective.
        """
        for problem in (self._leader, *self._followers):
            if problem.status is not None:  # CVXPY has solved it, and has no public way to forget that
                problem._clear_solution()
        groups: list[dict[str, Vector]] = [{}, {}, {}]
        for slot, group, columns in self.placed:
            groups[group][slot.variable.name()] = slot.write(z[columns])
        for k, parts in enumerate(self._dual_rows):
            duals = level.duals(k, z)
            for variable, rows in parts:
                variable.save_value(duals[rows])
        return groups, self.objective()

    def objective(self) -> float:
        """The leader's objective, as the user wrote it, at the variables' values."""
        with np.errstate(all="ignore"):
            return float(np.asarray(self._leader.objective.value).item())

    @property
    def leader_constraints(self) -> list[Any]:
        """Those that the leader states, and the signs and bounds of its variables."""
        return self._constraints[0]

    @cached_property
    def leader_domain(self) -> list[Any]:
        """The constraints that the leader's atoms imply, such as `x >= 0` for `inv_pos(x)`."""
        statements = (self._leader.objective, *self._leader.constraints)
        return [
            each for statement in statements for part in statement.args for each in part.domain if each.size
        ]


def _dual_parts(constraint: Any, flat: Any) -> list[Any]:
    """Something for each row of a constraint, in the shapes of CVXPY's `dual_value`."""
    if not isinstance(constraint, cp.SOC):
        return [flat.reshape(constraint.shape, order="F")]
    cones = flat.reshape(constraint.args[0].size, -1)
    tails = cones[:, 1:].T if constraint.axis == 0 else cones[:, 1:]
    return [cones[:, 0], tails if constraint.args[1].ndim else tails.reshape(())]


def _as_problems(leader: Any, follower: Any) -> list[Any]:
    followers = list(follower) if isinstance(follower, list | tuple) else [follower]
    if not followers:
        raise ValueError("follower is empty, but needs at least 1 problem")
    for name, problem in (("leader", leader), *(("follower", problem) for problem in followers)):
        if not isinstance(problem, cp.Problem):
            raise TypeError(f"{name} must be a cvxpy.Problem, not {type(problem).__name__}")
    return followers


def _as_variables(variables: Any, name: str = "leader_variables") -> list[Any]:
    single = isinstance(variables, cp.Expression | str) or not hasattr(variables, "__iter__")
    listed = [variables] if single else list(variables)
    for variable in listed:
        if not isinstance(variable, cp.Variable):
            raise TypeError(
                f"{name} must hold whole cvxpy.Variables, but has the {type(variable).__name__} "
                f"{quote(variable)}"
            )
    return listed


def _as_ties(duals: Any) -> dict[Any, list[Any]]:
    if not isinstance(duals, Mapping | None):
        raise TypeError(
            f"duals must be a dict from followers' constraints to variables, not {type(duals).__name__}"
        )
    return {
        constraint: _as_variables(value, "The values of duals") for constraint, value in (duals or {}).items()
    }


def _owners(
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


def _constraints(problem: Any, own: list[Slot]) -> list[Any]:
    """A player's constraints, once each, and the signs and bounds of its own variables."""
    stated = {constraint.id: constraint for constraint in problem.constraints if constraint.size}
    return [*stated.values(), *(constraint for slot in own for constraint in slot.variable.domain)]
