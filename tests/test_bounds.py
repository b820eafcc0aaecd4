"""Bounds hold exactly, and redundant constraints do no harm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from support import CALLBACK_FORMS, FORMS, Data, Map, assert_solved, known_problem

from bench.problems.paper import example_45
from socmpcc import Problem, solve

each_form = pytest.mark.parametrize("form", FORMS)


def assert_finds(data, solution, form="matrices"):
    result = solve(data.problem(form), np.zeros(len(solution)))
    assert_solved(data, result)
    assert_allclose(result.x, solution, atol=1e-5)
    return result


def limits(default, entries):
    return np.array([entries.get(index, default) for index in range(7)], dtype=float)


@pytest.mark.parametrize("form", CALLBACK_FORMS)
@pytest.mark.parametrize("method", ["auto", "reference"])
@pytest.mark.parametrize("start", [-100.0, 0.3, 100.0])
def test_nothing_is_evaluated_outside_the_bounds(form, method, start):
    # Active, fixed, narrower than a difference step, and one rounding error wide.
    lower = np.array([0.1, -3, -2, 1, 0.7, -np.inf, 0.3])
    upper = np.array([2.5, np.inf, 0.1, 1, 0.7 + 1e-7, 5, np.nextafter(0.3, 1)])
    data = known_problem()[0].but(lower=lower, upper=upper)
    points = []
    problem = data.problem(form, watch=lambda x: points.append(x.copy()))
    result = solve(problem, np.full(7, start), method=method, max_iter=25)
    assert np.all((lower <= np.array(points)) & (np.array(points) <= upper))
    assert_allclose(result.x, [2.5, 1.5, -2, 1, 0.7, 0.8, 0.3], atol=1e-3)


def test_function_that_is_undefined_beyond_its_bound():
    def objective(x):
        assert x.min() >= 0
        return np.sum(x**2.5 + [1, -2.5] * x)

    result = solve(Problem(objective, bounds=(0, None)), [3.0, 0.0])
    assert result.success
    assert result.x[0] == 0
    assert result.x[1] == pytest.approx(1, abs=1e-5)
    assert_allclose(result.multipliers.bounds, [-1, 0], atol=1e-5)


@each_form
def test_box_constrained_least_squares_against_scipy(form):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        A, b = rng.normal(size=(20, 12)), 3 * rng.normal(size=20)
        lower, upper = -rng.random(12), rng.random(12)
        expected = lsq_linear(A, b, (lower, upper), method="bvls", tol=1e-14)
        result = assert_finds(Data(-b @ A, A.T @ A, lower=lower, upper=upper), expected.x, form)
        active = expected.active_mask != 0
        assert_array_equal(result.x[active], np.where(expected.active_mask < 0, lower, upper)[active])


@each_form
@pytest.mark.parametrize("size", [1e8, 1e19, 1e20, np.inf])
def test_huge_bounds_are_harmless(form, size):
    data, solution = known_problem()
    result = assert_finds(data.but(lower=-size, upper=size), solution, form)
    assert not result.multipliers.bounds.any()


@pytest.mark.parametrize("size", [1e8, 1e20])
def test_huge_bounds_leave_a_local_solution_where_it_is(size):
    case = example_45(20, "threes")
    assert_allclose(
        solve(Data.of(case).but(lower=-size, upper=size).problem(), case.x0).x,
        solve(case.problem(), case.x0).x,
        atol=1e-7,
    )


@pytest.mark.parametrize("size", [1e8, 1e15])
@pytest.mark.parametrize("form", ["matrices", "jacobians", "matrix-free"])
def test_a_huge_bound_can_be_active(form, size):
    data = Data(np.array([-1.0, -1]), np.diag([0.0, 1]), upper=size)
    result = solve(data.problem(form), np.zeros(2))
    assert_solved(data, result)
    assert result.x[0] == size


@each_form
def test_fixed_variables(form):
    fixed = {0: 2.5, 4: -1, 6: 3}
    data = known_problem()[0].but(lower=limits(-np.inf, fixed), upper=limits(np.inf, fixed))
    data = data.but(ineq=Map(data.ineq.A, [-1, -6]))
    result = solve(data.problem(form), np.zeros(7))
    assert result.success, result.message
    assert_allclose(result.x, [2.5, 1.5, -2, 1, -1, 2.5, 3], atol=1e-6)
    assert_array_equal(result.x[list(fixed)], list(fixed.values()))
    # Differences cannot see along a fixed variable without leaving its bounds.
    if form != "differences":
        assert_solved(data, result)


def test_all_variables_fixed():
    data, solution = known_problem()
    assert_finds(data.but(lower=solution, upper=solution), solution)


@each_form
@pytest.mark.parametrize(
    ("lower", "upper", "solution"),
    [
        ([0, 0], [1.5, 9], [1.5, 0]),
        ([0, 0.5], [9, 9], [0, 1]),
        ([3, -1], [9, 9], [3, 0]),
        (-1, [0, 9], [0, 1]),
    ],
)
def test_bounds_on_paired_variables(form, lower, upper, solution):
    data = Data(np.array([-2.0, -1]), np.eye(2), Map([1, 0]), Map([0, 1]), [1])
    assert_finds(data.but(lower=np.array(lower), upper=np.array(upper)), solution, form)


@each_form
def test_duplicate_and_zero_rows(form):
    data, solution = known_problem()
    ineq = data.ineq.stacked(data.ineq.A, data.ineq.b).stacked(np.zeros((2, 7)), [0, -1])
    eq = data.eq.stacked(-3 * data.eq.A, -3 * data.eq.b).stacked(np.zeros(7), 0)
    assert_finds(data.but(ineq=ineq, eq=eq), solution, form)


@each_form
def test_duplicate_and_constant_cones(form):
    data, solution = known_problem()
    G = data.G.stacked(data.G.A, data.G.b).stacked(np.zeros((5, 7)), [0, 0, 0, 1, 1])
    H = data.H.stacked(data.H.A, data.H.b).stacked(np.zeros((5, 7)), [0, 0, 0, 2, -2])
    assert_finds(data.but(G=G, H=H, cones=[3, 1, 3, 1, 3, 2]), solution, form)


@each_form
def test_no_cones_against_the_optimality_equations(form):
    rng = np.random.default_rng(0)
    root, A, q, b = rng.normal(size=(8, 6)), rng.normal(size=(2, 6)), rng.normal(size=6), rng.normal(size=2)
    P = root.T @ root
    expected = np.linalg.solve(np.block([[P, A.T], [A, np.zeros((2, 2))]]), -np.append(q, b))
    result = assert_finds(Data(q, P, eq=Map(A, b)), expected[:6], form)
    assert_allclose(result.multipliers.eq, expected[6:], atol=1e-5)
    assert result.G.size == result.multipliers.H.size == 0


def test_start_is_moved_into_the_bounds():
    data = Data(np.ones(3), np.eye(3), lower=np.array([1, -2, -1]), upper=np.array([2, -1, 1]))
    assert_array_equal(solve(data.problem(), max_iter=0).x, [1, -1, 0])
    assert_array_equal(solve(data.problem(), [5, -5, 0.5], max_iter=0).x, [2, -2, 0.5])
