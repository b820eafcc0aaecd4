"""Bilevel problems whose solutions follow by hand or by brute force."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmpcc import Affine, Quadratic
from socmpcc.models import BilevelProblem, bilevel

ca = pytest.importorskip("casadi")
both_kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX], ids=["SX", "MX"])


def check(solution, **expected):
    assert solution.success, solution.result
    values = solution.leader | solution.follower | solution.duals
    for name, value in expected.items():
        assert_allclose(values[name], value, atol=1e-5)


def duopoly(kind=ca.SX, **changes):
    x, y = kind.sym("x"), kind.sym("y")
    price = 12 - x - y
    arguments = {
        "leader": {"x": x},
        "objective": -price * x,
        "follower": {"y": y},
        "follower_objective": -price * y,
        "follower_ineq": {"output": -y},
    }
    return bilevel(**arguments | {name: change(x, y) for name, change in changes.items()})


@both_kinds
def test_stackelberg_duopoly(kind):
    # The follower answers y = (12 − x)/2, so the leader earns x(12 − x)/2.
    model = duopoly(kind)
    assert isinstance(model, BilevelProblem)
    assert isinstance(model.problem.objective, Quadratic)
    assert isinstance(model.problem.H, Affine)
    solution = model.solve()
    check(solution, x=6, y=3, output=0)
    assert solution.fun == pytest.approx(-18)
    assert "leader x: [6.]" in repr(solution)
    check(pickle.loads(pickle.dumps(model)).solve(warm_start=solution.result), x=6)


def test_leader_constraints_do_not_bind_the_follower():
    check(duopoly(bounds=lambda x, y: {"x": (None, 4)}).solve(), x=4, y=4)
    check(duopoly(ineq=lambda x, y: y - 2).solve(), x=8, y=2, output=0)
    check(duopoly(eq=lambda x, y: [x - y]).solve(), x=4, y=4)


def test_start_is_the_followers_own_solution():
    model = duopoly(bounds=lambda x, y: {"x": (0, 20)}, ineq=lambda x, y: y - 2)
    assert_allclose(model.start({"x": 2}), [2, 5, 0], atol=1e-6)
    assert_allclose(model.start({"x": 99}), [20, 0, 8], atol=1e-6)


def test_linear_follower_against_brute_force():
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    model = bilevel(
        leader={"x": x},
        objective=x - 4 * y,
        follower={"y": y},
        follower_objective=y,
        follower_ineq=[3 - x - y, y - 2 * x, 2 * x + y - 12, 3 * x - 2 * y - 4],
    )
    grid = np.linspace(0, 6, 601)
    response = np.maximum(3 - grid, (3 * grid - 4) / 2)
    values = np.where(response <= np.minimum(2 * grid, 12 - 2 * grid) + 1e-9, grid - 4 * response, np.inf)
    solution = model.solve({"x": 1.5}, starts=20)
    check(solution, x=grid[values.argmin()], y=response[values.argmin()])
    assert list(solution.duals) == [f"follower_ineq[{i}]" for i in range(4)]
    check(model.unpack(solution.result.alternatives[0]), x=4)


def test_ties_go_the_leaders_way():
    x, y = ca.SX.sym("x"), ca.SX.sym("y", 2)
    model = bilevel(
        leader={"x": x},
        objective=(x - 3) ** 2 + y[0],
        follower={"y": y},
        follower_objective=y[0] + y[1],
        follower_ineq={"demand": x - y[0] - y[1], "signs": -y},
    )
    with pytest.warns(UserWarning, match="many best answers"):
        check(model.solve({"x": 1}), x=3, y=[0, 3], demand=1)


@both_kinds
def test_nonlinear_follower_with_an_equation(kind):
    # The follower's answer is the softmax of (x, 0), and its dual is log(1 + eˣ) − 1.
    x, y = kind.sym("x"), kind.sym("y", 2)
    model = bilevel(
        leader={"x": x},
        objective=(y[0] - 0.75) ** 2,
        follower={"y": y},
        follower_objective=ca.dot(y, ca.log(y)) - x * y[0],
        follower_eq={"total": ca.sum1(y) - 1},
    )
    check(model.solve({"y": 0.3}), x=np.log(3), y=[0.75, 0.25], total=np.log(4) - 1)


@both_kinds
def test_follower_projects_on_a_cone(kind):
    # By Moreau, x = y − dual. With y = s(1, ω) and dual = t(1, −ω), the objective is least at ω = (0.6, 0.8)
    # and is then 2(s − 2)² + (s − t + 1)² + (s + t − 5)² plus a constant, so s = 2 and t = 3.
    x, y = kind.sym("x", 3), kind.sym("y", 3)
    model = bilevel(
        leader={"x": x},
        objective=ca.sumsqr(x - np.array([-1, 3, 4])) + ca.sumsqr(y - np.array([1, 1.8, 2.4])),
        follower={"y": y},
        follower_objective=0.5 * ca.sumsqr(y - x),
        follower_cones={"cone": y},
    )
    assert isinstance(model.problem.eq[0], Affine)
    check(model.solve({"x": [0, 1, 0]}), x=[-1, 3, 4], y=[2, 1.2, 1.6], cone=[3, -1.8, -2.4])


def test_leader_sets_the_radius_of_the_followers_ball():
    # The follower goes to r·c/‖c‖ with ‖c‖ = 3, and the leader is left with (r − 2)² + r² plus a constant.
    r, y, c = ca.SX.sym("r"), ca.SX.sym("y", 3), np.array([1.0, 2.0, 2.0])
    model = bilevel(
        leader={"r": r},
        objective=ca.sumsqr(y - np.array([6, 0, 0])) + r**2,
        bounds={"r": (0.1, 5)},
        follower={"y": y},
        follower_objective=-ca.dot(c, y),
        follower_cones={"ball": [r, y]},
    )
    check(model.solve({"r": 3}), r=1, y=c / 3, ball=np.r_[3, -c])


def test_leader_turns_the_followers_objective_against_brute_force():
    angle, y, axes = ca.SX.sym("angle"), ca.SX.sym("y", 2), np.array([2.0, 1.0])
    model = bilevel(
        leader={"angle": angle},
        objective=ca.sumsqr(y - np.array([1, 2])),
        bounds={"angle": (-1, 3)},
        follower={"y": y},
        follower_objective=-ca.cos(angle) * y[0] - ca.sin(angle) * y[1],
        follower_cones=ca.vertcat(1, y / axes),
    )
    grid = np.linspace(-1, 3, 400_001)
    stretched = axes * np.c_[np.cos(grid), np.sin(grid)]
    responses = axes * stretched / np.linalg.norm(stretched, axis=1, keepdims=True)
    best = np.sum((responses - [1, 2]) ** 2, axis=1).argmin()
    solution = model.solve()
    assert solution.success
    assert_allclose(
        np.r_[solution.leader["angle"], solution.follower["y"]], np.r_[grid[best], responses[best]], atol=1e-4
    )


@both_kinds
def test_matrix_variables_keep_their_shape(kind):
    X, Y = kind.sym("X", 2, 3), kind.sym("Y", 2, 3)
    target = np.arange(6.0).reshape(2, 3)
    model = bilevel(
        leader={"X": X},
        objective=ca.sumsqr(Y - 9),
        bounds={"X": (None, target)},
        follower={"Y": Y},
        follower_objective=ca.sumsqr(Y - X),
    )
    assert_allclose(model.start({"X": target - 1})[6:], target.ravel(order="F") - 1, atol=1e-6)
    check(model.solve(), X=target, Y=target)


@both_kinds
def test_both_players_maximise(kind):
    x, y = kind.sym("x"), kind.sym("y")
    solution = bilevel(
        leader={"x": x},
        objective=(12 - x - y) * x,
        sense="max",
        follower={"y": y},
        follower_objective=(12 - x - y) * y,
        follower_sense="max",
    ).solve()
    check(solution, x=6, y=3)
    assert solution.fun == pytest.approx(18)


@both_kinds
def test_followers_bounds_and_infinite_limits(kind):
    # The follower clips (x, x, x) to y₀ <= 1 and y₁ >= 3; the other limits are none.
    x, y = kind.sym("x"), kind.sym("y", 3)
    model = bilevel(
        leader={"x": x},
        objective=(y[2] - 2) ** 2,
        ineq=[x - np.inf],
        follower={"y": y},
        follower_objective=ca.sumsqr(y - x),
        follower_bounds={"y": (None, [1, np.inf, np.inf])},
        follower_ineq={"floor": np.array([-np.inf, 3, -1e20]) - y},
    )
    check(model.solve(), x=2, y=[1, 3, 2], floor=[0, 2, 0], **{"y.upper": [2, 0, 0]})


@both_kinds
@pytest.mark.parametrize("unit", [1, 1e-7])
def test_leader_is_paid_the_followers_dual(kind, unit):
    # Rivals at a marginal cost of 4 + q meet the rest of a demand of 10, so the price is 14 − offer.
    offer, price, sold, rest = (kind.sym(name) for name in ("offer", "price", "sold", "rest"))
    solution = bilevel(
        leader={"offer": offer},
        objective=(2 - price / unit) * sold,
        bounds={"offer": (0, 9)},
        follower={"sold": sold, "rest": rest},
        follower_objective=unit * (4 * rest + rest**2 / 2),
        follower_ineq=sold - offer,
        follower_eq={"demand": 10 - sold - rest},
        duals={"demand": price},
    ).solve()
    check(solution, offer=6, rest=4)
    assert solution.duals["demand"] == pytest.approx(8 * unit)


@both_kinds
def test_several_followers_reach_an_equilibrium(kind):
    # Each rival sells (12 − x)/3 if it can. The second is held to 1, so the first sells (11 − x)/2.
    x, y, z = kind.sym("x"), kind.sym("y"), kind.sym("z")
    price = 12 - x - y - z
    model = bilevel(
        leader={"x": x},
        objective=-price * x,
        bounds={"x": (0, 7)},
        follower=[{"y": y}, {"z": z}],
        follower_objective=[-price * y, 1e-6 * price * z],
        follower_sense=["min", "max"],
        follower_ineq=[None, {"capacity": z - 1}],
    )
    solution = model.solve()
    check(solution, x=5.5, y=2.75, z=1)
    assert solution.duals["capacity"] == pytest.approx(1.75e-6)


def test_global_solution_is_proved():
    # The follower answers y = |x − 1|, so the leader has a local solution at x = 0 and the best at x = 4.
    pytest.importorskip("pyscipopt")
    x, y = ca.SX.sym("x"), ca.SX.sym("y")
    model = bilevel(
        leader={"x": x},
        objective=y,
        sense="max",
        bounds={"x": (0, 4)},
        follower={"y": y},
        follower_objective=1e-8 * y,
        follower_ineq=[x - 1 - y, 1 - x - y],
    )
    solution = model.solve_global(gap=1e-6)
    check(solution, x=4, y=3)
    assert solution.bound == pytest.approx(3, abs=1e-5)
    assert model.solve().bound is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"leader": lambda x, y: x}, "leader must be a dict"),
        ({"follower": lambda x, y: {}}, "follower is empty"),
        ({"leader": lambda x, y: {"x": 2 * x}}, r"leader\['x'\] must be a CasADi symbol"),
        ({"leader": lambda x, y: {"y": x}}, "'y' is in both"),
        ({"leader": lambda x, y: {"x": x, "z": y}}, "appears twice"),
        ({"leader": lambda x, y: {"x": ca.MX.sym("x")}}, "mix SX and MX"),
        ({"objective": lambda x, y: x * ca.SX.sym("tax")}, "objective depends on .* the follower's: tax"),
        ({"follower_objective": lambda x, y: [x, y]}, "follower_objective has 2 entries"),
        ({"follower_eq": lambda x, y: {"output": y}}, "named 'output'"),
        ({"follower_eq": lambda x, y: y**2 - x}, "'follower_eq' is not affine"),
        ({"follower_cones": lambda x, y: ca.vertcat(x, y**2)}, "'follower_cones' is not affine"),
        ({"bounds": lambda x, y: {"y": (0, 1)}}, "Use follower_ineq"),
        ({"follower_bounds": lambda x, y: {"x": (0, 1)}}, "follower_bounds has the unknown name 'x'"),
        ({"follower_ineq": lambda x, y: {"cap": y <= 1}}, r"follower_ineq\['cap'\] holds a comparison"),
        ({"sense": lambda x, y: "maximise"}, "must be 'min' or 'max'"),
        ({"duals": lambda x, y: {"outpt": ca.SX.sym("p")}}, "Did you mean 'output'"),
        ({"duals": lambda x, y: {"output": ca.SX.sym("p", 2)}}, "has 2 entries, but the constraint has 1"),
        ({"follower": lambda x, y: [{"y": y}, {"z": ca.SX.sym("z")}]}, "follower_objective must be a list"),
        ({"bounds": lambda x, y: {"xx": (0, 1)}}, "Did you mean 'x'"),
        ({"bounds": lambda x, y: {"x": 1}}, "must be a pair"),
        ({"bounds": lambda x, y: {"x": (1, 0)}}, "is above"),
    ],
)
def test_bad_model_names_its_cause(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        duopoly(**changes)


@pytest.mark.parametrize(
    ("guess", "message"),
    [([1], "guess must be a dict"), ({"z": 1}, "unknown name 'z'"), ({"x": [1, 2]}, "length 2")],
)
def test_bad_guess_names_its_cause(guess, message):
    with pytest.raises((TypeError, ValueError), match=message):
        duopoly().solve(guess)
