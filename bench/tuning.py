"""What each constant of the method is worth: solves problems again with each one halved and doubled."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import socmpcc
from socmpcc._backend import core

from .problems import COLLECTIONS, Case, load, matches
from .report import geometric_mean

_HEADER = Path(__file__).parents[1] / "cpp" / "socmpcc" / "tuning.hpp"
_PROXIMAL = ("softness", "damping", "restraint")


def constants() -> dict[str, float]:
    """The members of the core's `Tuning`, in their order, as its header states them."""
    body = re.sub("//.*", "", _HEADER.read_text(encoding="utf-8").partition("struct Tuning {")[2])
    found: dict[str, float] = {}
    for name, value, parts in re.findall(r"(\w+)(?: = ([\d.e+-]+)|\{(.*?)\})", body):
        if value:
            found[name] = float(value)
        else:
            found |= {f"{name}.{part}": float(v) for part, v in zip(_PROXIMAL, parts.split(","), strict=True)}
    return found


def _tally(solves: Sequence[tuple[Case, socmpcc.Problem]], time_limit: float) -> tuple[int, int, float]:
    """The counts of solved problems and of best known values, and the geometric mean of the steps."""
    solved, best, steps = 0, 0, []
    for case, problem in solves:
        result = socmpcc.solve(problem, case.x0, time_limit=time_limit)
        verdict = case.judge(result.x)
        solved += result.success and verdict.passed
        best += bool(verdict.best)
        steps.append(1 + result.inner_iterations)
    return solved, best, geometric_mean(steps)


def main(argv: Sequence[str] | None = None) -> int:
    """Print a line for each constant that has an effect, and then the names of the others."""
    parser = argparse.ArgumentParser(prog="python -m bench.tuning", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, help="has a folder for each collection (docs/data.md)")
    add("--collections", nargs="+", choices=COLLECTIONS, default=["macmpec", "mpeclib", "nl"])
    add("--constants", nargs="+", metavar="PATTERN", help="only these; * and ? are wildcards")
    add("--largest", type=int, default=100, metavar="N", help="leave out problems with more variables")
    add("--time-limit", type=float, default=1.0, metavar="SECONDS")
    arguments = parser.parse_args(argv)
    stated, values = constants(), core.tuning()
    if list(stated.values()) != values.tolist():
        parser.error("the installed core was not built from this checkout")
    cases = [case for name in arguments.collections for case in load(name, arguments.data / name)]
    solves = [(case, case.problem()) for case in cases if case.x0.size <= arguments.largest]

    plain = _tally(solves, arguments.time_limit)
    print(
        f"{len(solves)} problems: {plain[0]} solved, {plain[1]} at the best known value, {plain[2]:.1f} steps"
    )
    idle = []
    for index, (name, value) in enumerate(stated.items()):
        if not matches(name, arguments.constants):
            continue
        tallies = []
        for factor in (0.5, 2.0):
            values[index] = factor * value
            tallies.append(_tally(solves, arguments.time_limit))
        values[index] = value
        if all(tally[:2] == plain[:2] and abs(tally[2] / plain[2] - 1) < 0.005 for tally in tallies):
            idle.append(name)
            continue
        changes = (f"{t[0] - plain[0]:+3} {t[1] - plain[1]:+3} {t[2] / plain[2]:6.3f}" for t in tallies)
        print(f"{name:24} halved {next(changes)}   doubled {next(changes)}", flush=True)
    print("Without effect here:", *idle)
    return 0


if __name__ == "__main__":
    sys.exit(main())
