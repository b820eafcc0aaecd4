"""Finds the leader's inequalities that only bound one of its variables."""

from typing import Any

import numpy as np

from ..._problem._arrays import Vector
from ..._problem._expressions import Expressions
from ..._problem._graph import Nodes
from ..._problem._players import Indices, Player


class SimpleBounds:
    """The leader's variables come first among the `variables`."""

    def __init__(self, space: Expressions, leader: Player, variables: Nodes, parameters: Any) -> None:
        signs = leader.signs.nodes
        rows = np.flatnonzero(space.degrees(signs, variables) == 1)
        self._zero = np.zeros(variables.size)
        self._rows = self._columns = rows
        if rows.size:
            _, columns, starts = space.tape(signs[rows], variables, parameters).jacobian(self._zero)
            single = np.flatnonzero(np.diff(starts) == 1)
            single = single[columns[starts[single]] < leader.own.size]
            self._rows, self._columns = rows[single], columns[starts[single]]
            self._tape = space.tape(signs[self._rows], variables, parameters)

    def tighten(self, values: Any, is_void: Any, lower: Vector, upper: Vector) -> tuple[Indices, Indices]:
        """Narrow `lower` and `upper`. Returns the rows that those then stand for, and their variables."""
        if not self._rows.size:
            return self._rows, self._columns
        tape, columns = self._tape.with_parameters(values), self._columns
        slopes, low, high = tape.jacobian(self._zero)[0], lower.copy(), upper.copy()
        with np.errstate(all="ignore"):
            limits = np.where(is_void[self._rows], -np.inf, -tape.values(self._zero)) / slopes
        np.maximum.at(low, columns[slopes > 0], limits[slopes > 0])
        np.minimum.at(high, columns[slopes < 0], limits[slopes < 0])
        fits = low <= high  # the others stay rows, so that the solve reports them
        lower[fits], upper[fits] = low[fits], high[fits]
        taken = fits[columns] & (slopes != 0)
        return self._rows[taken], columns[taken]
