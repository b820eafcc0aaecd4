"""Followers with logarithms, powers and smooth coefficients, and leaders with any smooth expression."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import socmpcc
from socmpcc import solve
from socmpcc.models import bilevel, bilevel_cvxpy

cp = pytest.importorskip("cvxpy")
from bench import bilevel_network  # noqa: E402
from bench.written import ours, smooth  # noqa: E402
from bench.written.judge import true_objective  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def solved(leader, follower, variables, duals=None):
    solution = bilevel_cvxpy(leader, follower, variables, duals).solve()
    assert solution.success, solution.message
    return solution


@pytest.mark.parametrize(
    ("family", "size"),
    [
        (smooth.logistic_ridge, 100),
        (smooth.logit_prices, 20),
        (smooth.fair_rates, 20),
        (smooth.poisson_deblurring, 40),
        (smooth.softmax_lasso, 160),
        (smooth.transport_subsidies, 20),
        (smooth.market_impact, 40),
        (smooth.power_prices, 30),
        (smooth.household_taxes, 12),
    ],
)
def test_written_model_ends_at_a_true_local_minimum(family, size):
    written = family(size, 7)
    answer = ours.solve(written, 60)
    assert answer.success
    assert answer.fun == pytest.approx(true_objective(written, answer.choice), rel=1e-4)
    for direction in np.random.default_rng(0).uniform(-1, 1, (2, written.count)):
        moved = np.clip(answer.choice * (1 + 1e-2 * direction), written.lower, written.upper)
        assert true_objective(written, moved) > answer.fun - 5e-5 * abs(answer.fun)


@pytest.mark.parametrize("trips", bilevel_network.PUBLISHED)
def test_network_design_reaches_the_published_cost(trips):
    solution = bilevel_network.design(trips).solve(starts=20)
    assert solution.success
    assert solution.fun == pytest.approx(bilevel_network.PUBLISHED[trips], abs=2e-3)


COEFFICIENTS = {  # the follower's cost, and its answer
    "exponential": (lambda x, y: cp.exp(x) * y**2 - y, lambda x: np.exp(-x) / 2),
    "divisor": (lambda x, y: (y - 1) ** 2 / x + y**2, lambda x: 1 / (1 + x)),
    "mixture": (
        lambda x, y: (y - 2) ** 2 + x * (x / 4 * cp.abs(y) + (1 - x / 4) * y**2),
        lambda x: (4 - x**2 / 4) / (2 + 2 * x - x**2 / 2),
    ),
    "powers": (lambda x, y: y**5 / x**4 / 5 - y / 16, lambda x: x / 2),
    "sine": (lambda x, y: cp.exp(y) - (1 + cp.nlp.sin(x)) * y, lambda x: np.log(1 + np.sin(x))),
    "root": (lambda x, y: x * y - cp.sqrt(y), lambda x: 1 / (4 * x**2)),
}


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_coefficients_may_be_any_smooth_function(name):
    (cost, answer), x, y = COEFFICIENTS[name], cp.Variable(bounds=[0.2, 1.5]), cp.Variable()
    solved(minimise((y - answer(0.8)) ** 2), minimise(cost(x, y)), [x])
    assert_allclose([x.value, y.value], [0.8, answer(0.8)], atol=1e-4)


def test_data_may_be_a_parameter_and_change():
    random = np.random.default_rng(0)
    X, C, w = cp.Parameter((40, 9)), cp.Variable(bounds=[0.01, 10]), cp.Variable(9)
    model = bilevel_cvxpy(
        minimise((C - 0.5) ** 2), minimise(cp.sum_squares(w) + C * cp.sum(cp.pos(1 - X @ w))), [C]
    )
    for X.value in random.normal(0.3, 1, (2, 40, 9)):
        assert model.solve().success
        found = w.value
        minimise(cp.sum_squares(w) + 0.5 * cp.sum(cp.pos(1 - X.value @ w))).solve(cp.CLARABEL)
        assert_allclose(found, w.value, atol=1e-4)


def test_a_function_of_parameters_may_be_any_atom():
    P, x, y = cp.Parameter((2, 2), symmetric=True), cp.Variable(), cp.Variable()
    model = bilevel_cvxpy(minimise((y - cp.lambda_max(P)) ** 2), minimise((y - 2 * x) ** 2), [x])
    for largest in (3.0, 5.0):
        P.value = np.diag([1, largest])
        assert model.solve().success
        assert x.value == pytest.approx(largest / 2)


LEADERS = {  # the follower answers y = (x, 2 − x)
    "ratio": lambda m, x, y: (1 + y[0] ** 2) / y[0] + 1 / y[1],
    "negative divisor": lambda m, x, y: -1 / (y[0] - 2) + 1 / x,
    "logarithms": lambda m, x, y: -m.log(y[0]) - 3 * m.log(y[1]),
    "concave": lambda m, x, y: m.log(1 + (y[0] - 0.7) ** 2) - m.exp(-(y[1] ** 2)) / 9,
    "roots": lambda m, x, y: -m.sqrt(y[0]) * y[1],
    "weighted kink": lambda m, x, y: x * m.abs(y[0] - 1.2) + (x - 1) ** 2,
}


@pytest.mark.parametrize("name", LEADERS)
def test_leader_may_use_any_smooth_expression(name):
    cost, x, y = LEADERS[name], cp.Variable(bounds=[0.1, 1.9], value=1.1), cp.Variable(2)
    solution = solved(minimise(cost(cp, x, y)), minimise((y[0] - x) ** 2, cp.sum(y) == 2), [x])
    best = minimize_scalar(lambda t: cost(np, t, [t, 2 - t]), bounds=(0.1, 1.9), options={"xatol": 1e-9})
    assert solution.fun == pytest.approx(best.fun, abs=1e-6)


def test_leader_may_maximise_the_followers_own_cost():
    # The least of log(1 + e^(−y)) + x·y is the entropy of x, which is largest at one half.
    x, y = cp.Variable(bounds=[0.05, 0.9]), cp.Variable()
    cost = cp.logistic(-y) + x * y
    assert solved(cp.Problem(cp.Maximize(cost)), minimise(cost), [x]).fun == pytest.approx(np.log(2))


def test_answer_on_the_edge_of_a_domain():
    x, y, gains = cp.Variable(bounds=[0, 3], value=0.5), cp.Variable(40), np.linspace(-1, 2, 40)
    follower = minimise(cp.sum(cp.power(y, 1.5)) - (gains - x) @ y)
    solution = solved(minimise((x - 1.01) ** 2 + 1e-9 * cp.sum(cp.power(y, 1.5))), follower, [x])
    assert_allclose(y.value, (np.maximum(gains - 1.01, 0) / 1.5) ** 2, atol=1e-6)
    assert solution.fun == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-3, 630, 15880, 1e6])
def test_answer_far_from_one(scale):
    x, y = cp.Variable(bounds=[1, 5]), cp.Variable()
    solved(minimise((x - 1.5) ** 2), minimise(x * y - scale * cp.sqrt(y)), [x])
    assert_allclose([x.value, y.value], [1.5, (scale / 3) ** 2], rtol=1e-4)


@pytest.mark.parametrize("cone", [cp.ExpCone, lambda *members: cp.PowCone3D(*members, 0.3)])
def test_smooth_cones_have_cvxpys_duals(cone):
    x, Y, target = cp.Variable(), cp.Variable((3, 2)), np.array([[1.0, 0.5], [1, 2], [2, -3]])
    inside = cone(*(Y[k] for k in range(3)))
    target[2, 1] = 0.2 if cone is cp.ExpCone else -3
    solved(minimise(0, x == 1), minimise(cp.sum_squares(Y - x * target), inside), [x])
    found, duals = Y.value, np.array(inside.dual_value)
    minimise(cp.sum_squares(Y - target), inside).solve(cp.CLARABEL)
    assert_allclose(found, Y.value, atol=1e-3)
    assert_allclose(duals, inside.dual_value, atol=1e-3)


def test_problem_pickles_and_needs_no_python():
    x, y = cp.Variable(bounds=[1, 5], value=2), cp.Variable()
    model = bilevel_cvxpy(minimise((y - 0.25) ** 2), minimise(x * y - cp.log(y)), [x])
    assert not model.problem._has_callbacks()
    assert model.evaluate({x: 2}).fun == pytest.approx(1 / 16)
    assert model.unpack(solve(pickle.loads(pickle.dumps(model.problem)), [2, 1, 0])).success
    assert x.value == pytest.approx(4, abs=1e-3)


def test_global_solve_takes_the_cone_form():
    pytest.importorskip("pyscipopt")
    x, y = cp.Variable(bounds=[1, 5]), cp.Variable(bounds=[0, 9])
    model = bilevel_cvxpy(cp.Problem(cp.Maximize((x - 1) * y)), minimise(x * y - 4 * cp.sqrt(y)), [x])
    solution = model.solve_global(time_limit=1)
    assert solution.fun == pytest.approx(1, abs=1e-4)
    assert solution.bound >= 1 - 1e-6
    assert model.solve(warm_start=solution).fun == pytest.approx(1, abs=1e-6)


def test_variables_with_one_name_are_all_returned():
    x, parts = [cp.Variable(name="x") for _ in range(2)], [cp.Variable(name="part") for _ in range(2)]
    follower = minimise(sum((part - own) ** 2 for part, own in zip(parts, x, strict=True)))
    model = bilevel_cvxpy(minimise((parts[0] - 1) ** 2 + (parts[1] - 2) ** 2), follower, x)
    solution = model.solve()
    assert solution.follower == pytest.approx({"part#1": 1, "part": 2}, abs=1e-6)
    assert model.evaluate(solution.leader).fun == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("limit", [1e3, 1e12, 1e18])
def test_an_idle_bound_changes_nothing(limit):
    x, y = cp.Variable(bounds=[0, limit], value=1), cp.Variable(2, bounds=[0, limit])
    follower = minimise((x + 1) * y[0] + 5 * y[1], cp.sum(y) >= 1)
    assert solved(minimise(-x * y[0]), follower, [x]).fun == pytest.approx(-4, abs=1e-5)


@pytest.mark.parametrize("radius", [330, 1080, 2770])
def test_a_right_answer_is_not_refuted(radius):
    x, y = cp.Variable(bounds=[1, 2]), cp.Variable(2)
    follower = minimise(-x * y[0] - y[1], cp.sum_squares(y) <= radius**2)
    model = bilevel_cvxpy(minimise((x - 1.5) ** 2), follower, [x])
    assert model.unpack(model.solve().result).success
    assert_allclose(y.value, radius * np.array([1.5, 1]) / np.hypot(1.5, 1), rtol=1e-5)


def test_building_takes_memory_in_proportion():
    def peak(length):
        noisy, weight, signal = (
            cp.Parameter(length, value=np.ones(length)),
            cp.Variable(nonneg=True),
            cp.Variable(length),
        )
        follower = minimise(cp.sum_squares(signal - noisy) + weight * cp.tv(signal))
        tracemalloc.start()
        bilevel_cvxpy(minimise(cp.sum_squares(signal)), follower, [weight])
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(8000) < 6 * peak(2000)


def test_releases_of_cvxpy_that_cannot_be_read_are_named(monkeypatch):
    x, y = cp.Variable(), cp.Variable(3)
    largest = cp.sum_largest(y, 2)
    arguments = minimise(x**2), minimise(largest + cp.sum_squares(y - x)), [x]
    del largest.k
    with pytest.raises(RuntimeError, match="has changed something that socmpcc reads"):
        bilevel_cvxpy(*arguments)
    monkeypatch.setattr(cp, "__version__", "1.9.1")
    with pytest.raises(ImportError, match=r"needs CVXPY 1\.9\.2"):
        bilevel_cvxpy(*arguments)


def test_casadi_model_may_call_what_the_graph_cannot_hold():
    ca = pytest.importorskip("casadi")
    grid = np.linspace(-1, 5, 30)
    table, x, y = (
        ca.interpolant("table", "bspline", [grid], (grid - 1) ** 2),
        ca.MX.sym("x"),
        ca.MX.sym("y", 2),
    )
    model = bilevel(
        leader={"x": x},
        objective=table(y[0]) + x / 4,
        bounds={"x": (0, 3)},
        follower={"y": y},
        follower_objective=table(y[0]) + (y[1] - 1) ** 2 - x * y[0],
        follower_ineq={"cap": y[1] - 0.5},
        follower_bounds={"y": (0, 4)},
        ineq=1 - x,
    )
    for each in (model, pickle.loads(pickle.dumps(model))):
        solution = each.solve({"x": 2})
        assert solution.success
        assert_allclose(
            [*solution.leader["x"], *solution.follower["y"], *solution.duals["cap"]],
            [1, 1.5, 0.5, 1],
            atol=1e-5,
        )


def test_a_long_geometric_mean_keeps_the_problem_sparse():
    x, y, prices = cp.Variable(bounds=[1, 9]), cp.Variable(300), np.linspace(1, 2, 300)
    buyer = cp.Problem(cp.Maximize(cp.geo_mean(y, approx=False)), [prices @ y <= 100 * x])
    model = bilevel_cvxpy(minimise((y[0] - 1) ** 2), buyer, [x])
    assert model.solve().success
    assert_allclose(y.value, 1 / prices, rtol=1e-4)
    assert model.problem.eq[0].jac(np.ones(model.problem.n)).nnz < 10 * 300


def test_parts_that_cvxpy_takes_to_be_affine_stay_so():
    x, y = cp.Variable(), cp.Variable(1)
    follower = minimise(cp.sum_squares(y - x) - 2 * cp.geo_mean(y) + x * (0 * cp.norm(y)))
    solved(minimise(cp.sum_squares(y + 3)), follower, [x])
    assert x.value == pytest.approx(-4)


def test_solve_global_takes_the_problem_of_a_model_with_a_root():
    """The follower answers y = 1/x², so the profit (x − 1)y is largest at x = 2."""
    x, y = cp.Variable(bounds=[1, 5]), cp.Variable()
    follower = cp.Problem(cp.Minimize(x * y - 2 * cp.sqrt(y)))
    model = bilevel_cvxpy(cp.Problem(cp.Maximize((x - 1) * y)), follower, [x])
    solution = model.unpack(socmpcc.solve_global(model.problem, time_limit=2))
    assert solution.fun == pytest.approx(0.25, abs=1e-5)
    assert pickle.loads(pickle.dumps(model.problem)).n == model.problem.n
