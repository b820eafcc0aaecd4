"""A success is a solution of the bilevel problem itself, and a failure is told in the user's terms."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmpcc import solve
from socmpcc.models import bilevel

ca = pytest.importorskip("casadi")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both_kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX], ids=["SX", "MX"])


def model(objective, cost, size=1, kind=ca.SX, limits=(0, 10), **more):
    """Each argument but the sizes and `limits` is a function of the leader's x and the follower's y."""
    x, y = kind.sym("x"), kind.sym("y", size)
    return bilevel(
        leader={"x": x},
        objective=objective(x, y),
        bounds={"x": limits},
        follower={"y": y},
        follower_objective=cost(x, y),
        **{name: value(x, y) for name, value in more.items()},
    )


def least_feasible(factor):
    return model(
        lambda x, y: x - 3 * y,
        lambda x, y: factor * y,
        limits=(1, 5),
        follower_ineq=lambda x, y: ca.vertcat(4 - x - y, 2 * x - 5 - y, y - 8),
    )


@pytest.mark.parametrize("factor", [1e-14, 1e-9, 1e-3, 1e4, 1e12])
def test_units_of_the_followers_cost_change_only_its_duals(factor):
    plain, solution = least_feasible(1.0).solve(), least_feasible(factor).solve()
    assert solution.success
    x = solution.leader["x"][0]
    assert solution.follower["y"] == pytest.approx(max(4 - x, 2 * x - 5))
    assert_allclose(solution.result.x / [1, 1, factor, factor, factor], plain.result.x, atol=1e-7)


def test_results_and_callbacks_are_in_the_users_units():
    built, seen = least_feasible(40.0), []
    result = built.solve(callback=lambda step: seen.append(step.x)).result
    problem, m = built.problem, result.multipliers
    pulls = problem.eq[0].A.T @ m.eq + problem.G.A.T @ m.G + problem.H.A.T @ m.H
    assert_allclose(problem.objective.q + pulls + m.bounds, 0, atol=1e-5)
    assert_allclose(result.G, problem.G(result.x), atol=1e-7)
    assert any(np.allclose(x, result.x, atol=1e-6) for x in seen)
    assert_allclose(built.solve(warm_start=result).result.x, result.x, atol=1e-6)


def test_unpack_checks_the_follower():
    built = least_feasible(1e-9)
    result = replace(solve(least_feasible(1.0).problem), x=np.array([1.0, 8, 0, 0, 0]))
    solution = built.unpack(result)
    assert result.success
    assert not solution.success
    assert "the follower can do better, by 5e-09" in solution.message


@pytest.mark.parametrize("copies", [1, 3, 200])
def test_descent_through_other_duals(copies):
    # Each y is max(2 + x, 2x − 3, 2 − 3x), and two of these tie at the start, x = 0.
    solution = model(
        lambda x, y: x - 2 * ca.sum1(y),
        lambda x, y: ca.sum1(y),
        copies,
        follower_ineq=lambda x, y: [2 + x - y, 2 * x - 3 - y, 2 - 3 * x - y],
    ).solve()
    assert solution.success
    assert solution.leader["x"] == pytest.approx(10)


@pytest.mark.parametrize("k", [1, 1e3, 1e5])
def test_descent_from_where_the_follower_is_indifferent(k):
    # At x = 0 any length will do. For x > 0 the follower shrinks (3, 4)k to the length (5 − x)k.
    solution = model(
        lambda x, y: ca.sumsqr(y[1:] - k * np.array([1.5, 2])),
        lambda x, y: ca.sumsqr(y[1:]) / (2 * k) - 3 * y[1] - 4 * y[2] + x * y[0],
        3,
        follower_cones=lambda x, y: y,
    ).solve()
    assert solution.success
    assert solution.leader["x"] == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize(("total", "choice"), [(3, 9), (2, 8), (5.5, None)])
def test_other_choices_are_tried_before_infeasible(total, choice):
    solution = model(
        lambda x, y: -2 * x - 2 * y[0],
        lambda x, y: ca.sumsqr(y - ca.vertcat(1 - 3 * x, x - 6)),
        2,
        eq=lambda x, y: ca.sum1(y) - total,
        follower_bounds=lambda x, y: {"y": (0, 5)},
    ).solve()
    assert solution.success == (choice is not None)
    assert choice is None or solution.leader["x"] == pytest.approx(choice)


@both_kinds
@pytest.mark.parametrize(
    ("cost", "ineq", "part"),
    [
        (lambda x, y: -1e-9 * ca.sumsqr(y - x), None, "objective"),
        (lambda x, y: 1e8 * y[0] ** 2 + 1e-8 * y[1] ** 2 + 2.1 * y[0] * y[1], None, "objective"),
        (lambda x, y: (x - 5) * ca.sumsqr(y), None, "objective"),
        (lambda x, y: ca.sum1(ca.cos(3 * y)), None, "objective"),
        (
            lambda x, y: ca.sumsqr(y),
            lambda x, y: {"a": ca.sumsqr(y) - 99, "b": 0.1 - y[0] * y[1]},
            "constraint 'b'",
        ),
    ],
)
def test_follower_that_is_not_convex_is_warned_of(cost, ineq, part, kind):
    with pytest.warns(RuntimeWarning, match=f"The {part} of the follower is not convex"):
        model(lambda x, y: x, cost, 2, kind, follower_ineq=ineq or (lambda x, y: None))


@pytest.mark.parametrize("coupling", [1.0, 1.001])
def test_convexity_of_a_large_follower_is_decided(coupling, recwarn):
    # The least eigenvalue is near 2 − 2·coupling.
    model(lambda x, y: x, lambda x, y: ca.sumsqr(y) - coupling * ca.dot(y[1:], y[:-1]), 400)
    assert len(recwarn) == (coupling > 1)


@both_kinds
@pytest.mark.parametrize(
    "cost",
    [
        lambda x, y: ca.sum1(y**3) - x * y[0],  # convex where it is feasible
        lambda x, y: (y[0] + y[1] - x) ** 2 - x**2,
        lambda x, y: ca.sumsqr(y - ca.fabs(x - 1)),
        lambda x, y: ca.sumsqr(ca.fmax(x - y, 0)) + ca.sum1(y),
        lambda x, y: ca.sqrt(ca.sumsqr(y - x) + 1) - ca.sqrt(y[0] + 1) / 9,
    ],
)
def test_convex_smooth_follower_gets_no_warning(cost, kind):
    assert (
        model(lambda x, y: (x - 2) ** 2, cost, 2, kind, follower_ineq=lambda x, y: -y)
        .solve({"x": 2, "y": 1})
        .success
    )


@pytest.mark.parametrize(
    ("cost", "ineq", "words"),
    [
        (lambda x, y: -((y - x) ** 2), lambda x, y: None, "without limit"),
        (lambda x, y: -(y**2), lambda x, y: [y - 1, -2 - y], "by 3"),  # y = 1 is only a local minimum
        (lambda x, y: 1e-9 * ((y**2 - 1) ** 2 + y / 2), lambda x, y: None, "can do better"),
    ],
)
def test_follower_that_can_do_better_is_no_success(cost, ineq, words):
    with pytest.warns(RuntimeWarning, match="not convex"):
        built = model(lambda x, y: (x - 1) ** 2 + (y - 1) ** 2, cost, follower_ineq=ineq)
    solution = built.solve({"x": 1, "y": 1})
    assert solution.result.success
    assert not solution.success
    assert words in solution.message
    assert "solved" not in repr(solution)


@both_kinds
@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda y: ca.sum1(ca.fabs(y)), "fabs.*a − t <= 0"),
        (lambda y: ca.fmax(y[0], y[1]), "fmax.*b − t <= 0"),
        (lambda y: ca.norm_2(y), "norm.*follower_cones"),
    ],
)
def test_kink_in_the_follower_is_named_with_its_reformulation(term, words, kind):
    with pytest.warns(RuntimeWarning, match=f"objective of the follower holds.*{words}"):
        model(lambda x, y: x, lambda x, y: ca.sumsqr(y) + x * term(y), 2, kind)
    with pytest.warns(RuntimeWarning, match=f"constraint 'cap' of the follower holds.*{words}"):
        model(
            lambda x, y: x,
            lambda x, y: y[0],
            2,
            kind,
            follower_ineq=lambda x, y: {"a": y, "cap": term(y) - x},
        )


def test_follower_with_a_kink_is_still_solved_away_from_it():
    with pytest.warns(RuntimeWarning, match="fabs"):
        built = model(
            lambda x, y: (y - 2) ** 2, lambda x, y: (y - 5) ** 2, follower_ineq=lambda x, y: ca.fabs(y) - x
        )
    solution = built.solve({"x": 1, "y": 1})
    assert solution.success
    assert solution.leader["x"] == pytest.approx(2, abs=1e-5)


def test_failure_names_a_kink_of_the_leader():
    solution = model(lambda x, y: ca.fabs(y - np.pi), lambda x, y: (y - x) ** 2).solve(max_iter=2)
    assert not solution.success
    assert "the leader's objective holds fabs" in solution.message


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda x, y: {"capacity": y - 3}, "follower's best answer"),
        (lambda x, y: {"capacity": y + 1, "duty": x - y}, "follower has no feasible point"),
        (lambda x, y: {"duty": x - y}, "objective of the follower has no limit"),
    ],
)
def test_failure_is_told_in_the_users_terms(constraints, words):
    built = model(
        lambda x, y: -x, lambda x, y: -y, ineq=lambda x, y: {"quota": y - 1}, follower_ineq=constraints
    )
    solution = built.solve()
    assert not solution.success
    assert words in solution.message
    assert any(f"'{name}'" in solution.message for name in ("quota", "capacity", "duty", "y"))


def test_a_follower_without_an_interior_is_not_left_behind():
    pytest.importorskip("cvxpy")
    from bench import bilevel_random

    # Past the edge the followers have no feasible point, and their duals run away. The last dips there.
    assert [bilevel_random.verdict(seed) for seed in (72, 805, 2670, 4003)] == ["local solution"] * 4


def test_no_random_success_has_a_lower_point_nearby():
    pytest.importorskip("cvxpy")
    from bench import bilevel_random

    verdicts = [bilevel_random.verdict(seed) for seed in range(12)]
    assert not any(verdict.startswith("WRONG") for verdict in verdicts)
    assert verdicts.count("local solution") >= 11


def test_judge_of_the_random_problems_refutes_a_point_that_is_not_lowest():
    pytest.importorskip("clarabel")
    from bench import bilevel_random

    verdicts = []
    for instance in map(bilevel_random.draw, range(6)):
        highest = bilevel_random.solve_by_casadi(replace(instance, c=-instance.c, d=-instance.d))
        verdicts.append(bilevel_random.judge(instance, replace(highest, _fun=-highest.fun)))
    assert verdicts.count("WRONG: a lower point is nearby") >= 4
