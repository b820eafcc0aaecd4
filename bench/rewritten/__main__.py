"""Solves restated problems with known answers, and counts false statuses and certificates."""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence

from .verdicts import certificate_verdict, instance, solve_verdict

_JUDGES = {"solve": solve_verdict, "certify": certificate_verdict}


def main(argv: Sequence[str] | None = None) -> int:
    """Print each miss and the counts. The exit code is 1 if anything was wrong."""
    parser = argparse.ArgumentParser(prog="python -m bench.rewritten", description=__doc__)
    parser.add_argument("--count", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--judge", nargs="+", choices=_JUDGES, default=list(_JUDGES))
    arguments = parser.parse_args(argv)
    counts: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        case = instance(seed)
        for judge in arguments.judge:
            counts[found := _JUDGES[judge](case)] += 1
            if found not in ("right", "no decoy", "decoy refused"):
                print(f"seed {seed} ({case.name}): {found}", flush=True)
    print(", ".join(f"{count} {name}" for name, count in counts.most_common()))
    return int(any(name.startswith("wrong") for name in counts))


if __name__ == "__main__":
    sys.exit(main())
