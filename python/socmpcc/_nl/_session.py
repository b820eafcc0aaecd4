"""One run of the command: reads a file, solves it, and reports to a person or to a modelling system."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._algebraic._driver import drive, reworded
from .._problem._arrays import Vector
from .._solve._result import Result, Status
from ._model import CrossedLimitsError, NlFile, NlModel
from ._solution import plain, write_solution

_LISTED = 30  # variables, and constraints, in the summary


def solve_file(stub: str, for_system: bool, options: dict[str, Any], title: str) -> bool:
    """Solve `stub.nl`, or the file `stub` itself, and return whether it is solved."""
    path = Path(f"{stub}.nl")
    if stub.endswith(".nl") or (not path.exists() and Path(stub).is_file()):
        path = Path(stub)
    answer = path.with_suffix(".sol") if path.suffix == ".nl" else Path(f"{path}.sol")
    settings = {"verbose": not for_system} | options
    wants_file = settings.pop("wantsol", False) or for_system
    if "starts" not in settings:
        settings.pop("seed", None)

    file = NlFile(path, settings.pop("relax", False))
    try:
        model = NlModel(file, settings.pop("objno", None))
    except CrossedLimitsError as error:
        message = f"{title}: {Status.INFEASIBLE}. {error}."
        print(message)
        if wants_file:
            write_solution(answer, file, message, Status.INFEASIBLE, None, (), ())
        return False
    if settings["verbose"]:
        pairs = np.count_nonzero(file.partners >= 0)
        sizes = f"variables {file.variables.size}, constraints {file.rows.size - pairs}, pairs {pairs}"
        print(f"{title} on {path.name}: {sizes}", flush=True)
    try:
        result = drive(model.problem, file.start, model.sense, settings)
    except KeyboardInterrupt as interrupt:
        if not isinstance(unfinished := getattr(interrupt, "result", None), Result):
            raise
        result = reworded(unfinished)

    duals = model.duals(result.multipliers)
    value = "" if model.objective is None else f"; objective {model.sense * result.fun + 0.0:.10g}"
    message = f"{title}: {result.status}{value}\n{plain(result.message)}"
    if wants_file:
        write_solution(answer, file, message, result.status, model.objective, result.x, duals)
    print(message if for_system else "\n".join(_summary(file, model, result, duals)))
    return result.success


def _summary(file: NlFile, model: NlModel, result: Result, duals: Vector) -> Iterator[str]:
    yield f"\n{result.status}: {plain(result.message)}"
    yield f"{result.nit} iterations in {result.solve_time:.3g} s"
    if model.objective is not None:
        sense = "maximise" if model.sense < 0 else "minimise"
        yield f"{sense} {file.names.objective(model.objective)} = {model.sense * result.fun + 0.0:.10g}"
    yield from _table("variable", file.names.variable, value=result.x)
    if file.rows.size:
        yield from _table("constraint", file.names.row, value=file.values(file.rows, result.x), dual=duals)


def _table(title: str, name: Callable[[int], str], **columns: Vector) -> Iterator[str]:
    count = columns["value"].size
    names = [name(index) for index in range(min(count, _LISTED))]
    width = max(map(len, [title, *names]))
    yield f"\n{title:{width}}" + "".join(f"{heading:>18}" for heading in columns)
    for index, text in enumerate(names):
        yield f"{text:{width}}" + "".join(f"{column[index] + 0.0:18.10g}" for column in columns.values())
    if count > _LISTED:
        yield f"and {count - _LISTED} more, which wantsol=1 writes to the .sol file"
