"""What is lost without each route: solves a problem again without each route that its solve took."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import socmpcc

from .problems import COLLECTIONS, Case, load
from .report import no_worse

# The names in a history that a solve can do without.
_PARTS = ("interior", "relaxed", "restored", "wide", "splitting", "smoothing", "search")


def losses(case: Case, **options: Any) -> dict[str, str]:
    """For each part that a successful solve took, what happens without it: "same", "higher" or "lost"."""
    problem = case.problem()
    whole = socmpcc.solve(problem, case.x0, **options)
    if not (whole.success and case.judge(whole.x).passed):
        return {}
    outcomes = {}
    for part in {record.route for record in whole.history}.intersection(_PARTS):
        rest = socmpcc.solve(problem, case.x0, _skipped_routes=(part,), **options)
        if not (rest.success and case.judge(rest.x).passed):
            outcomes[part] = "lost"
        else:
            outcomes[part] = "same" if no_worse(rest.fun, whole.fun) else "higher"
    return outcomes


def main(argv: Sequence[str] | None = None) -> int:
    """Print each loss, and then the counts."""
    parser = argparse.ArgumentParser(prog="python -m bench.routes", description=__doc__)
    parser.add_argument("collection", choices=COLLECTIONS)
    parser.add_argument("folder", type=Path, help="of the collection (docs/data.md)")
    parser.add_argument("--names", nargs="+", metavar="PATTERN", help="only these problems")
    parser.add_argument("--time-limit", type=float, default=3.0, metavar="SECONDS")
    arguments = parser.parse_args(argv)
    counts: Counter[tuple[str, str]] = Counter()
    for case in load(arguments.collection, arguments.folder, arguments.names):
        for part, outcome in sorted(losses(case, time_limit=arguments.time_limit).items()):
            counts[part, outcome] += 1
            if outcome != "same":
                print(f"{case.name} without {part}: {outcome}", flush=True)
    print(f"{'without':12} {'same':>5} {'higher':>6} {'lost':>5}")
    for part in _PARTS:
        print(f"{part:12} {counts[part, 'same']:5} {counts[part, 'higher']:6} {counts[part, 'lost']:5}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
