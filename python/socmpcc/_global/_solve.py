"""The entry point, and what it returns."""

import math
import time
from dataclasses import dataclass, fields
from typing import Any, cast

import numpy as np

from .._extras import require
from .._problem._arrays import Vector
from .._problem._graph import has_coefficients
from .._problem._numbers import number, seconds
from .._problem._problem import Problem, check_problem
from .._solve._boxed import solve_boxed
from .._solve._multistart import at_start, multistart
from .._solve._result import Result, Status
from ._incumbent import Incumbent
from ._polynomials import Polynomials
from ._program import formulate
from ._range import check_range
from ._supervision import Budget, supervise
from ._tightening import tighten
from ._tree import Tree

_STARTS = 6  # before the tree, which then supplies starts of its own
_SHARE = 0.25  # of the remaining time, at most, for those starts and again for the bounds
# SCIP's own points may be infeasible by its tolerance, and so lower than any true one. That leaves the bound
# valid, but short of the gap. The search is then repeated with the next tolerance.
_TOLERANCES = (1e-6, 1e-7)  # SCIP may divide by 1,000, and SoPlex complains below 1e-10
_VISIBLE_GAP = 1e-2  # f is weighted to make the allowed gap this large, far above those tolerances
_DEPTH = 100.0  # of a tree's floor below the cutoff, relative to the size of the objective

_MESSAGES = {
    Status.SOLVED: "The point is feasible, and no feasible point is lower by more than the gap.",
    Status.INFEASIBLE: "The search has shown that no point is feasible.",
    Status.UNBOUNDED: "The objective falls without limit along feasible points. Look for a missing bound or "
    "a wrong sign.",
    Status.TIME_LIMIT: "The time limit was reached before the gap was closed. Raise time_limit or gap, "
    "or bound the variables.",
    Status.INTERRUPTED: "The search was interrupted before the gap was closed.",
    Status.FEASIBLE: "The point is feasible, but the search ended without closing the gap: the problem is "
    "unbounded, or too sensitive for SCIP's tolerances. Bound the variables, or raise gap.",
    Status.STALLED: "The search neither reached a point that is feasible to tol, nor showed that there is "
    "none. Bound the variables, or loosen tol.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlobalResult(Result):
    """A `Result` with a bound. No feasible point has an objective below `lower_bound`.

    `gap` is `(fun − lower_bound) / max(1, |fun|)`, or infinite if `x` is not feasible.
    """

    lower_bound: float
    gap: float
    nodes: int

    def _rows(self) -> list[tuple[str, str]]:
        rows = super()._rows()
        return [*rows[:3], ("lower_bound", f"{self.lower_bound:.10g}"), ("gap", f"{self.gap:.2g}"), *rows[3:]]


def solve_global(
    problem: Problem,
    x0: Any = None,
    gap: float = 1e-4,
    time_limit: float | None = None,
    verbose: bool = False,
    *,
    tol: float = 1e-8,
) -> GlobalResult:
    """Find the global minimum of a problem that is made of matrices, and prove it. Needs the extra `global`.

    Args:
        x0: The start of the first local solve.
        gap: `success` means that `fun − lower_bound <= gap * max(1, |fun|)`.
        time_limit: Seconds of wall-clock time. At the limit, the result has the best point and a valid bound.
        verbose: Print the progress.
        tol: The tolerance on the feasibility and complementarity of the point.

    Ctrl-C raises KeyboardInterrupt, with the best result so far in its attribute `result`.
    """
    check_problem(problem)
    if _other_block(problem) and problem._cone_form and (other := problem._cone_form()):
        problem, x0 = other, x0 if np.size(x0) == other.n else None
    if name := _other_block(problem):
        raise TypeError(
            f"solve_global needs a problem made of matrices, but {name} is a callback or an expression "
            "that is not of degree two at most, and so cannot be bounded. State it as an Affine or a "
            "Quadratic, or use multistart"
        )
    limits = (number(gap, "gap"), number(tol, "tol"), seconds(time_limit))
    require("pyscipopt", "global")
    if problem._box is not None:
        options = {"gap": gap, "time_limit": time_limit, "verbose": verbose, "tol": tol}
        return cast(GlobalResult, solve_boxed(solve_global, problem, x0, **options))
    search = _Search(problem, problem._instance(x0).x, *limits, verbose)
    try:
        supervise(search.run, search.budget)
    except KeyboardInterrupt as interrupt:
        interrupt.result = search.result(Status.INTERRUPTED)  # type: ignore[attr-defined]
        raise
    result = search.result(None if search.has_ended else Status.TIME_LIMIT)
    if verbose:
        print(f"{result.status}: {result.message}", flush=True)
    return result


def _other_block(problem: Problem) -> str | None:
    """The name of the first block that is not made of matrices."""
    blocks = (("objective", problem.objective), *problem._named_blocks())
    return next((name for name, block in blocks if not has_coefficients(block)), None)


class _Search:
    """The steps of a proof, and what they have shown so far."""

    def __init__(
        self, problem: Problem, x0: Vector, gap: float, tol: float, limit: float, verbose: bool
    ) -> None:
        self.budget, self.has_ended = Budget(limit), False
        self._problem, self._x0, self._gap, self._tol, self._verbose = problem, x0, gap, tol, verbose
        self._table = Polynomials.of(problem, x0.size)
        self.incumbent = Incumbent(problem, self._table, gap, tol, self.budget)
        is_constant = self._table.P.nnz == 0 and not self._table.q.any()
        self._bound, self._nodes = self._table.constant if is_constant else -math.inf, 0
        self._growing = (0, -math.inf)  # the nodes and the bound of the tree that has not ended

    def run(self) -> None:
        """Search until `has_ended`, or the budget is spent."""
        budget = self.budget
        options: dict[str, Any] = {"time_limit": _SHARE * budget.remaining(), "tol": self._tol}
        self._say(f"{'seconds':>8} {'nodes':>9} {'best objective':>17} {'lower bound':>17}")
        first = multistart(self._problem, self._x0, _STARTS, _should_stop=budget.stop.is_set, **options)
        self.incumbent.found = first, self.incumbent.worth(first) if first.status != "unbounded" else math.inf
        with np.errstate(all="ignore"):  # scales take long on a large problem, so the point is kept first
            scaled = self._table.equilibrated()
            check_range(self._table, scaled.table.data, scaled.offset, scaled.P.data, scaled.q, limit=np.inf)
        self.incumbent.consider(first)
        self._report(0, -math.inf)
        tolerances = list(_TOLERANCES)
        while tolerances and not (self._is_settled(self.incumbent.value) or self.incumbent.has_run_away):
            budget.check()
            ending = self._grow_tree(tolerances[0])
            if ending == "timelimit":
                return
            if ending != "outdated":
                del tolerances[0]
        self.has_ended = budget.remaining() > 0

    def _grow_tree(self, tolerance: float) -> str:
        """Search with the bounds that the best point gives. Returns why the search ended."""
        incumbent = self.incumbent
        centre = incumbent.best.x if incumbent.best and math.isfinite(incumbent.value) else None

        level = 0.0 if centre is None else incumbent.cutoff
        floor = level - _DEPTH * max(1.0, abs(level), 1 / self._table.scales.weight)

        def is_outdated() -> bool:
            """The first feasible point brings bounds, and one at the floor calls for a lower floor."""
            return incumbent.cutoff <= floor or (centre is None and incumbent.value < math.inf)

        def offer(x: Vector, feasible: bool) -> float | None:
            incumbent.offer(x, feasible)
            return None if is_outdated() or incumbent.has_run_away else incumbent.cutoff

        program = formulate(self._table, centre, _VISIBLE_GAP / incumbent.allowance, self.budget)
        check_range(self._table, program.table.data, program.offset, program.cost)
        program = tighten(program, program.to_cost(incumbent.cutoff), _SHARE, self.budget)
        tree = Tree(program, floor, offer, self._report, self.budget)
        ending = tree.search(incumbent.cutoff, incumbent.slack, tolerance)
        is_doubtful = ending.bound == math.inf and not incumbent.confirms_infeasibility()
        bound = self._bound if is_doubtful else max(self._bound, ending.bound)
        refuted = incumbent.value < bound - incumbent.slack  # SCIP works in floating point
        self._bound, self._nodes = -math.inf if refuted else bound, self._nodes + ending.nodes
        self._report(0, -math.inf)
        return "outdated" if refuted or is_outdated() else ending.status

    def _is_settled(self, value: float) -> bool:
        return (
            value == -math.inf or self._bound == math.inf or value - self._bound <= self.incumbent.allowance
        )

    def result(self, stop: Status | None) -> GlobalResult:
        """What is known now. `stop` is the limit, if any, that ended the search."""
        best, value = self.incumbent.found
        if best is None:
            best = at_start(self._problem, self._x0, self._tol)
            value = self.incumbent.worth(best)
        nodes, growing = self._growing
        bound = min(max(self._bound, growing if growing < value else -math.inf), value)
        if value == -math.inf:
            status = Status.UNBOUNDED
        elif self._is_settled(value):
            status = Status.INFEASIBLE if bound == math.inf else Status.SOLVED
        else:
            status = stop or (Status.STALLED if value == math.inf else Status.FEASIBLE)
        known = {field.name: getattr(best, field.name) for field in fields(Result)}
        known |= {"status": status, "message": _MESSAGES[status], "alternatives": ()}
        known["solve_time"] = time.monotonic() - self.budget.started
        gap = (value - bound) / max(1.0, abs(value)) if math.isfinite(value) else math.inf
        return GlobalResult(**known, lower_bound=bound, gap=gap, nodes=self._nodes + nodes)

    def _report(self, nodes: int, bound: float) -> None:
        self._growing = (nodes, bound)
        value, spent = self.incumbent.value, time.monotonic() - self.budget.started
        bound = min(max(bound, self._bound), value)
        self._say(f"{spent:8.2f} {self._nodes + nodes:9} {value:17.9g} {bound:17.9g}")

    def _say(self, text: str) -> None:
        if self._verbose and not self.budget.stop.is_set():
            print(text, flush=True)
