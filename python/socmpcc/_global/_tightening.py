"""Bounds that hold for every point below a cutoff, from a linear relaxation."""

import time
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._extras import require
from ._program import Program
from ._supervision import Budget

_SAFETY = 1e-5  # a bound is loosened by this, relative to max(1, |bound|): ten times the LP's tolerance
_LARGEST_BOUND = 1e6  # a larger one would only harm the conditioning
_TURN = 0.15  # seconds
_MOST_ROWS = 5000  # the first step on a larger relaxation can take many seconds, and nothing interrupts it
_TANGENTS = np.outer([-1, 1], 4.0 ** np.arange(-3, 4)).ravel()  # where each square gets one, in √|cutoff|


def tighten(program: Program, cutoff: float, share: float, budget: Budget) -> Program:
    """The program with bounds on the columns that the tree branches on, in a share of the budget.

    Every feasible point whose cost is at most `cutoff` stays feasible.
    """
    tails = program.G.size - program.cones.size
    if program.offset.size + 4 * tails + _TANGENTS.size * program.roots.size > _MOST_ROWS:
        return program
    scip = require("pyscipopt", "global")
    end = time.monotonic() + share * budget.remaining()
    lp = _relaxation(scip, program, cutoff)
    limits = {1: program.lower.copy(), -1: program.upper.copy()}
    # A bound that some solution of the relaxation attains cannot be improved.
    attained = {sign: np.zeros(program.cost.size, dtype=bool) for sign in limits}
    columns = np.concatenate([program.roots, np.union1d(program.first, program.second), program.G, program.H])
    for sign, column in product((-1, 1), columns.tolist()):
        if attained[sign][column]:
            continue
        lp.chgObj(column, sign)
        if (value := _minimise(scip, lp, end, budget)) is None:
            break
        if lp.isOptimal():
            point = np.array(lp.getPrimal())
            for side, limit in limits.items():
                attained[side] |= side * (point - limit) <= _SAFETY
            if abs(value) < _LARGEST_BOUND:
                bound = value - _SAFETY * max(1.0, abs(value))
                limits[sign][column] = sign * max(bound, sign * limits[sign][column])
        elif not lp.isPrimalFeasible():  # nothing is below the cutoff, which the tree will confirm
            break
        lp.chgObj(column, 0.0)
    return replace(program, lower=limits[1], upper=limits[-1])


def _minimise(scip: Any, lp: Any, end: float, budget: Budget) -> float | None:
    """Solve in short turns, since each holds the interpreter's lock. None after a failure or the `end`."""
    while (remaining := min(end - time.monotonic(), budget.remaining())) > 0:
        began = time.monotonic()
        lp.setRealParam(scip.SCIP_LPPARAM.LPTILIM, turn := min(remaining, _TURN))
        try:
            value = float(lp.solve(dual=False))
        except Exception:  # PySCIPOpt has no class for a numerical failure; the bounds so far hold
            break
        if lp.isOptimal() or time.monotonic() - began < turn / 2:
            return value
    return None


def _relaxation(scip: Any, program: Program, cutoff: float) -> Any:
    """The linear rows, a pyramid around each cone, tangents under each square, and the cutoff."""
    lp = scip.LP()
    infinity = lp.infinity()
    lower, upper = (np.clip(side, -infinity, infinity).tolist() for side in (program.lower, program.upper))
    lp.addCols([[] for _ in lower], lbs=lower, ubs=upper)
    entries = list(zip(program.table.indices.tolist(), program.table.data.tolist(), strict=True))
    rows = [entries[start:end] for start, end in pairwise(program.table.indptr.tolist())]
    sides = (-program.offset).tolist()
    for pair in program.pairs():
        for head, *tail in (member.tolist() for member in pair):
            rows += [[(entry, sign), (head, -1.0)] for entry in tail for sign in (-1.0, 1.0)]
    sides += [0.0] * (len(rows) - len(sides))
    if np.isfinite(cutoff):
        places = np.sqrt(max(1.0, abs(cutoff))) * _TANGENTS
        for root, square in zip(program.roots.tolist(), program.squares.tolist(), strict=True):
            rows += [[(root, at), (square, -1.0)] for at in places.tolist()]
            sides += (places**2 / 2).tolist()
        rows.append([(column, program.cost[column]) for column in np.flatnonzero(program.cost).tolist()])
        sides.append(cutoff)
    floors = np.full(len(rows), -infinity)
    floors[np.flatnonzero(program.equal)] = -program.offset[program.equal]
    if rows:
        lp.addRows(rows, floors.tolist(), sides)
    return lp
