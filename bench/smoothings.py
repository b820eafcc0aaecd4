"""Five standard smoothings of a cone pair: stand-ins for the paper's SM1 to SM5, which it does not define."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from .ipopt import Program, keep_in_cone, smooth

# The norm of a tail has no derivative at zero. Rounding it off this far below t changes little else.
_ROUNDING = 1e-4


def _smoothed_projection(program: Program, G: Any, H: Any, plus: Callable[[Any], Any]) -> None:
    """`G = Π(G − H)`, with a smooth `plus` in place of `max(·, 0)` on the spectral values."""
    z = G - H
    if z.numel() == 1:
        program.require(G - plus(z))
        return
    radius = ca.sqrt(ca.sumsqr(z[1:]) + (_ROUNDING * program.t) ** 2)
    low, high = plus(z[0] - radius), plus(z[0] + radius)
    program.require(G - ca.vertcat((low + high) / 2, (high - low) / (2 * radius) * z[1:]))


def softplus(program: Program, G: Any, H: Any) -> None:
    """The projection smoothed by `t log(1 + exp(λ / t))`."""
    t = program.t
    _smoothed_projection(program, G, H, lambda s: ca.fmax(s, 0) + t * ca.log1p(ca.exp(-ca.fabs(s) / t)))


def quadratic(program: Program, G: Any, H: Any) -> None:
    """The projection smoothed by `(λ + t)² / 4t` between −t and t."""
    t = program.t
    _smoothed_projection(program, G, H, lambda s: ca.fmax(s, 0) + ca.fmax(t - ca.fabs(s), 0) ** 2 / (4 * t))


def fischer_burmeister(program: Program, G: Any, H: Any) -> None:
    """`G + H = √(G² + H² + 2t²e)` in the cone's Jordan algebra."""
    shift, heads = 2 * program.t**2, G[0] ** 2 + H[0] ** 2
    if G.numel() == 1:
        program.require(G + H - ca.sqrt(heads + shift))
        return
    tails = ca.sumsqr(G[1:]) + ca.sumsqr(H[1:])
    # As a sum of squares, which rounding cannot make negative.
    determinant = (heads - tails) ** 2 + 4 * ca.sumsqr(H[0] * G[1:] - G[0] * H[1:])
    determinant += shift * (2 * (heads + tails) + shift)
    root = ca.sqrt((heads + tails + shift + ca.sqrt(determinant)) / 2)
    program.require(G + H - ca.vertcat(root, (G[0] * G[1:] + H[0] * H[1:]) / root))


def jordan(program: Program, G: Any, H: Any) -> None:
    """Both members in the cone, and `G ∘ H = t e`."""
    keep_in_cone(program, G, H)
    program.require(ca.dot(G, H) - program.t)
    if G.numel() > 1:
        program.require(G[0] * H[1:] + H[0] * G[1:])


STAND_INS = {
    "CHKS": smooth,
    "softplus": softplus,
    "quadratic": quadratic,
    "Fischer-Burmeister": fischer_burmeister,
    "Jordan": jordan,
}
