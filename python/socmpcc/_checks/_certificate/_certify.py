"""The entry point: evaluates the problem once, and gathers what can be shown."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._problem._arrays import Matrix, Vector
from ..._problem._evaluation import Linearisation, linearise
from ..._problem._numbers import number
from ..._problem._point import Multipliers, Residuals
from ..._problem._problem import Problem, check_problem
from ._activity import find_activity
from ._allowance import allowances
from ._boxed import certify_boxed
from ._conditions import Conditions, nondegeneracy
from ._linear import TooLarge
from ._report import Certificate, Violation
from ._search import CONCEPTS, Finding, Search


def certify(problem: Problem, x: Any, tol: float = 1e-6) -> Certificate:
    """Check feasibility, nondegeneracy and stationarity at `x`, which may come from any solver.

    `tol` bounds the violations, decides what is active, and bounds the error in `x` that may explain a slope
    of the Lagrangian. Multipliers are searched for, so they need not be unique.
    """
    tol = number(tol, "tol")
    if x is None:
        raise ValueError("x is None, but must be the point to certify")
    check_problem(problem)
    if problem._box is not None:
        return certify_boxed(certify, problem, x, tol)
    point = linearise(problem, x)
    with np.errstate(invalid="ignore", over="ignore"):
        activity = find_activity(point, tol)

    singular_value = b_stationary = None
    finding = Finding(None, None, np.nan, CONCEPTS if activity.feasible else ())
    jacobian = _stacked_jacobian(point) if activity.feasible else None
    if jacobian is not None:
        with contextlib.suppress(TooLarge):
            singular_value = nondegeneracy(point, activity, jacobian, tol)
        if np.isfinite(point.fun) and np.isfinite(point.gradient).all():
            with contextlib.suppress(TooLarge):
                finding, b_stationary = _find_multipliers(
                    problem, point, Conditions(point, activity), jacobian, tol
                )

    skipped = ("nondegeneracy",) if activity.feasible and singular_value is None else ()
    return Certificate(
        tol=tol,
        feasible=activity.feasible,
        residuals=Residuals(activity.feasibility, activity.complementarity, finding.residual),
        worst=None if activity.worst is None else Violation(*activity.worst),
        index_sets=tuple(f"I{k}" if k else None for k in activity.index_sets.tolist()),
        active_ineq=tuple(np.flatnonzero(activity.ineq).tolist()),
        active_lower=tuple(np.flatnonzero(activity.lower).tolist()),
        active_upper=tuple(np.flatnonzero(activity.upper).tolist()),
        nondegenerate=None if singular_value is None else singular_value > tol,
        smallest_singular_value=singular_value,
        stationarity=finding.concept,
        multipliers=None if finding.multipliers is None else _split(point, finding.multipliers),
        not_checked=(*skipped, *finding.undecided),
        b_stationary=b_stationary,
    )


def _find_multipliers(
    problem: Problem, point: Linearisation, conditions: Conditions, jacobian: Matrix, tol: float
) -> tuple[Finding, bool | None]:
    """The finding, and whether the point is B-stationary. A first search shows what is allowed."""
    size = max(1.0, float(np.abs(point.gradient).max()))
    search = Search(conditions, jacobian, point.gradient, size, tol)
    finding = search.strongest()
    if finding.multipliers is None:
        return finding, search.b_stationary(finding)

    def residuals(y: Vector) -> Vector:
        return np.asarray(np.abs(point.gradient + jacobian.T @ y))

    allowed = allowances(problem, point, jacobian, finding.multipliers, tol)
    if finding.concept in ("K", "S") and (residuals(finding.multipliers) <= allowed).all():
        return finding, True
    weights = allowed.max() / allowed
    gradient = weights * point.gradient
    largest = max(allowed.max(), float(np.abs(gradient).max()))
    weighted = sp.csr_array(jacobian.multiply(weights))
    search = Search(conditions, weighted, gradient, largest, allowed.max() / largest)
    strict = search.strongest()
    y = finding.multipliers if strict.multipliers is None else strict.multipliers
    return replace(strict, residual=float(residuals(y).max()) / size), search.b_stationary(strict)


def _stacked_jacobian(point: Linearisation) -> Matrix:
    """One row for each multiplier, or None if a Jacobian is missing or not finite."""
    parts = [point.ineq_jacobian, point.eq_jacobian, point.G_jacobian, point.H_jacobian]
    if any(part is None or not np.isfinite(part.data).all() for part in parts):
        return None
    jacobian = sp.csr_array(sp.vstack([*parts, sp.identity(point.x.size, format="csr")]))
    jacobian.eliminate_zeros()
    return jacobian


def _split(point: Linearisation, multipliers: Vector) -> Multipliers:
    ends = np.cumsum([point.ineq.size, point.eq.size, point.G.size, point.H.size])
    return Multipliers(*np.split(multipliers, ends))
