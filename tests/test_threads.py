"""Solves on several threads equal the serial ones, and problems and results can cross processes."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import Data, assert_identical, known_problem, while_the_core_runs

from bench.problems.paper import LAYOUTS, banded, example_45
from socmpcc import Function, Objective, Problem, solve


def assert_threads_change_nothing(jobs):
    serial = [job() for job in jobs]
    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(job) for job in jobs]
    for expected, future in zip(serial, futures, strict=True):
        assert_identical(future.result(), expected)


def test_separate_problems():
    cases = [example_45(30, layout, seed) for layout in LAYOUTS for seed in range(5)]
    assert_threads_change_nothing([partial(solve, case.problem(), case.x0) for case in cases])


@pytest.mark.parametrize(
    ("data", "form", "options"),
    [
        (Data.of(example_45(30, "threes")), "matrices", {}),
        (Data.of(example_45(20, "threes")), "matrices", {"method": "reference", "max_iter": 4}),
        (Data.of(banded(100)), "sparse", {}),
        (Data.of(example_45(6, "threes")), "jacobians", {}),
        (known_problem()[0], "matrix-free", {}),
    ],
    ids=["dense", "reference", "sparse", "jacobians", "matrix-free"],
)
def test_one_shared_problem(data, form, options):
    problem, starts = data.problem(form), np.random.default_rng(0).normal(size=(8, data.q.size))
    assert_threads_change_nothing([partial(solve, problem, x0, **options) for x0 in starts])


def test_observers_run_on_their_own_threads():
    case = example_45(20, "threes")
    problem, logs = case.problem(), [[] for _ in range(8)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda log: solve(problem, case.x0, callback=log.append), logs))
    for log, result in zip(logs, results, strict=True):
        assert [record.fun for record in log] == [record.fun for record in result.history]


def test_a_matrix_problem_releases_the_gil():
    problem = banded(2000).problem()
    with while_the_core_runs(lambda: None) as overlap:
        solve(problem)
    assert overlap == [True]


def round_trip(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("duplicate", [round_trip, copy.deepcopy])
@pytest.mark.parametrize("form", ["matrices", "sparse"])
def test_problems_and_results_pickle(form, duplicate):
    problem = known_problem()[0].but(lower=-3, upper=np.array([9, 9, 9, 9, 9, 9, 0.5])).problem(form)
    result = solve(problem)
    assert_identical(solve(duplicate(problem)), result)
    assert_identical(duplicate(result), result)
    assert duplicate(result).certificate.stationarity == result.certificate.stationarity is not None


def test_problem_with_importable_callbacks_pickles():
    problem = Problem(Objective(np.linalg.norm), ineq=Function(np.cos))
    assert_identical(solve(round_trip(problem), [2.0, 2.0]), solve(problem, [2.0, 2.0]))


def test_result_of_closures_pickles():
    result = solve(known_problem()[0].problem("matrix-free"), np.zeros(7))
    assert_identical(round_trip(result), result)
