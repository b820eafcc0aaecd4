"""Sums of squares of dense data in CVXPY models, against closed forms."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from socmpcc.models import bilevel_cvxpy

cp = pytest.importorskip("cvxpy")


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def regression(rows, columns, noise=2.0):
    rng = np.random.default_rng(0)
    (X, V), truth = rng.standard_normal((2, rows, columns)), rng.standard_normal(columns)
    return X, X @ truth + noise * rng.standard_normal(rows), V, V @ truth + noise * rng.standard_normal(rows)


def ridge(X, y, weight):
    stacked = np.vstack([X, np.sqrt(weight) * np.eye(X.shape[1])])
    return np.linalg.lstsq(stacked, np.append(y, np.zeros(X.shape[1])), rcond=None)[0]


def ridge_model(X, y, V, z):
    weight = cp.Variable(name="weight", bounds=[1e-8, 100], value=1.0)
    w = cp.Variable(X.shape[1], name="w")
    follower = minimise(cp.sum_squares(X @ w - y) + weight * cp.sum_squares(w))
    return bilevel_cvxpy(minimise(cp.sum_squares(V @ w - z)), follower, [weight]), weight, w


def least(function, lower, upper):
    return minimize_scalar(function, bounds=(lower, upper), options={"xatol": 1e-9}).fun


@pytest.mark.parametrize("shape", [(30, 8), (12, 12), (120, 40)])
def test_tall_data_adds_no_variables(shape):
    X, y, V, z = regression(*shape)
    model, weight, w = ridge_model(X, y, V, z)
    assert model.problem.n == 1 + shape[1]
    solution = model.solve()
    assert solution.success
    assert_allclose(w.value, ridge(X, y, weight.value), atol=1e-6)
    best = least(lambda t: np.sum((V @ ridge(X, y, t) - z) ** 2), 1e-8, 100)
    assert_allclose([solution.fun, solution.result.fun], best, rtol=1e-6)


FITS = {  # the follower's loss, and the factor on the plain sum of squares that it comes to
    "leader's weight": (lambda r, t, p: t * cp.sum_squares(r), lambda t: t),
    "two weights": (lambda r, t, p: (1 - t) * cp.sum_squares(r), lambda t: 1 - t),
    "parameter": (lambda r, t, p: p * cp.sum_squares(r), lambda t: 3),
    "row by row": (lambda r, t, p: sum(cp.square(entry) for entry in r) / 2, lambda t: 0.5),
}


@pytest.mark.parametrize("name", FITS)
def test_weighted_sums_of_squares_add_no_variables(name):
    (loss, factor), (X, y, V, z) = FITS[name], regression(24, 6)
    t, w, p = cp.Variable(bounds=[0.1, 0.9]), cp.Variable(6), cp.Parameter(nonneg=True, value=3.0)
    follower = minimise(loss(X @ w - y, t, p) + t * cp.sum(w) + cp.sum_squares(w))
    model = bilevel_cvxpy(cp.Problem(cp.Maximize(-p * cp.sum_squares(V @ w - z))), follower, [t])
    assert model.problem.n == 7

    def answer(t):
        return np.linalg.solve(factor(t) * X.T @ X + np.eye(6), factor(t) * X.T @ y - t / 2)

    solution = model.solve()
    assert solution.success
    assert_allclose(w.value, answer(t.value), atol=1e-6)
    assert solution.result.fun == pytest.approx(
        3 * least(lambda t: np.sum((V @ answer(t) - z) ** 2), 0.1, 0.9)
    )


def test_targets_may_be_parameters():
    X, y, V, z = regression(30, 8)
    targets = cp.Parameter(30), cp.Parameter(30)
    model, weight, w = ridge_model(X, targets[0] - 1, V, targets[1])
    for factor in (1.0, -2.0):
        targets[0].value, targets[1].value = factor * y + 1, factor * z
        solution = model.solve()
        assert solution.success and model.problem.n == 9
        assert_allclose(w.value, ridge(X, factor * y, weight.value), atol=1e-6)
        assert solution.result.fun == pytest.approx(np.sum((V @ w.value - factor * z) ** 2))


def test_leader_may_choose_the_targets_and_price_a_constraint():
    X, y, _, _ = regression(20, 5)
    x, w, price = cp.Variable(20), cp.Variable(5), cp.Variable()
    total = cp.sum(w) == 1
    follower = minimise(cp.sum_squares(X @ w - x), total)
    model = bilevel_cvxpy(minimise(cp.sum_squares(x - y)), follower, [x], {total: price})
    assert model.problem.n == 20 + 1 + 5 + 1
    assert model.solve().success
    conditions = np.block([[2 * X.T @ X, np.ones((5, 1))], [np.ones(5), 0]])
    wanted = np.linalg.solve(conditions, np.append(2 * X.T @ y, 1))
    assert_allclose([*w.value, price.value, total.dual_value], [*wanted, wanted[-1]], atol=1e-5)


def test_each_block_of_data_is_judged_by_itself():
    (X, y, _, _), (wide, b, _, _) = regression(20, 5), regression(3, 30)
    t, W, u = cp.Variable(bounds=[1, 2]), cp.Variable((5, 3)), cp.Variable(30)
    Y = np.outer(y, [1, 2, -1])
    fits = cp.sum_squares(X @ W - Y) + cp.sum_squares(wide @ u - b)
    model = bilevel_cvxpy(minimise(t), minimise(fits + t * (cp.sum_squares(W) + cp.sum_squares(u))), [t])
    assert model.problem.n == 1 + 15 + 30 + 2 * 3
    assert model.solve().success
    assert_allclose(W.value, np.outer(ridge(X, y, 1), [1, 2, -1]), atol=1e-6)
    assert_allclose(u.value, ridge(wide, b, 1), atol=1e-6)


def unsuitable(name):
    X, y, _, _ = regression(40, 10)
    if name == "wide":
        return X[:8], y[:8]
    if name == "fills in":
        X = sp.random(400, 200, 0.05, random_state=0, format="csr")
        return (X := X[np.diff(X.indptr) > 3]), np.ones(X.shape[0])
    if name == "collinear":
        return np.column_stack([X, X[:, 0] + 1e-7 * y]), y
    if name == "nearly fitted":
        return X, y + 1e6 * X[:, 0]
    return cp.Parameter(X.shape, value=X), y


@pytest.mark.parametrize("name", ["wide", "fills in"])
def test_long_sums_get_variables_where_a_gram_matrix_is_dearer(name):
    X, y = unsuitable(name)
    rows, columns = X.shape
    assert ridge_model(X, y, X, y)[0].problem.n == 1 + columns + 3 * rows


@pytest.mark.parametrize("name", ["collinear", "nearly fitted", "parameter"])
def test_no_digits_are_lost_to_a_gram_matrix(name):
    X, y = unsuitable(name)
    x, w = cp.Variable(), cp.Variable(X.shape[1])
    follower = minimise(cp.sum_squares(X @ w - y) + 1e-9 * cp.sum_squares(w))
    solution = bilevel_cvxpy(minimise(cp.sum_squares(X @ w - y) + x**2), follower, [x]).solve()
    X = getattr(X, "value", X)
    answer = ridge(X, y, 1e-9)
    assert solution.success
    assert_allclose(w.value, answer, atol=1e-6 * abs(answer).max())
    assert solution.result.fun == pytest.approx(np.sum((X @ answer - y) ** 2), rel=1e-6)


def test_errors_in_the_data_wait_for_the_solve():
    X, y, V, z = regression(30, 8)
    target = cp.Parameter(30, value=np.append(y[1:], np.inf))
    model = ridge_model(X, target, V, z)[0]
    with pytest.raises(ValueError, match=r"not finite in .*the follower's objective"):
        model.solve()
    target.value = y
    assert model.solve().success
