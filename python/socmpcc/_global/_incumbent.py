"""The best point known, and the local solves that improve it."""

import math

import numpy as np

from .._problem._arrays import Vector
from .._problem._problem import Problem
from .._solve._result import Result, Status
from .._solve._solve import solve
from ._branch import Branch
from ._polynomials import Polynomials
from ._supervision import Budget

_SPENT_GAP = (
    0.9  # the share of the gap by which the cutoff lies below the best point; the rest is for rounding
)
_REACH = 1e7  # in the fitted units; beyond it, SCIP has been seen to cut off lower points
_ITERATIONS = 100  # outer ones, for a local solve: with so many starts, a hard one is not worth more


class Incumbent:
    """Holds the best result. Only points that `solve` finds feasible count, never SCIP's own."""

    def __init__(self, problem: Problem, table: Polynomials, gap: float, tol: float, budget: Budget) -> None:
        self._problem, self._table = problem, table
        self._gap, self._tol, self._budget = gap, tol, budget
        self._start = np.zeros(table.n)  # of the latest local solve
        # One attribute, so that the supervising thread never reads a point with another's value.
        self.found: tuple[Result | None, float] = (None, math.inf)

    @property
    def best(self) -> Result | None:
        """The best result, feasible or not."""
        return self.found[0]

    @property
    def value(self) -> float:
        """The best feasible objective."""
        return self.found[1]

    @property
    def allowance(self) -> float:
        """How far below the best objective the bound may end."""
        return self._gap * (max(1.0, abs(self.value)) if math.isfinite(self.value) else 1.0)

    @property
    def cutoff(self) -> float:
        """A point that is not below this need not be found."""
        return self.value - _SPENT_GAP * self.allowance

    @property
    def slack(self) -> float:
        """What the cutoff leaves of the allowance."""
        return (1 - _SPENT_GAP) * self.allowance

    @property
    def has_run_away(self) -> bool:
        """Whether the best objective is beyond what a tree search could be trusted to confirm."""
        if self.best is None or self.value == math.inf:
            return False
        table = self._table
        in_objective = (table.q != 0) | (np.diff(table.P.indptr) > 0)
        return self.value == -math.inf or bool(
            (np.abs(self.best.x) > _REACH * table.scales.units)[in_objective].any()
        )

    def consider(self, result: Result) -> None:
        """Keep a result if it is the best so far."""
        value = self.worth(result)
        if value == -math.inf and not self._has_feasible_branch(result.x):
            value = math.inf
        if self.best is None or self.best is result or value < self.value:
            self.found = result, value
            seconds = self._budget.remaining()
            if math.isfinite(value) and seconds and Branch(self._table, result.x).is_unbounded(seconds):
                self.found = result, -math.inf

    def offer(self, x: Vector, feasible: bool) -> None:
        """Solve from a point, which may be `feasible` to a loose tolerance."""
        if np.isfinite(x).all() and self.value > -math.inf:
            self._start = x
            self.consider(self._polish(x) if feasible else self._solve(self._problem, x))

    def confirms_infeasibility(self) -> bool:
        """Whether a local solve has evidence too. SCIP alone takes rows that differ by 1e-9 for parallel."""
        if self.best is None or self.best.status is not Status.LOCALLY_INFEASIBLE:
            whole = self._problem
            rows = (whole.G, whole.H, whole.cones, whole.ineq, whole.eq, whole.bounds)
            found = self._solve(Problem(None, *rows), self._start, iterations=10 * _ITERATIONS)
            return found.status is Status.LOCALLY_INFEASIBLE
        return True

    def _has_feasible_branch(self, far: Vector) -> bool:
        """Far along a ray, rounding can hide that no point of the branch is feasible at all."""
        branch = Branch(self._table, far).problem(self._problem, None)
        return self.worth(self._solve(branch, self._start)) < math.inf

    def worth(self, result: Result) -> float:
        """The objective of a result, or infinity if it is not feasible."""
        if result.status is Status.UNBOUNDED:
            return -math.inf
        within = np.maximum(result.residuals.feasibility, result.residuals.complementarity) <= self._tol
        stopped = result.status in (Status.FEASIBLE, Status.MAX_ITER, Status.TIME_LIMIT, Status.INTERRUPTED)
        return (
            result.fun if result.success or (stopped and within and math.isfinite(result.fun)) else math.inf
        )

    def _solve(
        self,
        problem: Problem,
        x: Vector | None,
        warm_start: Result | None = None,
        iterations: int = _ITERATIONS,
    ) -> Result:
        return solve(
            problem,
            x,
            tol=self._tol,
            time_limit=self._budget.remaining(),
            max_iter=iterations,
            warm_start=warm_start,
            _should_stop=self._budget.stop.is_set,
        )

    def _polish(self, x: Vector) -> Result:
        """Solve on the branch of x, since a solve of the whole problem may well end on another."""
        branch = Branch(self._table, x)
        problem = branch.problem(self._problem, self._problem.objective)
        result = self._solve(problem, x)
        if self.worth(result) > self._table.objective(x) + self.slack:  # larger cones left their branches
            result = min(result, self._solve(problem, x, warm_start=result), key=self.worth)
        return branch.restore(result, self._problem)
