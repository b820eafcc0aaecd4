"""What a bilevel model offers around its solve, against closed forms."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from socmpcc import Iteration, plot
from socmpcc.models import bilevel, bilevel_cvxpy

ca, cp = pytest.importorskip("casadi"), pytest.importorskip("cvxpy")


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def market_in_cvxpy():
    offer, price = cp.Variable(name="offer", bounds=[0, 9]), cp.Variable(name="demand")
    sold, rest = cp.Variable(name="sold", nonneg=True), cp.Variable(name="rest", nonneg=True)
    demand = sold + rest == 10
    market = minimise(4 * rest + rest**2 / 2, demand, sold <= offer)
    producer = cp.Problem(cp.Maximize((-price - 2) * sold), [rest <= 8])
    return bilevel_cvxpy(producer, market, [offer], {demand: price})


def market_in_casadi():
    offer, price, sold, rest = (ca.SX.sym(name) for name in ("offer", "price", "sold", "rest"))
    return bilevel(
        leader={"offer": offer},
        objective=(-price - 2) * sold,
        sense="max",
        bounds={"offer": (0, 9)},
        ineq={"rest": rest - 8},
        follower={"sold": sold, "rest": rest},
        follower_objective=4 * rest + rest**2 / 2,
        follower_ineq=sold - offer,
        follower_eq={"demand": sold + rest - 10},
        follower_bounds={"sold": (0, None), "rest": (0, None)},
        duals={"demand": price},
    )


@pytest.fixture(params=[market_in_cvxpy, market_in_casadi])
def market(request):
    """All of an offer x is sold, at the price 14 − x, which is minus the dual. The profit is (12 − x)x."""
    return request.param()


@pytest.mark.parametrize(("offer", "words"), [(3, "hold"), (8.5, "hold"), (1, "rest"), (9.5, "offer")])
def test_evaluation_is_the_followers_answer(market, offer, words):
    found = market.evaluate({"offer": offer})
    assert found.answered and found.feasible == (words == "hold")
    assert words in found.message
    assert found.fun == pytest.approx((12 - offer) * offer)
    values = found.leader["offer"], found.follower["rest"], found.duals["demand"]
    assert_allclose(np.ravel(values), [offer, 10 - offer, offer - 14], atol=1e-7)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_evaluation_takes_a_solutions_choice_and_a_tolerance(market):
    assert market.evaluate(market.solve().leader).fun == pytest.approx(36)
    assert not market.evaluate({"offer": 1.99}).feasible
    assert market.evaluate({"offer": 1.99}, tol=0.02).feasible


def test_infeasible_follower_gives_no_number(market):
    found = market.evaluate({"offer": -1})
    assert not (found.answered or found.feasible)
    assert "the follower has no feasible point" in found.message
    assert np.isnan([found.fun, found.follower["sold"].item(), found.duals["demand"].item()]).all()
    assert found.leader["offer"] == -1


def test_unbounded_follower_gives_no_number():
    x, y, a, b = cp.Variable(name="x"), cp.Variable(), ca.SX.sym("a"), ca.SX.sym("b")
    for model in (
        bilevel_cvxpy(minimise(y), minimise(x * y, y >= 2), [x]),
        bilevel(
            leader={"x": a}, objective=b, follower={"y": b}, follower_objective=a * b, follower_ineq=2 - b
        ),
    ):
        assert model.evaluate({"x": 1}).fun == pytest.approx(2)
        found = model.evaluate({"x": -1})
        assert np.isnan(found.fun) and "has no limit" in found.message


def test_follower_that_is_not_convex_there_gives_no_number():
    x, y, a, b = (
        cp.Variable(name="x", nonneg=True),
        cp.Variable(bounds=[-1, 1]),
        *ca.vertsplit(ca.SX.sym("a", 2)),
    )
    own = {"follower_objective": a * b**2, "follower_bounds": {"y": (-1, 1)}}
    for model in (
        bilevel_cvxpy(minimise(y**2), minimise(x * y**2), [x]),
        bilevel(leader={"x": a}, objective=b**2, bounds={"x": (0, None)}, follower={"y": b}, **own),
    ):
        found = model.evaluate({"x": -1})
        assert found.fun == pytest.approx(1) or (np.isnan(found.fun) and "not convex" in found.message)


def test_smooth_follower_may_need_a_guess():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    model = bilevel(
        leader={"x": x},
        objective=y,
        bounds={"x": (1, 9)},
        follower={"y": y},
        follower_objective=x * y - ca.log(y),
    )
    assert model.evaluate({"x": 4, "y": 1}).fun == pytest.approx(0.25)
    found = model.evaluate({"x": 4})
    assert found.fun == pytest.approx(0.25) or (np.isnan(found.fun) and "guess" in found.message)
    assert not model.evaluate({"x": -4, "y": 1}).answered


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ({}, ValueError, "lacks 'offer'"),
        ({"ofer": 1}, ValueError, "Did you mean 'offer'"),
        ({"offer": [1, 2]}, ValueError, r"values\['offer'\] has"),
        ({"offer": np.nan}, ValueError, "must be finite"),
        ({"offer": 1, "demand": 1}, ValueError, "demand"),
        (3.0, TypeError, "values must be a dict"),
    ],
)
def test_bad_choice_names_its_cause(market, values, error, words):
    with pytest.raises(error, match=words):
        market.evaluate(values)


def test_variables_as_keys():
    a, b, y = cp.Variable(name="x"), cp.Variable(2, name="x"), cp.Variable(name="y")
    model = bilevel_cvxpy(minimise(y), minimise((y - a - cp.sum(b)) ** 2), [a, b])
    assert model.evaluate({a: 1, b: 2}).fun == pytest.approx(5)
    for values, words in (
        ({"x": 1}, "give the variables as keys"),
        ({a: 1, b: 1, y: 1}, "`y`, which a follower chooses"),
        ({cp.Variable(): 1}, "not in the model"),
        ({b[0]: 1}, "whole cvxpy.Variables"),
    ):
        with pytest.raises((TypeError, ValueError), match=words):
            model.evaluate(values)


@pytest.mark.parametrize("attribute", [{"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1], [0, 1])}])
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_structured_choice(attribute):
    X, Y, seen = cp.Variable((2, 2), name="X", **attribute), cp.Variable((2, 2), name="Y"), []
    wanted = np.diag([1.0, 3])
    model = bilevel_cvxpy(minimise(cp.sum_squares(Y - wanted)), minimise(cp.sum_squares(Y - X)), [X])
    model.solve(callback=seen.append)
    assert_allclose(seen[-1].leader["X"], wanted, atol=1e-4)
    assert_allclose(model.evaluate({X: 2 * wanted}).follower["Y"], 2 * wanted, atol=1e-8)
    assert model.evaluate({X: X.value}).fun == pytest.approx(0, abs=1e-9)
    with pytest.raises(ValueError, match="symmetry or the zeros"):
        model.evaluate({X: np.tri(2)})


def test_evaluation_leaves_cvxpys_objects_alone():
    x, y, shift = cp.Variable(2, value=[1.0, 2]), cp.Variable(2), cp.Parameter(value=0.0)
    cap, given = y <= 1, np.array([3.0, -1])
    model = bilevel_cvxpy(
        minimise(cp.sum_squares(y - 0.5)), minimise(cp.sum_squares(y - x - shift), cap), [x]
    )
    for shift.value, wanted in ((0.0, 2.5), (1.0, 0.5)):
        before = copy.deepcopy([x.value, y.value, cap.dual_value])
        found = model.evaluate({x: given})
        assert found.fun == pytest.approx(wanted)
        found.leader[x.name()][:] = 0
        for now, then in zip([x.value, y.value, cap.dual_value, given], [*before, [3, -1]], strict=True):
            assert_array_equal(now, then)
        model.solve()


def test_choice_outside_the_domain_of_the_leaders_objective():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    model = bilevel_cvxpy(minimise(cp.inv_pos(y)), minimise((y - x) ** 2), [x])
    assert model.evaluate({x: 2}).feasible
    assert not model.evaluate({x: -2}).feasible


def test_follower_that_sees_a_price():
    # Supply s costs s²/2, so its price is s. The buyer takes x − price, which is the demand: s = x/2.
    x, price, supply, bought = cp.Variable(), cp.Variable(name="price"), cp.Variable(), cp.Variable()
    demand = supply >= x - price
    followers = [minimise(supply**2 / 2, demand), minimise((bought - x + price) ** 2)]
    found = bilevel_cvxpy(minimise(bought), followers, [x], {demand: price}).evaluate({x: 6})
    assert found.feasible
    assert_allclose([found.fun, found.duals["price"]], 3, atol=1e-6)


@pytest.mark.parametrize("weight", [1e-8, 1e-3, 1e6])
def test_evaluation_feels_a_tiny_weight(weight):
    rng = np.random.default_rng(0)
    X, y, t, w = 100 * rng.normal(size=(8, 16)), rng.normal(size=8), cp.Variable(nonneg=True), cp.Variable(16)
    model = bilevel_cvxpy(minimise(t), minimise(cp.sum_squares(X @ w - y) + t * cp.sum_squares(w)), [t])
    answer = X.T @ np.linalg.solve(X @ X.T + weight * np.eye(8), y)
    assert_allclose(model.evaluate({t: weight}).follower[w.name()], answer, atol=1e-5 * abs(answer).max())


def test_callback_gets_names_and_the_users_sign(market):
    seen = []
    market.solve(callback=seen.append)
    for step in seen:
        assert step.objective == -step.fun
        assert step.leader.keys() == {"offer"} and step.leader["offer"] == step.x[0]
    assert any(
        np.allclose([step.objective, step.leader["offer"].item()], [36, 6], atol=1e-4) for step in seen
    )


def test_callbacks_record_is_still_an_iteration(market):
    seen = []
    stopped = market.solve(callback=lambda step: seen.append(step) or True)
    assert stopped.result.status == "interrupted"
    step = seen[0]
    assert isinstance(step, Iteration) and len(step) == len(Iteration._fields) == 16
    assert Iteration(*step) == step == Iteration(**step._asdict())
    bare = step._replace(x=None, time=9.0)
    assert bare == stopped.result.history[0] and hash(bare) == hash(stopped.result.history[0])
    for other in (bare, copy.deepcopy(step), pickle.loads(pickle.dumps(step))):
        assert (other.objective, other.leader) == (step.objective, step.leader)


def stop_at_a_named_choice(step):
    return "offer" in step.leader


def test_callback_reaches_other_processes(market):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        solution = market.solve(starts=2, executor=pool, callback=stop_at_a_named_choice)
    assert solution.result.status == "interrupted"


def test_solution_as_warm_start(market):
    first = market.solve()
    second, plain = market.solve(warm_start=first), market.solve(warm_start=first.result)
    assert second.success and second.fun == pytest.approx(36)
    assert second.result.history == plain.result.history
    with pytest.raises(TypeError, match="Result or a BilevelSolution, not dict"):
        market.solve(warm_start=first.leader)


def test_solution_is_plotted(market):
    pytest.importorskip("matplotlib").use("Agg")
    solution = market.solve()
    drawn = plot.history(solution).get_lines()[0].get_ydata()
    assert_allclose(drawn, [step.feasibility for step in solution.result.history], atol=1e-16)
    assert plot.cones(solution).get_lines()
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("how", ["solve", "solve_global", "unpack"])
def test_problems_keep_nothing_from_cvxpys_own_solve(how):
    if how == "solve_global":
        pytest.importorskip("pyscipopt")
    x, y = cp.Variable(bounds=[0, 5]), cp.Variable()
    cap, floor = y <= 1, x >= 3
    leader, follower = minimise((y - 4) ** 2 + x, floor), minimise((y - x) ** 2, cap)
    model = bilevel_cvxpy(leader, follower, [x])
    arguments = [model.solve().result] if how == "unpack" else []
    for problem in (leader, follower):
        problem.solve(cp.CLARABEL)
    solution = getattr(model, how)(*arguments)
    for problem in (leader, follower):
        assert problem.value is problem.status is problem.solution is None
    assert floor.dual_value is None
    assert_allclose([solution.fun, x.value, y.value, cap.dual_value], [12, 3, 1, 4], atol=1e-5)
