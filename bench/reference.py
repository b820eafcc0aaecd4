"""method="reference" against the same algorithm on NumPy and SciPy's L-BFGS-B, per gradient evaluation."""

import argparse
from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np
from scipy.optimize import minimize

from socmpcc import solve

from .problems import MatrixCase, project
from .problems.paper import LAYOUTS, example_45
from .records import best_of, timed

# The paper's parameters. Its safeguards on the multipliers, ±1e20, are never reached here.
_PENALTY, _GROWTH, _PROGRESS, _STEP_TOL = 2.0, 3.0, 0.2, 1e-6
_MAX_INNER_ITER = 5000


class _Lagrangian:
    """The paper's augmented Lagrangian, with all constraints in one matrix: ineq, eq, G, H."""

    def __init__(self, case: MatrixCase) -> None:
        blocks = (case.ineq, case.eq, case.G, case.H)
        self.case = case
        self.A = np.vstack([rows.A for rows in blocks if rows is not None])
        self.b = np.concatenate([rows.b for rows in blocks if rows is not None])
        ends = np.cumsum([0, *(0 if rows is None else rows.b.size for rows in blocks)])
        self.ineq, self.eq, self.G, self.H = (slice(*ends[k : k + 2]) for k in range(4))
        self.pairs, self.cones = slice(ends[2], None), np.tile(case.cones, 2)
        self.penalty, self.product_multiplier = _PENALTY, 1.0
        self.multipliers = np.ones(self.b.size)
        for rows, second in ((self.G, 1.0), (self.H, -1.0)):
            starts = [np.append([-1.0, second], np.zeros(size))[:size] for size in case.cones]
            self.multipliers[rows] = np.concatenate(starts)

    def estimates(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The constraints' values at z, and the multipliers that Step 2 takes from them."""
        values = self.A @ z + self.b
        shifted = self.multipliers + self.penalty * values
        shifted[self.ineq] = np.maximum(shifted[self.ineq], 0.0)
        shifted[self.pairs] = -project(-shifted[self.pairs], self.cones)
        product = self.product_multiplier + self.penalty * values[self.G] @ values[self.H]
        return values, shifted, max(product, 0.0)

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The value, less a constant, and the gradient."""
        values, weights, product = self.estimates(z)
        gradient = self.case.gradient(z)
        value = z @ (gradient + self.case.q) / 2 + (weights @ weights + product**2) / (2 * self.penalty)
        weights[self.G] += product * values[self.H]
        weights[self.H] += product * values[self.G]
        return value, gradient + self.A.T @ weights

    def update(self, z: np.ndarray) -> np.ndarray:
        """Step 2. Returns the three measures of progress that Step 3 tests."""
        values, multipliers, product = self.estimates(z)
        zeta = np.minimum(multipliers[self.ineq], -values[self.ineq])
        delta = min(product, -values[self.G] @ values[self.H])
        change = (self.multipliers - multipliers) / self.penalty
        self.multipliers, self.product_multiplier = multipliers, product
        largest = np.abs(np.concatenate([zeta, [delta], values[self.eq]])).max()
        return np.array([largest, np.linalg.norm(change[self.G]), np.linalg.norm(change[self.H])])


def algorithm_1(case: MatrixCase, max_iter: int) -> tuple[np.ndarray, int]:
    """The last iterate, and the number of gradient evaluations."""
    lagrangian = _Lagrangian(case)
    z, evaluations, before = case.x0, 0, np.full(3, np.inf)
    for k in range(max_iter):
        # L-BFGS-B tests the max norm of the gradient, and the paper the Euclidean one.
        tolerance = max(1e-6, 10.0 ** -(k + 1)) / np.sqrt(z.size)
        options = {"gtol": tolerance, "ftol": 0.0, "maxiter": _MAX_INNER_ITER}
        inner = minimize(lagrangian, z, jac=True, method="L-BFGS-B", options=options)
        evaluations += inner.njev
        step, z = np.linalg.norm(inner.x - z), inner.x
        if k > 0 and step <= _STEP_TOL:
            break
        progress = lagrangian.update(z)
        if (progress > _PROGRESS * before).any():
            lagrangian.penalty *= _GROWTH
        before = progress
    return z, evaluations


def main(argv: Sequence[str] | None = None) -> None:
    """Print both costs for instances of Example 4.5, with the objectives as a check that the two agree."""
    parser = argparse.ArgumentParser(prog="python -m bench.reference", description=__doc__)
    parser.add_argument("--size", type=int, default=60, metavar="M")
    parser.add_argument("--seeds", type=int, default=2, help="instances per cone layout")
    parser.add_argument("--max-iter", type=int, default=6, help="outer iterations on each side")
    arguments = parser.parse_args(argv)

    print(f"{'':16} {'gradients':^17} {'objective':^21} {'µs per gradient':^17}")
    print(
        f"{'problem':16} {'core':>8} {'NumPy':>8} {'core':>10} {'NumPy':>10} {'core':>8} {'NumPy':>8}  ratio"
    )
    ratios = []
    for case in (
        example_45(arguments.size, layout, seed) for layout in LAYOUTS for seed in range(arguments.seeds)
    ):
        compiled = partial(solve, case.problem(), case.x0, method="reference", max_iter=arguments.max_iter)
        result, seconds = best_of(partial(timed, compiled))
        (z, evaluations), numpy_seconds = best_of(
            partial(timed, partial(algorithm_1, case, arguments.max_iter))
        )
        ours, theirs = 1e6 * seconds / result.gradient_evaluations, 1e6 * numpy_seconds / evaluations
        ratios.append(theirs / ours)
        print(
            f"{case.name:16} {result.gradient_evaluations:8} {evaluations:8} {result.history[-1].fun:10.5f} "
            f"{case.objective(z):10.5f} {ours:8.2f} {theirs:8.2f} {ratios[-1]:6.1f}",
            flush=True,
        )
    print(
        f"Per gradient evaluation, the core is {geometric_mean(ratios):.1f} times as fast by geometric mean"
    )


if __name__ == "__main__":
    main()
