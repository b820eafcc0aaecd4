"""Large conic bilevel problems, in units of one solve of the follower by Clarabel."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from . import records
from .problems import Case, conic, load

FAMILIES = ("denoising", "volumes", "steered", "dimacs", "portfolios")
_SIZES = {"denoising": [24, 48, 96, 192], "volumes": [12, 20], "portfolios": [30, 300, 1000]}


def _cases(family: str, arguments: argparse.Namespace) -> Iterator[Case]:
    if family in _SIZES:
        for size in arguments.sizes or _SIZES[family]:
            yield from (getattr(conic, family)(size, seed) for seed in range(arguments.seeds))
    else:
        for case in load("dimacs", arguments.dimacs, arguments.names):
            yield conic.steered(case) if family == "steered" else case


def _clarabel(case: Case) -> tuple[int, float]:
    """Clarabel's steps and seconds on the follower alone."""
    program = case.follower(case.choice) if isinstance(case, conic.ConicCase) else conic.cone_program(case)
    _, seconds, steps = program.solve()
    return steps, seconds


def _peak_gib() -> float:
    import resource  # which Windows lacks

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def main(argv: Sequence[str] | None = None) -> int:
    """Print a line per problem and a summary per family. The exit code is 1 if a `solved` was false."""
    parser = argparse.ArgumentParser(prog="python -m bench.conic", description=__doc__)
    add = parser.add_argument
    add("families", nargs="+", choices=FAMILIES)
    add("--dimacs", type=Path, metavar="FOLDER", help="for 'steered' and 'dimacs' (docs/data.md)")
    add("--names", nargs="+", metavar="PATTERN", help="only these DIMACS problems")
    add("--sizes", nargs="+", type=int, help="sides of the picture, or numbers of investors")
    add("--seeds", type=int, default=5, help="instances per size (default 5)")
    add("--ipopt", nargs="+", choices=records.RECIPES, default=[], help="also run these homotopies")
    add("--time-limit", type=float, default=60.0, metavar="SECONDS")
    arguments = parser.parse_args(argv)
    if arguments.dimacs is None and not set(arguments.families) <= _SIZES.keys():
        parser.error("'steered' and 'dimacs' need --dimacs")

    figures = f"{'violation':>9} {'steps':>5} {'seconds':>8} {'Clarabel':>8} {'steps':>5} {'ratio':>6}"
    print(f"{'problem':28} {'solver':6} {'status':16} {'judged':6} {figures}")
    any_false = False
    for family in arguments.families:
        ratios, reached = [], 0
        for case in _cases(family, arguments):
            steps, unit = records.best_of(partial(_clarabel, case))
            runs = [records.run_socmpcc(case, case.problem(), "auto", time_limit=arguments.time_limit)]
            runs += [records.run_ipopt(case, name, 1e-8, arguments.time_limit) for name in arguments.ipopt]
            for run in runs:
                judged = "best" if run.best else "pass" if run.passed else "FAIL"
                print(
                    f"{case.name:28} {run.solver:6} {run.status:16.16} {judged:6} {run.violation:9.1e} "
                    f"{run.iterations:5} {run.seconds:8.3f} {unit:8.3f} {steps:5} {run.seconds / unit:6.1f}",
                    flush=True,
                )
            ratios.append(runs[0].seconds / unit)
            reached += bool(runs[0].best) and runs[0].status == "solved"
            any_false |= runs[0].falsely_solved
        print(
            f"{family}: {reached} of {len(ratios)} solved at the reference, in {geometric_mean(ratios):.1f} "
            f"of Clarabel's solves (geometric mean, failures included); peak memory {_peak_gib():.2f} GiB"
        )
    return int(any_false)


if __name__ == "__main__":
    sys.exit(main())
