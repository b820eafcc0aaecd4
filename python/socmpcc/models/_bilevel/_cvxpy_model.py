"""A bilevel model in CVXPY: who owns what, the players on a graph, and the way back to the user's objects."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy._arguments import as_problems, as_ties, as_variables, constraints_of, owned
from ..._cvxpy._draft import Draft
from ..._cvxpy._leaves import Leaves, Mention, Slot, quote
from ..._cvxpy._statements import reading, state, state_constraint, state_objective
from ..._cvxpy._translate import Translator, Values
from ..._problem._arrays import Vector
from ..._problem._expressions import join
from ..._problem._graph import Nodes
from ..._problem._players import Indices, Player, Rows
from ._bounds import SimpleBounds
from ._options import Places
from ._single_level import Form, SingleLevel
from ._wording import follower_name

_INSIDE = 1e-2
_SIGNS = (cp.constraints.Inequality, cp.constraints.NonNeg, cp.constraints.NonPos)
LEADER, FOLLOWER, TIED = range(3)  # the groups of variables: who chooses them, or that they equal duals
_Slopes = tuple[float, Vector, Vector, dict[Any, Vector]]


class Placed(NamedTuple):
    """A user's variable in the single-level problem. `key` is its name in a solution."""

    slot: Slot
    group: int
    columns: Indices
    key: str


class CvxpyModel:
    """Translates each player once, if `conic` into its cone form. A solve only puts the parameters in."""

    def __init__(
        self, leader: Any, follower: Any, leader_variables: Any, duals: Any, conic: bool = False
    ) -> None:
        followers, tied = as_problems(leader, follower), as_ties(duals)
        listed = as_variables(leader_variables)
        self._arguments = leader, followers, listed, tied
        self._problems, self._leaves = [leader, *followers], Leaves()
        self.sign = -1.0 if isinstance(leader.objective, cp.Maximize) else 1.0
        names = ["the leader", *(follower_name(k, len(followers)) for k in range(len(followers)))]
        leaves, owners = self._leaves, owned(leader, followers, listed, tied, names)
        slots = [
            [Slot(v, leaves.space, leaves.names, name) for v in own]
            for own, name in zip(owners, names, strict=True)
        ]
        leaves.slots = {slot.variable.id: slot for own in slots for slot in own}
        self.constraints = [constraints_of(*both) for both in zip(self._problems, slots, strict=True)]
        with reading():
            self.form = self._form(slots, names, tied, conic)
        priced = {variable.id for variables in tied.values() for variable in variables}
        self.placed: list[Placed] = []
        self.places: list[Places] = [{}, {}, {}]
        grouped = [
            (slot, TIED if slot.variable.id in priced else min(k, FOLLOWER))
            for k, own in enumerate(slots)
            for slot in own
        ]
        counts, seen = Counter((group, slot.variable.name()) for slot, group in grouped), Counter[Any]()
        for (
            slot,
            group,
        ) in grouped:  # of variables with one name, the last has it, and the others are numbered
            seen[group, (name := slot.variable.name())] += 1
            key = name if seen[group, name] == counts[group, name] else f"{name}#{seen[group, name]}"
            self.placed.append(Placed(slot, group, self.form.columns(slot.symbols), key))
            self.places[group][key] = self.form.columns(slot.nodes)
        self._level: SingleLevel | None = None
        self._tapes: dict[int, tuple[Any, Any]] = {}
        # The parameters may yet be set or changed, so what is wrong with them is for a solve to report.
        with contextlib.suppress(ValueError):
            self.level()

    def _form(
        self, slots: list[list[Slot]], names: list[str], tied: dict[Any, list[Any]], conic: bool
    ) -> Form:
        leaves = self._leaves
        for parameter in (each for problem in self._problems for each in problem.parameters()):
            leaves.of_parameter(parameter)
        self._learn_bounds(slots[0])
        drafts = [
            Draft(leaves, name, own, k > 0) for k, (name, own) in enumerate(zip(names, slots, strict=True))
        ]
        self._duals: list[tuple[Any, Draft, list[Nodes]]] = []
        self.has_cone_form, costs = False, {}
        for k in [*range(1, len(drafts)), 0]:  # the leader may rely on the followers' domains
            own = {slot.variable.id for slot in slots[k]} if k else ()
            translate = Translator(leaves, drafts[k], drafts[0], own, conic)
            translate.state = partial(state, translate)
            self._duals += [(c, drafts[k], state_constraint(translate, c)) for c in self.constraints[k]]
            costs[k] = state_objective(translate, self._problems[k].objective)
            self.has_cone_form |= translate.has_cone_form
        self._duals = [each for each in self._duals if each[1].is_follower]
        self._ties = Rows.stack(self._tie(drafts[0], *both) for both in tied.items())
        followers: list[Player] = []
        for k, draft in enumerate(drafts[1:], 1):
            followers.append(draft.finish(costs[k], draft.own, join([drafts[0].own, leaves.parameters])))
        unknown = join([drafts[0].own, *(follower.own for follower in followers)])
        leader = drafts[0].finish(costs[0], unknown, leaves.parameters)
        return Form(leaves.space, leaves.names, leader, followers, leaves.parameters)

    def _learn_bounds(self, slots: list[Slot]) -> None:
        """The leader's bounds decide the signs of a follower's weights."""
        space, draft = self._leaves.space, Draft(self._leaves, "the leader", slots, False)
        translate, own = (
            Translator(self._leaves, draft, draft, (), False),
            {slot.variable.id for slot in slots},
        )
        for each in self.constraints[0]:
            is_plain = all(part.is_affine() for part in each.args) and not each.parameters()
            if is_plain and isinstance(each, _SIGNS) and {v.id for v in each.variables()} <= own:
                state(translate, each)
        player = draft.finish(0, draft.own, join([]))
        lower, upper = np.full(draft.own.size, -np.inf), np.full(draft.own.size, np.inf)
        SimpleBounds(space, player, draft.own, ()).tighten(
            (), np.zeros(player.signs.nodes.size, bool), lower, upper
        )
        space.graph.limit(draft.own, lower, upper)

    def _tie(self, leader: Draft, constraint: Any, variables: list[Any]) -> Rows:
        """Add the equations that make the variables equal a constraint's duals."""
        space, holders = self._leaves.space, [each[1:] for each in self._duals if each[0] is constraint]
        if len(holders) != 1:
            raise ValueError(
                f"duals has the key {quote(constraint)}, which must be one of the constraints of exactly one "
                "follower: the same object, not a copy"
            )
        follower, parts = holders[0]
        if len(parts) != len(variables):
            needed = ("one variable", "two variables, for the heads and the tails", "three variables")[
                len(parts) - 1
            ]
            raise ValueError(f"duals must give {quote(constraint)} {needed}")
        gaps = []
        for duals, variable in zip(parts, variables, strict=True):
            if np.squeeze(duals).shape != tuple(size for size in variable.shape if size != 1):
                raise ValueError(
                    f"The dual of {quote(constraint)} has shape {duals.shape}, "
                    f"but the variable `{variable.name()}` has shape {variable.shape}"
                )
            prices = space("Multiply", duals.ravel(order="F"), follower.unit)
            gaps.append(space("Subtract", self._leaves.slots[variable.id].nodes.ravel(order="F"), prices))
        nodes = join(gaps)
        names = np.full(nodes.size, self._leaves.names.add(Mention("the dual of", constraint))[0])
        return Rows(nodes, names, leader.require("equations", nodes, names))

    @cached_property
    def pricer(self) -> Player:
        """A leader that chooses only the variables that are tied to duals."""
        slots = [each.slot for each in self.placed if each.group == TIED]
        return Player(
            "the leader", join(s.symbols for s in slots), join(s.names for s in slots), equations=self._ties
        )

    @cached_property
    def cone_form(self) -> "CvxpyModel | None":
        """The same model with second-order cones for its powers, and quadratic rows, if it can have that."""
        try:
            return CvxpyModel(*self._arguments, conic=True)
        except ValueError:
            return None

    @property
    def parameter_places(self) -> dict[int, tuple[Any, Indices]]:
        """By id: each parameter, and its entries' places in a level's values, or −1 for a declared zero."""
        return {key: each for key, each in self._leaves.places.items() if not each[0].args}

    @property
    def opaque_parameters(self) -> set[int]:
        """The ids of those that enter a function which only CVXPY can compute."""
        return {p.id for node, _ in self._leaves.places.values() if node.args for p in node.parameters()}

    def parameter_values(self, overrides: Mapping[int, Any] | None = None) -> Vector:
        """Their present values, but for those that `overrides` has by id."""
        return self._leaves.values(overrides or {})

    def level_for(self, values: Vector) -> SingleLevel:
        """The single-level problem at these values of the parameters."""
        return self.form.level(values)

    def level(self) -> SingleLevel:
        """The single-level problem at the parameters' present values."""
        values = self.parameter_values()
        if self._level is None or not np.array_equal(values, self._level.values[: values.size]):
            self._level = self.level_for(values)
        return self._level

    def columns_of(self, variable: Any) -> Indices:
        """The places of a variable's entries in a point, in its shape, with −1 for a declared zero."""
        return self.form.columns(self._leaves.slots[variable.id].nodes)

    def guess(self, level: SingleLevel) -> Vector:
        """The variables' values, moved into the bounds, as a point of the single-level problem."""
        z, (lower, upper), form = np.zeros(level.problem.n or 0), level.problem.bounds, self.form
        for each in self.placed:
            z[each.columns] = each.slot.read()
        # A weight or a radius of zero makes a follower degenerate, so a missing value stays off its bounds.
        margin = _INSIDE * np.minimum(upper - lower, 1.0) * np.isnan(z)
        z = np.minimum(np.maximum(np.where(np.isnan(z), 0.0, z), lower + margin), upper - margin)
        inside = form.columns(join(player.domains.nodes for player in (form.leader, *form.followers)))
        inside = inside[(z[inside] <= 0) | (margin[inside] > 0)]
        z[inside] = np.maximum(z[inside], np.minimum(1.0, (lower[inside] + upper[inside]) / 2))
        return z

    def store(self, level: SingleLevel, z: Vector) -> tuple[list[dict[str, Vector]], float]:
        """Set the values and the followers' duals. Returns the values by group and key, and `fun`."""
        for problem in self._problems:
            if problem.status is not None:  # CVXPY has solved it, and has no public way to forget that
                problem._clear_solution()
        groups: list[dict[str, Vector]] = [{}, {}, {}]
        for slot, group, columns, key in self.placed:
            groups[group][key] = slot.write(z[columns])
        scaled = z * level.scales
        for constraint, _, parts in self._duals:
            for variable, duals in zip(constraint.dual_variables, parts, strict=True):
                variable.save_value(scaled[self.form.columns(duals)])
        return groups, self.objective(level, z)

    def objective(self, level: SingleLevel, z: Vector) -> float:
        """The leader's objective, as the user wrote it, at the variables' values, which are those of `z`."""
        expression = self._problems[0].objective.args[0]
        with np.errstate(all="ignore"):
            value = float(np.asarray(expression.value).item())
            if not np.isfinite(value) and all(np.max(c.violation()) <= 1e-6 for c in self.leader_domain):
                with contextlib.suppress(ValueError):  # rounding has led just outside a domain
                    return self.slopes(expression, level, z)[0]
        return value

    def slopes(self, expression: Any, level: SingleLevel, z: Vector) -> _Slopes:
        """A scalar's value, and its gradients: in `z`, in the level's values, and by its other parameters."""
        if id(expression) not in self._tapes:
            # Parameters that only the expression has are added to a copy, so that the model keeps its own.
            leaves = self._leaves.extended()
            with reading():
                row = Values(leaves, "the expression")(expression).ravel()
            symbols = join(
                [level.variables, level.parameters, leaves.parameters[self.form.parameters.size :]]
            )
            self._tapes = {id(expression): ((expression, leaves), leaves.space.tape(row, symbols))}
        (_, leaves), tape = self._tapes[id(expression)]
        point = np.concatenate([z, level.values, leaves.values({}, self.form.parameters.size)])
        in_z, in_values, rest = np.split(tape.pull_back(point, [1.0]), [z.size, z.size + level.values.size])
        rest = np.concatenate([np.zeros(self.form.parameters.size), rest, [0.0]])
        others = {
            p: rest[place]
            for key, (p, place) in leaves.places.items()
            if key not in self._leaves.places and not p.args
        }
        return float(tape.values(point)[0]), in_z, in_values, others

    @cached_property
    def leader_domain(self) -> list[Any]:
        """The constraints that the leader's atoms imply, such as `x >= 0` for `inv_pos(x)`."""
        statements = (self._problems[0].objective, *self._problems[0].constraints)
        return [
            each for statement in statements for part in statement.args for each in part.domain if each.size
        ]
