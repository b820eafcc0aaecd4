"""The time and the memory that building takes, for denoising with the signal as a parameter."""

import argparse
import resource
import sys
import time

import cvxpy as cp
import numpy as np

from socmpcc.models import bilevel_cvxpy


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.bilevel_building", description=__doc__)
    parser.add_argument("lengths", nargs="*", type=int, default=[1000, 10_000, 100_000, 400_000])
    print(f"{'length':>8}{'CPU s':>8}{'peak MiB of the process':>25}")
    for length in sorted(parser.parse_args().lengths):
        clean = np.repeat([0.0, 1.0, 0.3, 0.6], -(-length // 4))[:length]
        noisy = cp.Parameter(length, value=clean + 0.1 * np.random.default_rng(0).standard_normal(length))
        weight, signal = cp.Variable(nonneg=True), cp.Variable(length)
        follower = cp.Problem(cp.Minimize(cp.sum_squares(signal - noisy) + weight * cp.tv(signal)))
        began = time.process_time()
        assert bilevel_cvxpy(
            cp.Problem(cp.Minimize(cp.sum_squares(signal - clean))), follower, [weight]
        ).problem.n
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
            20 if sys.platform == "darwin" else 10
        )
        print(f"{length:8}{time.process_time() - began:8.2f}{peak:25.0f}")


if __name__ == "__main__":
    main()
