"""What Clarabel makes of a choice, and how long it takes over a follower. Does not import socmpcc."""

import time
from typing import Any

import cvxpy as cp
import numpy as np

from ..bilevel_models import TIGHT
from ..records import best_of, timed
from .model import Model, Statement

FEASIBLE = 1e-6  # how far a choice may break the leader's bounds and constraints
_LEAST_UNIT = 1e-3  # seconds; below this, any call from Python is mostly overhead


def respond(statement: Statement, **options: Any) -> float:
    """Solve the followers, and return the leader's objective. It is NaN if one of them has no answer."""
    for follower in statement.followers:
        try:
            follower.solve(**options)
        except cp.SolverError:
            return np.nan
        if follower.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return np.nan
    for constraint, variable in statement.duals.items():
        variable.value = np.reshape(constraint.dual_value, variable.shape)
    return float(statement.objective.value)


def true_objective(model: Model, choice: np.ndarray | None) -> float:
    """The leader's objective at a choice: infinite if it may not be made, NaN if Clarabel cannot tell."""
    if choice is None:
        return np.inf
    inside = np.clip(choice, model.lower, model.upper)
    if not np.all(abs(inside - choice) <= FEASIBLE):
        return np.inf
    statement = model.state(cp.Constant(inside))
    objective = respond(statement, **TIGHT)
    if not np.isnan(objective) and any(np.max(row.violation()) > FEASIBLE for row in statement.constraints):
        return np.inf
    return objective


def unit(model: Model) -> float:
    """Clarabel's own count of its seconds for all the followers at the start, with its default settings."""
    followers = model.state(cp.Constant(model.start)).followers

    def run() -> tuple[None, float]:
        began = time.process_time()
        _, elapsed = timed(lambda: [follower.solve(cp.CLARABEL, warm_start=False) for follower in followers])
        # Clarabel reads the wall clock. Waiting for a core would lengthen the unit, and flatter every method.
        running = min((time.process_time() - began) / elapsed, 1.0)
        return None, running * sum(follower.solver_stats.solve_time for follower in followers)

    return max(best_of(run)[1], _LEAST_UNIT)
