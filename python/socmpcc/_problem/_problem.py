"""The description of a problem."""

import copy
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._backend import core
from ._arrays import Vector, as_cones, as_vector, freeze
from ._blocks import Affine, Function, Objective, Quadratic, as_block
from ._box import Box, checked, count_pairs, tightened
from ._callbacks import CheckedCallbacks
from ._followers import Followers
from ._graph import GraphObjective, GraphRows, calls_python
from ._limits import as_bounds
from ._updates import Reuse, updated_part
from ._wording import Wording

_COMPILED = (Affine, GraphRows)


class Instance(NamedTuple):
    """A problem bound to the core for one solve. Its rows are the objective, ineq, eq, G and H."""

    model: "core.Model"
    x: Vector
    lower: Vector
    upper: Vector
    ineq_rows: int
    eq_rows: int

    def split(self, rows: Any) -> tuple[Any, Any, Any, Any]:
        """The ineq, eq, G and H parts of something with one row per constraint."""
        pairs = self.ineq_rows + self.eq_rows
        middle = (pairs + rows.shape[0]) // 2
        return rows[: self.ineq_rows], rows[self.ineq_rows : pairs], rows[pairs:middle], rows[middle:]


class Problem:
    """`min f(x)` subject to `ineq(x) <= 0`, `eq(x) = 0`, bounds, and `K ∋ G(x) ⊥ H(x) ∈ K`.

    `cones` lists the sizes of the second-order cones that make up K, each with its head entry first.
    `box` adds pairs `lower <= x <= upper ⊥ F(x)`.
    A problem copies its data and does not change, so threads may share it.
    """

    # What a problem has unless it is given more.
    _wording = Wording()
    _objective: Quadratic | Objective | None = None
    _ineq: tuple[Affine | Function, ...] = ()
    _eq: tuple[Affine | Function, ...] = ()
    _lower, _upper = as_bounds(None)
    _bounded = False
    _box: Box | None = None
    _reuse: Reuse | None = None
    _cone_form: "Callable[[], Problem | None] | None" = None  # the same model with quadratic rows alone
    _roles: Followers | None = None  # if it stands for a bilevel problem

    def __init__(
        self,
        objective: Any = None,
        G: Any = None,
        H: Any = None,
        cones: Any = None,
        ineq: Any = None,
        eq: Any = None,
        bounds: Any = None,
        box: Box | None = None,
    ) -> None:
        if (G is None) != (H is None):
            raise ValueError(f"G and H come together, but {'G' if G is None else 'H'} is None")
        if cones is None and G is not None:
            raise ValueError("cones is missing: list the cone sizes, such as [1] * m for an ordinary MPCC")
        self._objective = _as_objective(objective)
        self._G = None if G is None else as_block(G, "G")
        self._H = None if H is None else as_block(H, "H")
        self._cones = freeze(as_cones(() if cones is None else cones))
        self._cone_rows = int(self._cones.sum())
        self._ineq = _as_blocks(ineq, "ineq")
        self._eq = _as_blocks(eq, "eq")
        if bounds is not None:
            self._lower, self._upper = as_bounds(bounds)
            self._bounded = bool(np.isfinite(self.bounds).any())
        self._box = None if box is None else checked(box)
        # What follows from a box, by the number of variables.
        self._standard_forms: dict[int, Any] = {}
        self._tightened: dict[int, tuple[Vector, Vector]] = {}
        self._n = self._count_variables()
        for name, block in (("G", self._G), ("H", self._H)):
            if block is None or isinstance(block, _COMPILED):
                self._check_cone_rows(name, 0 if block is None else block._core.rows)
        if self._box is not None and self._n:
            self._start(None)  # checks the box against the variables and their bounds

    @property
    def objective(self) -> Quadratic | Objective | None:
        """The objective, or None if any feasible point will do."""
        return self._objective

    @property
    def G(self) -> Affine | Function | None:
        """The first member of the complementary pairs."""
        return self._G

    @property
    def H(self) -> Affine | Function | None:
        """The second member of the complementary pairs."""
        return self._H

    @property
    def cones(self) -> tuple[int, ...]:
        """The cone sizes."""
        return tuple(self._cones.tolist())

    @property
    def ineq(self) -> tuple[Affine | Function, ...]:
        """The blocks of `g(x) <= 0`."""
        return self._ineq

    @property
    def eq(self) -> tuple[Affine | Function, ...]:
        """The blocks of `h(x) = 0`."""
        return self._eq

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """Lower and upper bounds. An array of length 1 applies to every variable."""
        return self._lower, self._upper

    @property
    def box(self) -> Box | None:
        """The box pairs, with limits like those of `bounds`."""
        return self._box

    @property
    def n(self) -> int | None:
        """The number of variables, or None if only `x0` can tell."""
        return self._n

    def updated(
        self,
        *,
        objective: Any = None,
        G: Any = None,
        H: Any = None,
        ineq: Any = None,
        eq: Any = None,
        bounds: Any = None,
        box: Box | None = None,
    ) -> "Problem":
        """A problem with some parts replaced. Its solves share orderings and workspace with this one's.

        Each argument is as in the constructor. In place of a block, a vector replaces only the `q` of a
        `Quadratic` or the `b` of an `Affine`; for `ineq` and `eq`, those of all their blocks in order.
        """
        other = Problem(
            updated_part(self._objective, objective, "objective"),
            updated_part(self._G, G, "G"),
            updated_part(self._H, H, "H"),
            self._cones,
            updated_part(self._ineq, ineq, "ineq"),
            updated_part(self._eq, eq, "eq"),
            SimpleNamespace(lb=self._lower, ub=self._upper) if bounds is None and self._bounded else bounds,
            self._box if box is None else box,
        )
        if self._n is not None and other._n not in (None, self._n):
            raise ValueError(f"The new parts have {other._n} variables, but the problem has {self._n}")
        other._n = other._n or self._n
        other._reuse = self._shared_reuse()
        return other

    def _shared_reuse(self) -> Reuse:
        """Made on first use, so that a problem that is never updated keeps nothing after its solves."""
        if self._reuse is None:
            self._reuse = Reuse()
        return self._reuse

    def __repr__(self) -> str:
        box = "" if self._box is None else ", box pairs"
        return f"{type(self).__name__}(n={self.n}, {self._cones.size} cones with {self._cone_rows} rows{box})"

    def _with_bounds(self, lower: Vector, upper: Vector) -> "Problem":
        """The same problem within other bounds, which are not checked."""
        other = copy.copy(self)
        other._lower, other._upper, other._bounded = freeze(lower), freeze(upper), True
        other._tightened = {}
        return other

    def _refined(self, x: Vector, fun: float) -> float:
        """The objective at `x` as the user wrote it, given the core's value."""
        return self._objective._refined(x, fun) if isinstance(self._objective, Quadratic) else fun

    def _named_blocks(self) -> Iterator[tuple[str, Affine | Function]]:
        for group, blocks in (("ineq", self._ineq), ("eq", self._eq)):
            for index, block in enumerate(blocks):
                yield group if len(blocks) == 1 else f"{group}[{index}]", block
        if self._G is not None and self._H is not None:
            yield "G", self._G
            yield "H", self._H
        if self._box is not None:
            yield "box.F", self._box.F
            if isinstance(self._box.on, Affine | Function):
                yield "box.on", self._box.on

    def _has_callbacks(self) -> bool:
        blocks = (self._objective, *(block for _, block in self._named_blocks()))
        return any(map(calls_python, blocks))

    def _count_variables(self) -> int | None:
        objective = self._objective
        counts = []
        if isinstance(objective, Quadratic | GraphObjective):
            counts.append(("objective", objective._core.columns))
        for name, block in self._named_blocks():
            if isinstance(block, _COMPILED) and block._core.rows:
                counts.append((name, block._core.columns))
        if self._lower.size != 1:
            counts.append(("bounds", self._lower.size))
        if self._box is not None and self._box.on is None and (pairs := count_pairs(self._box)) is not None:
            counts.append(("box (with no `on`, a pair for each variable)", pairs))
        for name, count in counts[1:]:
            if count != counts[0][1]:
                raise ValueError(f"{name} has {count} variables, but {counts[0][0]} has {counts[0][1]}")
        return counts[0][1] if counts else None

    def _check_cone_rows(self, name: str, rows: int) -> None:
        if rows != self._cone_rows:
            raise ValueError(f"cones add up to {self._cone_rows}, but {name} has {rows} rows")

    def _start(self, x: Any, name: str = "x0", clip: bool = True) -> tuple[Vector, Vector, Vector]:
        """The checked point, moved into the bounds if `clip`, and the bounds, with those of the box."""
        if x is None and self._n is None:
            raise ValueError(
                f"{name} is needed: no matrix, and no array of bounds, tells the number of variables"
            )
        x = np.zeros(self._n or 0) if x is None else as_vector(x, name)
        if self._n not in (None, x.size):
            raise ValueError(f"{name} has length {x.size}, but the problem has {self._n} variables")
        if x.size == 0:
            raise ValueError("The problem has 0 variables, but needs at least 1")
        lower, upper = self._lower, self._upper
        if lower.size != x.size:
            lower, upper = lower.repeat(x.size), upper.repeat(x.size)
        if self._box is not None:
            if x.size not in self._tightened:
                lower, upper = tightened(self._box, lower, upper)
                self._tightened[x.size] = freeze(lower), freeze(upper)
            lower, upper = self._tightened[x.size]
        if clip and (self._bounded or self._box is not None):
            x = np.minimum(np.maximum(x, lower), upper)
        return x, lower, upper

    def _instance(self, x: Any, name: str = "x0", clip: bool = True) -> Instance:
        """Bind the problem to the core at `x`, which is moved into the bounds if `clip`."""
        if self._box is not None:
            raise NotImplementedError("The core takes box pairs only in their standard form")
        x, lower, upper = self._start(x, name, clip)
        blocks, ineq_rows, eq_rows = self._core_blocks(x)
        model = core.Model(blocks, ineq_rows, eq_rows, self._cones, lower, upper, self._objective is not None)
        return Instance(model, x, lower, upper, ineq_rows, eq_rows)

    def _core_blocks(self, x: Vector) -> tuple[list[Any], int, int]:
        """The blocks that the core stacks, and the numbers of ineq and eq rows."""
        blocks: list[Any]
        if isinstance(self._objective, Quadratic | GraphObjective):
            blocks = [self._objective._core]
        else:
            blocks = [None if self._objective is None else CheckedCallbacks(self._objective, "objective", x)]
        counts = {"ineq": 0, "eq": 0}
        for name, block in self._named_blocks():
            bound: Any = block._core if isinstance(block, _COMPILED) else CheckedCallbacks(block, name, x)
            rows = bound.rows
            if name in ("G", "H"):
                self._check_cone_rows(name, rows)
            else:
                counts[name.partition("[")[0]] += rows
            if rows:
                blocks.append(bound)
        return blocks, counts["ineq"], counts["eq"]


def _as_objective(objective: Any) -> Quadratic | Objective | None:
    if objective is None or isinstance(objective, Quadratic | Objective):
        return objective
    if callable(objective) and not isinstance(objective, Affine | Function):
        return Objective(objective)
    raise TypeError(
        f"objective must be a Quadratic, an Objective, a callable or None, not {type(objective).__name__}"
    )


def _as_blocks(blocks: Any, name: str) -> tuple[Affine | Function, ...]:
    if isinstance(blocks, list | tuple):
        return tuple(as_block(block, f"{name}[{index}]") for index, block in enumerate(blocks))
    return () if blocks is None else (as_block(blocks, name),)


def check_problem(problem: Any) -> None:
    """Refuse anything but a Problem."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, not {type(problem).__name__}")
