"""Words for people: the message of a result, and the table that `verbose` prints."""

import numpy as np

from .._problem._arrays import Vector
from .._problem._plain_wording import wording_of
from .._problem._problem import Instance, Problem
from .._problem._wording import Wording
from ._result import Iteration, Status

_MESSAGES = {
    Status.FEASIBLE: (
        "The point is feasible, but not shown to be stationary.",
        "Look at result.certificate, supply exact derivatives, or try multistart.",
    ),
    Status.LOCALLY_INFEASIBLE: (
        "The constraints are violated, and no nearby point violates them less.",
        "Check that the model has a feasible point; if so, try another x0 or multistart.",
    ),
    Status.UNBOUNDED: (
        "The objective falls without limit along feasible points.",
        "Look for a missing bound or a wrong sign.",
    ),
    Status.STALLED: (
        "The solver stopped making progress before it met the tolerance.",
        "Try another x0, multistart, or a looser tol.",
    ),
    Status.MAX_ITER: ("The iteration limit was reached.", "Raise max_iter, or go on with warm_start."),
    Status.TIME_LIMIT: ("The time limit was reached.", "Raise time_limit, or go on with warm_start."),
    Status.INTERRUPTED: ("The solve was interrupted.", "Go on with warm_start."),
    Status.NOT_FINITE: (
        "A function or derivative is NaN or infinite at the start.",
        "Choose an x0 and bounds within which every function is defined.",
    ),
}
_LONG_FALL = "The problem may be unbounded: the objective fell a long way, but was not shown to go on."
_SUSPICIONS: dict[tuple[Status, str | None], str] = {
    (
        Status.STALLED,
        "locally_infeasible",
    ): "The problem may be infeasible, or its feasible points very far away.",
    (Status.STALLED, "unbounded"): _LONG_FALL,
    (Status.FEASIBLE, "unbounded"): _LONG_FALL,
}
_STEP_TEST = (
    "The paper's step test stopped the iteration at a point that misses the tolerance.",
    "Use method='auto', a smaller step_tol, or a looser tol.",
)
_SEARCH_FAILED = "A line search failed, as it does on a wrong derivative: run check_derivatives(problem, x)."


def _row_name(wording: Wording, problem: Problem, instance: Instance, row: int) -> str:
    if row < instance.ineq_rows:
        return wording.row("ineq", row)
    row -= instance.ineq_rows
    if row < instance.eq_rows:
        return wording.row("eq", row)
    side, row = divmod(row - instance.eq_rows, problem._cone_rows)
    ends = np.cumsum(problem._cones)
    cone = int(np.searchsorted(ends, row, side="right"))
    return wording.pair(cone, "GH"[side], row - int(ends[cone] - problem._cones[cone]))


def message(
    status: Status,
    problem: Problem,
    instance: Instance,
    x: Vector,
    worst: tuple[int, float],
    step_test: bool,
    search_failed: bool,
    suspected: str | None,
) -> str:
    """The cause, the worst constraint, and what to try next."""
    if status is Status.SOLVED:
        return "The point is feasible, complementary and stationary within the tolerance."
    cause, remedy = _STEP_TEST if step_test else _MESSAGES[status]
    row, violation = worst
    wording = wording_of(problem, x)
    parts = [cause]
    if status is Status.NOT_FINITE:
        parts += _not_finite(wording, problem, instance, x)
    elif row >= 0:
        name = _row_name(wording, problem, instance, row)
        parts.append(f"The worst constraint is {name}, off by {violation:.2g}.")
    else:
        parts.append("No constraint is violated.")
    if suspicion := _SUSPICIONS.get((status, suspected)):
        parts.append(suspicion)
    # Hints evaluate the user's functions again, which those who asked for a stop do not expect.
    hints = [] if status in (Status.INTERRUPTED, Status.TIME_LIMIT) else wording.hints(x)
    if search_failed and problem._has_callbacks() and not hints:
        parts.append(_SEARCH_FAILED)
    return " ".join([*parts, *hints, remedy])


def _not_finite(wording: Wording, problem: Problem, instance: Instance, x: Vector) -> list[str]:
    """A sentence that names the first function, or else the first derivative, that is not finite."""
    fun, gradient, values, (entries, columns, starts), _ = instance.model.linearise(x, 0)

    def name(row: int) -> str:
        return wording.objective() if row < 0 else _row_name(wording, problem, instance, row)

    for row in np.flatnonzero(~np.isfinite(np.append(fun, values)))[:1]:
        return [f"The value of {name(int(row) - 1)} is not finite."]
    bad = np.flatnonzero(~np.isfinite(entries))[:1]
    places = [(np.searchsorted(starts, k, "right") - 1, columns[k]) for k in bad]
    places += [(-1, column) for column in np.flatnonzero(~np.isfinite(gradient))[:1]]
    for row, column in places[:1]:
        return [f"The derivative of {name(int(row))} by {wording.variable(int(column))} is not finite."]
    return []


def print_iteration(record: Iteration) -> None:
    """Print one line of the table, after its heading if this is the first."""
    paper = () if record.zeta is None else ("zeta", "delta", "V", "U")
    columns = ("feasibility", "complementarity", "stationarity", "penalty", *paper)
    widths = [max(len(name), 8) + 2 for name in columns]
    if record.iteration == 1:
        names = "".join(f"{name:>{width}}" for name, width in zip(columns, widths, strict=True))
        titles = f"{'iter':>5}  {'stage':<10}{'objective':>16}{names}"
        print(f"{titles}{'inner':>7}{'route':>12}{'barrier':>9}{'time':>9}")
    cells = "".join(f"{getattr(record, name):>{w}.1e}" for name, w in zip(columns, widths, strict=True))
    start = f"{record.iteration:>5}  {record.stage:<10}{record.fun:>16.8e}"
    barrier = "-" if record.barrier is None else f"{record.barrier:.1e}"
    end = f"{record.inner_iterations:>7}{record.route or '-':>12}{barrier:>9}{record.time:>9.3f}"
    print(f"{start}{cells}{end}", flush=True)
