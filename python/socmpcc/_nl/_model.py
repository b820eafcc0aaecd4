"""An .nl file as a `Problem`."""

import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._algebraic._driver import PART_NAMES
from .._algebraic._kinks import kink_hints, kinks
from .._algebraic._parts import Parts, Sides, arguments, as_parts
from .._backend import core
from .._problem._arrays import Vector
from .._problem._box import Box
from .._problem._graph import compiled
from .._problem._point import Multipliers
from .._problem._problem import Problem
from .._problem._wording import Wording

_HUGE = 1e20  # a limit this large is none, as in `bounds`
_LOWER_SIDE, _UPPER_SIDE = 1, 2  # the bits that say which bounds of a variable belong to its pair


class CrossedLimitsError(ValueError):
    """The file is sound, but no number lies between some lower limit and its upper one."""


def read_nl(path: str | os.PathLike[str], relax: bool = False) -> tuple[Problem, Vector]:
    """The problem in an .nl file of AMPL, JuMP or Pyomo, and its start, in the file's order of variables.

    A maximised objective is negated. Constraints become `ineq` and `eq` as in `from_casadi`, and
    pairs the `box`. Messages use the names in the .row and .col files, if those lie beside it.
    Integer variables are refused, unless `relax` asks to take them as continuous.
    """
    file = NlFile(Path(path), relax)
    return NlModel(file).problem, np.nan_to_num(file.start, nan=0.0)


class Names:
    """The names of the rows, objectives and variables: from the files beside the .nl file, or else AMPL's."""

    def __init__(self, path: Path, rows: int, objectives: int, variables: int) -> None:
        self._first_objective = rows
        self._rows = _listed(path.with_suffix(".row"), (rows, rows + objectives))
        self._columns = _listed(path.with_suffix(".col"), (variables,))

    def row(self, index: int) -> str:
        return self._rows[index] if self._rows else f"_scon[{index + 1}]"

    def objective(self, index: int) -> str:
        line = self._first_objective + index
        return self._rows[line] if line < len(self._rows) else f"_sobj[{index + 1}]"

    def variable(self, index: int) -> str:
        return self._columns[index] if self._columns else f"_svar[{index + 1}]"


def _listed(path: Path, counts: tuple[int, ...]) -> list[str]:
    try:
        lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")
    except OSError:
        return []
    names = [name for line in lines if (name := line.strip())]
    if len(names) in counts:
        return names
    warnings.warn(f"{path} is ignored: it has {len(names)} names, but needs {counts[-1]}", stacklevel=2)
    return []


class NlFile:
    """What a file says. Its functions are nodes of `graph`, and `start` is NaN where it gives no value."""

    def __init__(self, path: Path, relax: bool) -> None:
        self.path, self.graph = path, core.Graph()
        try:
            fields = core.parse_nl(path.read_bytes(), self.graph)
        except ValueError as error:
            raise ValueError(f"{path}, {error}") from None
        self.options: list[int] = fields["options"].tolist()
        self.bound_tolerance: float = fields["bound_tolerance"]
        self.variables, self.rows, self.objectives = fields["variables"], fields["rows"], fields["objectives"]
        self.maximised, self.start = fields["maximised"], fields["start"]
        self.bounds, self.ranges = fields["bounds"], fields["ranges"]
        self.partners, self.partner_sides = fields["partners"], fields["partner_sides"]
        if self.variables.size == 0:
            raise ValueError(f"{path} has no variables")
        if (integers := fields["integers"]).size and not relax:
            named = ", ".join(map(self.names.variable, integers[:5])) + (", ..." if integers.size > 5 else "")
            raise ValueError(
                f"{path} has integer variables ({named}), but socmpcc takes only continuous ones. "
                "Fix them, relax them with relax=1, or state a binary y as y >= 0 complements y <= 1"
            )

    @cached_property
    def names(self) -> Names:
        return Names(self.path, self.rows.size, self.objectives.size, self.variables.size)

    def values(self, nodes: Any, x: Vector) -> Vector:
        """Some of the file's functions at a point."""
        return np.asarray(compiled(self.graph, nodes, self.variables).values(x))


class NlModel:
    """The `problem` of a file, with its objective of that `number`. They count from 1, and 0 means none."""

    def __init__(self, file: NlFile, number: int | None = None) -> None:
        count = file.objectives.size
        number = min(1, count) if number is None else number
        if not 0 <= number <= count:
            raise ValueError(f"objno is {number}, but the objectives of {file.path} number {count}")
        self.objective = number - 1 if number else None
        self.sense = -1.0 if number and file.maximised[number - 1] else 1.0
        self._plain, self._paired = np.flatnonzero(file.partners < 0), np.flatnonzero(file.partners >= 0)
        lower, upper = _limits(file.ranges, file.names.row)
        self._sides = Sides(lower[self._plain], upper[self._plain])
        box, bounds = self._box(file, *_limits(file.bounds, file.names.variable))

        graph, f = file.graph, file.objectives[max(number - 1, 0) : number]
        if self.sense < 0:
            f = graph.apply(core.OPERATIONS["Negate"], f, f)
        nodes = Parts(f, *self._sides.split(graph, file.rows[self._plain]), F=file.rows[self._paired])
        try:
            blocks = as_parts(graph, file.variables, nodes, PART_NAMES)
        except ValueError as error:
            raise ValueError(f"In {file.path}, {error}") from None
        self.problem = Problem(**arguments(blocks, box), bounds=bounds)
        self.problem._n = file.variables.size
        self.problem._wording = _NlWording(file.names, self._sides, self._plain, self._paired, blocks)

    def _box(self, file: NlFile, lower: Vector, upper: Vector) -> tuple[Box, tuple[Vector, Vector]]:
        """The pairs' limits, and the bounds that remain. Pyomo may leave a bound out of a pair."""
        partners, sides = file.partners[self._paired], file.partner_sides[self._paired]
        limits = []
        for bounds, side, none in ((lower, _LOWER_SIDE, -np.inf), (upper, _UPPER_SIDE, np.inf)):
            taken = (sides & side) != 0
            limits.append(np.where(taken, bounds[partners], none))
            bounds[partners[taken]] = none
        return Box(None, limits[0], limits[1], partners), (lower, upper)

    def duals(self, multipliers: Multipliers) -> Vector:
        """For each row of the file, how the objective changes with its limit."""
        slopes = np.zeros(self._plain.size + self._paired.size)
        slopes[self._plain] = self._sides.on_rows(multipliers)
        slopes[self._paired] = multipliers.F
        return -self.sense * slopes + 0.0


def _limits(limits: tuple[Vector, Vector], name: Any) -> tuple[Vector, Vector]:
    lower = np.where(limits[0] <= -_HUGE, -np.inf, limits[0])
    upper = np.where(limits[1] >= _HUGE, np.inf, limits[1])
    for i in np.flatnonzero((lower == np.inf) | (upper == -np.inf))[:1]:
        raise ValueError(f"{name(i)} must reach an infinite limit")
    for i in np.flatnonzero(lower > upper)[:1]:
        raise CrossedLimitsError(
            f"No number lies between the limits {lower[i]:g} and {upper[i]:g} of {name(i)}"
        )
    return lower, upper


class _NlWording(Wording):
    def __init__(self, names: Names, sides: Sides, plain: Any, paired: Any, blocks: Parts) -> None:
        self._names, self._sides, self._plain, self._paired, self._blocks = (
            names,
            sides,
            plain,
            paired,
            blocks,
        )

    def row(self, block: str, index: int) -> str:
        return self._names.row(self._plain[self._sides.origin(block, index)])

    def box(self, index: int) -> str:
        return self._names.row(self._paired[index])

    def variable(self, index: int) -> str:
        return self._names.variable(index)

    def hints(self, x: Vector) -> list[str]:
        return kink_hints(kinks(zip(PART_NAMES, self._blocks, strict=True), x))
