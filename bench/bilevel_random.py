"""Small random bilevel problems with many ties: does any success have a clearly lower point nearby?

The judge shares nothing with the solver. It moves the leader in many directions, has Clarabel solve the
follower there, and takes the follower's answer that is best for the leader.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sp

from socmpcc.models import BilevelSolution, bilevel, bilevel_cvxpy

BOX = 5.0
STEPS = (1e-3, 1e-4)  # a point is refuted if the objective falls in proportion at both
CLEAR_SLOPE = 1e-2


@dataclass
class Instance:
    """The leader minimises `c·x + d·y` over `0 <= x <= BOX`.

    The follower minimises `factor·(curvature·½‖y‖² + (q + Qx)·y + Σ ‖Ny − Mx‖)`,
    with `Ay <= b + Bx` and `|y| <= 2·BOX`.
    """

    c: Any
    d: Any
    curvature: float
    q: Any
    Q: Any
    A: Any
    b: Any
    B: Any
    norms: list[tuple[Any, Any]]
    factor: float


def draw(seed: int) -> Instance:
    """Linear, quadratic and conic followers in turn. Small integers make constraints meet, and duals tie."""
    random = np.random.default_rng(seed)
    nx, ny, rows = random.integers(1, 4), random.integers(1, 4), random.integers(2, 7)

    def integers(*shape: int) -> Any:
        return random.integers(-3, 4, shape).astype(float)

    kind = seed % 3
    A, B = integers(rows, ny), integers(rows, nx)
    # Most rows pass through one point, at a corner of the leader's box or inside it.
    b = A @ integers(ny) - B @ random.choice([0.0, 0.0, 2.0], nx) + random.choice([0.0, 0.0, 1.0, 4.0], rows)
    norms = [(integers(2, ny), integers(2, nx)) for _ in range(random.integers(1, 3) * (kind == 2))]
    Q, factor = integers(ny, nx) * (kind > 0), 10.0 ** random.choice([0, 0, -9, -4, 6])
    A, b, B = (
        np.vstack([A, np.eye(ny), -np.eye(ny)]),
        np.append(b, [2 * BOX] * (2 * ny)),
        np.pad(B, ((0, 2 * ny), (0, 0))),
    )
    return Instance(integers(nx), integers(ny), float(kind > 0), integers(ny), Q, A, b, B, norms, factor)


def solve_by_casadi(p: Instance) -> BilevelSolution:
    import casadi as ca

    x, y, t = ca.SX.sym("x", p.c.size), ca.SX.sym("y", p.d.size), ca.SX.sym("t", len(p.norms))
    return bilevel(
        leader={"x": x},
        objective=ca.dot(p.c, x) + ca.dot(p.d, y),
        bounds={"x": (0, BOX)},
        follower={"y": y} | ({"t": t} if p.norms else {}),
        follower_objective=p.factor
        * (p.curvature * ca.sumsqr(y) / 2 + ca.dot(p.q + p.Q @ x, y) + ca.sum1(t)),
        follower_ineq=p.A @ y - p.b - p.B @ x,
        follower_cones=[ca.vertcat(t[k], N @ y - M @ x) for k, (N, M) in enumerate(p.norms)],
    ).solve(time_limit=5)


def solve_by_cvxpy(p: Instance) -> BilevelSolution:
    import cvxpy as cp

    x, y = (
        cp.Variable(p.c.size, name="x", bounds=[0, BOX], value=np.zeros(p.c.size)),
        cp.Variable(p.d.size, name="y"),
    )
    cost = (p.q + p.Q @ x) @ y + sum(cp.norm(N @ y - M @ x) for N, M in p.norms)
    cost += cp.sum_squares(y) / 2 if p.curvature else 0
    follower = cp.Problem(cp.Minimize(p.factor * cost), [p.A @ y <= p.b + p.B @ x])
    return bilevel_cvxpy(cp.Problem(cp.Minimize(p.c @ x + p.d @ y)), follower, [x]).solve(time_limit=5)


def _clarabel(P: Any, q: Any, A: Any, b: Any, cones: int) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    kinds = [clarabel.NonnegativeConeT(b.size - 3 * cones)] + [clarabel.SecondOrderConeT(3)] * cones
    found = clarabel.DefaultSolver(sp.csc_array(P), q, sp.csc_array(A), b, kinds, settings).solve()
    return np.array(found.x) if str(found.status) in ("Solved", "AlmostSolved") else None


def follower_cost(p: Instance, x: Any, y: Any) -> float:
    norms = sum(np.linalg.norm(N @ y - M @ x) for N, M in p.norms)
    return float(p.curvature * y @ y / 2 + (p.q + p.Q @ x) @ y + norms)


def answer(p: Instance, x: Any) -> Any:
    """The follower's best answer, with ties going the leader's way. None if it has none."""
    ny, cones = p.d.size, len(p.norms)
    A, b = np.pad(p.A, ((0, 0), (0, cones))), p.b + p.B @ x
    for k, (N, M) in enumerate(p.norms):
        A = np.vstack([A, -np.eye(ny + cones)[ny + k], np.pad(-N, ((0, 0), (0, cones)))])
        b = np.concatenate([b, [0], -M @ x])
    q = np.append(p.q + p.Q @ x, np.ones(cones))
    y = _clarabel(np.diag([p.curvature] * ny + [0.0] * cones), q, A, b, cones)
    if y is not None and not p.curvature:
        y = _clarabel(np.zeros((ny, ny)), p.d, np.vstack([A, q]), np.append(b, q @ y + 1e-10), 0)
    return None if y is None or (p.A @ y[:ny] - p.b - p.B @ x).max() > 1e-8 else y[:ny]


def judge(p: Instance, solution: BilevelSolution) -> str:
    """What is wrong with a success, or else "local solution"."""
    x, y = solution.leader["x"], solution.follower["y"]
    best = answer(p, x)
    if (p.A @ y - p.b - p.B @ x).max() > 1e-6:
        return "WRONG: infeasible"
    if best is not None and follower_cost(p, x, y) > follower_cost(p, x, best) + 1e-5:
        return "WRONG: the follower can do better"
    axes = np.eye(x.size)
    directions = [*axes, *-axes, *np.random.default_rng(0).uniform(-1, 1, (12 * (x.size - 1), x.size))]
    for direction in directions:
        for step in STEPS:
            moved = np.clip(x + step * direction, 0, BOX)
            found = answer(p, moved)
            # An answer that has jumped is not nearby.
            if found is None or np.abs(found - y).max() > 1e3 * step:
                break
            if p.c @ moved + p.d @ found > solution.fun - max(CLEAR_SLOPE * step, 1e-5 * bool(p.norms)):
                break
        else:
            return "WRONG: a lower point is nearby"
    return "local solution"


def verdict(seed: int) -> str:
    """How problem `seed` ends. The builders take turns."""
    instance = draw(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*many best answers")
        solution = (solve_by_cvxpy if seed % 2 else solve_by_casadi)(instance)
    if solution.success:
        return judge(instance, solution)
    return "the follower objects" if solution.result.success else str(solution.result.status)


def main(argv: Sequence[str] | None = None) -> int:
    """Print the count of each verdict. The exit code is 1 if any success is wrong."""
    parser = argparse.ArgumentParser(prog="python -m bench.bilevel_random", description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args(argv)
    counts: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.count):
        began = time.process_time()
        counts[found := verdict(seed)] += 1
        if found != "local solution":
            print(f"seed {seed}: {found} ({time.process_time() - began:.2f} s)", flush=True)
    for found, count in counts.most_common():
        print(f"{count:6} {found}")
    return int(any(found.startswith("WRONG") for found in counts))


if __name__ == "__main__":
    sys.exit(main())
