"""Translates a player's objective and constraints into its draft."""

import contextlib
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from .._problem._graph import Nodes
from ._atoms import relative_entropy
from ._leaves import Mention, quote
from ._translate import Translator

_OLDEST = (1, 9, 2)  # earlier releases of 1.9 multiply batched parameters wrongly


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Refuses a release of CVXPY that is too old, or whose atoms lack what is read from them."""
    oldest = ".".join(map(str, _OLDEST))
    if tuple(int(part) for part in cp.__version__.split(".")[:3] if part.isdigit()) < _OLDEST:
        raise ImportError(f"socmpcc needs CVXPY {oldest} or later, but this is {cp.__version__}")
    try:
        yield
    except AttributeError as error:
        raise RuntimeError(
            f"CVXPY {cp.__version__} has changed something that socmpcc reads ({error}). "
            "Upgrade socmpcc, or install a release of CVXPY 1.9"
        ) from error


def state_objective(translate: Translator, objective: Any) -> int:
    """The node of the cost, which is minimised."""
    draft, sign = translate.draft, -1 if isinstance(objective, cp.Maximize) else 1
    draft.context = translate.leaves.names.add(f"a term of {draft.name}'s objective")[0]
    return int(translate.space.affine(translate(objective.args[0], sign, True), sign).item())


def state_constraint(translate: Translator, constraint: Any) -> list[Nodes]:
    """Returns its duals, with the signs and the shapes of CVXPY's."""
    names, mention = translate.leaves.names, Mention(f"{translate.name}'s constraint", constraint)
    translate.draft.context = names.add(mention)[0]
    return state(translate, constraint, lambda: names.add(mention, constraint.shape))


def state(translate: Translator, constraint: Any, names: Any = lambda: None) -> list[Nodes]:
    """The same, as a part of the present statement."""
    g, draft, parts, kinds = translate.space, translate.draft, constraint.args, cp.constraints
    if isinstance(constraint, kinds.Equality | kinds.Zero):
        rows = g("Subtract", *map(translate, parts)) if len(parts) == 2 else translate(parts[0])
        return [draft.require("equations", rows, names())]
    if isinstance(constraint, kinds.Inequality):
        return [
            draft.require("signs", g("Subtract", translate(parts[1], -1), translate(parts[0], 1)), names())
        ]
    if isinstance(constraint, kinds.NonNeg | kinds.NonPos):
        sign = 1 if isinstance(constraint, kinds.NonNeg) else -1
        return [draft.require("signs", g.affine(translate(parts[0], -sign), sign), names())]
    if isinstance(constraint, kinds.SOC):
        heads, tails = draft.affine(translate(parts[0], -1).ravel(), -1), translate(parts[1])
        duals = draft.in_cones(
            heads, tails.reshape(1, -1) if tails.ndim < 2 else np.moveaxis(tails, constraint.axis, 1)
        )
        return [
            duals[:, 0],
            np.moveaxis(duals[:, 1:], 1, constraint.axis) if tails.ndim else duals[0, 1:].reshape(()),
        ]
    if isinstance(constraint, kinds.ExpCone | kinds.PowCone3D):
        return _smooth_cone(translate, constraint)
    raise ValueError(
        f"In {translate.name}, the constraint {quote(constraint)} is of the kind "
        f"{type(constraint).__name__}, which is not supported"
    )


def _smooth_cone(translate: Translator, constraint: Any) -> list[Nodes]:
    """Each member is a variable, whose equation has that member's dual."""
    g, draft = translate.space, translate.draft
    x, y, z = members = [draft.variables(part.shape) for part in constraint.args]
    duals = [
        draft.require("equations", g("Subtract", member, translate(part)))
        for member, part in zip(members, constraint.args, strict=True)
    ]
    if isinstance(constraint, cp.constraints.ExpCone):
        draft.below(x, g("Negate", relative_entropy(g, None, draft.positive(y, 0), draft.positive(z, 0))))
        return duals
    share = translate(constraint.alpha).reshape(x.shape if constraint.alpha.size > 1 else ())
    mean = g(
        "Multiply",
        g("Power", draft.positive(x, 0), share),
        g("Power", draft.positive(y, 0), g.affine(share, -1, 1)),
    )
    draft.below(np.stack([z, g("Negate", z)]), mean)
    return duals
