"""solve_many on several threads against one, on a batch of matrix problems."""

import argparse
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from socmpcc import Result, solve_many

from .problems.paper import LAYOUTS, example_45
from .records import timed


def main(argv: Sequence[str] | None = None) -> int:
    """Print both times. The exit code is 1 if any answer fails the judge."""
    parser = argparse.ArgumentParser(prog="python -m bench.batch", description=__doc__)
    parser.add_argument("--problems", type=int, default=120, help="instances of Example 4.5")
    parser.add_argument("--size", type=int, default=60, metavar="M")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=3, help="the best time counts")
    arguments = parser.parse_args(argv)

    cases = [example_45(arguments.size, LAYOUTS[k % len(LAYOUTS)], k) for k in range(arguments.problems)]
    batch = [(case.problem(), case.x0) for case in cases]
    times: dict[int, list[float]] = {1: [], arguments.threads: []}
    passed = dict.fromkeys(times, len(cases))
    for _ in range(arguments.repeats):  # in turn, so that a busy spell of the machine slows both
        for threads in times:
            with ThreadPoolExecutor(threads) as executor:
                results, seconds = timed(partial(solve_many, batch, executor))
            times[threads].append(seconds)
            answers = zip(cases, results, strict=True)
            good = sum(isinstance(result, Result) and case.judge(result.x).passed for case, result in answers)
            passed[threads] = min(passed[threads], good)
    for threads in times:
        print(f"threads: {threads}, {min(times[threads]):.3f} s, {passed[threads]} of {len(cases)} passed")
    print(
        f"{arguments.threads} threads are {min(times[1]) / min(times[arguments.threads]):.2f} times as fast"
    )
    return int(min(passed.values()) < len(cases))


if __name__ == "__main__":
    sys.exit(main())
