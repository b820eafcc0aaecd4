"""Problems held as NumPy data, and checks of a result that use nothing from the solver."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from bench.problems import natural_residual, project
from socmpcc import Affine, Function, Objective, Problem, Quadratic
from socmpcc._backend import core

CALLBACK_FORMS = ("hessians", "jacobians", "matrix-free", "differences")
FORMS = ("matrices", "sparse", *CALLBACK_FORMS)
BLOCKS = ("ineq", "eq", "G", "H")


def largest(*parts):
    return max((np.abs(part).max(initial=0.0) for part in parts), default=0.0)


def slices(cones):
    return [slice(end - size, end) for size, end in zip(cones, np.cumsum(cones, dtype=int), strict=True)]


def polar(v, cones):
    return -project(-v, cones)


def reflect(v):
    return np.append(v[0], -v[1:])


def margin(v):
    """Positive inside one cone, zero on its boundary and negative outside."""
    return v[0] - np.linalg.norm(v[1:])


def nearest_pair(u, v):
    """The complementary pair nearest to (u, v) in one cone, by searching a grid that is then refined."""
    pairs = [(project(u, [u.size]), 0 * v), (0 * u, project(v, [v.size]))]
    if u.size > 1:
        # The best axis lies in a plane that holds both tails.
        plane = np.linalg.qr(np.column_stack([u[1:], v[1:]]))[0]
        angles = np.linspace(0, 2 * np.pi, 721) if u.size > 2 else np.array([0, np.pi])
        for _ in range(6 if u.size > 2 else 1):
            axes = np.array([np.cos(angles), np.sin(angles)])[: plane.shape[1]]
            s = np.maximum(u[0] + u[1:] @ plane @ axes, 0) / 2
            t = np.maximum(v[0] - v[1:] @ plane @ axes, 0) / 2
            best = np.argmax(s * s + t * t)
            angles = angles[best] + np.linspace(-1, 1, 41) * (angles[1] - angles[0])
        ray = np.append(1.0, plane @ axes[:, best])
        pairs.append((s[best] * ray, t[best] * reflect(ray)))
    return min(pairs, key=lambda pair: np.sum((pair[0] - u) ** 2 + (pair[1] - v) ** 2))


class Map:
    """The function `A x + b + C sin(x)`, which is affine without `C`."""

    def __init__(self, A, b=0.0, C=None):
        self.A = A if sp.issparse(A) else np.atleast_2d(np.asarray(A, dtype=float))
        self.b = b + np.zeros(self.A.shape[0])
        self.C = C

    def __call__(self, x):
        return self.A @ x + self.b + (0 if self.C is None else self.C @ np.sin(x))

    def jacobian(self, x):
        return self.A if self.C is None else self.A + self.C * np.cos(x)

    def hessian(self, x, weights):
        return np.diag(0 * x if self.C is None else -(weights @ self.C) * np.sin(x))

    def scaled(self, factors):
        D = sp.diags(factors + np.zeros(self.b.size))
        return Map(D @ self.A, D @ self.b, None if self.C is None else D @ self.C)

    def stacked(self, A, b):
        return Map(np.vstack([self.A, A]), np.append(self.b, b))


@dataclass(frozen=True, eq=False)
class Data:
    """`min ½xᵀPx + qᵀx` under the constraints that are given."""

    q: np.ndarray
    P: object = None
    G: Map | None = None
    H: Map | None = None
    cones: tuple = ()
    ineq: Map | None = None
    eq: Map | None = None
    lower: object = -np.inf
    upper: object = np.inf

    @classmethod
    def of(cls, case):
        """The data of one of the benchmark's matrix problems."""
        blocks = {name: Map(*getattr(case, name)) for name in BLOCKS if getattr(case, name) is not None}
        return cls(case.q, case.P, cones=case.cones, **blocks)

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def blocks(self):
        return {name: getattr(self, name) for name in BLOCKS if getattr(self, name) is not None}

    def objective(self, x):
        return x @ (self.gradient(x) + self.q) / 2

    def gradient(self, x):
        return self.q + (0.0 if self.P is None else self.P @ x)

    def problem(self, form="matrices", watch=None):
        """The problem in one of `FORMS`. `watch` sees every point that a callback is given."""
        assert form in FORMS
        build = self._callbacks if form in CALLBACK_FORMS else self._matrices
        objective, blocks = build(form, watch)
        return Problem(objective, cones=self.cones, bounds=(self.lower, self.upper), **blocks)

    def _matrices(self, form, watch):
        assert watch is None
        assert all(block.C is None for block in self.blocks.values())
        store = sp.csr_array if form == "sparse" else lambda matrix: matrix
        objective = Quadratic(None if self.P is None else store(self.P), self.q)
        return objective, {name: Affine(store(block.A), block.b) for name, block in self.blocks.items()}

    def _callbacks(self, form, watch):
        def offered(function, *forms):
            def watched(x, *more):
                watch(x)
                return function(x, *more)

            return (watched if watch else function) if form in forms else None

        def function(block):
            return Function(
                offered(block, form),
                jac=offered(block.jacobian, "hessians", "jacobians"),
                hess=offered(block.hessian, "hessians"),
                vjp=offered(lambda x, v: block.jacobian(x).T @ v, "matrix-free"),
            )

        objective = Objective(
            offered(self.objective, form),
            offered(self.gradient, "hessians", "jacobians", "matrix-free"),
            offered(lambda x: np.diag(0 * x) if self.P is None else self.P, "hessians"),
        )
        return objective, {name: function(block) for name, block in self.blocks.items()}

    def residuals(self, x):
        """The largest violation of a constraint, and the natural residual."""
        parts = [np.maximum(self.lower - x, 0), np.maximum(x - self.upper, 0)]
        parts += [np.maximum(self.ineq(x), 0)] if self.ineq else []
        parts += [self.eq(x)] if self.eq else []
        if not self.G:
            return largest(*parts), 0.0
        G, H = self.G(x), self.H(x)
        parts += [np.minimum([margin(side[rows]) for rows in slices(self.cones)], 0) for side in (G, H)]
        return largest(*parts), natural_residual(G, H, self.cones)

    def violation(self, x):
        return max(self.residuals(x))

    def stationarity(self, x, multipliers):
        total = self.gradient(x) + multipliers.bounds
        for name, block in self.blocks.items():
            total = total + block.jacobian(x).T @ getattr(multipliers, name)
        return largest(total) / max(1.0, largest(self.gradient(x)))


def assert_solved(data, result, tol=1e-8):
    """The status is `solved`, the point is feasible, and the multipliers prove weak stationarity."""
    x, multipliers = result.x, result.multipliers
    assert result.status == "solved", result.message
    assert np.all((data.lower <= x) & (x <= data.upper))
    assert data.violation(x) <= 1.01 * tol
    assert data.stationarity(x, multipliers) <= 1.01 * max(tol, 1e-6)
    assert abs(result.fun - data.objective(x)) <= 1e-9 * max(1.0, abs(result.fun))

    clear = np.sqrt(tol)  # a constraint with this much slack is inactive
    small = clear * max(1.0, largest(data.gradient(x), multipliers.G, multipliers.H))
    assert np.all((multipliers.bounds <= 0) | (x >= data.upper - clear))
    assert np.all((multipliers.bounds >= 0) | (x <= data.lower + clear))
    if data.ineq:
        assert multipliers.ineq.min() >= -small
        assert largest(multipliers.ineq[data.ineq(x) < -clear]) <= small
    if data.G:
        sides = (data.G(x), data.H(x), multipliers.G, multipliers.H)
        for rows in slices(data.cones):
            assert _normality_error(*(side[rows] for side in sides), 100 * clear) <= small, rows


def _normality_error(G, H, alpha, beta, clear):
    """How far (alpha, beta) is from being orthogonal to the complementarity set, where that is smooth."""
    errors = []
    for side, multiplier in ((G, alpha), (H, beta)):
        if side[0] > clear:
            errors.append(multiplier if margin(side) > clear else multiplier @ side / side[0])
    if min(G[0], H[0]) > clear:
        mixed = (G[0] * reflect(alpha) + H[0] * beta) / (G[0] + H[0])
        errors.append(mixed - G * (mixed @ G) / (G @ G))
    return largest(*errors)


def assert_identical(first, second):
    """Two results agree bit for bit."""
    for name in ("status", "fun", "residuals", "inner_iterations", "evaluations", "history"):
        assert getattr(first, name) == getattr(second, name), name
    assert_array_equal(first.x, second.x)
    for field in fields(first.multipliers):
        assert_array_equal(getattr(first.multipliers, field.name), getattr(second.multipliers, field.name))


def run_python(code, **environment):
    """What a fresh interpreter prints. It can import this module and the benchmark's problems."""
    here = Path(__file__).parent
    preamble = f"import sys; sys.path[:0] = {[str(here), str(here.parent)]!r}\n"
    command = [sys.executable, "-c", preamble + code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def known_problem():
    """A problem with every kind of constraint, and its only local solution.

    H = G + (0, −3, 4) fixes G as the projection of (0, 3, −4), and likewise for the scalar pair. What is
    left is convex: x₄ + x₅ = x₀ + x₃ − 2, with x₄ held by an inequality.
    """
    G = np.eye(4, 7)
    data = Data(
        q=np.array([0.0, 0, 0, 0, -4, 0, -1]),
        P=np.eye(7),
        G=Map(G),
        H=Map(G, [0, -3, 4, -1]),
        cones=[3, 1],
        ineq=Map([[0, 0, 0, 0, 1, 0, 0], [0, 0, 0, 0, 0, 1, 1]], [-1, -5]),
        eq=Map([-1, 0, 0, -1, 1, 1, 0], 2),
    )
    return data, np.array([2.5, 1.5, -2, 1, 1, 0.5, 1])


@contextmanager
def while_the_core_runs(action):
    """Call `action` on another thread once this one is in the core's solve and has let go of the GIL.

    Yields a list that will say whether the core was still running then.
    """
    entered, left, overlap = threading.Event(), threading.Event(), []

    def profile(frame, event, function):
        if function is core.solve:
            (entered if event == "c_call" else left).set()

    def act():
        entered.wait()
        overlap.append(not left.is_set())
        if overlap[0]:
            action()

    thread, interval = threading.Thread(target=act), sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread cannot take the GIL by asking for it
    thread.start()
    sys.setprofile(profile)
    try:
        yield overlap
    finally:
        sys.setprofile(None)
        left.set()
        entered.set()
        sys.setswitchinterval(interval)
        thread.join()
