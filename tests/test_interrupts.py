"""Ctrl-C and `time_limit` end a solve early, and keep its best point."""

import signal
import time

import numpy as np
import pytest
from support import CALLBACK_FORMS, Data, assert_solved, known_problem, while_the_core_runs

from bench.problems.paper import banded, example_45
from socmpcc import Affine, Problem, solve

each_method = pytest.mark.parametrize("method", ["auto", "reference"])
each_form = pytest.mark.parametrize("form", CALLBACK_FORMS)


@pytest.fixture(autouse=True)
def usual_ctrl_c():
    # A shell starts background jobs with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture(scope="module")
def long_case():
    return banded(30_000)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def assert_describes_its_point(data, result):
    assert not result.success
    assert result.fun == pytest.approx(data.objective(result.x))
    assert (result.residuals.feasibility, result.residuals.complementarity) == pytest.approx(
        data.residuals(result.x)
    )


@each_method
def test_ctrl_c_in_a_solve_that_runs_no_python(long_case, method):
    problem = long_case.problem()
    with pytest.raises(KeyboardInterrupt) as caught, while_the_core_runs(press_ctrl_c):
        solve(problem, method=method)
    assert caught.value.result.status == "interrupted"
    assert_describes_its_point(Data.of(long_case), caught.value.result)


def test_ctrl_c_in_a_problem_with_no_objective(long_case):
    case = long_case
    controls = case.x0.size - case.G.b.size
    G, H = (Affine(rows.A[:, controls:], rows.b) for rows in (case.G, case.H))
    problem = Problem(None, G, H, case.cones)
    with pytest.raises(KeyboardInterrupt) as caught, while_the_core_runs(press_ctrl_c):
        solve(problem)
    assert caught.value.result.status == "interrupted"


def test_another_handler_of_the_signal_is_respected(long_case):
    signal.signal(signal.SIGINT, lambda *_: 1 / 0)
    problem = long_case.problem()
    with pytest.raises(ZeroDivisionError), while_the_core_runs(press_ctrl_c):
        solve(problem)


@each_method
@each_form
def test_ctrl_c_in_a_callback_keeps_the_progress(method, form):
    data, seen = known_problem()[0], []
    problem = data.problem(form, watch=lambda x: press_ctrl_c() if len(seen) == 2 else None)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, np.zeros(7), method=method, callback=seen.append)
    result = caught.value.result
    assert (result.status, result.nit) == ("interrupted", 2)
    assert data.violation(result.x) < data.violation(np.zeros(7))
    assert_describes_its_point(data, result)
    assert_solved(data, solve(data.problem(), warm_start=result))


@each_method
def test_time_limit_of_zero_returns_the_start(method):
    case = example_45(20)
    result = solve(case.problem(), case.x0, method=method, time_limit=0)
    assert result.status == "time_limit"
    assert np.array_equal(result.x, case.x0)
    assert_describes_its_point(Data.of(case), result)


@each_method
def test_time_limit_in_a_solve_that_runs_no_python(long_case, method):
    result = solve(long_case.problem(), method=method, time_limit=0.05)
    assert result.status == "time_limit"
    assert "time_limit" in result.message
    assert_describes_its_point(Data.of(long_case), result)


@each_method
@pytest.mark.parametrize("form", ["jacobians", "matrix-free"])
def test_time_limit_is_seen_within_a_subproblem(method, form):
    case, limit, slow_call, calls = example_45(20, "threes"), 0.1, 80, []

    def watch(x):
        calls.append(x)
        if len(calls) == slow_call:
            time.sleep(limit)

    result = solve(Data.of(case).problem(form, watch), case.x0, method=method, time_limit=limit)
    assert result.status == "time_limit"
    # An evaluation with derivatives makes ten calls; a few may finish the step and judge its point.
    assert len(calls) <= slow_call + 50
