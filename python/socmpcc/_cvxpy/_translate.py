"""Translates a player's expressions, and checks on the way that a follower is convex in its own variables.

Each part is translated in a *direction*: 1 where the player would have it smaller, so that any bound from
above may stand for it; −1 where it would have it larger; and 0 where only its value will do.
"""

from collections.abc import Callable, Collection
from typing import Any, NoReturn

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from .._problem._graph import ONE, ZERO, Nodes
from . import _atoms as atoms
from ._draft import Draft
from ._leaves import Leaves, quote

_LONG = 200  # entries, from which the dense curvature of a log_sum_exp or a geo_mean is avoided
_SHORT = 3  # entries of a cumulative sum, which needs no variables
_POSITIVE_ARGUMENTS = {"log", "entr", "rel_entr", "kl_div", "GeoMean", "xexp"}
_KNOWN = {*atoms.VALUES, *atoms.SELECTIONS, *atoms.EPIGRAPHS}
_MATRIX_ATOMS = {
    *("lambda_max", "lambda_sum_largest", "log_det", "MatrixFrac", "normNuc", "sigma_max", "tr_inv"),
    *("von_neumann_entr", "quantum_rel_entr"),
}


def _kind(atom: Any) -> str:
    """The name under which an atom's class is known here, if it is."""
    names = [base.__name__ for base in type(atom).__mro__]
    return next((name for name in names if name in _KNOWN), names[0])


def _exponent(atom: Any) -> float | None:
    """That of a power or a norm, if it is a constant."""
    p = getattr(atom, "p", None) if _kind(atom) in ("Power", "Pnorm") else None
    return None if p is None or isinstance(p, cp.Parameter) else float(getattr(p, "value", p))


class Values:
    """Translates each atom into its value, kinks included. Rounding may not lead outside a domain."""

    def __init__(self, leaves: Leaves, name: str) -> None:
        self.leaves, self.space, self.name = leaves, leaves.space, name
        self.added: dict[int, Nodes] = {}  # the variables of CVXPY's own reductions, by id
        self._memo: dict[tuple[int, int, bool], tuple[Any, Nodes]] = {}

    def __call__(self, node: Any, direction: int = 0, in_cost: bool = False) -> Nodes:
        """An expression's nodes, in its shape. `in_cost` says that only sums lie between it and the cost."""
        if not isinstance(node, Atom | cp.Variable | cp.Parameter | cp.Constant):
            self.refuse(node, f"is a {type(node).__name__}, which is not supported")
        key = (id(node), 0, False) if node.is_affine() else (id(node), direction, in_cost)
        if key not in self._memo:  # holding the node keeps its id from being reused
            self._memo[key] = node, np.reshape(self._translated(node, direction, in_cost), node.shape)
        return self._memo[key][1]

    def refuse(self, node: Any, reason: str) -> NoReturn:
        """Raise the error that quotes a part."""
        raise ValueError(f"In {self.name}, {quote(node)} {reason}")

    def _translated(self, node: Any, direction: int, in_cost: bool) -> Any:
        if node.is_complex():
            self.refuse(node, "is complex, but must be real")
        if isinstance(node, cp.Variable):
            return self.added[node.id] if node.id in self.added else self.leaves.slots[node.id].nodes
        if isinstance(node, cp.Parameter):
            return self.leaves.of_parameter(node)
        if node.size == 0:
            return np.zeros(node.shape, np.int32)
        if not (node.variables() or node.parameters()):
            return self.space.constant(node.value)
        kind = _kind(node)
        if kind in atoms.SELECTIONS:
            parts = [self(part, direction, in_cost).astype(np.float64) for part in node.args]
            return np.asarray(node.numeric(parts)).astype(np.int32)
        return self._atom(node, kind, direction, in_cost) if node.variables() else self._value(node, kind)

    def _atom(self, node: Any, kind: str, direction: int, in_cost: bool) -> Nodes:
        parts = (
            self._parts(node, kind) if kind in atoms.VALUES else self.refuse(node, "has no derivative here")
        )
        if kind in _POSITIVE_ARGUMENTS or (kind == "Power" and (_exponent(node) or 1) % 1):
            parts[0] = self.space("Max", parts[0], ZERO)
        return atoms.VALUES[kind](self.space, node, *parts)

    def _value(self, node: Any, kind: str) -> Nodes:
        if kind not in atoms.VALUES:
            return self.leaves.of_parameter(node)
        return atoms.VALUES[kind](self.space, node, *self._parts(node, kind))

    def _parts(self, node: Any, kind: str, directions: Any = None, in_cost: bool = False) -> list[Any]:
        """The arguments' nodes, with a power's exponent or Huber's limit. A matrix of data stays numbers."""
        parts = []
        for k, part in enumerate(node.args):
            is_matrix = (kind == "MulExpression" or (kind, k) == ("QuadForm", 1)) and max(
                p.ndim for p in node.args
            ) <= 2
            if (
                is_matrix
                and part.size > 1
                and not (part.variables() or part.parameters() or part.is_complex())
            ):
                parts.append(
                    (sp.csr_array if sp.issparse(part.value) else np.asarray)(part.value, dtype=np.float64)
                )
            else:
                parts.append(self(part, directions[k] if directions else 0, in_cost))
        return parts + [
            self(getattr(node, name)) for each, name in (("Power", "p"), ("huber", "M")) if each == kind
        ]


class Translator(Values):
    """Translates kinks into new variables and rows of a draft, and keeps smooth atoms within their domains.

    `own` has the ids of a follower's variables. If it is `conic`, all that can be a second-order cone is one,
    and the leader's products have affine factors. `state` adds a constraint to the draft.
    """

    def __init__(
        self, leaves: Leaves, draft: Draft, leader: Draft, own: Collection[int], conic: bool
    ) -> None:
        super().__init__(leaves, draft.name)
        self.draft, self._leader, self._own, self._conic = draft, leader, own, conic
        self.has_cone_form = False  # whether `conic` makes a difference
        self.state: Callable[[Any], Any]
        self._moving: dict[int, tuple[Any, bool]] = {}

    def _needs_bound(self, node: Any) -> bool:
        """Whether an atom is stated by new variables that bound it."""
        kind = _kind(node)
        if kind in ("Power", "GeoMean") and self._conic and self.draft.is_follower:
            return _exponent(node) not in (0, 1, 2) and not node.is_affine()
        return not any(
            kind in known for known in (atoms.SELECTIONS, atoms.PRODUCTS, atoms.SUMS, atoms.SMOOTH)
        )

    def _moves(self, node: Any) -> bool:
        """Whether a follower's own variables, or the bounds on kinks, change an expression."""
        if id(node) not in self._moving:
            if isinstance(node, cp.Variable):
                moves = node.id in self._own or node.id in self.added
            else:
                moves = bool(node.variables()) and (
                    self._needs_bound(node) or any(map(self._moves, node.args))
                )
            self._moving[id(node)] = node, moves
        return self._moving[id(node)][1]

    def _sign(self, node: Any) -> int:
        """That of all entries of an expression, by CVXPY's rules or by the leader's bounds; or else 0."""
        if node.is_nonneg() or node.is_nonpos():
            return 1 if node.is_nonneg() else -1
        if self._moves(node) or not (node.variables() or node.parameters()):
            return 0
        lower, upper = self.space.graph.ranges(self(node))
        return 1 if (lower >= 0).all() else -int((upper <= 0).all())

    def _atom(self, node: Any, kind: str, direction: int, in_cost: bool) -> Nodes:
        if kind in atoms.PRODUCTS:
            return self._product(node, kind, direction, in_cost)
        if kind == "GeoMean" and len(node.w) == 1:  # which CVXPY takes to be affine, with no domain
            return atoms.weighed(node, self(node.args[0], direction, in_cost))[0]
        if kind in atoms.SUMS:
            direction = -direction if kind == "NegExpression" else direction
            parts = self._parts(node, kind, [direction] * len(node.args), in_cost)
            if kind == "cumsum" and node.size > _SHORT and (self._moves(node) or not self.draft.is_follower):
                return self._running_sum(node, self.draft.affine(parts[0], direction))
            return atoms.SUMS[kind](self.space, node, *parts)
        if kind in _MATRIX_ATOMS or kind == "perspective":
            self.refuse(
                node,
                "is not supported"
                if kind == "perspective"
                else "needs a semidefinite cone, which is not supported",
            )
        fits = (direction < 0 or node.is_atom_convex()) and (direction > 0 or node.is_atom_concave())
        if kind == "QuadForm" and self._moves(node.args[1]):
            fits = False
        if not fits and (self._needs_bound(node) or (self.draft.is_follower and self._moves(node))):
            self._refuse_curvature(node)
        directions = [
            direction if node.is_incr(k) else -direction * node.is_decr(k) for k in range(len(node.args))
        ]
        # Against its curvature, an atom may grow only where its argument is positive, as a bound above is.
        directions = [
            each if fits or (each > 0 and node.is_incr(k)) else 0 for k, each in enumerate(directions)
        ]
        parts = self._parts(node, kind, directions)
        if self._is_conic(node, kind, fits, in_cost):
            return self._bounded(node, kind, parts, directions, direction, in_cost)
        return self._smooth(node, kind, parts, directions, fits)

    def _refuse_curvature(self, node: Any, cause: str = "") -> NoReturn:
        if not self.draft.is_follower:
            rule = "may stand only where the leader would have a convex atom smaller, or a concave one larger"
            self.refuse(node, f"is not supported here: an atom with a kink {rule}. {cause}".strip())
        rule = "Its coefficients may be any smooth function of the leader's variables and of parameters."
        self.refuse(
            node, f"is not convex in its own variables there, by CVXPY's rules (DCP). {cause or rule}"
        )

    def _product(self, node: Any, kind: str, direction: int, in_cost: bool) -> Nodes:
        if kind != "DivExpression" and any(isinstance(a, cp.Constant) and a.is_zero() for a in node.args):
            return np.full(node.shape, ZERO)
        moves = [self._moves(part) for part in node.args]
        if all(moves) or (kind == "DivExpression" and moves[1]):
            self._refuse_curvature(node, "Only one factor may have them." * self.draft.is_follower)
        directions = [0, 0]
        for k, (part, other) in enumerate((node.args, node.args[::-1])):
            if (
                not part.is_affine()
                and (moves[k] or not other.variables())
                and (kind, k) != ("DivExpression", 1)
            ):
                directions[k] = direction * self._sign(other)
        try:
            parts = self._parts(node, kind, directions, in_cost)
        except ValueError as error:
            if (
                any(directions)
                or not direction
                or not any(words in str(error) for words in ("(DCP)", "a kink"))
            ):
                raise
            parts = []
        if not parts:
            self._refuse_curvature(node, "A weight needs a known sign, from nonneg=True or from bounds.")
        if not self.draft.is_follower and all(part.variables() for part in node.args):
            parts = [self._factor(part) for part in parts]
        return atoms.PRODUCTS[kind](self.space, node, *parts)

    def _factor(self, nodes: Nodes) -> Nodes:
        """In the cone form, a leader's factor that is not affine is a variable. So its rows are quadratic."""
        return self.draft.lifted(nodes, 0, self._conic and self.space.degrees(nodes, self.draft.unknown) > 1)

    def _running_sum(self, node: Any, terms: Nodes) -> Nodes:
        """As variables, since the sums themselves would fill a triangle."""
        terms = np.moveaxis(terms.ravel() if node.axis is None else terms, node.axis or 0, 0)
        sums = self.draft.variables(terms.shape)
        before = np.concatenate([np.full_like(sums[:1], ZERO), sums[:-1]])
        self.draft.require("equations", self.space.sum(np.stack([sums, before, terms], -1), (1, -1, -1)))
        return np.moveaxis(sums, 0, node.axis or 0)

    def _is_conic(self, node: Any, kind: str, fits: bool, in_cost: bool) -> bool:
        if self._needs_bound(node):
            return True
        is_follower, p, last = self.draft.is_follower, _exponent(node), node.args[-1]
        if not fits or node.is_affine() or p in (0, 1) or (is_follower and not self._moves(node)):
            return False
        if kind == "quad_over_lin" and last.variables():  # which may vanish with the numerator
            return self._conic or not is_follower or self._moves(last) or self._sign(last) <= 0
        if kind in ("quad_over_lin", "QuadForm") or p == 2:
            has_cones = is_follower and not in_cost and (kind != "QuadForm" or isinstance(last, cp.Constant))
        else:
            has_cones = type(node).__name__ in ("PowerApprox", "GeoMeanApprox")
        self.has_cone_form |= has_cones
        return has_cones and self._conic

    def _bounded(
        self, node: Any, kind: str, parts: list[Any], directions: list[int], direction: int, in_cost: bool
    ) -> Nodes:
        draft = self.draft
        if kind == "huber":
            inner, outer = atoms.huber_parts(draft, node, *parts)
            if self._conic and draft.is_follower and not in_cost:
                return self.space("Add", atoms.squares_over(draft, inner[..., None], ONE), outer)
            return self.space("Add", self.space("Square", inner), outer)
        if kind in atoms.EPIGRAPHS and _exponent(node) in (None, 2):
            return atoms.EPIGRAPHS[kind](draft, node, *parts)
        # CVXPY's own reduction of this one atom, in stand-ins for its arguments
        bound, arguments = cp.Variable(node.shape), list(node.args)
        for k, argument in enumerate(node.args):
            if argument.variables():
                arguments[k] = cp.Variable(argument.shape)
                self.added[arguments[k].id] = draft.affine(parts[k], directions[k])
        atom = cp.reshape(node.copy(arguments), node.shape, order="F")
        alone = cp.Problem(cp.Minimize(0), [atom <= bound if direction > 0 else atom >= bound])
        constraints = cp.reductions.Dcp2Cone().apply(alone)[0].constraints
        if any(isinstance(constraint, cp.PSD) for constraint in constraints):
            self.refuse(node, "needs a semidefinite cone, which is not supported")
        for variable in cp.Problem(cp.Minimize(0), constraints).variables():
            if variable.id not in self.added:
                self.added[variable.id] = draft.variables(variable.shape)
                constraints = [*constraints, *variable.domain]
        for constraint in constraints:
            self.state(constraint)
        return self.added[bound.id]

    def _smooth(self, node: Any, kind: str, parts: list[Any], directions: list[int], fits: bool) -> Nodes:
        g, draft, p = self.space, self.draft, _exponent(node)
        is_data = draft.is_follower and not self._moves(node)
        is_even = p is not None and (p in (0, 1) or (p > 1 and np.log2(p) % 1 == 0))
        if not is_data and kind != "QuadForm":
            draft.curved += parts[: len(node.args)]
        if kind == "log1p":
            kind, parts = "log", [g.affine(parts[0], 1, 1)]
        if p is not None and not is_even and (p >= 3 or (p > 1 and (is_data or not draft.is_follower))):
            # It goes on smoothly beyond its domain, whose edge is then a row like any other.
            if not node.args[0].is_nonneg():
                unsure = parts[0][g.graph.ranges(parts[0])[0].reshape(parts[0].shape) < 0]
                unsure = unsure[g.degrees(unsure, draft.own) <= 1] if draft.is_follower else unsure
                (self._leader if is_data else draft).require(
                    "signs", unsure, np.full(unsure.size, draft.context)
                )
            parts[0] = g("Max", parts[0], ZERO)
        elif kind in _POSITIVE_ARGUMENTS or (kind == "Power" and not is_even):
            for k, argument in enumerate(node.args):
                counted = (
                    np.isin(parts[k], atoms.weighed(node, parts[k])[0])
                    if kind == "GeoMean"
                    else np.ones(argument.shape, bool)
                )
                if not argument.variables():
                    continue
                parts[k] = np.array(parts[k])
                if draft.is_follower and not self._moves(argument):
                    unsure = parts[k][counted][g.graph.ranges(parts[k][counted])[0] < 0]
                    self._leader.require("signs", unsure, np.full(unsure.size, draft.context))
                else:
                    parts[k][counted] = draft.positive(parts[k][counted], directions[k])
        elif not draft.is_follower and (p == 2 or kind in ("quad_over_lin", "QuadForm")):
            parts[0] = self._factor(parts[0])
        if (
            fits
            and not is_data
            and kind in ("log_sum_exp", "GeoMean")
            and node.args[0].size >= _LONG * node.size
        ):
            return (atoms.long_geo_mean if kind == "GeoMean" else atoms.long_log_sum_exp)(draft, node, *parts)
        return atoms.SMOOTH[kind](g, node, *parts)
