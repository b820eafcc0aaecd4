"""Bilevel problems whose follower is a large cone program, each with that follower as Clarabel takes it."""

import time
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize_scalar

from ._case import Verdict
from ._matrices import MatrixCase, Rows


class Program(NamedTuple):
    """`min ½xᵀPx + qᵀx` with `A x = b` in the first `equations` rows, and `b − A x ∈ K` in the rest."""

    P: Any
    q: np.ndarray
    A: Any
    b: np.ndarray
    equations: int
    cones: list[int]

    def solve(self) -> tuple[np.ndarray, float, int]:
        """Clarabel's solution, seconds and steps, on one thread."""
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        cones = [clarabel.ZeroConeT(self.equations)]
        cones += [clarabel.SecondOrderConeT(m) if m > 1 else clarabel.NonnegativeConeT(1) for m in self.cones]
        P, A = sp.csc_matrix(sp.triu(self.P)), sp.csc_matrix(self.A)
        began = time.perf_counter()
        answer = clarabel.DefaultSolver(P, self.q, A, self.b, cones, settings).solve()
        return np.array(answer.x), time.perf_counter() - began, answer.iterations


@dataclass(kw_only=True, eq=False, repr=False)
class ConicCase(MatrixCase):
    """The leader's variables come first. `constant` completes the objective."""

    choice: np.ndarray  # of the leader, near its best
    constant: float

    def follower(self, leader: np.ndarray) -> Program:
        """The follower's problem at a choice of the leader."""
        raise NotImplementedError

    def reaches(self, objective: float) -> bool:
        """Whether an objective is as low as the family's reference."""
        raise NotImplementedError

    def objective(self, x: np.ndarray) -> float:
        return super().objective(x) + self.constant

    def judge(self, x: Any) -> Verdict:
        verdict = super().judge(x)
        return verdict._replace(best=verdict.passed and self.reaches(verdict.objective))


def _parts(*sizes: int) -> list[Any]:
    """Matrices that each pick one part of the variables."""
    starts = np.cumsum([0, *sizes])
    return [sp.eye(size, starts[-1], start, format="csr") for size, start in zip(sizes, starts, strict=False)]


def _by_cone(heads: Any, tails: Any) -> Any:
    """Rows in the order of equal cones, from their heads and their tails, which lie cone after cone."""
    count = heads.shape[0]
    order = np.column_stack([np.arange(count), count + np.arange(tails.shape[0]).reshape(count, -1)])
    return sp.csr_array(sp.vstack([heads, tails], format="csr")[order.ravel()])


@dataclass(kw_only=True, eq=False, repr=False)
class _Denoising(ConicCase):
    clean: np.ndarray

    def follower(self, leader: np.ndarray) -> Program:
        pixels = self.clean.size
        cones = self.G.A[:, 1 : 1 + 2 * pixels]
        P, q = sp.diags(np.repeat([1.0, 0.0], pixels)), np.append(self.eq.b, np.full(pixels, leader[0]))
        return Program(P, q, -cones, np.zeros(cones.shape[0]), 0, list(self.cones))

    @cached_property
    def reference(self) -> float:
        """The least objective along a line search over the weight."""

        def error(weight: float) -> float:
            picture = self.follower(np.array([weight])).solve()[0][: self.clean.size]
            return float(np.sum((picture - self.clean) ** 2) / 2)

        # The objective is flat at its minimum, so this gives it to about 1e-4.
        return float(minimize_scalar(error, bounds=(0.03, 0.2), options={"xatol": 1e-3}).fun)

    def reaches(self, objective: float) -> bool:
        return objective <= 1.001 * self.reference


def denoising(side: int, seed: int = 0, dimensions: int = 2) -> ConicCase:
    """The weight `a` of `½‖u − noisy‖² + a Σ‖(Du)ᵢ‖` that brings u nearest to a clean picture of five discs.

    In variables (a, u, t, p): `u − noisy = Dᵀp` and `K ∋ (tᵢ, (Du)ᵢ) ⊥ (a, pᵢ) ∈ K`.
    """
    rng = np.random.default_rng(seed)
    places = np.indices([side] * dimensions).reshape(dimensions, -1).T / side
    clean = np.zeros(pixels := side**dimensions)
    low, high = [0.2] * dimensions + [0.1, 0.2], [0.8] * dimensions + [0.3, 0.6]
    for *centre, radius, height in rng.uniform(low, high, (5, dimensions + 2)):
        clean += height * (np.linalg.norm(places - centre, axis=1) < radius)
    noisy = clean + 0.1 * rng.standard_normal(pixels)
    step = sp.diags([np.append(-np.ones(side - 1), 0), np.ones(side - 1)], [0, 1])
    slopes = [
        sp.kron(sp.kron(sp.eye(side**k), step), sp.eye(pixels // side ** (k + 1))) for k in range(dimensions)
    ]
    D = sp.csr_array(
        sp.vstack(slopes, format="csr")[np.arange(dimensions * pixels).reshape(dimensions, -1).T.ravel()]
    )
    D.eliminate_zeros()
    a, u, t, p = _parts(1, pixels, pixels, dimensions * pixels)
    size = 1 + dimensions
    return _Denoising(
        name=f"{'denoising' if dimensions == 2 else 'volume'}-{side}-{seed}",
        x0=np.append(0.3, np.zeros((1 + size) * pixels)),
        P=u.T @ u,
        q=-u.T @ clean,
        constant=clean @ clean / 2,
        eq=Rows(u - D.T @ p, -noisy),
        G=Rows(_by_cone(t, D @ u), np.zeros(size * pixels)),
        H=Rows(_by_cone(a[np.zeros(pixels, dtype=int)], p), np.zeros(size * pixels)),
        cones=[size] * pixels,
        choice=np.array([0.1]),
        clean=clean,
    )


def volumes(side: int, seed: int = 0) -> ConicCase:
    """Denoising on a cube."""
    return denoising(side, seed, dimensions=3)


def cone_program(conditions: MatrixCase) -> Program:
    """The program `min cᵀx` with `A x = b` and `x ∈ K`, from its optimality conditions in (x, y)."""
    c, b = conditions.H.b, -conditions.eq.b
    A = sp.vstack([conditions.eq.A[:, : c.size], -sp.eye(c.size)])
    zero = sp.csc_matrix((c.size, c.size))
    return Program(zero, c, A, np.append(b, np.zeros(c.size)), b.size, list(conditions.cones))


@dataclass(kw_only=True, eq=False, repr=False)
class _Steered(ConicCase):
    program: Program
    moves: np.ndarray

    def follower(self, leader: np.ndarray) -> Program:
        return self.program._replace(b=self.program.b + self.moves @ leader)

    def reaches(self, objective: float) -> bool:
        return objective <= 1e-6


def steered(conditions: MatrixCase, seed: int = 0, runs: int = 5) -> ConicCase:
    """The leader moves a cone program's right side to `b + AZθ`, to meet a planted θ* and its value v*.

    Column j of Z is a fifth of the program's solution, on the j-th run of cones. The variables are
    (θ, w, x, y) with `w = (cᵀx − v*)/v*`, and the objective `½‖θ − θ*‖² + ½w²` has the optimum 0.
    """
    program = cone_program(conditions)
    c, A, count = program.q, conditions.eq.A[:, : program.q.size], len(program.cones)
    run = np.repeat(np.arange(count) * runs // count, program.cones)
    moves = A @ (0.2 * program.solve()[0][:, None] * (run[:, None] == np.arange(runs)))
    planted = np.random.default_rng(seed).uniform(0.2, 0.8, runs)
    padded = np.vstack([moves, np.zeros((c.size, runs))])
    value = c @ program._replace(b=program.b + padded @ planted).solve()[0]
    theta, w, x, y = _parts(runs, 1, c.size, A.shape[0])
    rows = sp.vstack([A @ x - sp.csr_array(moves) @ theta, sp.csr_array([c / value]) @ x - w], format="csr")
    return _Steered(
        name=f"steered-{conditions.name}",
        x0=np.zeros(x.shape[1]),
        P=theta.T @ theta + w.T @ w,
        q=-theta.T @ planted,
        constant=planted @ planted / 2,
        eq=Rows(rows, np.append(conditions.eq.b, -1.0)),
        G=Rows(x, np.zeros(c.size)),
        H=Rows(sp.csr_array(-A.T @ y), c),
        cones=program.cones,
        choice=planted,
        program=program,
        moves=padded,
    )


@dataclass(kw_only=True, eq=False, repr=False)
class _Portfolios(ConicCase):
    program: Program
    costs: np.ndarray  # the change of the follower's cost with each of the leader's variables
    reference: float

    def follower(self, leader: np.ndarray) -> Program:
        return self.program._replace(q=self.program.q + self.costs @ leader)

    def reaches(self, objective: float) -> bool:
        return objective <= 1.001 * self.reference


def portfolios(investors: int, seed: int = 0, assets: int = 8, views: int = 3) -> ConicCase:
    """The caution κ and the views θ that best explain investors' noisy portfolios.

    Each investor maximises `(m + Bθ)ᵀw − κ‖R w‖` over weights `w >= 0` with sum 1, and has an m, a B and
    an R of its own. In variables (κ, θ, w, t, z, ν): `K ∋ (t, R w) ⊥ (κ, z) ∈ K` and
    `0 <= w ⊥ −m − Bθ − Rᵀz − ν >= 0`. The reference is the misfit at the planted κ and θ.
    """
    rng = np.random.default_rng(seed)
    count = investors * assets
    means, B = rng.uniform(0.02, 0.1, count), 0.02 * rng.standard_normal((count, views))
    R = sp.block_diag(0.15 * np.eye(assets) + 0.04 * rng.standard_normal((investors, assets, assets)), "csr")
    sums = sp.kron(sp.eye(investors), np.ones((1, assets)), "csr")
    weights, risks = _parts(count, investors)
    rows = sp.vstack([sums @ weights, -weights, -_by_cone(risks, R @ weights)])
    sides, cones = np.append(np.ones(investors), np.zeros(rows.shape[0] - investors)), [1] * count
    cones += [assets + 1] * investors
    zero = sp.csc_matrix((count + investors,) * 2)
    program = Program(zero, -weights.T @ means, rows, sides, investors, cones)
    costs = np.column_stack([risks.T @ np.ones(investors), -weights.T @ B])
    planted = np.append(rng.uniform(0.4, 0.8), rng.uniform(-1, 1, views))
    noise = 0.02 * rng.standard_normal(count)
    seen = program._replace(q=program.q + costs @ planted).solve()[0][:count] + noise

    kappa, theta, w, t, z, nu = _parts(1, views, count, investors, count, investors)
    prices = -sp.csr_array(B) @ theta - R.T @ z - sums.T @ nu
    return _Portfolios(
        name=f"portfolios-{investors}-{seed}",
        x0=np.append(1.0, np.zeros(w.shape[1] - 1)),
        P=w.T @ w,
        q=-w.T @ seen,
        constant=seen @ seen / 2,
        eq=Rows(sp.csr_array(sums @ w), -np.ones(investors)),
        G=Rows(sp.csr_array(sp.vstack([w, _by_cone(t, R @ w)])), np.zeros(sum(cones))),
        H=Rows(
            sp.csr_array(sp.vstack([prices, _by_cone(kappa[np.zeros(investors, dtype=int)], z)])),
            np.append(-means, np.zeros(count + investors)),
        ),
        cones=cones,
        choice=planted,
        program=program,
        costs=costs,
        reference=noise @ noise / 2,
    )
