"""Why there is no derivative, in words."""

from enum import IntEnum


class NoDerivativeError(ValueError):
    """The solution has no derivative, or none in what was asked for. The message names the place."""


class Reason(IntEnum):
    """Those of the core, in its order, and then one more."""

    DEGENERATE = 0
    TANGENT = 1
    FLAT = 2
    CONFLICT = 3
    UNRESISTED = 4
    NOT_UNIQUE = 5
    NO_CENTRE = 6
    INEXACT = 7
    NEEDS_JACOBIANS = 8
    NEEDS_HESSIANS = 9
    NOT_ISOLATED = 10


AT_ROWS = (Reason.DEGENERATE, Reason.TANGENT, Reason.CONFLICT)  # the others are at variables, if anywhere

_SMOOTH = "Pass a smoothing, such as 1e-6, for the derivative on the central path."
_STILL = "Smoothing does not settle it either: bound it, or give it a cost."
_TEXTS = {
    Reason.DEGENERATE: "There is no derivative: {} is degenerate, on the verge of changing sides.",
    Reason.TANGENT: "There is no derivative: {} is degenerate, as it only touches other constraints.",
    Reason.FLAT: "There is no derivative: the curvature in {} vanishes at the solution.",
    Reason.CONFLICT: "There is no derivative in this direction: {} is redundant, and would conflict.",
    Reason.UNRESISTED: "There is no derivative in this direction: it pushes on {}, which is not unique.",
    Reason.NOT_UNIQUE: "What is differentiated has no derivative: it depends on {}, which is not unique.",
    Reason.NOT_ISOLATED: "There is no derivative: the solution is not isolated, as {} is not unique.",
}
_UNPLACED = {
    Reason.NO_CENTRE: (
        "No point of the central path was found at this smoothing. Try a smaller one. There is none if the "
        "constraints leave no point strictly inside the cones and inequalities."
    ),
    Reason.INEXACT: (
        "The point does not meet this problem's optimality conditions closely enough for a derivative. "
        "Pass the problem that was solved, and solve it with a smaller tol."
    ),
    Reason.NEEDS_JACOBIANS: "A derivative needs the Jacobian of every block: vjp is not enough.",
    Reason.NEEDS_HESSIANS: "This derivative needs the Hessian of every callback: give each its hess.",
}


def refusal(reason: int, place: str, smoothing: float, prefix: str = "") -> NoDerivativeError:
    """The error for a reason, where `place` names the row or the variable."""
    reason = Reason(reason)
    if reason in _UNPLACED:
        return NoDerivativeError(prefix + _UNPLACED[reason])
    advice = _SMOOTH if smoothing == 0 else "" if reason in AT_ROWS else _STILL
    return NoDerivativeError(f"{prefix}{_TEXTS[reason].format(place)} {advice}".strip())
