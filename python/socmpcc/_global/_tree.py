"""SCIP's branch and bound on a program."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._problem._arrays import Matrix, Vector
from ._program import Program
from ._supervision import Budget

_PATIENCE = 2  # the tree grows by this factor between local solves from a node's relaxation
_AT_FLOOR = 1e-5  # a bound this close to the floor, relatively, is the floor's and says nothing
_SETTINGS = {
    "nlp/disable": True,  # the local solves are ours
    # With dense rows these cost many times what they save, since the members come with tight bounds.
    "constraints/SOS1/maxtightenbds": 0,
    "constraints/SOS1/implprop": False,
    "constraints/SOS1/implcutsfreq": -1,
    "separating/disjunctive/freq": -1,
    "misc/allowstrongdualreds": False,  # they move variables that have no bound to huge values
    "misc/catchctrlc": False,  # the supervising thread does
    "misc/usesymmetry": 0,
    "constraints/nonlinear/tightenlpfeastol": False,  # SoPlex would refuse, on the standard output
}


class Ending(NamedTuple):
    """Why SCIP stopped, in its own word, and the objective that no feasible point is below."""

    status: str
    bound: float
    nodes: int


class Tree:
    """One search. SCIP is given a cutoff and no point, so it looks only for clearly better ones.

    It minimises the larger of the objective and `floor`. That removes no point, and keeps each relaxation
    bounded: SCIP can wrongly cut off a nonlinear node that is not.

    `offer(x, feasible)` gets the points that SCIP meets. It returns the cutoff from then on, or None to stop.
    `report(nodes, bound)` is called now and then.
    """

    def __init__(
        self,
        program: Program,
        floor: float,
        offer: Callable[[Vector, bool], float | None],
        report: Callable[[int, float], None],
        budget: Budget,
    ) -> None:
        self._scip = require("pyscipopt", "global")
        self._program, self._offer, self._report, self._budget = program, offer, report, budget
        self._floor = program.to_cost(floor)
        self._model = self._scip.Model("socmpcc")
        self._model.hideOutput()
        self._columns = self._add_columns()
        self._add_rows()
        self._add_objective()
        for G, H in program.pairs():
            self._add_pair([self._columns[j] for j in G], [self._columns[j] for j in H])
        self._cutoff, self._next_node, self._points_seen = math.inf, 1, 0
        self._stopped = False
        self._error: BaseException | None = None

    def search(self, cutoff: float, slack: float, tolerance: float) -> Ending:
        """Search below `cutoff`, until what is left cannot beat SCIP's own best point by `slack`."""
        model, scip = self._model, self._scip
        limits = {
            "limits/time": min(self._budget.remaining(), model.infinity()),
            "limits/absgap": min(slack * self._program.weight, model.infinity()),
            "numerics/feastol": tolerance,
        }
        model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
        model.setParams(_SETTINGS | limits)
        plugin = type("LocalSolves", (scip.Heur,), {"heurexec": self._after_node})()
        timing = scip.SCIP_HEURTIMING.AFTERLPNODE | scip.SCIP_HEURTIMING.AFTERPSEUDONODE
        model.includeHeur(plugin, "socmpcc", "local solves", "L", timingmask=timing)
        self._lower_cutoff(cutoff)
        try:
            return self._optimise()
        finally:
            model.freeProb()  # now, since the plugin and the model hold each other

    def _optimise(self) -> Ending:
        model = self._model
        try:
            model.optimizeNogil()
        except MemoryError:
            raise
        except Exception:  # PySCIPOpt has no class for a numerical failure
            return Ending("error", -math.inf, 0)
        if self._error is not None:
            raise self._error
        status = "stopped" if self._stopped else model.getStatus()
        if model.getNBestSolsFound() > self._points_seen:
            self._offer(self._point(model.getBestSol()), True)
        return Ending(status, self._bound(), model.getNTotalNodes())

    def _bound(self) -> float:
        model = self._model
        cost = model.getDualbound()
        if model.getStatus() == "infeasible" or model.isInfinity(cost):
            return self._cutoff
        if cost <= self._floor + _AT_FLOOR * max(1.0, abs(self._floor)):
            return -math.inf
        return min(self._program.to_objective(cost), self._cutoff)

    def _after_node(self, *_: Any) -> dict[str, Any]:
        try:
            self._offer_points()
            if self._budget.stop.is_set():
                self._lower_cutoff(None)
        except BaseException as error:  # it cannot pass through SCIP
            self._error = error
            self._model.interruptSolve()
        return {"result": self._scip.SCIP_RESULT.DIDNOTFIND}

    def _offer_points(self) -> None:
        model = self._model
        if model.getNBestSolsFound() > self._points_seen:
            self._points_seen = model.getNBestSolsFound()
            self._lower_cutoff(self._offer(self._point(model.getBestSol()), True))
        elif model.getNNodes() >= self._next_node:
            self._next_node = _PATIENCE * model.getNNodes()
            self._lower_cutoff(self._offer(self._point(None), False))
        else:
            return
        self._report(model.getNTotalNodes(), self._bound())

    def _lower_cutoff(self, cutoff: float | None) -> None:
        if cutoff is None:
            self._stopped = True
            self._model.interruptSolve()
        elif cutoff < self._cutoff:
            self._cutoff = cutoff
            self._model.setObjlimit(self._program.to_cost(cutoff))

    def _point(self, solution: Any) -> Vector:
        units = self._program.units
        values = [self._model.getSolVal(solution, x) for x in self._columns[: units.size]]
        return np.asarray(units * values)

    def _add_columns(self) -> list[Any]:
        """A variable for each column, or for a product the expression, whose convexity SCIP can then see."""
        program = self._program
        factors = dict(zip(program.products, zip(program.first, program.second, strict=True), strict=True))
        columns: list[Any] = []
        for j, (lower, upper) in enumerate(zip(program.lower, program.upper, strict=True)):
            self._budget.check()
            if j in factors:
                columns.append(columns[factors[j][0]] * columns[factors[j][1]])
            else:
                columns.append(self._model.addVar(lb=_finite(lower), ub=_finite(upper)))
        return columns

    def _sum(self, columns: Any, coefficients: Any) -> Any:
        terms = zip(columns.tolist(), coefficients.tolist(), strict=True)
        return self._scip.quicksum(coefficient * self._columns[j] for j, coefficient in terms)

    def _add_rows(self) -> None:
        table: Matrix = self._program.table
        for i, (offset, equal) in enumerate(zip(self._program.offset, self._program.equal, strict=True)):
            self._budget.check()
            entries = slice(table.indptr[i], table.indptr[i + 1])
            row = self._sum(table.indices[entries], table.data[entries])
            self._model.addCons(row == -offset if equal else row <= -offset)

    def _add_objective(self) -> None:
        program, model = self._program, self._model
        for root, square in zip(program.roots, program.squares, strict=True):
            self._budget.check()
            model.addCons(0.5 * self._columns[root] ** 2 <= self._columns[square])
        used = np.flatnonzero(program.cost)
        linear, curved = np.setdiff1d(used, program.products), np.intersect1d(used, program.products)
        cost = self._sum(linear, program.cost[linear])
        if curved.size:
            above = model.addVar(lb=None)
            model.addCons(self._sum(curved, program.cost[curved]) <= above)
            cost += above
        objective = model.addVar(lb=self._floor, obj=1.0)
        model.addCons(cost <= objective)

    def _add_pair(self, G: list[Any], H: list[Any]) -> None:
        model, total = self._model, self._scip.quicksum
        self._budget.check()
        if len(G) == 1:
            model.addConsSOS1([G[0], H[0]])
            return
        for head, *tail in (G, H):
            model.addCons(self._scip.sqrt(total(entry * entry for entry in tail)) <= head)
        # The whole Jordan product: its first entry alone would admit errors of the tolerance's square root.
        model.addCons(total(g * h for g, h in zip(G, H, strict=True)) == 0)
        for g, h in zip(G[1:], H[1:], strict=True):
            model.addCons(G[0] * h + H[0] * g == 0)


def _finite(bound: float) -> float | None:
    return float(bound) if math.isfinite(bound) else None
