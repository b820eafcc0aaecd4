"""from_casadi gives the problem that the expressions state, as matrices wherever it can."""

import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from socmpcc import Affine, Function, Objective, Quadratic, check_derivatives, from_casadi, solve

ca = pytest.importorskip("casadi")
kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX], ids=["SX", "MX"])


def curved(kind, extra=lambda x: 0):
    """On the branch x₁ = 0 the minimiser has x₀ = 2 and x₂ = ½, where H = x₁ + 1 − x₂² is positive."""
    x = kind.sym("x", 3)
    f = ca.cosh(x[0] - 2) + (x[1] + 1) ** 2 + ca.cosh(x[2] - 0.5) + extra(x)
    return from_casadi(x, f, x[1], x[1] + 1 - x[2] ** 2, [1], g=ca.sumsqr(x), ubg=9)


@kinds
def test_example_43_of_the_paper(kind):
    z = kind.sym("z", 3)
    G = [1 + z[0], z[0] - z[1] - 2 * z[2] + 1, z[2] - 3]
    problem = from_casadi(z, f=2 * z[0] - 3 * z[2], G=G, H=z, cones=[3])
    assert [type(block) for block in (problem.objective, problem.G, problem.H)] == [Quadratic, Affine, Affine]
    result = solve(problem, np.ones(3))
    assert result.success
    assert_allclose(result.x, [1, 0, 1], atol=1e-8)


@kinds
def test_nonlinear_problem_and_its_derivatives(kind):
    problem = curved(kind)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [2, 0, 0.5], atol=1e-5)
    check = check_derivatives(problem, [0.3, -0.7, 1.1])
    assert check.ok and {"objective.hess", "ineq.hess", "H.hess"} <= set(check.checked)


def test_mx_that_cannot_be_expanded():
    table = ca.interpolant("table", "bspline", [np.arange(-4.0, 5)], np.arange(-4.0, 5))

    def extra(x):
        return table(ca.solve(ca.MX(ca.DM([[2, 1], [1, 3]])), x[:2], "lapacklu")[0]) * 1e-12

    problem = curved(ca.MX, extra)
    assert isinstance(problem.G, Function)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [2, 0, 0.5], atol=1e-5)


@pytest.mark.parametrize(
    "bent", list(itertools.product([0, 1], repeat=5)), ids=lambda bent: "".join(map(str, bent))
)
def test_any_mix_of_matrices_and_functions(bent):
    x = ca.SX.sym("x", 4)
    # Each part is bent without moving its zero or changing its sign.
    f, ineq, eq, G, H = (
        ca.sinh(part) if curve else part
        for part, curve in zip(
            [ca.sumsqr(x - ca.DM([1, 1, 1, -1])) / 20, x[0] - 0.5, x[1] + 0.5, x[2], x[3]], bent, strict=True
        )
    )
    problem = from_casadi(x, f, G, H, [1], g=[ineq, eq], lbg=[-np.inf, 0], ubg=0)
    blocks = (problem.objective, *problem.ineq, *problem.eq, problem.G, problem.H)
    assert tuple(isinstance(block, Function | Objective) for block in blocks) == bent
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [0.5, -0.5, 1, 0], atol=1e-4)


@kinds
def test_two_sided_limits_and_their_multipliers(kind):
    x = kind.sym("x", 5)
    lower, upper = [-1, -1, 8, -1, -np.inf], [1, 1, 8, 1e20, np.inf]
    target = np.array([3, -3, 0, 1, 7])
    problem = from_casadi(x, ca.sumsqr(x - target), g=x**3, lbg=lower, ubg=upper, lbx=-5, ubx=[5, 5, 5, 5, 6])
    result = solve(problem, np.ones(5))
    assert result.success
    assert_allclose(result.x, [1, -1, 2, 1, 6], atol=1e-5)
    # The upper limits of rows 0 and 1, then the lower limits of rows 0, 1 and 3.
    assert_allclose(result.multipliers.ineq, [4 / 3, 0, 0, 4 / 3, 0], atol=1e-5)
    assert_allclose(result.multipliers.eq, [-1 / 3], atol=1e-5)
    assert_allclose(result.multipliers.bounds, [0, 0, 0, 0, 2], atol=1e-5)


def test_no_objective():
    x = ca.SX.sym("x")
    problem = from_casadi(x, G=x, H=x - ca.cos(x), cones=[1])
    assert problem.objective is None
    assert solve(problem).x == pytest.approx([brentq(lambda t: t - np.cos(t), 0, 1)], abs=1e-7)


def matrix_of(shape, rng):
    if shape == "dense":
        return rng.standard_normal((150, 150))
    if shape == "zero":
        return np.zeros((4, 4))
    matrix = rng.standard_normal((60, 60)) * (rng.random((60, 60)) < 0.05)
    if shape == "arrow":
        matrix[7], matrix[:, 11] = rng.standard_normal((2, 60))
    return matrix[:2] if shape == "wide" else matrix


@pytest.mark.parametrize("shape", ["dense", "sparse", "arrow", "wide", "zero"])
def test_matrices_are_recovered_without_a_symbolic_jacobian(shape, monkeypatch):
    monkeypatch.setattr(ca, "jacobian", None)
    rng = np.random.default_rng(0)
    A = matrix_of(shape, rng)
    b, q = 1e12 * rng.standard_normal(len(A)), rng.standard_normal(A.shape[1])
    x = ca.SX.sym("x", q.size)
    rows = ca.mtimes(ca.sparsify(ca.DM(A)), x)
    problem = from_casadi(x, ca.sumsqr(rows) + ca.dot(q, x) + 3, g=rows + b, lbg=0, ubg=0)
    assert_array_equal(problem.eq[0].A.toarray(), A)
    assert_array_equal(problem.eq[0].b, b)
    P = problem.objective.P
    assert_allclose(0 if P is None else P.toarray(), 2 * A.T @ A, atol=1e-11)
    assert_array_equal(problem.objective.q, q)
    assert problem.objective.constant == 3


def test_large_sparse_model_with_a_dense_row_and_column():
    x = ca.SX.sym("x", 3000)
    A = from_casadi(x, g=ca.vertcat(ca.sum1(x), 2 * x[1:] - x[0]), ubg=0).ineq[0].A
    expected = sp.bmat([[[[1]], np.ones((1, 2999))], [-np.ones((2999, 1)), 2 * sp.identity(2999)]])
    assert (expected != A).nnz == 0


@pytest.mark.parametrize(
    "bend", [ca.floor, ca.sign, ca.fabs, lambda t: ca.if_else(t > 0, 1, 0), lambda t: t**3]
)
def test_steps_and_kinks_are_not_taken_for_matrices(bend):
    x = ca.SX.sym("x")
    problem = from_casadi(x, x**2 + bend(x), g=x + bend(x), ubg=0)
    assert problem.objective([2.5]) == 6.25 + float(bend(2.5))
    assert problem.ineq[0]([-2.5]) == -2.5 + float(bend(-2.5))


def test_pickles_and_threads_give_the_same_result():
    problem = curved(ca.SX)
    result = solve(problem)
    assert_array_equal(solve(pickle.loads(pickle.dumps(problem))).x, result.x)
    assert pickle.loads(pickle.dumps(result)).certificate.stationarity == "K"
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal([other.x for other in pool.map(solve, [problem] * 6)], [result.x] * 6)


X = ca.SX.sym("x", 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": 2 * X}, "x must be a column of CasADi symbols"),
        ({"f": X}, "f has 2 entries, but must have 1"),
        ({"f": ca.SX.sym("stray")}, "f depends on symbols that are not in x: stray"),
        ({"f": ca.MX.sym("y")}, "f must be a SX like x"),
        ({"G": X}, "H is None"),
        ({"G": X, "H": X}, "cones is missing"),
        ({"G": X, "H": ca.sin(X[0]), "cones": [2]}, "cones add up to 2, but H has 1 rows"),
        ({"g": X}, "g needs lbg or ubg"),
        ({"g": X @ X.T, "ubg": 0}, "g must be a vector"),
        ({"g": X, "ubg": [1, 2, 3]}, "length 3, but g has length 2"),
        ({"g": X, "lbg": [0, 2], "ubg": 1}, r"lbg\[1\] = 2 is above ubg\[1\] = 1"),
        ({"lbx": [0, np.nan]}, r"lbx\[1\] is nan"),
        ({"f": np.nan * X[0]}, "f has a coefficient that is not finite"),
        ({"G": X, "H": X + np.inf, "cones": [2]}, "H has a coefficient that is not finite"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_casadi(**{"x": X} | arguments)


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match=r"pip install .*\[casadi\]"):
        from_casadi(X)


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_comparison_is_refused(kind):
    x = getattr(ca, kind).sym("x")
    with pytest.raises(ValueError, match="g holds a comparison"):
        from_casadi(x, f=x**2, g=x >= 1, lbg=0)
