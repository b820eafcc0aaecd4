"""multistart finds better solutions than one solve, and the same ones for a seed."""

import itertools
import math
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import nnls

from bench.problems.paper import banded
from socmpcc import Affine, Objective, Problem, Quadratic, Status, multistart, solve


def random_problem(seed, pairs):
    """Least squares over x = (G, H), with its global minimum from every choice of branch."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((2 * pairs + 2, 2 * pairs))
    b = A @ rng.uniform(0.5, 1.5, 2 * pairs)
    G, H = np.split(np.eye(2 * pairs), 2)
    branches = itertools.product(*((i, i + pairs) for i in range(pairs)))
    least = min(0.5 * nnls(A[:, free], b)[1] ** 2 for free in branches)
    return Problem(Quadratic(A.T @ A, -A.T @ b, 0.5 * b @ b), Affine(G), Affine(H), [1] * pairs), least


def wells():
    """Local minima near −1 and 1, of which the first is lower."""
    return Objective(lambda x: (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], lambda x: 4 * x * (x**2 - 1) + 0.1)


@pytest.mark.parametrize("seed", range(10))
def test_finds_the_minimum_over_all_branches(seed):
    problem, least = random_problem(seed, 5)
    result = multistart(problem)
    assert result.success
    assert result.fun == pytest.approx(least, abs=1e-6)
    assert result.fun <= solve(problem).fun


def test_alternatives_are_the_distinct_solutions_best_first():
    result = multistart(Problem(wells()), [1.0])
    lower, _, upper = np.sort(np.roots([4, 0, -4, 0.1]))
    assert_allclose([other.x[0] for other in result.alternatives], [lower, upper], atol=1e-5)
    assert_array_equal(result.x, result.alternatives[0].x)
    assert result.alternatives[1].certificate.stationarity == "K"
    assert len(pickle.loads(pickle.dumps(result)).alternatives) == 2


def test_one_start_is_the_plain_solve():
    problem, _ = random_problem(0, 4)
    assert_array_equal(multistart(problem, np.ones(8), starts=1).x, solve(problem, np.ones(8)).x)


def test_same_answer_with_any_number_of_workers():
    problem, _ = random_problem(1, 6)
    expected = [other.x for other in multistart(problem, seed=3).alternatives]
    for workers in (1, 2, 5):
        with ThreadPoolExecutor(workers) as executor:
            result = multistart(problem, seed=3, executor=executor)
        assert_array_equal([other.x for other in result.alternatives], expected)


def test_starts_vary_with_the_seed_and_keep_to_the_bounds():
    lower, upper = np.array([0, -np.inf, 2, -1e-3, -1e8]), np.array([np.inf, -1, 2, 1e-3, 1e8])

    def visited(seed):
        points, threads = set(), set()

        def objective(x):
            points.add(tuple(x))
            threads.add(threading.get_ident())
            return x @ x

        problem = Problem(Objective(objective, lambda x: 2 * x), bounds=(lower, upper))
        multistart(problem, seed=seed, max_iter=0)
        assert threads == {threading.get_ident()}
        return points

    first = visited(0)
    assert len(first) >= 12
    assert np.all((lower <= list(first)) & (list(first) <= upper))
    assert first == visited(0) != visited(1)


def test_start_where_a_callback_raises_is_dropped_with_a_warning():
    def objective(x):
        return (x[0] - 0.2) ** 2 + 0 * math.sqrt(x[0] + 0.5)

    with pytest.warns(RuntimeWarning, match="starts were dropped.*ValueError"):
        result = multistart(Problem(objective), [0.2])
    assert result.x == pytest.approx([0.2], abs=1e-5)
    with pytest.raises(ValueError):
        multistart(Problem(objective), [-1.0])


def test_recovers_from_a_start_that_is_not_finite():
    problem = Problem(Objective(lambda x: (x[0] - 1) ** 2 if x[0] > 0 else np.nan, lambda x: 2 * (x - 1)))
    assert solve(problem, [0.0]).status == "not_finite"
    assert multistart(problem, [0.0]).x == pytest.approx([1.0], abs=1e-5)


def test_failures_keep_their_status():
    result = multistart(Problem(Quadratic(np.eye(1)), eq=Affine([[1], [1]], [1, -1])), starts=5)
    assert (result.status, result.alternatives) == ("locally_infeasible", ())
    assert multistart(Problem(Quadratic(None, [1])), starts=5).status == "unbounded"


@pytest.mark.parametrize(("violation", "winner"), [(1e-9, "feasible"), (100.0, "solved")])
def test_lower_point_beats_a_solved_one_only_if_within_the_tolerance(monkeypatch, violation, winner):
    problem = Problem(Quadratic(np.eye(1)))
    solved = solve(problem)
    residuals = replace(solved.residuals, feasibility=violation)
    outcomes = [solved, replace(solved, status=Status.FEASIBLE, fun=-1e9, residuals=residuals)]
    monkeypatch.setattr(
        "socmpcc._solve._multistart.solve_by_route", lambda _, x0, route, **options: outcomes[route]
    )
    assert multistart(problem, starts=2).status == winner


def test_time_limit_covers_all_starts():
    assert multistart(random_problem(0, 4)[0], starts=10**9, time_limit=0).status == "time_limit"


def test_interrupt_carries_the_best_result():
    solves = []

    def interrupt(record):
        solves.extend([1] * (record.iteration == 1))
        if len(solves) == 4:
            raise KeyboardInterrupt

    problem, _ = random_problem(0, 4)
    with pytest.raises(KeyboardInterrupt) as caught:
        multistart(problem, callback=interrupt)
    assert caught.value.result.fun <= solve(problem).fun


def test_warm_start_and_reference_method():
    problem = Problem(wells())
    assert multistart(problem, warm_start=solve(problem, [1.0])).x[0] < 0
    assert multistart(problem, [1.0], method="reference").x[0] < 0


@pytest.mark.parametrize(
    "arguments",
    [{"starts": 0}, {"starts": 2.5}, {"seed": -1}, {"time_limit": -1}, {"executor": 2}, {"tool": 1}],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises((TypeError, ValueError), match=next(iter(arguments))):
        multistart(Problem(wells()), [1.0], **arguments)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_interrupt_before_any_solve_ends_carries_a_point(pool, monkeypatch):
    def interrupted(futures):
        raise KeyboardInterrupt

    monkeypatch.setattr("socmpcc._solve._batch.as_completed", interrupted)
    case = banded(3000)
    with pool(1) as executor, pytest.raises(KeyboardInterrupt) as caught:
        multistart(case.problem(), executor=executor)
    result = caught.value.result
    assert result.fun == pytest.approx(result.x @ result.x)
    assert result.success or result.status == "interrupted"
