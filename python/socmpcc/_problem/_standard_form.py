"""Box pairs as ordinary pairs and equations, and the way back to the user's variables.

With v for what the limits hold, a pair `lower <= v <= upper ⊥ F` becomes

    only lower finite    0 <= v − lower ⊥ F >= 0
    only upper finite    0 <= upper − v ⊥ −F >= 0
    both finite          0 <= v − lower ⊥ F + s >= 0  and  0 <= upper − v ⊥ s >= 0,  with a new variable s
    neither finite       F = 0
    both equal           v = lower

The new variables, pairs and equations follow the user's own.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._arrays import Matrix, Vector, as_vector
from ._blocks import Affine
from ._box import Box, count_pairs, limited, plain_variables, tightened
from ._combination import Term, combine, extend
from ._graph import GraphRows
from ._plain_wording import wording_of
from ._point import Multipliers
from ._problem import Problem
from ._wording import Wording


class Rows(NamedTuple):
    """The rows `on @ v + F @ F(x) + s @ s + offset`."""

    on: Matrix
    F: Matrix
    s: Matrix
    offset: Vector


class Layout:
    """The rows that stand for box pairs with these limits: `G`, `H` and `eq`."""

    def __init__(self, lower: Vector, upper: Vector) -> None:
        self.lower, self.upper = lower, upper
        fixed = lower == upper
        below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        self.two_sided = np.flatnonzero(below & above)
        # The box pair that each ordinary pair, and each equation, comes from.
        self.pairs = np.concatenate([np.flatnonzero(below), np.flatnonzero(above)])
        self.equations = np.flatnonzero(~below & ~above)
        self.sign = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
        self.split = (below & above)[self.pairs]

        def select(chosen: Any, values: Any) -> Matrix:
            kept = np.flatnonzero(values)
            entries = (np.asarray(values[kept], dtype=np.float64), (kept, chosen[kept]))
            return sp.csr_array(entries, shape=(chosen.size, lower.size))

        pairs, sign, held = self.pairs, self.sign, fixed[self.equations]
        none, s = select(pairs, 0 * sign), select(pairs, self.split)[:, self.two_sided]
        ends = np.where(sign > 0, -lower[pairs], upper[pairs])
        self.G = Rows(select(pairs, sign), none, sp.csr_array(s.shape), ends)
        self.H = Rows(none, select(pairs, sign * ~(self.split & (sign < 0))), s, np.zeros(pairs.size))
        self.eq = Rows(
            select(self.equations, held),
            select(self.equations, ~held),
            sp.csr_array((held.size, self.two_sided.size)),
            np.where(held, -lower[self.equations], 0.0),
        )

    def bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Bounds on x, extended to the new variables, which are free."""
        free = np.full(self.two_sided.size, np.inf)
        return np.append(lower, -free), np.append(upper, free)


class StandardForm:
    """A problem with box pairs, restated without.

    `exact` has the user's bounds. `guarded` also has the box's limits on plain variables as bounds, which a
    solve never leaves; as they repeat the pairs, it would not do for judging nondegeneracy.
    """

    def __init__(
        self, source: Problem, wording: Wording, layout: Layout, exact: Problem, eq_rows: int
    ) -> None:
        assert source.box is not None and exact.n is not None
        self.box, self.layout, self.eq_rows = source.box, layout, eq_rows
        self.n = exact.n - layout.two_sided.size
        self.cones, self.cone_rows = source._cones.size, source._cone_rows
        self._on = limited(self.box, self.n)
        lower, upper = (np.broadcast_to(side, self.n) for side in source.bounds)
        exact._wording = _BoxWording(wording, layout, self.n, eq_rows, self.cones)
        self.exact = exact
        self.guarded = exact._with_bounds(*layout.bounds(*tightened(self.box, lower, upper)))
        self._carried = self._bounds_of_the_box(lower, upper)
        # From the multipliers of the new rows of G, H and eq, to those of `on` and `F`.
        parts = (layout.G, layout.H, layout.eq)
        self._gather = sp.csr_array(sp.vstack([sp.hstack([rows.on, rows.F]) for rows in parts]).T)

    def _bounds_of_the_box(self, lower: Vector, upper: Vector) -> tuple[Any, Any, Vector]:
        """The bounds that `guarded` owes to the box alone: their pairs, variables and multipliers' signs."""
        pairs, variables = plain_variables(self.box, self.n)
        sides, limits = [], (self.layout.lower, self.layout.upper)
        for limit, given, tight in zip(limits, (lower, upper), self.guarded.bounds, strict=True):
            own = np.flatnonzero((limit[pairs] == tight[variables]) & (tight[variables] != given[variables]))
            sides.append(own[np.unique(variables[own], return_index=True)[1]])
        both = np.concatenate(sides)
        return pairs[both], variables[both], np.repeat([-1.0, 1.0], [side.size for side in sides])

    def point(self, x: Vector) -> Vector:
        """`x`, followed by the values of the new variables that suit it best."""
        if self.layout.two_sided.size == 0:
            return x
        F = self.box.F(x)[self.layout.two_sided]
        return np.append(x, np.where(np.isfinite(F) & (F < 0), -F, 0.0))

    def restore(self, multipliers: Multipliers, guarded: bool) -> Multipliers:
        """The multipliers of the user's problem, from those of the standard form."""
        first, count = self.cone_rows, self.layout.lower.size
        new_rows = (multipliers.G[first:], multipliers.H[first:], multipliers.eq[self.eq_rows :])
        gathered = self._gather @ np.concatenate(new_rows)
        on, F = gathered[:count], gathered[count:]
        bounds = multipliers.bounds[: self.n].copy()
        if guarded and bounds.any():  # what a bound carries for the box belongs to the box
            pairs, variables, signs = self._carried
            active = signs * bounds[variables] > 0
            on[pairs[active]] += bounds[variables[active]]
            bounds[variables[active]] = 0.0
        own_eq = multipliers.eq[: self.eq_rows]
        return Multipliers(
            multipliers.ineq, own_eq, multipliers.G[:first], multipliers.H[:first], bounds, on, F
        )

    def lift(self, multipliers: Multipliers, x: Vector, name: str) -> Multipliers:
        """The multipliers of the standard form, from those of the user's problem at `x`."""
        layout = self.layout
        sizes = {"eq": self.eq_rows, "G": self.cone_rows, "H": self.cone_rows}
        sizes["box"] = sizes["F"] = layout.lower.size
        eq, G, H, on, F = (
            as_vector(getattr(multipliers, k), f"{name}.{k}", size) for k, size in sizes.items()
        )
        v = self._on(x)
        nearer = np.where(v - layout.lower <= layout.upper - v, 1.0, -1.0)[layout.pairs] == layout.sign
        return Multipliers(
            multipliers.ineq,
            np.append(eq, layout.eq.on @ on + layout.eq.F @ F),
            np.append(G, (layout.G.on @ on) * (nearer | ~layout.split)),
            np.append(H, layout.sign * F[layout.pairs]),
            np.append(multipliers.bounds, np.zeros(layout.two_sided.size)),
        )


class _BoxWording(Wording):
    def __init__(self, source: Wording, layout: Layout, n: int, eq_rows: int, cones: int) -> None:
        self._source, self._layout, self._n, self._eq_rows, self._cones = source, layout, n, eq_rows, cones

    def row(self, block: str, index: int) -> str:
        if block == "eq" and index >= self._eq_rows:
            return self._source.box(int(self._layout.equations[index - self._eq_rows]))
        return self._source.row(block, index)

    def pair(self, cone: int, side: str, entry: int) -> str:
        if cone >= self._cones:
            return self._source.box(int(self._layout.pairs[cone - self._cones]))
        return self._source.pair(cone, side, entry)

    def variable(self, index: int) -> str:
        if index >= self._n:
            return f"F of {self._source.box(int(self._layout.two_sided[index - self._n]))}"
        return self._source.variable(index)

    def objective(self) -> str:
        return self._source.objective()

    def hints(self, x: Vector) -> list[str]:
        return self._source.hints(x[: self._n])


def reword(problem: Problem, wording: Wording) -> None:
    """Give a problem another wording, also in the standard forms that it already has."""
    problem._wording = wording
    for form in problem._standard_forms.values():
        form.exact._wording._source = wording  # which the guarded form shares


def standard_form(problem: Problem, x: Vector) -> StandardForm:
    """The standard form of a problem with box pairs. `x` is a point within its bounds."""
    if x.size not in problem._standard_forms:
        problem._standard_forms[x.size] = _derive(problem, x)
    form: StandardForm = problem._standard_forms[x.size]
    return form


def _derive(problem: Problem, x: Vector) -> StandardForm:
    box = problem.box
    assert isinstance(box, Box)
    on = limited(box, x.size)

    def rows(block: Any) -> int:
        return block._core.rows if isinstance(block, Affine | GraphRows) else int(block(x).size)

    pairs = count_pairs(box, **{"box.F": rows(box.F), "x" if box.on is None else "box.on": rows(on)}) or 0
    layout = Layout(np.broadcast_to(box.lower, pairs), np.broadcast_to(box.upper, pairs))
    extra = layout.two_sided.size

    def stacked(own: Any, name: str, new: Rows) -> Any:
        """The user's block, if any, above new rows."""
        count = 0 if own is None else rows(own)
        if name in ("G", "H"):
            problem._check_cone_rows(name, count)
        if own is not None and extra == 0 and new.offset.size == 0:
            return own
        shift = sp.csr_array(sp.eye(count + new.offset.size, new.offset.size, -count))
        terms = [
            Term(sp.csr_array(sp.eye(shift.shape[0], count)), own, name),
            Term(shift @ new.on, on, "box.on"),
            Term(shift @ new.F, box.F, "box.F"),
        ]
        return combine(terms, shift @ new.s, shift @ new.offset, x)

    nothing = Rows(*(part[:0] for part in layout.eq))
    groups: dict[str, list[Any]] = {"ineq": [], "eq": []}
    for name, block in problem._named_blocks():
        if (group := name.partition("[")[0]) in groups:
            groups[group].append(stacked(block, name, nothing))
    exact = Problem(
        extend(problem.objective, extra, x),
        stacked(problem.G, "G", layout.G),
        stacked(problem.H, "H", layout.H),
        np.append(problem._cones, np.ones(layout.pairs.size, dtype=np.int32)),
        groups["ineq"],
        groups["eq"] + ([stacked(None, "eq", layout.eq)] if layout.equations.size else []),
        layout.bounds(*(np.broadcast_to(side, x.size) for side in problem.bounds)),
    )
    exact._n = x.size + extra
    return StandardForm(problem, wording_of(problem, x), layout, exact, sum(map(rows, problem.eq)))
