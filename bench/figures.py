"""Draws the paper's Figures 1 to 3 from our own runs."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .experiments import METHODS, RESIDUAL_TOL, Outcome, duel
from .smoothings import STAND_INS

Runs = dict[int, list[dict[str, Outcome]]]  # Example 4.5: for each m, every method's outcome for each seed
Errors = dict[str, dict[str, tuple[float, float]]]  # for each example and method, the errors in z and in f

# The method, the test that both sides must meet, and the title.
_DUELS = (
    ("reference", "stopped", "reference, where both meet the step test"),
    ("reference", "accurate", f"reference, where both residuals are within {RESIDUAL_TOL:g}"),
    ("auto", "accurate", f"auto, where both residuals are within {RESIDUAL_TOL:g}"),
)
_COLOURS = dict(
    zip(METHODS, ("#d55e00", "#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#777777"), strict=True)
)
_FLOOR = 1e-18  # a logarithmic axis has no room for zero
_DPI = 100


def duels(runs: Runs) -> list[tuple[str, str, str]]:
    """The comparisons of objectives, less any whose method never meets its test."""
    everything = [run for seeds in runs.values() for run in seeds]
    return [entry for entry in _DUELS if any(getattr(run[entry[0]], entry[1]) for run in everything)]


def _grouped(axes: Axes, heights: dict[str, list[float]], groups: list[str], bottom: float = 0.0) -> list:
    """One group of bars per label, with one bar per method."""
    width = 0.84 / len(heights)
    axes.set_xticks(range(len(groups)), groups)
    axes.set_axisbelow(True)
    axes.grid(axis="y", alpha=0.3)
    centres = np.arange(len(groups)) - 0.42 + width / 2
    return [
        axes.bar(
            centres + k * width, np.subtract(values, bottom), width, bottom, label=name, color=_COLOURS[name]
        )
        for k, (name, values) in enumerate(heights.items())
    ]


def draw_errors(errors: Errors, published: Errors, path: Path) -> None:
    """Figure 1: the errors on Examples 4.1 to 4.4, with the paper's own for Algorithm 1."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    for k, (axes, title) in enumerate(
        zip(figure.subplots(1, 2), ("‖z − z*‖", "|f(z) − f(z*)|"), strict=True)
    ):
        heights = {name: [max(row[name][k], 1.5 * _FLOOR) for row in errors.values()] for name in METHODS}
        bars = _grouped(axes, heights, [f"Example {name}" for name in errors], _FLOOR)
        centres = [bar.get_center()[0] for bar in bars[0]]
        marks = axes.plot(centres, [published[name]["ALM"][k] for name in errors], "kD", markersize=5)
        axes.set(yscale="log", ylim=(_FLOOR, None), title=f"{title}, lower is better")
    figure.legend([*bars, *marks], [*METHODS, "published ALM"], loc="outside lower center", ncols=8)
    figure.savefig(path, dpi=_DPI)


def draw_convergence(runs: Runs, path: Path) -> None:
    """Figure 2: how many runs of Example 4.5 converge, by each of the two tests."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    seeds = max(map(len, runs.values()))
    titles = {
        "stopped": "Step test met (for auto: status solved)",
        "accurate": f"Natural residual and feasibility within {RESIDUAL_TOL:g}",
    }
    for axes, (test, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        counts = {name: [sum(getattr(run[name], test) for run in runs[m]) for m in runs] for name in METHODS}
        bars = _grouped(axes, counts, [f"m = {m}" for m in runs])
        for series in bars:
            axes.bar_label(series, fontsize=7)
        axes.set(title=title, ylabel=f"runs of {seeds}", ylim=(0, 1.08 * seeds))
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(bars, METHODS, loc="outside lower center", ncols=7)
    figure.savefig(path, dpi=_DPI)


def draw_objectives(runs: Runs, path: Path) -> None:
    """Figure 3: the objective on Example 4.5 against each stand-in's."""
    shown = duels(runs)
    figure = Figure(figsize=(11, 0.4 + 2.2 * len(shown)), layout="constrained")
    seeds = max(map(len, runs.values()))
    kinds = {"lower than the stand-in's": "#0072b2", "equal": "#cccccc", "higher": "#d55e00"}
    for panel, (method, test, title) in zip(
        figure.subfigures(len(shown), squeeze=False).flat, shown, strict=True
    ):
        panel.suptitle(f"Objective of {title}")
        for axes, m in zip(panel.subplots(1, len(runs), sharey=True, squeeze=False)[0], runs, strict=True):
            counts = np.array([duel(runs[m], method, rival, test) for rival in STAND_INS]).T
            for (kind, colour), widths, ends in zip(
                kinds.items(), counts, counts.cumsum(axis=0), strict=True
            ):
                bars = axes.barh(list(STAND_INS), widths, left=ends - widths, color=colour, label=kind)
                axes.bar_label(bars, [str(width or "") for width in widths], label_type="center", fontsize=8)
            axes.set(xlim=(0, seeds), ylim=(len(STAND_INS) - 0.5, -0.5), xlabel=f"runs, m = {m}")
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    panel.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(path, dpi=_DPI)
