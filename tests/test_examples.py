"""Each example runs as a script, and its answer is checked without the solver."""

import itertools
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import brute, lsq_linear, minimize
from scipy.spatial.distance import pdist
from scipy.special import expit

from socmpcc import solve

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__"))


def conic_minimiser(P, q, A, b, cones, equations=0):
    """Clarabel's solution with `A z + b` zero in its first rows, then in the given cones."""
    clarabel = pytest.importorskip("clarabel")
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    kinds = [clarabel.NonnegativeConeT(1) if k == 1 else clarabel.SecondOrderConeT(k) for k in cones]
    kinds = [clarabel.ZeroConeT(equations), *kinds]
    solution = clarabel.DefaultSolver(sp.csc_matrix(P), q, sp.csc_matrix(-A), b, kinds, settings).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return np.array(solution.x)


def test_quickstart(capsys):
    example = run("quickstart")
    assert "status: solved" in capsys.readouterr().out

    def cost(push):
        free = example.before + push
        velocity = free * (1 - example.limit / max(example.limit, np.linalg.norm(free)))
        return np.sum((velocity - example.wanted) ** 2) + push @ push

    best = brute(cost, [(-5, 5)] * 2)
    assert_allclose(example.push @ example.result.x, best, atol=1e-3)


def test_robust_portfolio_fees(capsys):
    pytest.importorskip("casadi")
    example = run("robust_portfolio_fees")
    assert "status: solved" in capsys.readouterr().out
    solution = example.regulate()
    A = np.vstack([[1, 1, 1, 1, 0], np.eye(5), np.c_[example.SHAPE, np.zeros(4)]])

    def response(fees):
        q = np.r_[np.r_[fees, 0, 0] - example.RETURNS, 1]
        return conic_minimiser(np.zeros((5, 5)), q, A, -np.eye(10)[0], [1, 1, 1, 1, 5], 1)[:4]

    def loss(fees):
        weights = response(fees)
        return example.HARM * weights[0] - weights[:2] @ fees

    fees = solution.leader["fees"]
    assert_allclose(solution.follower["weights"], response(fees), atol=1e-4)
    grid = itertools.product(np.linspace(0, example.MAX_FEE, 26), repeat=2)
    assert solution.fun - 1e-4 <= min(map(loss, grid)) <= solution.fun + 0.02


def test_inverse_qp():
    example = run("inverse_qp")
    A, b, z = example.A, example.b, example.OBSERVED
    assert example.result.success
    assert_allclose(conic_minimiser(np.diag(example.d), example.c, A, b, example.CONES), z, atol=1e-4)
    d, c = np.split(example.ESTIMATE, 2)
    assert np.abs(conic_minimiser(np.diag(d), c, A, b, example.CONES) - z).max() > 0.5

    # The first and last constraints are active, so c is −d·z plus a nonnegative sum of their two normals.
    normals = np.c_[A[:3].T @ [5, -3, -4], A[6]]
    data = np.block([[np.eye(4), np.zeros((4, 2))], [-np.diag(z), normals]])
    lower = [example.LEAST_CURVATURE] * 4 + [0, 0]
    nearest = data @ lsq_linear(data, example.ESTIMATE, (lower, np.inf), method="bvls").x
    assert_allclose(np.r_[example.d, example.c], nearest, atol=1e-5)


def test_push_block(tmp_path, monkeypatch):
    pytest.importorskip("casadi")
    pytest.importorskip("matplotlib").use("Agg")
    picture = tmp_path / "plan.png"
    monkeypatch.setattr(sys, "argv", ["push_block.py", str(picture)])
    example = run("push_block")
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert example.result.success
    assert picture.read_bytes().startswith(b"\x89PNG")

    # Friction takes a fixed amount off the speed that the block would otherwise have, or all of it.
    velocity, velocities = np.zeros(2), []
    for push in example.pushes:
        free = velocity + example.STEP * push / example.MASS
        loss = example.STEP * example.GRIP / example.MASS
        velocity = free * (1 - loss / max(loss, np.linalg.norm(free)))
        velocities.append(velocity)
    path = example.STEP * np.cumsum(velocities, axis=0)
    assert len(path) >= 50
    assert_allclose(path, example.positions, atol=1e-5)
    assert_allclose(path[[example.STEPS // 2, -1]], [example.STOP, example.TARGET], atol=1e-5)
    speeds = np.linalg.norm(velocities, axis=1)
    assert np.sum(speeds == 0) >= 5
    assert np.sum(speeds > 0.01) >= 5


def test_mpcc_callbacks(capsys):
    example = run("mpcc_callbacks")
    assert capsys.readouterr().out.count("agree with finite differences") == 2

    def on_branch(zero):
        members = lambda x: np.r_[example.G(x), example.H(x), -example.ball(x)]  # noqa: E731
        others = [row for row in range(5) if row not in zero]
        constraints = [
            {"type": "eq", "fun": lambda x: members(x)[list(zero)]},
            {"type": "ineq", "fun": lambda x: members(x)[others]},
        ]
        return minimize(example.objective, example.X0, method="SLSQP", constraints=constraints, tol=1e-12)

    branches = [on_branch(zero) for zero in itertools.product((0, 2), (1, 3))]
    best = min((branch for branch in branches if branch.success), key=lambda branch: branch.fun)
    for problem in (example.scalar_pairs, example.one_cone):
        result = solve(problem, example.X0)
        assert result.success
        assert_allclose(result.x, best.x, atol=1e-5)


def test_spheres_in_a_bowl():
    example = run("spheres_in_a_bowl")
    assert len(example.steps) == 200
    energies = []
    for step in example.steps:
        assert pdist(step.centres).min() > 0.99 * 2 * example.RADIUS
        # A straight step along the curved wall drifts into it a little, however exact the impulses are.
        assert np.linalg.norm(step.centres, axis=1).max() < example.BOWL - 0.9 * example.RADIUS
        energies.append(0.5 * np.sum(example.INERTIA * step.velocities**2) + 9.81 * step.centres[:, 2].sum())
        r, u = step.impulses, (step.W @ step.impulses.ravel() + step.q).reshape(-1, 3)
        assert_allclose(np.minimum(r[:, 0], u[:, 0]), 0, atol=1e-4)
        slip = np.linalg.norm(u[:, 1:], axis=1, keepdims=True)
        assert_allclose(slip * r[:, 1:], -example.MU * r[:, :1] * u[:, 1:], atol=1e-4)
    assert np.all(np.diff(energies) < 0)
    assert np.count_nonzero(example.steps[-1].impulses[:, 0] > 1e-9) > 200


def test_tune_classifier(tmp_path, monkeypatch):
    pytest.importorskip("cvxpy")
    pytest.importorskip("matplotlib").use("Agg")
    picture = tmp_path / "classifier.png"
    monkeypatch.setattr(sys, "argv", ["tune_classifier.py", str(picture)])
    example = run("tune_classifier")
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert example.solution.success
    assert picture.read_bytes().startswith(b"\x89PNG")
    seen, unseen = (example.features(x) * y[:, None] for x, y in (example.training, example.held_out))

    def held_out_loss(log_weights):
        weights, w = np.exp(log_weights)[(example.DEGREES > 1).astype(int)], np.zeros(seen.shape[1])
        for _ in range(30):
            wrong = expit(-seen @ w)
            curvature = seen.T * (wrong * (1 - wrong)) @ seen / len(seen) + np.diag(2 * weights)
            w -= np.linalg.solve(curvature, 2 * weights * w - wrong @ seen / len(seen))
        return np.logaddexp(0, -unseen @ w).mean()

    assert example.solution.fun == pytest.approx(held_out_loss(example.log_weights.value), rel=1e-6)
    assert example.solution.fun <= min(map(held_out_loss, itertools.product(np.linspace(-7, 0, 8), repeat=2)))
