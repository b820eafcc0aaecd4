"""An inverse problem: the cost data nearest to an estimate that make an observed point optimal.

The forward problem is `min ½ zᵀ diag(d) z + cᵀz` subject to `A z + b ∈ K`. The observed z solves it if
`diag(d) z + c = Aᵀy` for some y with `K ∋ y ⊥ A z + b ∈ K`. The unknowns are x = (d, c, y).
"""

import numpy as np

from socmpcc import Affine, Problem, Quadratic, solve

CONES = [3, 3, 1]
A = np.array(
    [
        [0.0, 0.0, 1.0, 1.0],  # ‖(z₀, z₁)‖ <= z₂ + z₃ + 2
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 1.0, 0.0, 0.0],
        [0.0, 0.0, 0.0, 0.0],  # ‖(z₂, z₃)‖ <= 4
        [0.0, 0.0, 1.0, 0.0],
        [0.0, 0.0, 0.0, 1.0],
        [0.0, 0.0, 1.0, 0.0],  # z₂ >= 1
    ]
)
b = np.array([2.0, 0.0, 0.0, 4.0, 0.0, 0.0, -1.0])
OBSERVED = np.array([3.0, 4.0, 1.0, 2.0])
ESTIMATE = np.array([1.0, 0.5, 2.0, 0.2, -6.0, -3.0, 3.0, 4.0])  # of (d, c)
LEAST_CURVATURE = 0.1  # keeps the forward problem strictly convex


def fit():
    m, n = A.shape
    weights = np.r_[np.ones(2 * n), np.zeros(m)]
    problem = Problem(
        objective=Quadratic(np.diag(weights), np.r_[-ESTIMATE, np.zeros(m)], 0.5 * ESTIMATE @ ESTIMATE),
        G=Affine(np.eye(m, 2 * n + m, 2 * n)),
        H=Affine(np.zeros((m, 2 * n + m)), A @ OBSERVED + b),
        cones=CONES,
        eq=Affine(np.hstack([np.diag(OBSERVED), np.eye(n), -A.T])),
        bounds=(np.r_[np.full(n, LEAST_CURVATURE), np.full(n + m, -np.inf)], None),
    )
    result = solve(problem)
    return result.x[:n], result.x[n : 2 * n], result


if __name__ == "__main__":
    d, c, result = fit()
    print(f"{result.status}: d = {d.round(4)}, c = {c.round(4)}")
    print(result.certificate)
