"""Leaders above many cones, judged by Clarabel on the follower. Steps are counted, never timed."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from support import Data, assert_solved

from bench.problems import MatrixCase, Rows, conic
from socmpcc import solve

pytest.importorskip("clarabel")

OTHER_ROUTES = ("relaxed", "restored", "wide", "smoothing")


def routes(result):
    return {record.route for record in result.history}


def planted_program(seed, cones, equations=60):
    """The optimality conditions of a cone program, in which one pair in five has both members at zero."""
    rng = np.random.default_rng(seed)
    x, s = [], []
    for size in cones:
        tail = rng.normal(size=size - 1)
        edge, inside = np.append(np.linalg.norm(tail), tail), np.append(1 + np.linalg.norm(tail), tail)
        mirror = np.append(edge[0], -tail)
        pairs = [(inside, 0 * edge), (0 * edge, inside), (edge, mirror), (edge, mirror), (0 * edge, 0 * edge)]
        first, second = pairs[rng.integers(5)]
        x.append(first)
        s.append(second)
    x, s = np.concatenate(x), np.concatenate(s)
    A = rng.normal(size=(equations, x.size)) * (rng.random((equations, x.size)) < 0.2)
    c, n = s + A.T @ rng.normal(size=equations), x.size
    conditions = MatrixCase(
        name="planted",
        x0=np.zeros(n + equations),
        eq=Rows(sp.csr_array(np.hstack([A, np.zeros((equations, equations))])), -A @ x),
        G=Rows(sp.eye(n, n + equations, format="csr"), np.zeros(n)),
        H=Rows(sp.csr_array(np.hstack([np.zeros((n, n)), -A.T])), c),
        cones=cones,
    )
    return conditions, c @ x


@pytest.mark.parametrize("seed", range(3))
def test_denoising_weight_is_that_of_a_line_search(seed):
    case = conic.denoising(16, seed)
    result = solve(case.problem(), case.x0)
    assert_solved(Data.of(case), result)
    assert case.judge(result.x).best
    assert result.inner_iterations <= 60
    assert_allclose(result.x[1:257], case.follower(result.x[:1]).solve()[0][:256], atol=1e-4)


def test_nine_thousand_cones_take_hardly_more_steps():
    case = conic.denoising(96, 2)
    result = solve(case.problem(), case.x0, max_iter=60)
    assert result.success and result.inner_iterations <= 60
    assert case.judge(result.x).best


@pytest.mark.parametrize("cones", [[3] * 120, [1] * 100 + [4] * 20 + [30], [2, 9] * 60])
def test_degenerate_cone_program_reaches_its_planted_value(cones):
    conditions, value = planted_program(0, cones)
    result = solve(conditions.problem())
    assert result.success and conditions.judge(result.x).violation <= 1e-8
    assert conditions.H.b @ result.G == pytest.approx(value, abs=1e-5)
    assert routes(result) == {"interior"} and result.inner_iterations <= 40


def test_steered_program_reaches_the_planted_choice():
    case = conic.steered(planted_program(1, [3] * 120)[0])
    result = solve(case.problem(), case.x0)
    assert_solved(Data.of(case), result)
    assert_allclose(result.x[:5], case.choice, atol=1e-4)


def test_bounds_and_inequalities_hold_the_leader():
    """The best weight is below 0.2, so either kind of limit is active."""
    case = conic.denoising(12)
    picture = case.follower(np.array([0.2])).solve()[0][:144]
    first = np.eye(1, case.x0.size)
    case.lower = np.where(first[0] == 1, 0.2, -np.inf)
    bounded = solve(case.problem(), case.x0, _skipped_routes=OTHER_ROUTES)
    case.lower, case.ineq = None, Rows(sp.csr_array(-first), np.array([0.2]))
    limited = solve(case.problem(), case.x0, _skipped_routes=OTHER_ROUTES)
    for result in (bounded, limited):
        assert result.success and routes(result) == {"interior"}
        assert_allclose(result.x[:145], np.append(0.2, picture), atol=1e-4)


def test_path_that_fails_near_the_minimum_is_finished_there():
    case = conic.denoising(24, 1)
    result = solve(case.problem(), case.x0, _skipped_routes=("interior",))
    assert result.success and case.judge(result.x).best
    assert result.history[-1].route == "relaxed"


def test_history_shows_a_falling_barrier_and_a_rising_time():
    case = conic.denoising(12)
    result = solve(case.problem(), case.x0)
    steps = [record for record in result.history if record.barrier is not None]
    assert steps[-1].barrier < 1e-2 * steps[0].barrier
    assert 0 < steps[0].time < steps[-1].time <= result.solve_time
