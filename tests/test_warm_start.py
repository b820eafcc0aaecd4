"""`warm_start` carries the point, the multipliers and the penalty into the next solve."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import FORMS, Data, Map, assert_identical, assert_solved, known_problem

from bench.problems.paper import LAYOUTS, example_45, examples
from socmpcc import solve

each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def assert_restart_is_immediate(data, x0, form="matrices"):
    first = solve(data.problem(form), x0)
    again = solve(data.problem(form), warm_start=first)
    assert_solved(data, again)
    assert again.nit <= 1
    assert again.inner_iterations <= 1
    assert_allclose(again.x, first.x, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_at_the_solution_in_every_form(form):
    assert_restart_is_immediate(known_problem()[0].but(upper=np.array([9, 9, 9, 9, 9, 9, 0.5])), None, form)


@pytest.mark.parametrize("case", examples(), ids=lambda case: case.name)
def test_at_a_degenerate_solution(case):
    assert_restart_is_immediate(Data.of(case), case.x0)


@each_layout
def test_at_the_solution_of_example_45(layout):
    for seed in range(10):
        case = example_45(30, layout, seed)
        assert_restart_is_immediate(Data.of(case), case.x0)


def perturbed(data, rng):
    """Every entry of the linear constraints, changed by up to 1%."""

    def shake(values):
        return values * rng.uniform(0.99, 1.01, values.shape)

    return data.but(**{k: Map(shake(data.blocks[k].A), shake(data.blocks[k].b)) for k in ("ineq", "eq")})


@each_layout
@pytest.mark.parametrize(
    ("form", "seeds", "share"), [("matrices", 15, 0.5), ("hessians", 15, 0.5), ("jacobians", 10, 0.8)]
)
def test_after_a_small_change_in_the_data(layout, form, seeds, share):
    """A series of warm solves takes clearly fewer steps than a cold one, and ends about as low.

    Rounding moves a single count by a step or two, so the totals are compared. Their ratio is at most about
    1/3, or 0.6 without Hessians, which the warm solve too must first learn.
    """
    warm_steps = cold_steps = 0
    for seed in range(seeds):
        case = example_45(30, layout, seed)
        data = perturbed(Data.of(case), np.random.default_rng(seed))
        warm = solve(data.problem(form), warm_start=solve(Data.of(case).problem(form), case.x0))
        cold = solve(data.problem(form), case.x0)
        assert_solved(data, warm)
        assert warm.fun <= 1.05 * cold.fun  # they may be at different local minima
        warm_steps += warm.inner_iterations
        cold_steps += cold.inner_iterations
    assert warm_steps <= share * cold_steps


@each_layout
def test_from_an_unrelated_problem(layout):
    other, case = (example_45(20, layout, seed) for seed in (0, 1))
    assert_solved(Data.of(case), solve(case.problem(), warm_start=solve(other.problem(), other.x0)))


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_goes_on_after_a_limit(limit):
    case = example_45(20, "threes")
    stopped = solve(case.problem(), case.x0, max_iter=limit)
    assert not stopped.success
    assert_solved(Data.of(case), solve(case.problem(), warm_start=stopped))


def test_goes_on_in_the_reference_method():
    data, solution = known_problem()
    stopped = solve(data.problem(), method="reference", max_iter=5)
    result = solve(data.problem(), method="reference", warm_start=stopped)
    assert result.history[0].penalty == stopped.history[-1].penalty
    assert_allclose(result.x, solution, atol=1e-4)


def test_stays_on_its_branch():
    data = Data(np.array([-2.0, -1]), np.eye(2), Map([1, 0]), Map([0, 1]), [1])
    worse = solve(data.but(q=np.array([1.0, -1.1])).problem())
    assert_allclose(solve(data.problem(), warm_start=worse).x, [0, 1], atol=1e-7)
    assert_allclose(solve(data.problem()).x, [2, 0], atol=1e-7)


def test_x0_replaces_the_point_and_new_bounds_clip_it():
    data, solution = known_problem()
    first = solve(data.problem())
    assert_array_equal(solve(data.problem(), 5 + solution, warm_start=first, max_iter=0).x, 5 + solution)
    tighter = data.but(upper=np.array([9, 9, 9, 9, 0.5, 9, 9]))
    assert_solved(tighter, solve(tighter.problem(), warm_start=first))


def test_survives_pickling():
    case = example_45(20, "threes")
    first, problem = solve(case.problem(), case.x0, max_iter=4), case.problem()
    restored = pickle.loads(pickle.dumps(first))
    assert_identical(solve(problem, warm_start=restored), solve(problem, warm_start=first))


def test_another_shape_is_refused():
    data = known_problem()[0]
    first = solve(data.problem())
    with pytest.raises(ValueError, match=r"warm_start\.x.*7.*2"):
        solve(examples()[0].problem(), warm_start=first)
    with pytest.raises(ValueError, match=r"warm_start\.multipliers\.eq.*1.*0"):
        solve(data.but(eq=None).problem(), warm_start=first)
