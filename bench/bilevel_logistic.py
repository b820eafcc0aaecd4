"""A dense logistic regression with a ridge weight for each feature, beside L-BFGS-B over cvxpylayers.

Clarabel would take minutes to judge one choice, so Newton's method does. Times are CPU times.
"""

import argparse

import numpy as np
from scipy.special import expit

from .written import smooth
from .written.measure import METHODS


def held_out_loss(rows: np.ndarray, weights: np.ndarray) -> float:
    """The leader's objective in `smooth.logistic`."""
    seen, w = rows[::2], np.zeros(rows.shape[1])
    for _ in range(12):
        wrong = expit(-seen @ w)
        curvature = seen.T * (wrong * (1 - wrong)) @ seen + np.diag(2 * weights)
        w -= np.linalg.solve(curvature, 2 * weights * w - wrong @ seen)
    return float(np.logaddexp(0, -rows[1::2] @ w).sum() / len(rows))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.bilevel_logistic", description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000, help="to train on, and as many to test on")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--time-limit", type=float, default=600.0)
    arguments = parser.parse_args()
    random, count = np.random.default_rng(0), 2 * arguments.samples
    rows = np.column_stack([smooth.labelled(random, count, 99), random.standard_normal((count, 100))])
    model = smooth.logistic(rows, np.arange(200))
    print(f"{'method':9}{'status':24}{'loss':>11}{'build s':>9}{'solve s':>9}")
    print(f"{'start':33}{held_out_loss(rows, model.start):11.7f}", flush=True)
    for name in arguments.methods:
        answer = METHODS[name](model, arguments.time_limit)
        loss = np.nan if answer.choice is None else held_out_loss(rows, answer.choice)
        print(
            f"{name:9}{answer.status:24}{loss:11.7f}{answer.building:9.1f}{answer.seconds:9.1f}", flush=True
        )


if __name__ == "__main__":
    main()
