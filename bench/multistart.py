"""multistart on Example 4.5 with size-1 cones, against the global optimum from enumerating every branch."""

import argparse
import itertools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import nnls

from .problems import MatrixCase
from .problems.paper import example_45
from .report import no_worse


def _least_norm(C: np.ndarray, d: np.ndarray) -> np.ndarray | None:
    """The shortest v with `C v >= d`, or None if there is none: Lawson and Hanson's reduction to NNLS."""
    system, target = np.vstack([C.T, d]), np.append(np.zeros(C.shape[1]), 1.0)
    residual = system @ nnls(system, target, maxiter=30 * d.size)[0] - target
    # The last entry is −1 / (1 + ‖v‖²).
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-10 else None


def _branch_minimiser(case: MatrixCase, free: np.ndarray) -> np.ndarray | None:
    """The minimiser with z = 0 where `free` and y = 0 elsewhere. There, y and z are affine in x."""
    m = free.size
    controls = case.x0.size - 2 * m
    N, M, q = case.eq.A[:, :controls], case.eq.A[:, controls:-m], case.eq.b
    # Each of these maps (x, 1) to a quantity.
    drive, y = np.column_stack([N, q]), np.zeros((m, controls + 1))
    y[free] = -np.linalg.solve(M[np.ix_(free, free)], drive[free])
    z = drive + M @ y
    slacks = np.vstack([y[free], z[~free], -np.column_stack([case.ineq.A[:, :controls], case.ineq.b])])
    # With x = centre + shape @ v, the objective is a constant plus ‖v‖².
    shape = np.linalg.inv(np.linalg.cholesky(np.eye(controls) + y[:, :-1].T @ y[:, :-1])).T
    centre = -shape @ shape.T @ y[:, :-1].T @ y[:, -1]
    v = _least_norm(slacks[:, :-1] @ shape, -slacks @ np.append(centre, 1.0))
    if v is None:
        return None
    point = np.append(centre + shape @ v, 1.0)
    return np.concatenate([point[:-1], y @ point, z @ point])


def global_minimiser(case: MatrixCase) -> np.ndarray:
    """The best of the minimisers of all 2^m branches of Example 4.5 with size-1 cones."""
    branches = itertools.product((False, True), repeat=len(case.cones))
    points = [point for free in branches if (point := _branch_minimiser(case, np.array(free))) is not None]
    return next(point for point in sorted(points, key=case.objective) if case.judge(point).passed)


def main(argv: Sequence[str] | None = None) -> None:
    """Print the optimum, and what a plain solve and multistart find, for each seed."""
    from socmpcc import multistart, solve

    parser = argparse.ArgumentParser(prog="python -m bench.multistart", description=__doc__)
    parser.add_argument("--size", type=int, default=12, metavar="M", help="there are 2^M branches")
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--starts", type=int, default=20)
    arguments = parser.parse_args(argv)

    print(f"{'seed':>4} {'enumeration':>14} {'solve':>14}   {'multistart':>14}")
    found = {"solve": 0, "multistart": 0}
    for seed in range(arguments.seeds):
        case = example_45(arguments.size, "ones", seed)
        optimum, problem = case.objective(global_minimiser(case)), case.problem()
        with ThreadPoolExecutor(1) as one_thread:
            results = (
                solve(problem, case.x0),
                multistart(problem, case.x0, arguments.starts, executor=one_thread),
            )
        line = f"{seed:4} {optimum:14.8f}"
        for name, result in zip(found, results, strict=True):
            verdict = case.judge(result.x)
            reached = verdict.passed and no_worse(verdict.objective, optimum)
            found[name] += reached
            line += f" {verdict.objective:14.8f} {' ' if reached else '*'}"
        print(line.rstrip(), flush=True)
    for name, count in found.items():
        print(f"{name} finds the global optimum on {count} of {arguments.seeds} seeds (* marks a miss)")


if __name__ == "__main__":
    main()
