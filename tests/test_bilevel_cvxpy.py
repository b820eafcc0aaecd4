"""Bilevel models in CVXPY: followers against Clarabel, and leaders against a grid or a derivation."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmpcc import Affine, Quadratic
from socmpcc.models import bilevel_cvxpy

cp = pytest.importorskip("cvxpy")
from bench.bilevel_models import MODELS, TIGHT, Model  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def build(model):
    return bilevel_cvxpy(model.leader, model.followers, model.leader_variables, model.duals)


def check_followers(model, duals=True):
    """Each follower's variables and duals are as Clarabel finds them at the leader's values."""
    for follower in model.followers:
        ours = copy.deepcopy([c.dual_value for c in follower.constraints])
        cost, alone = follower.objective.value, model.follower_at_choice(follower)
        assert max((np.max(c.residual) for c in follower.constraints), default=0) < 1e-7
        assert cost == pytest.approx(alone.solve(**TIGHT), abs=1e-6)
        for own, theirs in zip(ours, alone.constraints if duals else (), strict=False):
            parts = (
                zip(own, theirs.dual_value, strict=True)
                if isinstance(own, list)
                else [(own, theirs.dual_value)]
            )
            for a, b in parts:
                assert np.shape(a) == np.shape(b) or np.size(b) == 1
                assert_allclose(a, b, atol=1e-4)


def solved(leader, follower, variables, duals=None, **options):
    model = Model(leader, [follower], variables, duals or {})
    solution = build(model).solve(**options)
    assert solution.success, solution
    return model, solution


@pytest.mark.parametrize("name", MODELS)
def test_model_reaches_its_reference(name):
    model = MODELS[name]()
    built = build(model)
    solution = built.solve()
    assert solution.success, solution
    assert not built.problem._has_callbacks()
    assert solution.fun == pytest.approx(model.leader.objective.value)
    for constraint, variable in model.duals.items():
        assert_allclose(variable.value, constraint.dual_value, atol=1e-7)
    check_followers(model)
    assert solution.fun == pytest.approx(model.reference(), rel=1e-4)


def test_quadratic_objectives_add_no_cones_and_no_variables():
    problem = build(MODELS["denoising"](5)).problem
    assert problem.cones == (3,) * 16
    assert problem.n == 1 + 25 + 4 * 16
    assert isinstance(problem.objective, Quadratic)
    assert isinstance(problem.eq[0], Affine)


FOLLOWERS = {
    "huber": lambda x, y: (cp.sum(cp.huber(y - np.array([3, -1]), 0.5)) + x * cp.sum_squares(y), []),
    "pos": lambda x, y: (cp.sum(cp.pos(2 - x - y)) + cp.sum_squares(y), []),
    "abs": lambda x, y: (x * cp.abs(y[0] - y[1]) + cp.sum_squares(y - np.array([4, 0])), []),
    "quad_over_lin": lambda x, y: (cp.quad_over_lin(y[0] - 3, y[1]) + y[1] + x * y[0] ** 2, [y[1] >= 1.5]),
    "over_the_leader": lambda x, y: (cp.quad_over_lin(y, x) - cp.sum(y), []),
    "square_of_the_leader": lambda x, y: (cp.sum_squares(y) + x**2, [y[0] >= x**2]),
    "root_of_the_leader": lambda x, y: (cp.sum_squares(y - 3), [y <= cp.sqrt(x)]),
    "norm_inf": lambda x, y: (cp.norm(y - np.array([3, 2]), "inf") + x * cp.sum_squares(y), []),
    "quad_form": lambda x, y: (cp.quad_form(y - x, np.array([[2, 1], [1, 3]])), [y[0] + 2 * y[1] == 1]),
    "bilinear": lambda x, y: (cp.sum_squares(y - 2), [x * y[0] + y[1] <= 1]),
    "cone": lambda x, y: (cp.sum_squares(y - np.array([3, 1])), [cp.SOC(x, y)]),
    "ball": lambda x, y: (-y[0] - 2 * y[1], [cp.sum_squares(y) <= x]),
    "infinite_limit": lambda x, y: (cp.sum_squares(y - 2 * x), [y <= np.array([np.inf, 0.5])]),
    "classes": lambda x, y: (cp.sum_squares(y), [cp.NonNeg(y[0] - x), cp.Zero(y[1] - 1)]),
}


@pytest.mark.parametrize("name", FOLLOWERS)
def test_atoms_in_the_follower(name):
    x, y = cp.Variable(bounds=[0.2, 2], value=0.5), cp.Variable(2)
    cost, constraints = FOLLOWERS[name](x, y)
    leader = cp.Problem(cp.Minimize(cp.sum_squares(y - 0.6) + 3 * (x - 0.9) ** 2))
    model, solution = solved(leader, cp.Problem(cp.Minimize(cost), constraints), [x])
    choice = x.value
    check_followers(model)
    assert model.value_at(choice) == pytest.approx(solution.fun, abs=1e-4)
    assert min(model.value_at(choice + step) for step in (-0.02, 0.02)) > solution.fun


LEADERS = {  # the follower answers y = (x, 2 − x)
    "norm": (lambda x, y: (cp.norm(y - np.array([2, 1])), []), 0.5**0.5),
    "norm_at_zero": (lambda x, y: (cp.norm(y - np.array([1.5, 0.5])) + 0.1 * x, []), 0.15),
    "abs": (lambda x, y: (cp.abs(y[0] - 0.3) + 0.5 * cp.pos(y[1]), []), 0.85),
    "huber": (lambda x, y: (cp.sum(cp.huber(y - 4, 1)) + (x - 1) ** 2, []), 10),
    "ball": (lambda x, y: (-x, [cp.norm(y) <= 10**0.5]), -3),
    "squares": (lambda x, y: (-x, [cp.sum_squares(y) <= 10]), -3),
    "product": (lambda x, y: (-y[0] * y[1], []), -1),
    "inner_product": (lambda x, y: ((y + 1) @ (y - np.array([2, 0])), []), -0.5),
    "outer_product": (lambda x, y: (cp.sum(cp.multiply(np.array([[1, -2], [0, 1]]), cp.outer(y, y))), []), 0),
    "product_constraint": (lambda x, y: (-x, [x * y[1] >= 0.75]), -1.5),
    "square_of_product": (lambda x, y: ((x * y[1] - 2) ** 2, []), 1),
    "three_factors": (lambda x, y: (-x * x * y[1], [x >= 0]), -32 / 27),
    "product_with_square": (lambda x, y: (-y[1] * x**2, [x >= 0]), -32 / 27),
    "concave_square": (lambda x, y: (-cp.sum_squares(y), [x >= 1, x <= 3]), -10),
    "equation_with_square": (lambda x, y: (0, [x**2 == y[1], x >= 0]), 0),
    "indefinite_form": (lambda x, y: (y @ np.array([[0, -1], [-1, 0]]) @ y, []), -2),
}


@pytest.mark.parametrize("name", LEADERS)
def test_atoms_and_products_in_the_leader(name):
    x, y = cp.Variable(value=1.2), cp.Variable(2)
    statement, optimum = LEADERS[name]
    cost, constraints = statement(x, y)
    follower = cp.Problem(cp.Minimize((y[0] - x) ** 2), [cp.sum(y) == 2])
    _, solution = solved(cp.Problem(cp.Minimize(cost), constraints), follower, [x])
    assert solution.fun == pytest.approx(optimum, abs=1e-6)
    assert all(np.max(constraint.violation()) < 1e-6 for constraint in constraints)


def test_product_of_matrices():
    X, Y = cp.Variable((2, 3)), cp.Variable((3, 2))
    A, B, C = np.arange(6.0).reshape(2, 3), np.tri(3, 2), np.array([[1.0, -2], [3, 5]])
    leader = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X @ Y))), [X == A])
    _, solution = solved(leader, cp.Problem(cp.Minimize(cp.sum_squares(Y - X.T - B))), [X])
    assert solution.result.fun == pytest.approx(np.sum(C * (A @ (A.T + B))))


@pytest.mark.parametrize("attribute", [{"symmetric": True}, {"diag": True}, {"sparsity": ([0, 1], [1, 1])}])
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_structured_variables(attribute):
    X, Y, A = cp.Variable((2, 2), **attribute), cp.Variable((2, 2), **attribute), np.array([[1.0, 2], [4, 3]])
    leader = cp.Problem(cp.Minimize(cp.sum_squares(Y - A)))
    model = bilevel_cvxpy(leader, cp.Problem(cp.Minimize(cp.sum_squares(Y - 2 * X))), [X])
    wanted = {"symmetric": [[1, 3], [3, 3]], "diag": [[1, 0], [0, 3]], "sparsity": [[0, 2], [0, 3]]}[
        next(iter(attribute))
    ]
    for _ in range(2):  # the second starts from the values of the first
        solution = model.solve()
        assert_allclose([solution.follower[Y.name()], 2 * solution.leader[X.name()]], [wanted] * 2, atol=1e-6)
        assert solution.fun == pytest.approx(np.sum((A - wanted) ** 2))


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("axis", [0, 1])
def test_tied_duals_have_cvxpys_signs_and_shapes(sense, axis):
    x, Y = cp.Variable(), cp.Variable((2, 3))
    A = np.array([[3.0, 1, -2], [1, 4, 2]])
    constraints = [cp.sum(Y) == x, Y <= 0.9, cp.SOC(np.full(3 - axis, 1.2), Y, axis)]
    total, caps, heads, tails = cp.Variable(), cp.Variable((2, 3)), cp.Variable(3 - axis), cp.Variable((2, 3))
    follower = cp.Problem(
        (cp.Minimize if sense > 0 else cp.Maximize)(sense * 50 * cp.sum_squares(Y - A)), constraints
    )
    duals = dict(zip(constraints, (total, caps, (heads, tails)), strict=True))
    model, _ = solved(cp.Problem(cp.Minimize(0), [x == 2]), follower, [x], duals)
    alone = model.follower_at_choice(follower)
    alone.solve(**TIGHT)
    theirs = [
        alone.constraints[0].dual_value,
        alone.constraints[1].dual_value,
        *alone.constraints[2].dual_value,
    ]
    for variable, value in zip((total, caps, heads, tails), theirs, strict=True):
        assert_allclose(variable.value, value, atol=1e-2)
    assert abs(total.value) > 1


def test_parameters_change_without_a_new_reduction(monkeypatch):
    # The follower answers y = min(cap, S⁻¹(x, x)), and the leader wants y₀ = a·b.
    x, y = cp.Variable(), cp.Variable(2)
    a, b, cap, S = cp.Parameter(name="a"), cp.Parameter(), cp.Parameter(2), cp.Parameter((2, 2), PSD=True)
    follower = cp.Problem(cp.Minimize(cp.quad_form(y, S) / 2 - x * cp.sum(y)), [y <= cap])
    model = bilevel_cvxpy(cp.Problem(cp.Minimize((y[0] - a * b) ** 2), [x >= -b]), follower, [x])
    with pytest.raises(ValueError, match="parameter `a` has no value"):
        model.solve()
    monkeypatch.setattr(cp.Problem, "get_problem_data", lambda *_, **__: pytest.fail("reduced again"))
    for a.value, b.value, cap.value, S.value, wanted in (
        (1, 2, np.full(2, np.inf), np.diag([2.0, 1]), [4, 2, 4]),
        (3, 1, np.array([9, 1.0]), np.eye(2), [3, 3, 1]),
        (-3, 1, np.array([9, 1.0]), np.eye(2), [-1, -1, -1]),
    ):
        assert model.solve().success
        assert_allclose([x.value, *y.value], wanted, atol=1e-5)


def test_leader_may_multiply_and_divide_by_parameters():
    # With y = x, the leader minimises p(x − q)² + (1/p + pq)·x.
    x, y, p, q = cp.Variable(), cp.Variable(), cp.Parameter(pos=True), cp.Parameter()
    model = bilevel_cvxpy(minimise(p * (y - q) ** 2 + x / p + p * (q * x)), minimise((y - x) ** 2), [x])
    for p.value, q.value in ((2.0, 3.0), (0.5, -1.0)):
        assert model.solve().success
        assert x.value == pytest.approx(q.value / 2 - 1 / (2 * p.value**2))


@pytest.mark.parametrize("k", [1e-4, 1, 1e5])
def test_weight_of_a_norm_leaves_zero(k):
    # The follower shrinks (3, 4)k to the length (5 − x)k.
    x, y = cp.Variable(bounds=[0, 10], value=0), cp.Variable(2)
    follower = minimise(cp.sum_squares(y) / (2 * k) - 3 * y[0] - 4 * y[1] + x * cp.norm(y))
    solved(minimise(cp.sum_squares(y - k * np.array([1.5, 2]))), follower, [x])
    assert x.value == pytest.approx(2.5, abs=1e-4)


def test_weight_whose_sign_follows_from_bounds():
    """The elastic net answers y = (6 − share) / (4 − 2 share), which is 11/6 at one half."""
    share, y = cp.Variable(bounds=[0, 1]), cp.Variable()
    follower = cp.Problem(cp.Minimize(cp.square(y - 3) + share * cp.abs(y) + (1 - share) * cp.square(y)))
    assert bilevel_cvxpy(cp.Problem(cp.Minimize(cp.square(y - 11 / 6))), follower, [share]).solve().success
    assert share.value == pytest.approx(0.5, abs=1e-5)


def test_unbounded_profit_rises():
    x, y = cp.Variable(), cp.Variable()
    solution = bilevel_cvxpy(cp.Problem(cp.Maximize(y)), minimise((y - x) ** 2, y >= 0), [x]).solve()
    assert solution.result.status == "unbounded"
    assert "rises without limit" in solution.message


def test_values_are_the_start():
    # y = |x| has the leader's solutions x = ±2.
    x, y = cp.Variable(), cp.Variable()
    model = bilevel_cvxpy(
        cp.Problem(cp.Minimize((y - 2) ** 2)), cp.Problem(cp.Minimize(y), [y >= x, y >= -x]), [x]
    )
    for start in (-3, 3):
        x.value = start
        assert model.solve().success
        assert x.value == pytest.approx(2 * np.sign(start), abs=1e-5)
    best = model.solve(starts=12)
    found = {round(float(model.unpack(result).leader[x.name()])) for result in best.result.alternatives}
    assert found == {-2, 2}
    assert pickle.loads(pickle.dumps(best)).success


def test_global_solution_is_proved():
    pytest.importorskip("pyscipopt")
    model = MODELS["tolls"]()
    solution = build(model).solve_global(gap=1e-4, time_limit=20)
    assert solution.success
    assert 121 / 8 - 1e-6 <= solution.bound <= solution.fun * (1 + 1e-4)
    assert model.leader_variables[0].value == pytest.approx(5.5, abs=1e-4)


def test_followers_that_react_to_each_other():
    # Two Cournot rivals of a Stackelberg leader each sell (12 − x)/3.
    x, sold, seen = cp.Variable(), [cp.Variable(), cp.Variable()], cp.Variable(2)
    rivals = [
        cp.Problem(cp.Maximize((12 - x - seen[1 - k]) * q - q**2), [q >= 0]) for k, q in enumerate(sold)
    ]
    leader = cp.Problem(cp.Maximize((12 - x - sum(sold)) * x), [seen == cp.hstack(sold)])
    solution = bilevel_cvxpy(leader, rivals, [x, seen]).solve()
    assert solution.success
    assert_allclose([solution.fun, x.value, *seen.value], [12, 6, 2, 2], atol=1e-5)


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1e9])
def test_units_of_the_followers_cost_change_only_its_duals(factor):
    x, y = cp.Variable(bounds=[1, 5], value=4), cp.Variable()
    floor = y >= 2 * x - 5
    follower = cp.Problem(cp.Minimize(factor * y), [y >= 4 - x, floor, y <= 8])
    solved(cp.Problem(cp.Minimize(x - 3 * y)), follower, [x])
    assert_allclose([x.value, y.value, floor.dual_value / factor], [5, 5, 1], atol=1e-6)


def test_descent_through_other_duals():
    x, y = cp.Variable(bounds=[0, 10]), cp.Variable()
    solved(
        cp.Problem(cp.Minimize(x - 2 * y)),
        cp.Problem(cp.Minimize(cp.maximum(y, -9)), [y >= 2 + x, y >= 2 - 3 * x]),
        [x],
    )
    assert x.value == pytest.approx(10)


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda x, y: [y <= 3], "follower's best answer"),
        (lambda x, y: [y <= -1, y >= x], "follower has no feasible point"),
        (lambda x, y: [y >= x], "objective of the follower has no limit"),
    ],
)
def test_failure_is_told_in_the_users_terms(constraints, words):
    x, y = cp.Variable(name="x", bounds=[0, 4]), cp.Variable(name="y")
    leader = cp.Problem(cp.Maximize(x), [cp.abs(y) <= 1])
    solution = bilevel_cvxpy(leader, cp.Problem(cp.Maximize(y), constraints(x, y)), [x]).solve()
    assert not solution.success
    assert words in solution.message
    assert "'s constraint `" in solution.message or "'s variable `y`" in solution.message
    assert pickle.loads(pickle.dumps(solution)).message == solution.message


def minimise(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            lambda x, y: {"follower": minimise(cp.lambda_max(y * np.eye(3)))},
            "lambda_max.* needs a semidefinite",
        ),
        (lambda x, y: {"follower": minimise(y, y * np.eye(2) >> 0)}, "constraint `.*y.*` is of the kind PSD"),
        (lambda x, y: {"follower": minimise(y, cp.FiniteSet(y, [1, 2]))}, "FiniteSet"),
        (lambda x, y: {"follower": minimise(cp.Variable(name="n", integer=True))}, "`n` is an integer"),
        (
            lambda x, y: {"leader": minimise(cp.sum(cp.Variable(2, name="n", boolean=[(0,)])))},
            "`n` is an integer",
        ),
        (
            lambda x, y: {"follower": minimise(cp.trace(cp.Variable((2, 2), name="S", PSD=True)))},
            "`S` needs a semidef",
        ),
        (lambda x, y: {"follower": minimise(y * (y + x))}, r"`y \* \(y \+ x\)` is not convex"),
        (
            lambda x, y: {"follower": minimise(y + x * cp.abs(y))},
            r"`x \* abs\(y\)` is not convex.*nonneg=True",
        ),
        (lambda x, y: {"follower": minimise(-(y**2))}, r"\(y, 2.0\)` is not convex"),
        (lambda x, y: {"follower": minimise(y, cp.exp(y) == x)}, r"`exp\(y\)` is not convex"),
        (lambda x, y: {"follower": minimise(y**2 + cp.abs(x) * y)}, r"`abs\(x\) \* y` is not convex"),
        (lambda x, y: {"leader": minimise(-cp.abs(y))}, r"leader, `abs\(y\)` is not supported"),
        (
            lambda x, y: {
                "follower": minimise(-cp.norm(np.arange(900.0).reshape(30, 30) @ (y * np.ones(30))))
            },
            r"`Pnorm\w*\(\[...\] @ [^0-9]*y.*` is not convex",
        ),
        (lambda x, y: {"leader": minimise(x * cp.abs(y))}, r"leader, `x \* abs\(y\)` is not supported"),
        (lambda x, y: {"follower": minimise(y, y >= np.inf)}, "not finite in the follower's constraint"),
        (
            lambda x, y: {"follower": [minimise(y**2), minimise((y - x) ** 2)]},
            "`y` occurs in follower 0 and in follower 1",
        ),
        (lambda x, y: {"follower": []}, "follower is empty"),
        (lambda x, y: {"leader": x}, "leader must be a cvxpy.Problem"),
        (lambda x, y: {"leader_variables": [2 * x]}, "must hold whole cvxpy.Variables"),
        (lambda x, y: {"leader_variables": [x, y]}, "Nothing is left for the follower"),
        (lambda x, y: {"leader_variables": [cp.Variable(name="z")]}, "`z`, which occurs in none"),
        (lambda x, y: {"duals": {y >= 0: cp.Variable()}}, "the same object"),
        (
            lambda x, y: {"follower": minimise(y, c := y >= x), "duals": {c: cp.Variable(2)}},
            r"has shape \(2,\)",
        ),
    ],
)
def test_bad_model_names_its_cause(changes, message):
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    arguments = {"leader": minimise(x**2 + y**2), "follower": minimise((y - x) ** 2), "leader_variables": [x]}
    with pytest.raises((TypeError, ValueError), match=message):
        bilevel_cvxpy(**arguments | changes(x, y)).solve()
