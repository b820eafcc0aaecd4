"""Harker and Friesz's network design, in CVXPY as it is stated, beside the best published costs."""

import time

import cvxpy as cp
import numpy as np

from socmpcc.models import CvxpyBilevelProblem, bilevel_cvxpy

# Each link's ends, its free time A, its congestion B, its capacity K and the price d of more
LINKS = np.array([
    (1, 2, 1, 10, 3, 2), (1, 3, 2, 5, 10, 3), (2, 1, 3, 3, 9, 5), (2, 3, 4, 20, 4, 4),
    (2, 4, 5, 50, 3, 9), (3, 1, 2, 20, 2, 1), (3, 2, 1, 10, 1, 4), (3, 5, 1, 1, 10, 3),
    (4, 2, 2, 8, 45, 2), (4, 5, 3, 3, 3, 5), (4, 6, 9, 2, 2, 6), (5, 3, 4, 10, 6, 8),
    (5, 4, 4, 25, 44, 5), (5, 6, 2, 33, 20, 3), (6, 4, 5, 5, 1, 6), (6, 5, 6, 1, 4.5, 1),
])  # fmt: skip
PUBLISHED = {5: 199.6253, 10: 522.6439}  # by the trips from node 1 to node 6


def design(trips: float) -> CvxpyBilevelProblem:
    """Twice as many trips go back, and a link may gain twice as much capacity."""
    tails, heads, A, B, K, d = LINKS.T
    nodes = np.arange(1, 7)[:, None]
    outflow = (nodes == tails).astype(float) - (nodes == heads)
    supply = trips * ((nodes == 1).astype(float) - (nodes == 6)) * [1, -2]
    added, flows = cp.Variable(16, name="added", bounds=[0, 2 * trips]), cp.Variable((16, 2), nonneg=True)
    v = cp.sum(flows, axis=1)
    times = A + cp.multiply(B, (v / (K + added)) ** 4)
    drivers = cp.Problem(
        cp.Minimize(A @ v + B @ (v**5 / (5 * (K + added) ** 4))), [outflow @ flows == supply]
    )
    return bilevel_cvxpy(cp.Problem(cp.Minimize(v @ times + d @ added)), drivers, [added])


def main() -> None:
    print(f"{'trips':>5}{'starts':>8}{'success':>9}{'cost':>11}{'published':>11}{'CPU s':>8}")
    for trips, published in PUBLISHED.items():
        for starts in (1, 20):
            began = time.process_time()
            solution = design(trips).solve(starts=starts)
            seconds = time.process_time() - began
            print(
                f"{trips:5}{starts:8}{solution.success!s:>9}{solution.fun:11.4f}{published:11.4f}{seconds:8.2f}"
            )


if __name__ == "__main__":
    main()
