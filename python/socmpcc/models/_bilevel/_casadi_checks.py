"""Whether a follower that is written in CasADi is convex and smooth, as its optimality conditions need."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from ..._casadi._coefficients import as_affine
from ..._casadi._evaluation import Compiled, has_calls
from ..._casadi._expressions import graphs
from ..._casadi._wording import _KINKS
from ..._extras import require
from ..._problem._arrays import Matrix, Vector
from ._casadi_statement import Follower, Statement
from ._single_level import typical_points

_CANDIDATES, _SAMPLES = 60, 8  # random points, and how many of the feasible ones are used
_REACHES = (1.0, 10.0, 0.1)  # of those points, where a bound is missing
_SAMPLED_ROWS = 24
_ROUNDING = 1e-9  # negative curvature below this, beside a diagonal of ones, is rounding
_DENSE = 200
_REFORMULATIONS = {
    "abs": "Write |a| as a new variable t, with a − t <= 0 and −a − t <= 0.",
    "max": "Write max(a, b) as a new variable t, with a − t <= 0 and b − t <= 0; min is −max(−a, −b).",
    "norm": "Write ‖u‖ as a new variable t, with the cone (t, u) in follower_cones.",
    "step": "Write a convex function with pieces as a new variable t, with piece − t <= 0 for each piece.",
}
_OR_CVXPY = "models.bilevel_cvxpy does that by itself."


class Curvature:
    """The second derivatives of a follower's cost (row 0) and constraints by its own variables."""

    def __init__(self, statement: Statement, follower: Follower) -> None:
        ca = require("casadi", "casadi")
        before, own, after = (statement.symbols(ca, "v", size) for size in _split(follower))
        w = ca.vertcat(before, own, after)
        cost, *constraints = follower.function.call([w], True, False)
        rows, opaque = ca.vertcat(*constraints), has_calls(follower.function)
        self.curved = (
            np.flatnonzero(ca.which_depends(rows, own, 2, True)) if rows.numel() else np.zeros(0, int)
        )
        gradient = ca.densify(ca.gradient(cost, own))
        self.gradient = Compiled(ca.Function("gradient", [w], [gradient]))
        self.is_quadratic = not (self.curved.size or opaque or any(ca.which_depends(gradient, own, 2, True)))
        if self.is_quadratic:  # a kink has no second derivative to show it
            slopes = ca.jtimes(rows, own, ca.SX.sym("direction", own.numel())) if rows.numel() else rows
            self.is_quadratic = bool(ca.vertcat(gradient, rows, slopes).is_smooth())
        affine = as_affine(ca, w, gradient, "follower_objective") if self.is_quadratic else None
        self._constant = None if affine is None else sp.csr_array(affine.A)[:, follower.own]
        if affine is None:
            weights = statement.symbols(ca, "weights", 1 + self.curved.size)
            weighted = ca.dot(weights, ca.vertcat(cost, rows[self.curved.tolist(), 0]))
            hessian = ca.hessian(weighted, own)[0]
            self._pattern = hessian.sparsity().get_triplet(), hessian.shape
            self._hessian = Compiled(ca.Function("hessian", [ca.vertcat(w, weights)], [hessian]))
        self.is_constant = affine is not None

    def is_convex(self, w: Vector, curved: int = -1, sign: float = 1.0) -> bool:
        """At `w`: the cost, or `sign` times one of the `curved` rows. What cannot be evaluated passes."""
        if self._constant is not None:
            return is_semidefinite(self._constant)
        entries = self._hessian.value(np.append(w, sign * (np.arange(-1, self.curved.size) == curved)))
        return not np.isfinite(entries).all() or is_semidefinite(
            sp.csr_array((entries, self._pattern[0]), self._pattern[1])
        )


def _split(follower: Follower) -> tuple[int, int, int]:
    return int(follower.own[0]), follower.own.size, follower.function.numel_in(0) - int(follower.own[-1]) - 1


def is_semidefinite(matrix: Matrix) -> bool:
    """Whether a sparse symmetric matrix is positive semidefinite, but for rounding."""
    diagonal = matrix.diagonal()
    size = abs(matrix).sum(axis=1)
    # A row that is tiny throughout may be what rounding has left of a row of zeros.
    used = np.flatnonzero(size > 1e-14 * size.max(initial=0.0))
    if (diagonal[used] <= 0).any():
        return False
    scale = 1 / np.sqrt(diagonal[used])
    if used.size <= _DENSE:
        unit = matrix[used][:, used].toarray() * scale * scale[:, None]
        return bool(np.linalg.eigvalsh(unit).min(initial=0.0) >= -_ROUNDING)
    unit = matrix[used][:, used] * scale * scale[:, None] + _ROUNDING * sp.identity(used.size)
    try:  # with pivots from the diagonal, their signs are those of the eigenvalues
        factors = splu(
            sp.csc_array(unit), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def must_be_affine(follower: Follower) -> Any:
    """For each row, whether it is an equation or in the tail of a cone. The other rows may be concave."""
    mask = np.ones(sum(follower.constraints.values()), dtype=bool)
    mask[np.cumsum(follower.cones) - follower.cones] = False
    return mask


def not_convex(statement: Statement, follower: Follower, curvature: Curvature) -> str:
    """What is not convex in a follower: decided for a constant Hessian, and otherwise sampled.

    Empty if nothing.
    """
    affine = must_be_affine(follower)
    chosen = np.unique(
        np.linspace(0, curvature.curved.size - 1, min(curvature.curved.size, _SAMPLED_ROWS), dtype=int)
    )
    points = [np.zeros(0)] if curvature.is_constant else _feasible_points(statement, follower)
    for w in points:
        if not curvature.is_convex(w):
            return "objective"
        for k in chosen:
            row = int(curvature.curved[k])
            if not all(curvature.is_convex(w, k, sign) for sign in (-1.0, 1.0)[: 1 + int(affine[row])]):
                return f"constraint {follower.constraint_at(row)!r}"
    return ""


def all_bounds(statement: Statement) -> tuple[Vector, Vector]:
    """The bounds on the variables of all players."""
    players = (statement, *statement.followers)
    return np.concatenate([p.lower for p in players]), np.concatenate([p.upper for p in players])  # type: ignore[attr-defined]


def _feasible_points(statement: Statement, follower: Follower) -> Iterator[Vector]:
    """Random points within the bounds and the inequalities, outside which the curvature does not matter."""
    ca = require("casadi", "casadi")
    lower, upper = all_bounds(statement)
    w = statement.symbols(ca, "w", lower.size)
    cost, conic, _ = follower.function.call([w], True, False)
    duals = type(w).zeros(statement.leader.numel_in(0) - lower.size)
    ineq = statement.leader.call([ca.vertcat(w, duals)], True, False)[1]
    rows = ca.vertcat(cost, conic[: sum(follower.signs.values()), 0], -ineq)
    values = Compiled(ca.Function("rows", [w], [ca.densify(rows)]))
    random, anchor, found = np.random.default_rng(0), np.clip(0.0, lower, upper), 0
    for k in range(_CANDIDATES):
        reach = _REACHES[k % len(_REACHES)]
        low = np.where(lower > -np.inf, lower, anchor - reach * (k % 2))  # every other one is positive
        point = random.uniform(low, np.where(upper < np.inf, upper, anchor + reach))
        at = values.value(point)
        if np.isfinite(at).all() and (at[1:] >= 0).all():
            yield point
            if (found := found + 1) == _SAMPLES:
                return


def follower_kink(statement: Statement, follower: Follower) -> str:
    """A sentence on a kink in a follower's own variables, with its reformulation. Empty if there is none."""
    ca = require("casadi", "casadi")
    point, own = typical_points(*all_bounds(statement))[0], statement.symbols(ca, "y", follower.own.size)
    cost, *constraints = follower.function.call([with_own(ca, point, follower.own, own)], True, False)
    rows = ca.vertcat(*constraints)
    if not (found := _kink(ca, own, ca.vertcat(cost, rows))):
        return ""
    ends = np.cumsum([0, *follower.constraints.values()]).tolist()
    parts = (
        (f"constraint {name!r}", rows[a:b, 0])
        for name, a, b in zip(follower.constraints, ends, ends[1:], strict=False)
    )
    place, (operation, kind) = "constraints", found
    for name, part in chain([("objective", cost)], parts):
        if found := _kink(ca, own, part):
            place, (operation, kind) = name, found
            break
    return (
        f"The {place} of {follower.name} holds {operation}, which is not smooth, so every answer of the "
        f"follower at the kink is missed. {_REFORMULATIONS[kind]} {_OR_CVXPY}"
    )


def leader_kink(statement: Statement) -> str:
    """The same for the leader, whose kinks matter only if the solve meets them."""
    ca = require("casadi", "casadi")
    z = statement.symbols(ca, "z", statement.leader.numel_in(0))
    for place, part in zip(("objective", "ineq", "eq"), statement.leader.call([z], True, False), strict=True):
        if found := _kink(ca, z, part):
            remedy = "Square the norm." if found[1] == "norm" else _REFORMULATIONS[found[1]]
            cause = f"the leader's {place} holds {found[0]}, which is not smooth"
            return f"The likely cause is a kink: {cause}. {remedy}"
    return ""


def with_own(ca: Any, values: Vector, own: Any, symbols: Any) -> Any:
    """A column of these numbers, with `symbols` at the places `own`."""
    column = type(symbols)(ca.DM(values))
    column[own.tolist(), 0] = symbols
    return column


def _kink(ca: Any, symbols: Any, rows: Any) -> tuple[str, str] | None:
    """The user's name for an operation that is not smooth, and the kind of its reformulation."""
    kinks = {getattr(ca, f"OP_{name}"): kink for name, kink in _KINKS.items()}
    for graph in graphs(ca.Function("rows", [symbols], [rows])):
        operations = list(map(graph.instruction_id, range(graph.n_instructions())))
        steps = [k for k, operation in enumerate(operations) if operation in kinks]
        nodes = graph.instructions_sx() if steps and not has_calls(graph) else None
        if nodes is not None:
            # The square of |a| or of max(a, 0) has a continuous slope, and a root has a kink only as a norm.
            squared = {nodes[k].dep(0).element_hash() for k, op in enumerate(operations) if op == ca.OP_SQ}
            steps = [k for k in steps if not (nodes[k].element_hash() in squared and _is_hinge(ca, nodes[k]))]
        for k in steps:
            if operations[k] != ca.OP_SQRT or (nodes is not None and _is_sum_of_squares(ca, nodes[k].dep(0))):
                return kinks[operations[k]]
    return None


def _is_hinge(ca: Any, node: Any) -> bool:
    is_clip = node.op() in (ca.OP_FMAX, ca.OP_FMIN) and (node.dep(0).is_zero() or node.dep(1).is_zero())
    return bool(is_clip or node.op() == ca.OP_FABS)


def _is_sum_of_squares(ca: Any, node: Any) -> bool:
    terms = [node]
    while terms:
        term = terms.pop()
        if term.op() == ca.OP_ADD:
            terms += [term.dep(0), term.dep(1)]
        elif term.op() not in (ca.OP_SQ, ca.OP_MUL):
            return False
    return True
