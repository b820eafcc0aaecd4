"""The object that `SolverFactory("socmpcc")` returns."""

import logging
import time
from collections.abc import Mapping
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.suffix import Suffix
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from .._algebraic._driver import drive
from .._backend import build_info
from .._problem._numbers import suggest
from .._solve._result import Result, Status
from ._model import Translation

_CONDITIONS = {
    Status.SOLVED: (TerminationCondition.optimal, SolutionStatus.optimal),
    Status.FEASIBLE: (TerminationCondition.feasible, SolutionStatus.feasible),
    Status.LOCALLY_INFEASIBLE: (TerminationCondition.infeasible, SolutionStatus.infeasible),
    Status.UNBOUNDED: (TerminationCondition.unbounded, SolutionStatus.unbounded),
    Status.STALLED: (TerminationCondition.minStepLength, SolutionStatus.other),
    Status.MAX_ITER: (TerminationCondition.maxIterations, SolutionStatus.stoppedByLimit),
    Status.TIME_LIMIT: (TerminationCondition.maxTimeLimit, SolutionStatus.stoppedByLimit),
    Status.INTERRUPTED: (TerminationCondition.userInterrupt, SolutionStatus.other),
    Status.NOT_FINITE: (TerminationCondition.error, SolutionStatus.error),
}
# Arguments of other solvers that concern files, or ask for what happens anyway.
_WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "report_timing", "suffixes", "warmstart")

Slopes = dict[str, list[tuple[Any, float]]]  # for each suffix, its components and their values


class Solver:
    """Solves Pyomo models. `options` are those of `socmpcc.solve`, or with `starts` those of `multistart`."""

    name = "socmpcc"

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = False) -> bool:
        """Always true."""
        return True

    def license_is_valid(self) -> bool:
        """Always true."""
        return True

    def warm_start_capable(self) -> bool:
        """True: the variables' values are always the start."""
        return True

    def version(self) -> tuple[int, ...]:
        """The version of socmpcc."""
        return tuple(int(part) for part in build_info()["version"].split("."))

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        **others: Any,
    ) -> Any:
        """Solve `model` from the values of its variables, and return Pyomo's `SolverResults`.

        The point and the duals are loaded into the model, or with `load_solutions=False` kept in the results.
        """
        began = time.perf_counter()
        for name in others.keys() - _WITHOUT_EFFECT:
            known = ("tee", "options", "load_solutions", "timelimit")
            raise TypeError(
                f"solve has no argument {name!r}; the solver's own go in options. {suggest(name, known)}"
            )
        settings = {"verbose": tee, "time_limit": timelimit, **self.options, **(options or {})}
        for name in settings.keys() & {"x0", "warm_start"}:
            raise TypeError(f"The option {name!r} does not apply: the start is the values of the variables")
        translation = Translation(model)
        result = drive(translation.problem, translation.start(), translation.sense, settings)
        if settings["verbose"]:
            print(f"{result.status}: {result.message}", flush=True)

        results = _results(model, translation, result)
        results.solver.time = time.perf_counter() - began
        if result.status is Status.NOT_FINITE:
            logging.getLogger("pyomo.solvers").warning("No solution for %s. %s", model.name, result.message)
            return results
        slopes = _slopes(translation, result)
        _insert_solution(results, translation, result, slopes)
        if load_solutions:
            solutions = model.solutions if hasattr(model, "solutions") else ModelSolutions(model)
            solutions.load_from(results)
            results.solution.clear()
            _fill_inner_suffixes(translation, slopes)
        return results


def _results(model: Any, translation: Translation, result: Result) -> Any:
    results = SolverResults()
    problem, solver = results.problem, results.solver
    problem.name = model.name
    problem.number_of_variables = problem.number_of_continuous_variables = len(translation.variables)
    problem.number_of_constraints = len(translation.constraints)
    problem.number_of_objectives = int(translation.objective is not None)
    if translation.objective is not None:
        problem.sense = translation.objective.sense
        if result.success:  # a local solution bounds the optimum from one side
            setattr(
                problem,
                "upper_bound" if translation.sense > 0 else "lower_bound",
                translation.sense * result.fun,
            )
    solver.name = Solver.name
    solver.termination_condition = _CONDITIONS[result.status][0]
    solver.message = solver.termination_message = result.message
    solver.status = SolverStatus.ok if result.success else SolverStatus.warning
    if result.status is Status.NOT_FINITE:
        solver.status = SolverStatus.error
    return results


def _slopes(translation: Translation, result: Result) -> Slopes:
    costs, duals = translation.reduced_costs(result.multipliers), translation.duals(result.multipliers)
    return {
        "rc": list(zip(translation.variables, (costs + 0.0).tolist(), strict=False)),
        "dual": list(zip(translation.constraints, duals, strict=True)),
    }


def _fill_inner_suffixes(translation: Translation, slopes: Slopes) -> None:
    """Pyomo loads only the suffixes of the model itself. One on a block gets what lies within that block."""
    for name, entries in slopes.items():
        declared = ((block, block.component(name)) for block in translation.blocks[1:])
        suffixes = {
            id(block): suffix
            for block, suffix in declared
            if isinstance(suffix, Suffix) and suffix.active and suffix.import_enabled()
        }
        for suffix in suffixes.values():
            suffix.clear_all_values()
        for component, slope in entries if suffixes else ():
            block = component
            while (block := block.parent_block()) is not None:
                if id(block) in suffixes:
                    suffixes[id(block)][component] = slope


def _insert_solution(results: Any, translation: Translation, result: Result, slopes: Slopes) -> None:
    solution, symbols = Solution(), SymbolMap()
    solution.status = _CONDITIONS[result.status][1]

    def add(table: Any, component: Any, **fields: float) -> None:
        symbol = f"s{len(symbols.bySymbol)}"
        symbols.addSymbol(component, symbol)
        table[symbol] = {name: float(number) + 0.0 for name, number in fields.items()}

    for (variable, cost), number in zip(slopes["rc"], result.x, strict=False):
        add(solution.variable, variable, Value=number, Rc=cost)
    for constraint, dual in slopes["dual"]:
        add(solution.constraint, constraint, Dual=dual)
    if translation.objective is not None:
        add(solution.objective, translation.objective, Value=translation.sense * result.fun)
    results.solution.insert(solution)
    results._smap = symbols
