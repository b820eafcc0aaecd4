"""Each status rests on evidence that holds however the model is written."""

from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support import Data, Map

from bench.rewritten import verdicts
from socmpcc import Affine, Function, Problem, Quadratic, certify, solve

each_method = pytest.mark.parametrize("method", ["auto", "reference"])

# The point nearest to (1, 2) with x + y = 2 is (0.5, 1.5). The third variable is a slack with a price.
PENALISED = {
    "row": dict(ineq=Map([[1, 1, -1], [0, 0, -1]], [-2, 0])),
    "bound": dict(ineq=Map([1, 1, -1], -2), lower=np.array([-np.inf, -np.inf, 0])),
    "absolute value": dict(ineq=Map([[1, 1, -1], [-1, -1, -1]], [-2, 2])),
    "pair": dict(ineq=Map([1, 1, -1], -2), G=Map([0, 0, 1]), H=Map([0, 0, 0]), cones=[1]),
}


def penalised(kind, price, cost=1.0):
    return Data(cost * np.array([-2, -4, price]), cost * np.diag([2.0, 2, 0]), **PENALISED[kind])


@pytest.mark.parametrize("cost", [1e-6, 1, 1e4])
@pytest.mark.parametrize("price", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("kind", PENALISED)
def test_a_penalty_excuses_no_other_slope(kind, price, cost):
    problem = penalised(kind, price, cost).problem()
    result = solve(problem)
    assert result.success, result.message
    assert_allclose(result.x, [0.5, 1.5, 0], atol=1e-4)
    assert certify(problem, [0.5, 1.5, 0]).b_stationary
    assert certify(problem, [0.52, 1.48, 0]).stationarity is None


@each_method
@pytest.mark.parametrize("form", ["matrices", "jacobians", "matrix-free"])
def test_no_method_is_fooled_by_a_penalty(method, form):
    few = {"max_iter": 10, "max_inner_iter": 100} if method == "reference" else {"max_iter": 100}
    result = solve(penalised("row", 1e8).problem(form), np.zeros(3), method=method, **few)
    assert not result.success or np.allclose(result.x, [0.5, 1.5, 0], atol=1e-3)


def test_certify_allows_a_point_the_error_of_its_tolerance():
    problem = penalised("row", 10).problem()
    assert certify(problem, [0.5 + 1e-7, 1.5 - 1e-7, 0]).b_stationary


def test_restated_problems_get_no_false_status():
    cases = [verdicts.instance(seed) for seed in range(600)]
    found = Counter(map(verdicts.solve_verdict, cases))
    assert [name for name in found if name.startswith("wrong")] == []
    assert found["right"] >= 0.98 * len(cases)
    decoys = Counter(map(verdicts.certificate_verdict, cases[:60]))
    assert decoys["wrong certificate"] == 0 and decoys["decoy refused"] >= 50


@pytest.mark.parametrize("seed", [17565, 45702, 56128, 57670, 71887, 72603, 88577])
def test_huge_units_and_multipliers_hide_no_descent(seed):
    assert not verdicts.solve_verdict(verdicts.instance(seed)).startswith("wrong")


def test_the_judges_of_restated_problems_see_errors():
    for seed in range(50):
        case = verdicts.instance(seed)
        program = case.known.program
        feasible = program.points[0, : program.n]
        assert certify(case.problem, feasible, tol=1e-2).feasible
        assert case.error(feasible + 0.1 * program.unit[: program.n]) > verdicts.ACCURACY


def chain(links, growth):
    return sp.eye(links) - growth * sp.eye(links, k=-1), np.eye(links)[0], np.eye(links)[-1]


@each_method
@pytest.mark.parametrize(("links", "growth"), [(400, 1.05), (60, 2)])
def test_feasible_chain_is_not_called_infeasible(links, growth, method):
    A, first, last = chain(links, growth)
    problem = Problem(Quadratic(None, last), ineq=Affine(-A, first), bounds=(0, None))
    result = solve(problem, method=method, max_iter=200)
    assert result.status != "locally_infeasible"
    assert not result.success or result.fun == pytest.approx(growth ** (links - 1), rel=1e-3)


@each_method
@pytest.mark.parametrize(("links", "growth"), [(130, 1.2), (40, 10)])
def test_bounded_chain_is_not_called_unbounded(links, growth, method):
    A, first, last = chain(links, growth)
    problem = Problem(Quadratic(None, -last), ineq=Affine(A, -first), bounds=(0, None))
    result = solve(problem, method=method, max_iter=200)
    assert result.status != "unbounded"
    assert not result.success or result.fun == pytest.approx(-(float(growth) ** (links - 1)), rel=1e-3)


@pytest.mark.parametrize("power", [20, 27, 33])
def test_rows_that_meet_far_away_are_not_called_infeasible(power):
    rows = Affine([[1, -1], [-1 - 2.0**-power, 1]], [0, 1])
    result = solve(Problem(Quadratic(None, [1, 0]), ineq=rows))
    assert result.status in ("solved", "feasible", "stalled")


def test_a_diagnosis_without_evidence_is_only_suspected():
    rows = Affine([[1, -1], [-1 - 2.0**-30, 1], [0, 1]], [0, 1, -(2.0**29)])
    result = solve(Problem(ineq=rows))
    assert result.status == "locally_infeasible" or "may be infeasible" in result.message


def test_a_long_infeasible_chain_is_diagnosed():
    A, first, last = chain(200, 1.01)
    rows = Affine(sp.vstack([-A, last]), np.append(first, -2))
    assert solve(Problem(ineq=rows)).status == "locally_infeasible"


@pytest.mark.parametrize("power", [2, 4])
def test_unbounded_along_a_curve(power):
    def slope(v):
        return [[power * v[0] ** (power - 1), -1]]

    def bend(v, weights):
        return np.diag([weights[0] * power * (power - 1) * v[0] ** (power - 2), 0])

    curve = Function(lambda v: [v[0] ** power - v[1]], jac=slope, hess=bend)
    result = solve(Problem(Quadratic(None, [-1, 0]), ineq=curve), np.zeros(2))
    assert result.status == "unbounded"
    assert result.x[0] ** power <= result.x[1] * (1 + 1e-12) and result.x[1] > 1e6


@pytest.mark.parametrize("limit", [1e6, 1e10, 1e18])
@pytest.mark.parametrize("as_rows", [False, True])
def test_idle_limits_change_nothing(limit, as_rows):
    rows, b = np.array([[-1.0, -1], [1, -2]]), np.zeros(2)
    data = Data(np.array([1.0, 3]), ineq=Map(rows, b), lower=-limit, upper=limit)
    if as_rows:
        data = Data(data.q, ineq=Map(np.vstack([rows, np.eye(2), -np.eye(2)]), np.append(b, [-limit] * 4)))
    result = solve(data.problem())
    assert result.success, result.message
    assert_allclose(result.x, 0, atol=1e-7)


def test_a_point_far_along_a_valley_is_not_solved():
    P = [[6, 1, 2, 4], [1, 1, 0, 2], [2, 0, 1, 1], [4, 2, 1, 5]]
    H = Affine([[1, -1, 2, 0], [-1, 1, 0, 2]], [1, 1])
    result = solve(Problem(Quadratic(P, [1, -1, -1, 1]), Affine(np.eye(2, 4)), H, [1, 1]))
    assert not result.success or np.abs(result.x).max() < 1e3
