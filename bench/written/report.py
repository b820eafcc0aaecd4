"""The table of solves, and its summary."""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

from .measure import Record, excess
from .sets import BEST_KNOWN

NEAR_BEST = 0.01
TRUE_FUN = 1e-4

HEADER = (
    f"{'model':30}{'method':8}{'status':22}{'success':>7}{'objective':>13}{'fun error':>10}{'gap':>9}"
    f"{'start':>7}{'build s':>9}{'solve s':>9}{'unit ms':>9}{'units':>9}"
)


def gap(record: Record, records: Sequence[Record]) -> float:
    """To the lowest objective known for the model: stored, at its start, or reached in any of `records`."""
    reached = [other.objective for other in records if other.model == record.model]
    best = np.nanmin([BEST_KNOWN.get(record.model, np.inf), record.start_objective, *reached])
    return excess(record.objective, best)


def row(record: Record, records: Sequence[Record]) -> str:
    """One line under `HEADER`."""
    return (
        f"{record.model:30}{record.method:8}{record.status:22.22}{'yes' if record.success else 'NO':>7}"
        f"{record.objective:13.7g}{record.error:10.0e}{gap(record, records):9.2%}"
        f"{'ABOVE' if record.above_start else 'ok':>7}{record.building:9.3f}{record.seconds:9.3f}"
        f"{1000 * record.unit:9.1f}{record.units:9.1f}"
    )


def summary(records: Sequence[Record]) -> str:
    """A line for each set and method. Failures count in every column, with the time that they took."""
    groups: dict[tuple[str, str], list[Record]] = {}
    for record in records:
        groups.setdefault((record.set, record.method), []).append(record)
    lines = [
        f"{'set':8}{'method':8}{'models':>7}{'successes':>11}{f'within {NEAR_BEST:.0%}':>11}"
        f"{f'fun to {TRUE_FUN:.0e}':>14}{'above start':>13}{'units, geometric mean':>23}{'largest':>9}"
    ]
    for (name, method), runs in groups.items():
        units = [max(run.units, np.finfo(float).tiny) for run in runs]  # a coarse clock may read zero
        lines.append(
            f"{name:8}{method:8}{len(runs):7}{sum(run.success for run in runs):11}"
            f"{sum(gap(run, records) <= NEAR_BEST for run in runs):11}"
            f"{sum(run.error <= TRUE_FUN for run in runs):14}{sum(run.above_start for run in runs):13}"
            f"{geometric_mean(units):23.1f}{max(units):9.1f}"
        )
    return "\n".join(lines)
