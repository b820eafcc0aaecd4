"""Bilevel models as users write them in CVXPY, by socmpcc and by what a skilled user would do instead.

Times are CPU times on one thread. A unit is Clarabel's time for the followers at the start, or 1 ms if that
is more. Clarabel judges each choice by solving the followers again, to 1e-11.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from . import peers, report
from .measure import METHODS, Record, measure, restore, save
from .sets import FAMILIES, SETS, SIZES, select


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.written", description=__doc__)
    add = parser.add_argument
    add("--sets", nargs="+", choices=SETS, default=["tuned"], help="default: tuned")
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="NAME", help=", ".join(FAMILIES))
    add("--sizes", nargs="+", choices=SIZES, default=SIZES)
    add("--seeds", nargs="+", type=int, help="default: 0 1 2, and 0 for the set many")
    add("--methods", nargs="+", choices=METHODS, default=["socmpcc"], help="default: socmpcc")
    add("--time-limit", type=float, default=90.0, metavar="SECONDS", help="for each solve; default: 90")
    add("--once", action="store_true", help="do not repeat short solves for their best time")
    add("--save", type=Path, metavar="FILE", help="write this run's records")
    add("--beside", nargs="+", type=Path, default=[], metavar="FILE", help="add other methods' saved records")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Print each solve, and a summary. The exit code is 1 if socmpcc succeeds with a false `fun`."""
    parser = _parser()
    arguments = parser.parse_args(argv)
    cases = list(select(arguments.sets, arguments.families, arguments.sizes, arguments.seeds))
    if not cases:
        parser.error(f"no model of these families and sizes is in --sets {' '.join(arguments.sets)}")
    if not arguments.time_limit > 0:
        parser.error("--time-limit must be positive")
    missing = peers.missing_packages() if "peer" in arguments.methods else []
    if missing and any(case.model().count > 1 for case in cases):
        parser.error(f"with several leader variables, the peer needs: pip install {' '.join(missing)}")
    try:
        saved = [record for path in arguments.beside for record in restore(path)]
    except OSError as error:
        parser.error(str(error))
    warnings.filterwarnings("ignore", "Solution may be inaccurate")

    print(report.HEADER)
    fresh: list[Record] = []
    shown: list[Record] = []
    for case in cases:
        records = list(measure(case, arguments.methods, arguments.time_limit, arguments.once))
        fresh += records
        records += [old for old in saved if old.model == case.name and old.method not in arguments.methods]
        shown += records
        print(*(report.row(record, records) for record in records), sep="\n", flush=True)
        if arguments.save:
            save(fresh, arguments.save)
    print(f"\n{report.summary(shown)}")
    return int(any(r.method == "socmpcc" and r.success and r.error > report.TRUE_FUN for r in fresh))


if __name__ == "__main__":
    sys.exit(main())
