"""Writes the .sol file that answers an .nl file. See D. M. Gay, "Hooking Your Solver to AMPL"."""

from pathlib import Path
from typing import Any

from .._solve._result import Status
from ._model import NlFile

# AMPL's solve_result_num. The hundreds mean solved, doubtful, infeasible, unbounded, limit and failure.
RESULT_NUMBERS = {
    Status.SOLVED: 0,
    Status.FEASIBLE: 100,
    Status.LOCALLY_INFEASIBLE: 200,
    Status.INFEASIBLE: 201,
    Status.UNBOUNDED: 300,
    Status.MAX_ITER: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.NOT_FINITE: 501,
}
_USUAL_OPTIONS = [1, 1, 0]  # for a file that gives none, since readers find the sizes only after them
_PLAIN_SIGNS = str.maketrans({"−": "-", "⊥": "_|_", "‖": "||", "∈": "in", "∋": "contains"})


def plain(text: str) -> str:
    """`text` with its mathematical signs in ASCII, which every system and terminal can read."""
    return text.translate(_PLAIN_SIGNS)


def write_solution(
    path: Path, file: NlFile, message: str, status: Status, objective: int | None, x: Any, duals: Any
) -> None:
    """The text form, which also answers a binary file. `x` and `duals` may be empty."""
    options = file.options or _USUAL_OPTIONS
    tolerance = [file.bound_tolerance] if options[1:2] == [3] else []
    sizes = file.rows.size, len(duals), file.variables.size, len(x)
    lines = [plain(message), "", "Options", len(options) + 2 * len(tolerance), *options, *sizes, *tolerance]
    lines += [*map(float, duals), *map(float, x), f"objno {objective or 0} {RESULT_NUMBERS[status]}"]
    path.write_text("".join(f"{line}\n" for line in lines), encoding="ascii", errors="backslashreplace")
