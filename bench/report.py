"""Tables, summaries and performance profiles of benchmark records."""

import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from .problems import VARIANT_MARK
from .records import METHODS, RECIPES, Record

_FAR_ABOVE = 0.05  # relative to the best known value


def header(width: int) -> str:
    """The titles of the columns of `row`."""
    figures = f"{'violation':>9} {'objective':>15} {'ms':>10} {'inner':>7}"
    return f"{'problem':{width}} {'solver':9} {'status':20} {'judged':6} {figures}"


def row(record: Record, width: int) -> str:
    """One line of the table."""
    judged = "best" if record.best else "pass" if record.passed else "FAIL"
    objective = "" if record.objective is None else f"{record.objective:.8g}"
    return (
        f"{record.problem:{width}} {record.solver:9} {record.status:20.20} {judged:6} "
        f"{record.violation:9.1e} {objective:>15} {1000 * record.seconds:10.3f} {record.iterations:7}"
        + ("  FALSELY SOLVED" if record.falsely_solved else "")
    )


def no_worse(objective: float, other: float) -> bool:
    """Whether an objective is as low as another, up to what the solvers' tolerances can move it."""
    return objective <= other + 1e-6 + 1e-5 * abs(other)


def summary(records: Sequence[Record], objectives: bool = True) -> str:
    """Counts, failures by name, and each of socmpcc's methods against IPOPT. Variants are counted apart."""
    text = _summary([record for record in records if VARIANT_MARK not in record.problem], objectives)
    if variants := [record for record in records if VARIANT_MARK in record.problem]:
        text += f"\n\nOn the variants:\n{_summary(variants, objectives)}"
    return text


def _summary(records: Sequence[Record], objectives: bool) -> str:
    solvers = _by_solver(records)
    lines = [line for name, runs in solvers.items() for line in _counts(name, runs)]
    if all(recipe in solvers for recipe in RECIPES):
        ranked = sorted((r for r in records if r.solver in RECIPES), key=lambda r: (r.passed, bool(r.best)))
        lines += _counts("either homotopy", list({record.problem: record for record in ranked}.values()))
    for method in METHODS:
        for rival, names in (("the faster passing homotopy", RECIPES), ("Uno", ("uno",))):
            theirs = [record for record in records if record.solver in names]
            lines += _comparison(solvers.get(method, []), rival, theirs, objectives)
    return "\n".join(
        textwrap.fill(line, 110, subsequent_indent=" " * 8, break_on_hyphens=False) for line in lines
    )


def _by_solver(records: Sequence[Record]) -> dict[str, list[Record]]:
    solvers: dict[str, list[Record]] = {}
    for record in records:
        solvers.setdefault(record.solver, []).append(record)
    return solvers


def _named(title: str, records: Sequence[Record]) -> Iterator[str]:
    if records:
        yield f"    {title}: {', '.join(record.problem for record in records)}"


def _above(runs: Sequence[Record]) -> Iterator[str]:
    """Feasible points that miss the best known value, and by how much."""
    far, names = 0, []
    for run in runs:
        if run.best_known is None:
            names.append(run.problem)
            continue
        excess, size = run.objective - run.best_known, abs(run.best_known)
        far += excess > _FAR_ABOVE * size
        names.append(
            f"{run.problem} (+{excess / size:.1%})"
            if excess < 10 * size
            else f"{run.problem} (+{excess:.2g})"
        )
    if names:
        yield f"    above the best known value, {far} by more than {_FAR_ABOVE:.0%}: {', '.join(names)}"


def _counts(name: str, runs: Sequence[Record]) -> Iterator[str]:
    line = f"{name}: {sum(run.passed for run in runs)} of {len(runs)} passed"
    if known := [run.best for run in runs if run.best is not None]:
        line += f", {sum(known)} of {len(known)} at the best known value ({sum(known) / len(known):.1%})"
    if name in METHODS:
        line += f"; status solved on {sum(run.status == 'solved' for run in runs)}"
        line += f", falsely on {sum(run.falsely_solved for run in runs)}"
    yield line
    yield from _named("failed", [run for run in runs if not run.passed])
    yield from _above([run for run in runs if run.passed and run.best is False])
    if name in METHODS:
        yield from _named(
            "passed, but not solved", [run for run in runs if run.passed and run.status != "solved"]
        )
        yield from _named("FALSELY SOLVED", [run for run in runs if run.falsely_solved])


def _comparison(
    runs: Sequence[Record], rival: str, records: Sequence[Record], objectives: bool
) -> Iterator[str]:
    rivals: dict[str, list[Record]] = {}
    for record in sorted(records, key=lambda record: record.seconds):
        if record.passed:
            rivals.setdefault(record.problem, []).append(record)
    shared = [run for run in runs if run.passed and run.problem in rivals]
    if not shared:
        return
    ratios = [rivals[run.problem][0].seconds / run.seconds for run in shared]
    yield f"{shared[0].solver} against {rival}, on the {len(shared)} that both pass:"
    yield (
        f"    {geometric_mean(ratios):.2f} times as fast by geometric mean "
        f"(from {min(ratios):.2f} to {max(ratios):.2f})"
    )
    if objectives and shared[0].objective is not None:
        worse = [run for run in shared if not no_worse(run.objective, rivals[run.problem][0].objective)]
        lowest = sum(all(no_worse(run.objective, r.objective) for r in rivals[run.problem]) for run in shared)
        yield (
            f"    objective no worse on {len(shared) - len(worse)} ({1 - len(worse) / len(shared):.0%}), "
            f"and no worse than any passing homotopy's on {lowest} ({lowest / len(shared):.0%})"
        )
        yield from _named("worse objective", worse)


def time_ratios(records: Sequence[Record]) -> dict[str, np.ndarray]:
    """For each solver, its times on the problems that it passes, over the best passing times; sorted."""
    fastest: dict[str, float] = {}
    for record in records:
        if record.passed:
            fastest[record.problem] = min(record.seconds, fastest.get(record.problem, np.inf))
    return {
        name: np.sort([run.seconds / fastest[run.problem] for run in runs if run.passed])
        for name, runs in _by_solver(records).items()
    }


def draw_profile(records: Sequence[Record], title: str, path: Path) -> None:
    """Dolan and Moré's performance profile."""
    from matplotlib.figure import Figure

    ratios = time_ratios(records)
    problems = len({record.problem for record in records})
    end = 2 * max(values.max(initial=1.0) for values in ratios.values())
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    for name, values in ratios.items():
        shares = np.append(np.arange(values.size + 1), values.size) / problems
        label = f"{'socmpcc' if name in METHODS else 'IPOPT'}, {name}"
        axes.step([1.0, *values, end], shares, where="post", label=label)
    axes.set(title=f"{title}, {problems} problems", xscale="log", xlim=(1, end), ylim=(0, 1.02))
    axes.set(xlabel="time over the fastest solver's", ylabel="share of problems passed")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
