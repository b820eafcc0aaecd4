"""A player while it is being translated: the variables and the rows that its atoms add."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._problem._arrays import Matrix
from .._problem._expressions import join
from .._problem._graph import ONE, Nodes, jacobian
from .._problem._players import Indices, Player, Rows
from ._leaves import Leaves, Slot

_SHORT = 3  # a sum of up to this many variables never gets one of its own
_PER_ROW = 3  # the entries that a sum's variable and equation add to a triangle of the Newton matrix
_OVERLAP = 16  # the fill of sums is counted if it is small enough when this many products share each entry
_KINDS = ("equations", "signs", "conic", "domains")


class Draft:
    """A `direction` says what a new variable may be: above (1), below (−1) or only equal to (0) its value."""

    def __init__(self, leaves: Leaves, name: str, slots: list[Slot], is_follower: bool) -> None:
        self.space, self.name, self.is_follower = leaves.space, name, is_follower
        self.own, self._own_names = join(s.symbols for s in slots), [slot.names for slot in slots]
        self.unit = int(self.space.symbols(1)[0]) if is_follower else ONE
        self.context = 0  # the number of the name of the statement that is being translated
        self.curved: list[Nodes] = []  # the arguments of smooth atoms
        self._rows: dict[str, list[Rows]] = {kind: [] for kind in _KINDS}
        self._cones: list[Indices] = []
        self._positive, self._slots = join([]), leaves.slots

    @property
    def unknown(self) -> Nodes:
        """The symbols that are no data to this player."""
        return self.own if self.is_follower else join([self.own, *(s.symbols for s in self._slots.values())])

    def variables(self, shape: tuple[int, ...]) -> Nodes:
        """New ones, which the player chooses."""
        symbols = self.space.symbols(math.prod(shape))
        self.own = join([self.own, symbols])
        self._own_names.append(np.full(symbols.size, self.context))
        return symbols.reshape(shape, order="F")

    def require(self, kind: str, nodes: Nodes, names: Indices | None = None) -> Nodes:
        """Add rows of one kind. Returns their duals, in their shape."""
        duals = self.space.symbols(nodes.size)
        names = np.full(nodes.size, self.context) if names is None else names
        self._rows[kind].append(Rows(nodes.ravel(order="F"), names, duals))
        return duals.reshape(nodes.shape, order="F")

    def below(self, lower: Any, upper: Any) -> Nodes:
        """Add `lower <= upper`."""
        return self.require("signs", self.space("Subtract", upper, lower))

    def in_cones(self, heads: Nodes, tails: Nodes) -> Nodes:
        """Add second-order cones along the last axis of `tails`. Each dual has its head first."""
        self._cones.append(np.full(heads.size, 1 + tails.shape[-1]))
        return self.require("conic", np.concatenate([heads[..., None], tails], axis=-1).T).T

    def lifted(self, nodes: Nodes, direction: int, chosen: Any) -> Nodes:
        """The nodes, with new variables for those that a mask selects."""
        result = np.array(nodes)
        if np.any(chosen):
            values = result[chosen]
            result[chosen] = symbols = self.variables(values.shape)
            gaps = self.space("Subtract", symbols, values)
            is_bent = (self.space.degrees(values, self.own) > 1) & self.is_follower
            self.require("equations", gaps[~is_bent])
            self.require("signs", self.space.affine(gaps[is_bent], direction))
        return result

    def affine(self, nodes: Nodes, direction: int) -> Nodes:
        """The same, for all that are not affine in a follower's variables."""
        return self.lifted(nodes, direction, self.is_follower and self.space.degrees(nodes, self.own) > 1)

    def positive(self, nodes: Nodes, direction: int) -> Nodes:
        """The same, for all that could fall to zero or below in a solve, which those variables never do."""
        lower = self.space.graph.ranges(nodes)[0].reshape(nodes.shape)
        is_own = np.isin(nodes, self.own)
        # The leader's bounds and the followers' domains hold at every step. A follower's row may not.
        is_safe = (lower > 0) | ((lower == 0) & ~is_own & (self.space.degrees(nodes, self.unknown) <= 1))
        nodes = self.lifted(nodes, direction, ~is_safe & ~is_own)
        new = np.setdiff1d(nodes[~is_safe], self._positive)
        self._positive = join([self._positive, new])
        self.space.graph.limit(new, np.zeros(new.size), np.full(new.size, np.inf))
        self.require("domains", new)
        return nodes

    def finish(self, cost: int, unknown: Nodes, others: Nodes) -> Player:
        """The player. A long sum of the `unknown` symbols gets a variable if its curvature would fill in."""
        space, sums = self.space, np.unique(join(part.ravel() for part in self.curved))
        sums = sums[space.degrees(sums, unknown) == 1]
        pattern = jacobian(space.tape(sums, unknown, others), np.zeros(unknown.size))
        is_long = np.diff(pattern.indptr) > _SHORT
        sums = sums[is_long]
        fills = _fills_in(pattern if is_long.all() else pattern[is_long])
        rows = {kind: Rows.stack(parts) for kind, parts in self._rows.items()}
        if fills.any():
            symbols = self.lifted(sums, 0, fills)[fills]
            cost = space.graph.substitute([cost], sums[fills], symbols)[0]
            for kind, part in rows.items():
                rows[kind] = part._replace(nodes=space.graph.substitute(part.nodes, sums[fills], symbols))
            rows["equations"] = Rows.stack([rows["equations"], self._rows["equations"][-1]])
        names, cones = join(self._own_names), join(self._cones)
        parts: dict[str, Any] = rows
        return Player(
            self.name, self.own, names, cost, cones=cones, unit=self.unit, has_data=not fills.all(), **parts
        )


def _fills_in(X: Matrix) -> Any:
    """For each row, whether its block of XᵀX is singular, or has more entries than its block of X."""
    rows, columns = X.shape
    if rows == 0:
        return np.zeros(0, bool)
    starts = np.append(X.indptr, np.full(columns, X.nnz))
    links = sp.csr_array((np.ones(X.nnz), X.indices + rows, starts), (rows + columns,) * 2)
    count, block = connected_components(links, directed=False)
    of_rows, lengths = block[:rows], np.diff(X.indptr).astype(np.float64)
    height, width = (np.bincount(part, minlength=count) for part in (of_rows, block[rows:]))
    allowed, pairs = (
        np.bincount(of_rows, each, count) for each in (lengths + _PER_ROW, lengths * (lengths + 1) / 2)
    )
    entries = np.minimum(width * (width + 1) / 2, pairs)
    in_doubt = (height >= width) & (entries > allowed) & (pairs <= _OVERLAP * allowed)
    if in_doubt.any():
        part = links[np.flatnonzero(in_doubt[of_rows])]
        entries[in_doubt] = np.bincount(block[sp.triu(part.T @ part).row], minlength=count)[in_doubt]
    return ((height < width) | (entries > allowed))[of_rows]
