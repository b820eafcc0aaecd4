"""Starts whose derivatives are nothing like those at the solution, and solutions that are far away."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from socmpcc import Affine, Function, Objective, Problem, Quadratic, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
FALLING = Objective(lambda x: -np.exp(x[0]), lambda x: -np.exp(x))


def assert_finds(problem, x0, expected, rtol=1e-5):
    result = solve(problem, x0)
    assert result.success, result.message
    assert_allclose(result.x, expected, rtol=rtol, atol=1e-5)


@pytest.mark.parametrize("bound", [1e-7, 1e-12])
def test_start_beside_a_pole(bound):
    objective = Objective(lambda x: x[0] + 1 / x[0], lambda x: 1 - 1 / x**2)
    assert_finds(Problem(objective, bounds=(bound, None)), [0.0], [1])


@pytest.mark.parametrize("limit", [2, 5, 10, 20, 1000])
def test_huge_first_gradient_excuses_nothing_at_any_limit(limit):
    result = solve(Problem(Objective(lambda x: np.cosh(x[0]), np.sinh)), [50.0], max_iter=limit)
    assert result.success == (abs(result.x[0]) <= 1e-6)
    assert result.success or limit < 1000


@pytest.mark.parametrize("rate", [1.0, 2.0, 3.0])
def test_exponential_fit(rate):
    t = np.arange(11.0)

    def misfit(p):
        return p[0] * np.exp(p[1] * t) - 2 * np.exp(0.3 * t)

    def gradient(p):
        return 2 * np.array([np.ones(11), p[0] * t]) @ (np.exp(p[1] * t) * misfit(p))

    assert_finds(Problem(Objective(lambda p: misfit(p) @ misfit(p), gradient)), [1.0, rate], [2, 0.3])


@pytest.mark.parametrize("start", [20.0, 30.0, 40.0])
def test_constraint_that_is_steep_at_the_start(start):
    steep = Function(lambda x: np.exp(x).sum() - 2, jac=np.exp, hess=lambda x, v: np.diag(v * np.exp(x)))
    assert_finds(Problem(Quadratic(None, [-1, -1]), ineq=steep), [start, 0], [0, 0])


def test_large_penalty_on_a_slack_hides_nothing():
    objective = Objective(lambda x: rosen(x[:2]) + 1e7 * x[2], lambda x: np.append(rosen_der(x[:2]), 1e7))
    assert_finds(Problem(objective, bounds=([None, None, 0], None)), [-1.2, 1, 1], [1, 1, 0])


@pytest.mark.parametrize("limit", [10, 30])
def test_steep_fall_that_a_constraint_ends(limit):
    assert_finds(Problem(FALLING, ineq=Affine([[1]], -limit)), [0.0], [limit])


def test_steep_fall_is_unbounded_only_if_nothing_ends_it():
    assert solve(Problem(FALLING, ineq=Affine([[1]], -100)), [0.0]).status != "unbounded"
    assert solve(Problem(FALLING), [0.0]).status == "unbounded"


@pytest.mark.parametrize("distance", [1e9, 1e12, 1e15])
def test_distant_end_of_a_fall(distance):
    assert_finds(Problem(Quadratic([[1 / distance]], [-1])), None, [distance])
    wall = Function(lambda x: x - distance, jac=lambda x: [[1.0]])
    assert solve(Problem(Quadratic(None, [-1]), ineq=wall)).status != "unbounded"


def test_flat_constraint_is_not_called_infeasible():
    flat = Function(lambda x: 28 - np.log(x), jac=lambda x: -1 / x, hess=lambda x, v: np.diag(v / x**2))
    assert_finds(Problem(Quadratic(None, [1]), ineq=flat, bounds=(1e-9, None)), [1.0], [np.exp(28)])


@pytest.mark.parametrize(
    "rounded", [lambda f: np.float32(f + 1000), lambda f: f + 1e12], ids=["single", "offset"]
)
def test_differences_that_round_to_zero(rounded):
    result = solve(Problem(lambda x: rounded((x - 3) @ (x - 3))), [1.0, 2.0])
    assert not result.success or np.abs(result.x - 3).max() <= 0.05
