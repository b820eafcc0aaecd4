"""CVXPY's atoms on a graph, by the names of their classes: the value of each, and the epigraphs of kinks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._problem._expressions import Expressions
from .._problem._graph import ONE, ZERO, Nodes
from ._draft import Draft

# These only move entries about, or fill in zeros, so they may be applied to the nodes' own numbers.
SELECTIONS = {
    *(
        "index",
        "special_index",
        "reshape",
        "transpose",
        "Promote",
        "broadcast_to",
        "Wrap",
        "real",
        "imag",
        "conj",
    ),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
}


def along(atom: Any, nodes: Nodes) -> Nodes:
    """The argument of a reduction, with what it reduces as the last axis."""
    axis = getattr(atom, "axis", None)
    axes = np.arange(nodes.ndim) if axis is None else np.atleast_1d(axis)
    moved = np.moveaxis(nodes, axes.tolist(), list(range(-axes.size, 0)))
    return moved.reshape((*moved.shape[: nodes.ndim - axes.size], -1), order="F")


def _fold(g: Expressions, operation: str, nodes: Nodes) -> Nodes:
    while (half := nodes.shape[-1] // 2) > 0:
        pairs = g(operation, nodes[..., :half], nodes[..., half : 2 * half])
        nodes = np.concatenate([pairs, nodes[..., 2 * half :]], axis=-1)
    return nodes[..., 0]


def _scan(operation: str, g: Expressions, atom: Any, nodes: Nodes) -> Nodes:
    steps = np.moveaxis(np.array(nodes.ravel() if atom.axis is None else nodes), atom.axis or 0, 0)
    for k in range(1, len(steps)):
        steps[k] = g(operation, steps[k - 1], steps[k])
    return np.moveaxis(steps, 0, atom.axis or 0)


def _stacked(parts: Any) -> Nodes:
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def _matmul(g: Expressions, atom: Any, a: Any, b: Any) -> Nodes:
    """Either factor may be a matrix of numbers."""
    if a.ndim == 0 or b.ndim == 0:
        return g("Multiply", a, b)
    a, b = a.reshape(1, -1) if a.ndim == 1 else a, b.reshape(-1, 1) if b.ndim == 1 else b
    if a.dtype.kind == "f":
        return g.product(a, b)
    if b.dtype.kind == "f":
        return g.product(b.T, a.T).T
    return g.dot(a[..., :, None, :], np.swapaxes(b, -1, -2)[..., None, :, :])


def _convolve(g: Expressions, atom: Any, a: Nodes, b: Nodes) -> Nodes:
    place = np.add.outer(np.arange(a.size), np.arange(b.size)).ravel()
    sums = sp.csr_array((np.ones(place.size), (place, np.arange(place.size))))
    return g.product(sums, g("Multiply", a.reshape(-1, 1), b.ravel()).reshape(-1, 1))


def _kron(g: Expressions, atom: Any, a: Nodes, b: Nodes) -> Nodes:
    return g("Multiply", np.kron(a, np.ones_like(b)), np.kron(np.ones_like(a), b))


def _quotient(g: Expressions, atom: Any, a: Nodes, b: Nodes) -> Nodes:
    return g("Divide", a, b) if np.isnan(g.graph.numbers(b)).any() else g("Multiply", a, g("Inverse", b))


def _quad_form(g: Expressions, atom: Any, x: Nodes, P: Any) -> Nodes:
    return g.dot(x.ravel(), _matmul(g, atom, P, x.reshape(-1, 1)).ravel())


def relative_entropy(g: Expressions, atom: Any, x: Nodes, y: Nodes) -> Nodes:
    """`x log(x / y)`."""
    return g("Subtract", g("XLogX", x), g("IfElseZero", x, g("Multiply", x, g("Log", y))))


def _log_sum_exp(g: Expressions, atom: Any, x: Nodes) -> Nodes:
    x = along(atom, x)
    shift = g("Detach", _fold(g, "Max", x))  # changes nothing, but keeps the terms from overflowing
    return g("Add", shift, g("Log", g.sum(g("Exp", g("Subtract", x, shift[..., None])))))


def weighed(atom: Any, x: Nodes) -> tuple[Nodes, Any]:
    """The entries that count in a geometric mean, along the last axis, and their weights."""
    return along(atom, x)[..., getattr(atom, "_keep", slice(None))], np.array(atom.w, dtype=np.float64)


def _pnorm(g: Expressions, atom: Any, x: Nodes) -> Nodes:
    p = float(atom.p)
    return g("Power", g.sum(g("Power", g("Abs", along(atom, x)), g.constant(p))), g.constant(1 / p))


def _huber(g: Expressions, atom: Any, x: Nodes, limit: Nodes) -> Nodes:
    return g("Subtract", g("Square", x), g("Square", g("Max", g("Subtract", g("Abs", x), limit), ZERO)))


def _elementwise(operation: str, g: Expressions, atom: Any, *parts: Nodes) -> Nodes:
    return g(operation, *parts)


PRODUCTS: dict[str, Callable[..., Nodes]] = {
    "multiply": partial(_elementwise, "Multiply"),
    "MulExpression": _matmul,
    "DivExpression": _quotient,
    "kron": _kron,
    "conv": _convolve,
    "convolve": _convolve,
}
SUMS: dict[str, Callable[..., Nodes]] = {
    "AddExpression": lambda g, atom, *parts: g.sum(_stacked(parts)),
    "NegExpression": partial(_elementwise, "Negate"),
    "Sum": lambda g, atom, x: g.sum(along(atom, x)),
    "Trace": lambda g, atom, x: g.sum(np.diagonal(x, axis1=-2, axis2=-1)),
    "cumsum": partial(_scan, "Add"),
}
_ALIKE = ("exp", "log", "log1p", "sin", "cos", "tan", "sinh", "tanh", "asinh", "atanh")
SMOOTH: dict[str, Callable[..., Nodes]] = {
    **{name: partial(_elementwise, name.capitalize()) for name in _ALIKE},
    "logistic": partial(_elementwise, "Softplus"),
    "Power": partial(_elementwise, "Power"),
    "entr": lambda g, atom, x: g("Negate", g("XLogX", x)),
    "xexp": lambda g, atom, x: g("Multiply", x, g("Exp", x)),
    "rel_entr": relative_entropy,
    "kl_div": lambda g, atom, x, y: g.sum(_stacked([relative_entropy(g, atom, x, y), x, y]), (1, -1, 1)),
    "log_sum_exp": _log_sum_exp,
    "GeoMean": lambda g, atom, x: g("Exp", g.sum(g("Log", weighed(atom, x)[0]), weighed(atom, x)[1])),
    "quad_over_lin": lambda g, atom, x, y: _quotient(
        g, atom, g.sum(g("Square", along(atom, x))), y.reshape(())
    ),
    "QuadForm": _quad_form,
    "normcdf": lambda g, atom, x: g.affine(g("Erf", g.affine(x, 0.5**0.5)), 0.5, 0.5),
    "Prod": lambda g, atom, x: _fold(g, "Multiply", along(atom, x)),
    "cumprod": partial(_scan, "Multiply"),
}
KINKS: dict[str, Callable[..., Nodes]] = {
    "abs": partial(_elementwise, "Abs"),
    "maximum": lambda g, atom, *parts: _fold(g, "Max", _stacked(parts)),
    "minimum": lambda g, atom, *parts: _fold(g, "Min", _stacked(parts)),
    "max": lambda g, atom, x: _fold(g, "Max", along(atom, x)),
    "min": lambda g, atom, x: _fold(g, "Min", along(atom, x)),
    "norm1": lambda g, atom, x: g.sum(g("Abs", along(atom, x))),
    "norm_inf": lambda g, atom, x: _fold(g, "Max", g("Abs", along(atom, x))),
    "Pnorm": _pnorm,
    "huber": _huber,
    "cummax": partial(_scan, "Max"),
}
VALUES = PRODUCTS | SUMS | SMOOTH | KINKS


def _largest(draft: Draft, parts: Any, sign: int = 1) -> Nodes:
    """A bound on the largest along the last axis, or for the sign −1 on the least."""
    if parts.shape[-1] == 1:
        return np.asarray(parts[..., 0])
    bound = draft.variables(parts.shape[:-1])
    draft.below(*(np.moveaxis(parts, -1, 0).T, bound.T[..., None])[::sign])
    return bound


def _sides(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    """Along a new last axis, those of x and −x that can be the larger."""
    argument = atom.args[0]
    if argument.is_nonneg():
        return x[..., None]
    return _stacked([draft.space("Negate", x), x][: 1 if argument.is_nonpos() else 2])


def _size(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    return _largest(draft, _sides(draft, atom, x))


def _extreme(sign: int, draft: Draft, atom: Any, *parts: Nodes) -> Nodes:
    return _largest(draft, along(atom, parts[0]) if len(parts) == 1 else _stacked(parts), sign)


def _square(draft: Draft, atom: Any, x: Nodes, exponent: Nodes) -> Nodes:
    return squares_over(draft, _argument(draft, atom, x)[..., None], ONE)


def _norm1(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    return draft.space.sum(along(atom, _size(draft, atom, x)))


def _largest_size(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    sides = _sides(draft, atom, along(atom, x))
    return _largest(draft, sides.reshape((*sides.shape[:-2], -1)))


def _argument(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    """An affine stand-in for the argument of an atom that grows with its size."""
    return draft.affine(x, 1 if atom.args[0].is_nonneg() else -1)


def _length(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    tails = along(atom, _argument(draft, atom, x))
    heads = draft.variables(tails.shape[:-1])
    draft.in_cones(heads, tails)
    return heads


def squares_over(draft: Draft, tails: Nodes, divisor: Any) -> Nodes:
    """A bound on the sum of the squares along the last axis over the divisor, by a rotated cone."""
    g, bound = draft.space, draft.variables(tails.shape[:-1])
    across = np.concatenate([g("Subtract", divisor, bound)[..., None], g("Twice", tails)], axis=-1)
    draft.in_cones(g("Add", divisor, bound), across)
    return bound


def _quad_over_lin(draft: Draft, atom: Any, x: Nodes, y: Nodes) -> Nodes:
    return squares_over(draft, along(atom, _argument(draft, atom, x)), draft.affine(y.reshape(()), -1))


def huber_parts(draft: Draft, atom: Any, x: Nodes, limit: Nodes) -> tuple[Nodes, Nodes]:
    """Huber's loss is the least square of the first plus the second."""
    g, x, excess = draft.space, _argument(draft, atom, x), draft.variables(x.shape)
    size = _largest(draft, _stacked([excess, g("Negate", excess)]))
    return g("Subtract", x, excess), g("Multiply", g("Twice", limit), size)


def _sum_largest(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    g, x = draft.space, along(atom, x)
    if atom.k >= x.shape[-1]:
        return g.sum(x)
    level = draft.variables(x.shape[:-1])
    excess = _largest(draft, _stacked([g("Subtract", x, level[..., None]), ZERO]))
    return g("Add", g.affine(level, atom.k), g.sum(excess))


def _cummax(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    bound = draft.variables(x.shape)
    steps = bound.ravel() if atom.axis is None else np.moveaxis(bound, atom.axis, 0)
    draft.below(x, bound)
    draft.below(steps[:-1], steps[1:])
    return bound


def long_log_sum_exp(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    """A bound, whose curvature is sparse."""
    g, x = draft.space, along(atom, x)
    bound = draft.variables(x.shape[:-1])
    draft.below(g.sum(g("Exp", g("Subtract", x, bound[..., None]))), ONE)
    return bound


def long_geo_mean(draft: Draft, atom: Any, x: Nodes) -> Nodes:
    """Likewise."""
    g, (x, weights) = draft.space, weighed(atom, x)
    bound = draft.positive(draft.variables(x.shape[:-1]), 0)
    draft.below(g("XLogX", bound), g("Multiply", bound, g.sum(g("Log", x), weights)))
    return bound


EPIGRAPHS: dict[str, Callable[..., Nodes]] = {
    "abs": _size,
    **dict.fromkeys(("maximum", "max"), partial(_extreme, 1)),
    **dict.fromkeys(("minimum", "min"), partial(_extreme, -1)),
    "norm1": _norm1,
    "norm_inf": _largest_size,
    "Pnorm": _length,
    "quad_over_lin": _quad_over_lin,
    "Power": _square,
    "sum_largest": _sum_largest,
    "cummax": _cummax,
}
