"""Whether a follower that is written in CasADi is convex and smooth, as its optimality conditions need."""

from collections.abc import Iterator
from itertools import chain, cycle
from typing import Any

import numpy as np

from ..._casadi._evaluation import has_calls
from ..._casadi._expressions import graphs
from ..._casadi._wording import _KINKS
from ..._problem._arrays import Vector
from ..._problem._expressions import join
from ._alone import is_semidefinite
from ._casadi_statement import Follower, Statement
from ._single_level import Form
from ._units import typical_points

_CANDIDATES, _SAMPLES = 60, 8  # random points, and how many of the feasible ones are used
_REACHES = (1.0, 10.0, 0.1)  # of those points, where a bound is missing
_SAMPLED_ROWS = 24
_REFORMULATIONS = {
    "abs": "Write |a| as a new variable t, with a − t <= 0 and −a − t <= 0.",
    "max": "Write max(a, b) as a new variable t, with a − t <= 0 and b − t <= 0; min is −max(−a, −b).",
    "norm": "Write ‖u‖ as a new variable t, with the cone (t, u) in follower_cones.",
    "step": "Write a convex function with pieces as a new variable t, with piece − t <= 0 for each piece.",
}
_OR_CVXPY = "models.bilevel_cvxpy does that by itself."


def doubts(ca: Any, statement: Statement, form: Form, strict: bool) -> Iterator[str]:
    """The reasons why optimality conditions may not stand for the followers. `strict` refuses curved ones."""
    for k, (follower, player) in enumerate(zip(statement.followers, form.followers, strict=True)):
        own = statement.symbols(ca, "y", follower.own.size)
        point = type(own)(ca.DM(typical_points(*form.limits)[0]))
        point[follower.own.tolist(), 0] = own
        cost, *constraints = follower.function.call([point], True, False)
        rows = ca.vertcat(*constraints)
        curved = np.flatnonzero(ca.which_depends(rows, own, 2, True)) if rows.numel() else join([])
        # Signs and the heads of cones may be concave.
        is_affine = np.arange(rows.numel()) >= player.signs.nodes.size
        is_affine[player.signs.nodes.size + np.cumsum(player.cones) - player.cones] = False
        for row in curved[is_affine[curved]][: int(strict)]:
            raise ValueError(
                f"The follower's constraint {follower.constraint_at(row)!r} is not affine in the follower's "
                "variables, as an equation or the tail of a cone must be for the follower to be convex"
            )
        if not form.quadratic[k]:
            yield from _follower_kink(ca, follower, own, cost, rows)
        for part in _not_convex(form, k, follower, curved, is_affine):
            yield (
                f"The {part} of {follower.name} is not convex in its own variables, so a point that meets "
                "its optimality conditions need not be its best. Check the signs, and follower_sense."
            )
            break


def has_constant_hessian(form: Form, k: int) -> bool:
    """Whether one point decides if a follower is convex."""
    return form.quadratic[k] and form.space.degrees(form.slopes[k], form.primal).max() <= 1


def _not_convex(form: Form, k: int, follower: Follower, curved: Any, is_affine: Any) -> Iterator[str]:
    """What is not convex in a follower: decided for a constant Hessian, and otherwise sampled."""
    player, own = form.followers[k], follower.own
    rows = curved[np.unique(np.linspace(0, curved.size - 1, min(curved.size, _SAMPLED_ROWS), dtype=int))]
    tape = form.space.tape(join([[player.cost], player.rows.nodes[rows]]), form.primal).with_parameters([])
    tests = [(0, 1.0, "objective")]
    for place, row in enumerate(rows, 1):
        name = f"constraint {follower.constraint_at(row)!r}"
        tests += [(place, sign, name) for sign in (-1.0, 1.0)[: 1 + int(is_affine[row])]]
    for w in [np.zeros(form.primal.size)] if has_constant_hessian(form, k) else _feasible_points(form, k):
        for place, sign, name in tests:
            if not is_semidefinite(
                form.space.hessian(tape, w, sign * (np.arange(1 + rows.size) == place))[own][:, own]
            ):
                yield name


def _feasible_points(form: Form, k: int) -> Iterator[Vector]:
    """Random points within the bounds and the inequalities, outside which the curvature does not matter."""
    (lower, upper), player = form.limits, form.followers[k]
    rows = join([[player.cost], player.signs.nodes, form.leader.signs.nodes])
    others = join([form.variables[lower.size :], form.leaves])
    tape = form.space.tape(rows, form.primal, others).with_parameters(np.zeros(others.size))
    random, anchor, found = np.random.default_rng(0), np.clip(0.0, lower, upper), 0
    for k, reach in zip(range(_CANDIDATES), cycle(_REACHES)):
        low = np.where(lower > -np.inf, lower, anchor - reach * (k % 2))  # every other one is positive
        point = random.uniform(low, np.where(upper < np.inf, upper, anchor + reach))
        at = tape.values(point)
        if np.isfinite(at[0]) and (at[1:] >= 0).all():
            yield point
            if (found := found + 1) == _SAMPLES:
                return


def _follower_kink(ca: Any, follower: Follower, own: Any, cost: Any, rows: Any) -> Iterator[str]:
    """A sentence on a kink in a follower's own variables, with its reformulation, if there is one."""
    ends = np.cumsum([0, *follower.constraints.values()]).tolist()
    parts = (
        (f"constraint {name!r}", rows[a:b, 0])
        for name, a, b in zip(follower.constraints, ends, ends[1:], strict=False)
    )
    for place, part in chain([("objective", cost)], parts) if _kink(ca, own, ca.vertcat(cost, rows)) else ():
        if found := _kink(ca, own, part):
            yield (
                f"The {place} of {follower.name} holds {found[0]}, which is not smooth, so every answer of "
                f"the follower at the kink is missed. {_REFORMULATIONS[found[1]]} {_OR_CVXPY}"
            )
            return


def leader_kink(ca: Any, statement: Statement) -> list[str]:
    """The same for the leader, whose kinks matter only if the solve meets them."""
    z = statement.symbols(ca, "z", statement.leader.numel_in(0))
    for place, part in zip(("objective", "ineq", "eq"), statement.leader.call([z], True, False), strict=True):
        if found := _kink(ca, z, part):
            remedy = "Square the norm." if found[1] == "norm" else _REFORMULATIONS[found[1]]
            cause = f"the leader's {place} holds {found[0]}, which is not smooth"
            return [f"The likely cause is a kink: {cause}. {remedy}"]
    return []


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
