"""Models as users write them, large enough that the followers' route must solve them by itself."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

cp = pytest.importorskip("cvxpy")

from bench.written import further, learning, networks, pictures  # noqa: E402
from bench.written.judge import true_objective  # noqa: E402
from socmpcc import Status, certify  # noqa: E402
from socmpcc.models import bilevel, bilevel_cvxpy  # noqa: E402


def minimise(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def build(written, start=None):
    start = written.start if start is None else np.asarray(start, dtype=float)
    choice = cp.Variable(written.count, bounds=[written.lower, written.upper], value=start, nonneg=True)
    statement = written.state(choice)
    leader = minimise(statement.objective, *statement.constraints)
    return bilevel_cvxpy(leader, statement.followers, [choice]), choice


def assert_true_and_not_above(written, solution, choice, start):
    truth = true_objective(written, choice.value)
    assert solution.fun == pytest.approx(truth, rel=1e-4)
    assert truth <= start + 1e-5 * abs(start)


@pytest.mark.filterwarnings("ignore:.*many best answers", "ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("family", "size"),
    [
        (learning.svm_folds, 90),
        (learning.elastic_net, 24),
        (learning.inverse_portfolio, 15),
        (networks.feeder_bids, 20),
        (networks.road_tolls, 3),
        (pictures.tgv_weights, 10),
        (pictures.patch_tv, 13),
        (learning.weighted_lasso, 40),
        (further.storage_tariffs, 2),
        (further.freight_inspections, 5),
    ],
)
def test_written_model_ends_at_a_true_local_minimum(family, size):
    written = family(size, 7)
    model, choice = build(written)
    solution = model.solve()
    assert solution.success, solution.message
    assert_true_and_not_above(written, solution, choice, true_objective(written, written.start))
    for direction in np.random.default_rng(0).uniform(-1, 1, (4, written.count)):
        moved = np.clip(choice.value * (1 + 1e-3 * direction), written.lower, written.upper)
        # A choice that the leader may not make has no objective.
        assert not true_objective(written, moved) < solution.fun - 2e-5 * abs(solution.fun)


def test_many_choices_are_solved_with_the_whole_matrix():
    written = pictures.pixel_tv(16, 0)
    weights = cp.Variable(written.count, bounds=[1e-3, 1], value=written.start, nonneg=True)
    statement, grid = written.state(weights), cp.reshape(weights, (15, 15), order="C")
    roughness = 20 * (cp.sum_squares(cp.diff(grid, axis=0)) + cp.sum_squares(cp.diff(grid, axis=1)))
    model = bilevel_cvxpy(minimise(statement.objective + roughness), statement.followers, [weights])
    solution = model.solve()
    assert solution.success
    assert solution.fun == pytest.approx(true_objective(written, weights.value) + roughness.value, rel=1e-5)
    assert solution.fun < min(true_objective(written, np.full(225, w)) for w in (0.04, 0.06, 0.08, 0.1))
    assert certify(model.problem, solution.result.x).feasible


@pytest.mark.parametrize("steps", [1, 2, 4, 8])
@pytest.mark.parametrize("limit", ["max_iter", "callback", "ctrl-c"])
def test_a_solve_that_is_cut_short_has_a_true_answer(limit, steps):
    written = learning.svm_folds(120, 1)
    start = min(np.geomspace(0.03, 10, 8)[:, None], key=lambda C: true_objective(written, C))
    model, choice = build(written, start)

    def stop(step):
        if step.iteration == steps and limit == "ctrl-c":
            raise KeyboardInterrupt
        return step.iteration == steps

    try:
        solution = model.solve(**({"max_iter": steps} if limit == "max_iter" else {"callback": stop}))
    except KeyboardInterrupt as interrupt:
        solution = model.unpack(interrupt.result)
    assert solution.result.status in (Status.MAX_ITER, Status.INTERRUPTED)
    assert solution.result.nit == steps
    assert_true_and_not_above(written, solution, choice, true_objective(written, start))


def test_the_history_tells_all_the_work():
    seen = []
    solution = build(pictures.patch_tv(10, 0))[0].solve(callback=seen.append)
    result = solution.result
    assert seen[0].stage == "answer"
    assert len(seen) == result.nit == len(result.history)
    assert result.inner_iterations >= sum(step.inner_iterations for step in seen) > result.nit
    assert result.solve_time >= seen[-1].time


def test_a_warm_start_saves_steps_and_keeps_the_solution():
    model = build(learning.inverse_portfolio(15, 0))[0]
    cold = model.solve()
    warm = model.solve(warm_start=cold)
    assert warm.success
    assert warm.fun == pytest.approx(cold.fun, rel=1e-6)
    assert warm.result.inner_iterations < 0.8 * cold.result.inner_iterations


def regression(seed, rows, columns, scale):
    random = np.random.default_rng(seed)
    train, test = scale * random.standard_normal((2, rows, columns))
    truth = random.standard_normal(columns) / scale
    return (
        train,
        train @ truth + random.standard_normal(rows),
        test,
        test @ truth + random.standard_normal(rows),
    )


def ridge_model(data, weight):
    train, targets, test, wanted = data
    w = cp.Variable(train.shape[1])
    fit = minimise(cp.sum_squares(train @ w - targets) + weight * cp.sum_squares(w))
    return bilevel_cvxpy(minimise(cp.sum_squares(test @ w - wanted)), fit, [weight]), w


def ridge(data, weight):
    left, values, right = np.linalg.svd(data[0], full_matrices=False)
    return right.T @ (values / (values**2 + weight) * (left.T @ data[1]))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("least", [1e-4, 1e-7])
def test_a_tiny_weight_is_no_tie(least, seed):
    data, weight = regression(seed, 7, 15, 100), cp.Variable(bounds=[least, 1e6], value=1.0)
    model, w = ridge_model(data, weight)
    solution = model.solve()
    answer = ridge(data, weight.value)
    # Beside the data, the least weight is near the rounding, so the last digits of the answer are lost.
    assert np.abs(w.value - answer).max() <= 1e-8 / least * np.abs(answer).max()
    assert solution.fun <= np.sum((data[2] @ ridge(data, 1.0) - data[3]) ** 2) * (1 + 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_weight_that_starts_far_too_small_to_matter(seed):
    data, weight = regression(seed, 30, 12, 1000), cp.Variable(nonneg=True, value=1.0)
    solution = ridge_model(data, weight)[0].solve()
    least = min(np.sum((data[2] @ ridge(data, w) - data[3]) ** 2) for w in np.geomspace(1, 1e10, 200))
    assert solution.success
    assert solution.fun <= least * (1 + 1e-4)


def test_a_start_on_a_plateau_finds_the_minimum_beyond_its_edge():
    train, targets, test, wanted = regression(0, 60, 30, 1)
    w = cp.Variable(30)
    error = cp.sum_squares(test @ w - wanted)

    def lasso(weight):
        return minimise(cp.sum_squares(train @ w - targets) + weight * cp.norm1(w))

    def truth(exponent):
        lasso(10**exponent).solve(cp.CLARABEL)
        return error.value

    weight = cp.Variable(bounds=[1e-2, 1e5], value=5e4)  # every coefficient is zero there
    solution = bilevel_cvxpy(minimise(error), lasso(weight), [weight]).solve()
    assert solution.success
    assert solution.fun <= 1.01 * minimize_scalar(truth, bounds=(-2, 2), method="bounded").fun


@pytest.mark.parametrize(
    ("start", "error", "constant"),
    [
        (0, cp.norm1, 0),
        (1e-16, cp.norm1, 0),
        (1e-16, cp.sum_squares, 0),
        (5e3, cp.sum_squares, 0),
        (100, cp.sum_squares, 2e6),
    ],
)
def test_a_weight_recovers_from_a_poor_start(start, error, constant):
    clean = np.repeat([0.0, 1.0, -0.5], 20)
    noisy, signal = clean + 0.2 * np.random.default_rng(0).standard_normal(60), cp.Variable(60)

    def smoothing(weight):
        return minimise(cp.sum_squares(signal - noisy) + weight * cp.tv(signal))

    def truth(weight):
        smoothing(weight).solve(cp.CLARABEL)
        return error(signal - clean).value

    least, weight = min(map(truth, np.geomspace(0.1, 10, 15))), cp.Variable(nonneg=True, value=start)
    solution = bilevel_cvxpy(minimise(error(signal - clean) + constant), smoothing(weight), [weight]).solve()
    assert solution.success
    assert solution.fun - constant <= 1.1 * least


def test_leaders_constraints_atoms_duals_and_several_followers():
    # Each market buys min(offer, 3) at the price 8 - offer, which is the dual of its balance.
    offers = cp.Variable(20, nonneg=True)
    followers, ties, revenue = [], {}, 0
    for k in range(20):
        taken, rest, price = cp.Variable(nonneg=True), cp.Variable(nonneg=True), cp.Variable()
        balance = 8 - taken - rest == 0
        followers.append(minimise(rest**2 / 2, balance, taken <= offers[k], taken <= 3))
        ties[balance], revenue = price, revenue + price * taken
    leader = cp.Problem(cp.Maximize(revenue - cp.norm1(offers)), [cp.norm(offers) <= np.sqrt(80)])
    solution = bilevel_cvxpy(leader, followers, [offers], duals=ties).solve()
    assert solution.success
    assert offers.value == pytest.approx(2, abs=1e-5)
    assert [price.value for price in ties.values()] == pytest.approx([6] * 20, abs=1e-5)
    assert solution.fun == pytest.approx(20 * (6 * 2 - 2), rel=1e-7)


def shares(tie_breaker):
    """The follower only wants each pair of entries to add up to x. The leader wants them apart."""
    x, y = cp.Variable(bounds=[0, 1], value=0.5), cp.Variable((2, 25), nonneg=True)
    follower = minimise(cp.sum_squares(y[0] + y[1] - x) + tie_breaker * cp.sum_squares(y[0] - y[1]))
    return bilevel_cvxpy(minimise(cp.sum_squares(y[0] - 0.8) + cp.sum(y[1])), follower, [x])


def test_a_tie_goes_the_leaders_way_with_a_warning():
    with pytest.warns(UserWarning, match="many best answers"):
        solution = shares(0).solve()
    assert solution.success
    assert solution.fun == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("model", [lambda: shares(0.1), lambda: build(networks.road_tolls(3, 0))[0]])
def test_no_warning_where_the_leader_gains_nothing_from_ties(model):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert model().solve().success


def test_an_indifferent_buyer_draws_the_warning():
    price, bought = cp.Variable(bounds=[0, 10], value=1.0), cp.Variable(40, bounds=[0, 1])
    buyer = cp.Problem(cp.Maximize(np.repeat([6.0, 2.0], 20) @ bought - price * cp.sum(bought)))
    with pytest.warns(UserWarning, match="many best answers"):
        solution = bilevel_cvxpy(cp.Problem(cp.Maximize(price * cp.sum(bought))), buyer, [price]).solve()
    assert solution.fun == pytest.approx(price.value * (20 if price.value > 3 else 40))
    assert min(abs(price.value - 2), abs(price.value - 6)) < 1e-6


def test_the_message_says_when_the_follower_may_lack_its_answer():
    x, y = cp.Variable(bounds=[0, 1]), cp.Variable(40)
    follower = minimise(cp.sum_squares(y - x) + cp.norm1(y))
    solution = bilevel_cvxpy(minimise(x, y >= 2), follower, [x]).solve()
    assert solution.result.status is Status.LOCALLY_INFEASIBLE
    assert "need not be its answer" in solution.message


def test_a_smooth_follower_from_casadi():
    ca = pytest.importorskip("casadi")
    # The follower's answer is y = log(x * costs), so the leader solves a problem in one variable.
    x, y, costs = ca.SX.sym("x"), ca.SX.sym("y", 70), np.linspace(1, 3, 70)
    solution = bilevel(
        leader={"x": x},
        objective=ca.sumsqr(y - 1),
        bounds={"x": (0.01, 100)},
        follower={"y": y},
        follower_objective=ca.sum1(ca.exp(y)) - x * ca.dot(costs, y),
    ).solve({"x": 20.0})
    assert solution.success
    assert {step.route for step in solution.result.history} == {"followers"}
    assert solution.leader["x"] == pytest.approx(np.exp(1 - np.log(costs).mean()), rel=1e-5)
