"""Each status means what it says; and the options that watch or limit a solve."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import Data, Map, assert_identical, assert_solved, known_problem, largest

from bench.problems.paper import example_45
from socmpcc import Affine, Function, Objective, Problem, Quadratic, solve

each_method = pytest.mark.parametrize("method", ["auto", "reference"])
each_form = pytest.mark.parametrize("form", ["matrices", "hessians", "jacobians", "matrix-free"])

PAIR = Data(np.zeros(2), np.eye(2), Map([1, 0]), Map([0, 1]), [1])
CONE = Data(np.zeros(6), np.eye(6), Map(np.eye(3, 6)), Map(np.eye(3, 6, 3)), [3])
INFEASIBLE = {
    "inequalities": PAIR.but(ineq=Map([[1, 0], [-1, 0]], [-1, 2])),
    "equalities": PAIR.but(eq=Map([[1, 0], [1, 0]], [-1, -2])),
    "constant row": PAIR.but(eq=Map([0, 0], 1)),
    "bounds": PAIR.but(eq=Map([1, 1], -3), upper=1),
    "both sides positive": PAIR.but(lower=1),
    "outside the cone": CONE.but(eq=Map(np.eye(2, 6), [-1, -2])),
    "both sides inside": CONE.but(eq=Map(np.eye(6), [-2, 0, 1, -2, 1, 0])),
}
UNBOUNDED = {
    "no constraints": Data(np.array([1.0, -2])),
    "concave": Data(np.array([0.0, 1]), np.diag([1.0, -1])),
    "along an equality": Data(np.array([-1.0, 0]), eq=Map([1, -3], 1)),
    "along a branch": PAIR.but(q=np.array([-1.0, 1]), P=None),
    "inside a cone": CONE.but(q=-np.eye(6)[0], P=np.diag([0.0, 1, 1, 1, 1, 1])),
    "along a cone's boundary": CONE.but(q=np.array([1.0, -2, 0, 0, 0, 0]), P=np.diag([0.0, 0, 0, 1, 1, 1])),
}


@each_form
@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasible(name, form):
    data = INFEASIBLE[name]
    result = solve(data.problem(form), np.zeros(data.q.size))
    assert result.status == "locally_infeasible"
    assert not result.success
    assert "worst constraint" in result.message
    assert max(result.residuals.feasibility, result.residuals.complementarity) == pytest.approx(
        data.violation(result.x)
    )


def test_infeasible_point_has_the_least_violation():
    result = solve(INFEASIBLE["equalities"].but(q=np.array([50.0, 0])).problem())
    assert result.status == "locally_infeasible"
    assert result.x[0] == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize("objective", [None, Quadratic(None, [1.0, 1.0])], ids=["none", "linear"])
def test_nonlinear_infeasible(objective):
    sphere = Function(lambda x: [x @ x + 1], jac=lambda x: [2 * x])
    result = solve(Problem(objective, eq=sphere), [1.0, 2.0])
    assert result.status == "locally_infeasible"
    assert largest(result.x) <= 1e-3


def test_infeasible_complementarity_equations():
    result = solve(Problem(G=Affine([[1.0]]), H=Affine([[-1.0]], -1), cones=[1]))
    assert result.status == "locally_infeasible"
    assert result.x[0] == pytest.approx(-0.5, abs=1e-3)


def test_violation_near_the_tolerance_is_not_called_infeasible():
    result = solve(PAIR.but(eq=Map([[1, 0], [1, 0]], [-1, -1 - 1e-7])).problem())
    assert result.status == "stalled"
    assert result.residuals.feasibility <= 1e-7


def test_maximum_of_the_violation_is_not_called_infeasible():
    circle = Function(lambda x: [x @ x - 1], jac=lambda x: [2 * x], hess=lambda x, v: 2 * v[0] * np.eye(2))
    result = solve(Problem(Quadratic(np.diag([1.0, 2.0])), eq=circle), [0.0, 0.0])
    assert result.success, result.message
    assert result.x @ result.x == pytest.approx(1)


def test_nearly_parallel_rows_are_not_called_infeasible():
    data = Data(np.zeros(2), np.eye(2), eq=Map([[1, 1], [1, 1 + 1e-4]], [0, -1e-2]))
    result = solve(data.problem())
    assert_solved(data, result)
    assert_allclose(result.x, [-100, 100], rtol=1e-5)


def test_message_names_the_worst_constraint():
    result = solve(PAIR.but(ineq=Map(np.eye(2), -1), eq=Map(np.zeros((3, 2)), [0, 0, 7])).problem())
    assert "eq[2], off by 7" in result.message


@each_form
@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded(name, form):
    data = UNBOUNDED[name]
    result = solve(data.problem(form), np.zeros(data.q.size))
    assert result.status == "unbounded"
    assert data.objective(result.x) < -1e5
    assert data.violation(result.x) <= 1e-8 + 1e-13 * largest(result.x)


def test_reference_method_sees_an_unbounded_problem():
    assert solve(UNBOUNDED["no constraints"].problem(), method="reference").status == "unbounded"


@each_method
def test_descent_through_infeasible_points_is_not_unbounded(method):
    data = Data(np.array([0.0, -1]), eq=Map([[1, 0], [1, 0]], [-1, -2]))
    assert solve(data.problem(), method=method).status in ("locally_infeasible", "stalled")


@each_form
def test_distant_minimum_is_not_unbounded(form):
    data = Data(np.array([-1.0, -1]), np.diag([1e-7, 1]))
    result = solve(data.problem(form), np.zeros(2))
    assert_solved(data, result)
    assert_allclose(result.x, [1e7, 1], rtol=1e-5)


def test_distant_inequality_is_not_unbounded():
    result = solve(Data(np.array([-1.0]), ineq=Map([1], -1e12)).problem())
    assert result.success, result.message
    assert result.x[0] == pytest.approx(1e12)


@pytest.mark.parametrize("form", ["matrices", "sparse"])
def test_no_objective_finds_a_feasible_point(form):
    data, solution = known_problem()
    whole = data.problem(form)
    result = solve(Problem(None, whole.G, whole.H, whole.cones, whole.ineq, whole.eq))
    assert result.success
    assert data.violation(result.x) <= 1e-8
    assert_allclose(result.x[:4], solution[:4], atol=1e-7)


def test_kink_at_the_minimum_is_feasible_but_not_solved():
    kink = Objective(lambda x: abs(x[0] - 1), lambda x: np.where(x < 1, -1.0, 1.0))
    result = solve(Problem(kink), [0.3])
    assert result.status == "feasible"
    assert not result.success
    assert result.x[0] == pytest.approx(1, abs=1e-6)


@each_method
def test_wrong_gradient_suggests_the_check(method):
    wrong = Objective(lambda x: x @ x, lambda x: -2 * x)
    result = solve(Problem(wrong), [1.0, 2.0], method=method)
    assert not result.success
    assert "check_derivatives" in result.message


@pytest.mark.parametrize("tol", [1e-3, 1e-12])
def test_tolerance_is_met(tol):
    case = example_45(20, "threes")
    assert_solved(Data.of(case), solve(case.problem(), case.x0, tol=tol), tol)


@each_method
def test_penalty_is_capped(method):
    options = {"step_tol": 1e-300, "penalty_growth": 1e100} if method == "reference" else {}
    result = solve(INFEASIBLE["outside the cone"].problem(), method=method, **options)
    assert max(record.penalty for record in result.history) <= 1e20
    assert np.isfinite(np.hstack([result.x, result.multipliers.eq, result.multipliers.G])).all()


@each_method
@pytest.mark.parametrize("limit", [0, 1, 3])
def test_max_iter_returns_the_best_point_with_its_true_residuals(method, limit):
    case, seen = example_45(20, "threes"), []
    data = Data.of(case)
    result = solve(case.problem(), case.x0, method=method, max_iter=limit, callback=seen.append)
    assert (result.status, result.nit) == ("max_iter", limit)
    assert "max_iter" in result.message
    points = [case.x0, *(record.x for record in seen)]
    assert data.violation(result.x) <= 1.01 * min(data.violation(x) for x in points)
    residuals = result.residuals
    assert (residuals.feasibility, residuals.complementarity) == pytest.approx(data.residuals(result.x))
    assert residuals.stationarity == pytest.approx(data.stationarity(result.x, result.multipliers), abs=1e-12)


@each_method
def test_callback_sees_each_iteration_and_changes_nothing(method):
    data, seen = known_problem()[0], []

    def callback(record):
        seen.append(record._replace(x=record.x.copy()))
        record.x[:] = np.nan

    result = solve(data.problem(), method=method, callback=callback)
    assert_identical(result, solve(data.problem(), method=method))
    assert [record.iteration for record in seen] == list(range(1, result.nit + 1))
    assert tuple(record._replace(x=None) for record in seen) == result.history
    assert result.inner_iterations == sum(record.inner_iterations for record in seen)
    for record in seen:
        assert record.fun == pytest.approx(data.objective(record.x))
        assert (record.feasibility, record.complementarity) == pytest.approx(data.residuals(record.x))


@each_method
def test_callback_can_stop_the_solve(method):
    result = solve(known_problem()[0].problem(), method=method, callback=lambda record: record.iteration == 2)
    assert (result.status, result.nit) == ("interrupted", 2)


def test_exception_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solve(known_problem()[0].problem(), callback=lambda record: 1 / 0)


@each_method
def test_verbose_prints_an_aligned_table_as_it_goes(method, capfd):
    problem, pieces = known_problem()[0].problem(), []
    solve(problem, method=method)
    assert capfd.readouterr() == ("", "")
    result = solve(
        problem, method=method, verbose=True, callback=lambda _: pieces.append(capfd.readouterr().out)
    )
    assert all(pieces)
    heading, *rows = "".join(pieces).splitlines()
    assert [int(row.split()[0]) for row in rows] == list(range(1, result.nit + 1))
    edges = [[word.end() for word in re.finditer(r"\S+", line)][2:] for line in (heading, *rows)]
    assert_array_equal(edges, [edges[0]] * len(edges))
    assert ("zeta" in heading) == (method == "reference")
    assert capfd.readouterr().out.startswith(result.status)


def test_result_prints_readably():
    text = str(solve(known_problem()[0].problem()))
    assert re.search(r"status: solved\n.*fun: 2\.875\n.*complementarity: ", text, re.DOTALL)


def test_initial_penalty_is_used():
    assert solve(known_problem()[0].problem(), initial_penalty=123.0).history[0].penalty == 123


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"max_itr": 5}, TypeError, "Did you mean 'max_iter'"),
        ({"tolerance": 1e-3}, TypeError, "Did you mean 'tol'"),
        ({"iterations": 5}, TypeError, "Did you mean 'max_iter'"),
        ({"method": "referense"}, ValueError, "Did you mean 'reference'"),
        ({"step_tol": 1e-3}, TypeError, "method='reference'"),
        ({"tol": 0}, ValueError, "tol"),
        ({"tol": np.nan}, ValueError, "tol"),
        ({"tol": "1e-6"}, TypeError, "tol"),
        ({"max_iter": -1}, ValueError, "max_iter"),
        ({"max_iter": 2.5}, ValueError, "max_iter"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"initial_penalty": 0}, ValueError, "initial_penalty"),
        ({"callback": 3}, TypeError, "callback"),
        ({"warm_start": np.zeros(2)}, TypeError, "warm_start"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        solve(PAIR.problem(), **options)
