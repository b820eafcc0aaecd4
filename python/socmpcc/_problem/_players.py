"""A player of a bilevel problem as nodes of a graph, which is all that a front end hands over."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._expressions import join
from ._graph import ONE, ZERO, Nodes

Indices: TypeAlias = NDArray[np.integer[Any]]


class Names:
    """A register that gives a number to each entry of each thing that the user wrote."""

    def __init__(self) -> None:
        self._starts = [0]
        self._things: list[tuple[object, tuple[int, ...]]] = []

    def add(self, text: object, shape: tuple[int, ...] = ()) -> Indices:
        """The numbers of a new thing's entries, in column order. `text` is printed only when needed."""
        self._things.append((text, shape))
        self._starts.append(self._starts[-1] + math.prod(shape))
        return np.arange(self._starts[-2], self._starts[-1])

    def __getitem__(self, number: int) -> str:
        at = bisect_right(self._starts, number) - 1
        text, shape = self._things[at]
        if math.prod(shape) == 1:
            return str(text)
        entry = int(number - self._starts[at])
        if max(shape) == math.prod(shape):
            return f"entry {entry} of {text}"
        return f"entry {tuple(map(int, np.unravel_index(entry, shape, order='F')))} of {text}"


class Rows(NamedTuple):
    """Constraints, with the number of each one's name, and for a follower the symbol of each one's dual."""

    nodes: Nodes = join([])
    names: Indices = join([])
    duals: Nodes = join([])

    @staticmethod
    def stack(parts: Iterable["Rows"]) -> "Rows":
        """One after another."""
        return Rows(*map(join, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Player:
    """Minimises `cost` over the symbols `own`.

    Its `equations` are zero, its `signs` are nonnegative, and its `conic` rows lie in `cones`. `domains` are
    those of its own symbols that must stay above zero for its functions to be defined. A follower's
    Lagrangian is `cost / unit + duals·equations − duals·(all other rows)`.
    """

    name: str
    own: Nodes
    own_names: Indices
    cost: int = ZERO
    equations: Rows = field(default_factory=Rows)
    signs: Rows = field(default_factory=Rows)
    conic: Rows = field(default_factory=Rows)
    cones: Indices = field(default_factory=lambda: join([]))
    domains: Rows = field(default_factory=Rows)
    unit: int = ONE
    # The leader's bounds. A follower's are among its `signs`, and here only say where it may be sampled.
    lower: Any = -np.inf
    upper: Any = np.inf
    has_data: bool = False  # whether its cost squares long sums, which would lose digits if multiplied out

    @property
    def rows(self) -> Rows:
        """All but the domains."""
        return Rows.stack([self.signs, self.conic, self.equations])

    @property
    def duals(self) -> Nodes:
        """Those of `rows`, and then of the domains."""
        return join([self.rows.duals, self.domains.duals])
