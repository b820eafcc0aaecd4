"""A Pyomo model as a `Problem`. The model itself is only read."""

import contextlib
import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables
from pyomo.environ import maximize

from .._algebraic._driver import PART_NAMES
from .._algebraic._kinks import kink_hints, kinks
from .._algebraic._parts import Parts, Sides, arguments, as_parts
from .._backend import core
from .._problem._arrays import Vector
from .._problem._box import Box
from .._problem._point import Multipliers
from .._problem._problem import Problem
from .._problem._wording import Wording
from ._components import active_components, scaling_factors
from ._conditions import Conditions, Limited, finite, limits
from ._expressions import Term, Translator, is_constant

_NAMED = 3  # fixed variables in a message


class Translation:
    """The `problem` that a model states, in its free `variables`, with the `constraints` that hold them."""

    def __init__(self, model: Any) -> None:
        components = active_components(model)
        self._read = Translator()
        self._conditions = Conditions(self._read, scaling_factors(components.blocks))
        self.objective = next(iter(components.objectives), None)
        self.sense = -1.0 if self.objective is not None and self.objective.sense == maximize else 1.0
        self.constraints, self.blocks = components.constraints, components.blocks
        cost: list[Term] = []
        if self.objective is not None:
            with _reading(self.objective):
                term = finite(self._read(self.objective.expr))
                cost.append(term if self.sense > 0 else self._read.difference(0.0, term))
        for constraint in components.constraints:
            with _reading(constraint):
                self._conditions.add_constraint(constraint)
        for pair in components.pairs:
            with _reading(pair):
                self._conditions.add_pair(pair)
        self.variables = self._read.variables
        self._own_bounds = self._variable_bounds()
        self._sides = Sides(*_limits_of(self._conditions.rows))
        self.problem = self._build(cost)

    def _variable_bounds(self) -> tuple[Vector, Vector]:
        """A model that has no free variable gets one that nothing uses."""
        lower, upper = np.zeros((2, max(1, len(self.variables))))
        for j, variable in enumerate(self.variables):
            with _reading(variable):
                lower[j], upper[j] = limits(*variable.bounds)
        return lower, upper

    def _limited_sides(self) -> list[Limited]:
        conditions = self._conditions
        return [
            *(side for pair in conditions.pairs for side in pair),
            *(side for side, _ in conditions.boxes),
        ]

    def _guarded_bounds(self) -> tuple[Vector, Vector]:
        """The bounds, with the pairs' limits on plain variables if some function needs that protection."""
        lower, upper = (side.copy() for side in self._own_bounds)
        for side in self._limited_sides() if self._read.has_partial_function else ():
            j = self._read.column(side.body)
            if j is not None and side.lower <= upper[j] and side.upper >= lower[j]:
                lower[j], upper[j] = max(lower[j], side.lower), min(upper[j], side.upper)
        return lower, upper

    def _build(self, cost: list[Term]) -> Problem:
        conditions, bounds = self._conditions, self._guarded_bounds()
        held = [side for side, _ in conditions.boxes]
        for side in held:
            if (j := self._read.column(side.body)) is not None:
                with _reading(side.component):
                    limits(max(side.lower, bounds[0][j]), min(side.upper, bounds[1][j]))
        terms = [
            cost,
            [row.body for row in conditions.rows],
            *([conditions.slack(pair[k]) for pair in conditions.pairs] for k in range(2)),
            [function for _, function in conditions.boxes],
            [side.body for side in held],
        ]
        graph = core.Graph()
        symbols = graph.symbols(bounds[0].size)
        f, g, *pairs = self._read.nodes(graph, symbols, terms)
        blocks = as_parts(graph, symbols, Parts(f, *self._sides.split(graph, g), *pairs), PART_NAMES)
        given = arguments(blocks, Box(None, *_limits_of(held)))
        problem = Problem(**given, cones=[1] * len(conditions.pairs), bounds=bounds)
        problem._n = symbols.size
        problem._wording = _PyomoWording(self, blocks)
        return problem

    def start(self) -> Vector:
        """The variables' values, with NaN for none."""
        x = np.full(max(1, len(self.variables)), np.nan)
        for j, variable in enumerate(self.variables):
            if variable.value is not None:
                x[j] = variable.value
                if not math.isfinite(x[j]):
                    raise ValueError(f"{variable.name} has the value {x[j]}, but a start must be finite")
        return x

    def duals(self, multipliers: Multipliers) -> list[float]:
        """For each constraint, how the objective changes with its limit."""
        slopes = -self.sense * self._sides.on_rows(multipliers) + 0.0
        found = {
            id(row.component): float(slope) for row, slope in zip(self._conditions.rows, slopes, strict=True)
        }
        return [found.get(id(constraint), 0.0) for constraint in self.constraints]

    def reduced_costs(self, multipliers: Multipliers) -> Vector:
        """For each variable, how the objective changes with its own active bound."""
        lower, upper = np.equal(self._own_bounds, self.problem.bounds)
        costs: Vector = -self.sense * multipliers.bounds * np.where(multipliers.bounds < 0, lower, upper)
        return costs

    def _fixed_in_pairs(self) -> Iterator[str]:
        """The fixed variables that are all of one side of a pair, with those pairs."""
        for side in self._limited_sides():
            for written in side.component._args if is_constant(side.body) else ():
                variables = list(identify_variables(written, include_fixed=True))
                if variables and all(variable.fixed for variable in variables):
                    yield f"{variables[0].name} is fixed, but its pair {side.component.name} still binds"
                    break


class _PyomoWording(Wording):
    def __init__(self, translation: Translation, blocks: Parts) -> None:
        self._source, self._conditions, self._blocks = translation, translation._conditions, blocks

    def row(self, block: str, index: int) -> str:
        return str(self._conditions.rows[self._source._sides.origin(block, index)].component.name)

    def pair(self, cone: int, side: str, entry: int) -> str:
        return str(self._conditions.pairs[cone][0].component.name)

    def box(self, index: int) -> str:
        return str(self._conditions.boxes[index][0].component.name)

    def variable(self, index: int) -> str:
        return str(self._source.variables[index].name)

    def hints(self, x: Vector) -> list[str]:
        hints = kink_hints(kinks(zip(PART_NAMES, self._blocks, strict=True), x))
        if fixed := list(islice(self._source._fixed_in_pairs(), _NAMED)):
            hints.append(f"Note that {'; '.join(fixed)}. To drop a pair, as PATH would, deactivate it.")
        return hints


def _limits_of(rows: list[Limited]) -> tuple[Vector, Vector]:
    return np.array([row.lower for row in rows], float), np.array([row.upper for row in rows], float)


@contextlib.contextmanager
def _reading(component: Any) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {component.name}: {error}") from None
