"""Plots of a result, with matplotlib (extra `plot`). Each draws on `ax`, or a new figure, and returns it."""

from typing import TYPE_CHECKING

import numpy as np

from ._checks._certificate._pairs import Pairs
from ._extras import require
from ._problem._numbers import number
from ._solve._result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .models import BilevelSolution

__all__ = ["cones", "history"]

_FLOOR = 1e-16  # where a residual of zero is drawn on the logarithmic axis
_INDEX_SETS = {
    1: ("I1: G = 0, H interior", "tab:blue"),
    2: ("I2: G interior, H = 0", "tab:orange"),
    3: ("I3: both on the boundary", "tab:green"),
    4: ("I4: G = 0, H on the boundary", "tab:cyan"),
    5: ("I5: G on the boundary, H = 0", "tab:purple"),
    6: ("I6: G = H = 0", "black"),
    0: ("not complementary", "tab:red"),
}


def history(result: "Result | BilevelSolution", ax: "Axes | None" = None) -> "Axes":
    """The three residuals at each outer iteration, with every other stage shaded."""
    result, ax = _as_result(result), _axes(ax)
    iterations = [record.iteration for record in result.history]
    for name in ("feasibility", "complementarity", "stationarity"):
        values = np.maximum([getattr(record, name) for record in result.history], _FLOOR)
        ax.plot(iterations, values, marker=".", label=name)
    stages = [record.stage for record in result.history]
    firsts = [k for k, stage in enumerate(stages) if k == 0 or stage != stages[k - 1]]
    for order, (first, end) in enumerate(zip(firsts, [*firsts[1:], len(stages)], strict=False)):
        left, right = iterations[first] - 0.5, iterations[end - 1] + 0.5
        if order % 2:
            ax.axvspan(left, right, color="0.5", alpha=0.12, linewidth=0)
        if end - first >= len(stages) / 15:  # a narrower stage has no room for its name
            ax.text((left + right) / 2, 1.01, stages[first], ha="center", transform=ax.get_xaxis_transform())
    ax.set(xlabel="outer iteration", ylabel="residual", yscale="log")
    ax.margins(y=0.15)  # room for the legend, above the curves
    ax.legend(loc="upper center", ncols=3, frameon=False, fontsize="small", columnspacing=1)
    return ax


def cones(result: "Result | BilevelSolution", ax: "Axes | None" = None, tol: float = 1e-6) -> "Axes":
    """Where each pair ended up: the head of G upwards, that of H downwards, coloured by index set."""
    tol = number(tol, "tol")
    result, ax = _as_result(result), _axes(ax)
    with np.errstate(invalid="ignore", over="ignore"):
        pairs = Pairs(result.G, result.H, result._cones)
        index_sets = pairs.index_sets(tol)
    for index_set, (label, colour) in _INDEX_SETS.items():
        chosen = np.flatnonzero(index_sets == index_set)
        if chosen.size:
            up, down = result.G[pairs.heads[chosen]], -result.H[pairs.heads[chosen]]
            ax.vlines(chosen, down, up, color=colour, linewidth=1.5)
            ax.plot(np.tile(chosen, 2), np.concatenate([up, down]), ".", color=colour, label=label)
    ax.axhline(0.0, color="0.5", linewidth=0.5)
    ax.set(xlabel="cone", ylabel="head of G (up) and of H (down)")
    if index_sets.size:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False, fontsize="small")
    return ax


def _as_result(result: "Result | BilevelSolution") -> Result:
    if isinstance(result, Result):
        return result
    from .models import BilevelSolution  # `import socmpcc` does not load the models

    if not isinstance(result, BilevelSolution):
        raise TypeError(f"result must be a Result, not {type(result).__name__}")
    return result.result


def _axes(ax: "Axes | None") -> "Axes":
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    ax.xaxis.set_major_locator(require("matplotlib.ticker", "plot").MaxNLocator(integer=True, min_n_ticks=1))
    return ax
