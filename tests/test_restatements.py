"""The way a problem is stated does not pick the method, and a warm start stays where it is."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from bench import stability, tuning
from bench.problems import Rows, conic, paper
from socmpcc import Affine, Problem, Quadratic, solve
from socmpcc._backend import core


@pytest.mark.parametrize("n", [100, 400])
def test_linear_program_on_a_chain(n):
    """The matrix has a positive inverse, so every row is active at the optimum."""
    place = np.arange(1, n + 1)
    string = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n))
    result = solve(Problem(Quadratic(None, -np.ones(n) / n), ineq=Affine(string, -1)))
    assert result.success
    np.testing.assert_allclose(result.x, place * (n + 1 - place) / 2, rtol=1e-5)


def test_an_idle_equation_changes_little_among_many_cones():
    case = paper.banded(300)
    padded = replace(case, eq=Rows(sp.csr_array((1, case.x0.size)), np.zeros(1)))
    plain, other = (solve(each.problem(), case.x0) for each in (case, padded))
    assert plain.success and other.success and other.fun == pytest.approx(plain.fun, rel=1e-3)
    assert 1 / 3 < other.inner_iterations / plain.inner_iterations < 3


def test_most_restatements_take_about_as_many_steps():
    pytest.importorskip("casadi")
    rng = np.random.default_rng(0)
    cases = [*paper.examples(), *(paper.example_45(9, layout) for layout in paper.LAYOUTS)]
    held = [holds for case in cases for _, holds in stability.restated_steps(case, rng)]
    assert len(held) >= 3 * len(cases) and np.mean(held) >= 0.8


@pytest.mark.parametrize("seed", range(4))
def test_warm_start_of_denoising_stays_in_its_basin(seed):
    """The weight 0 is a local minimum too."""
    _, _, stays = stability.warm_steps(conic.denoising(12, seed), np.random.default_rng(seed))
    assert stays


def test_denoising_on_a_cube_reaches_the_weight_of_a_line_search():
    pytest.importorskip("clarabel")
    case = conic.volumes(9)
    result = solve(case.problem(), case.x0)
    assert result.success and case.judge(result.x).best


def test_the_benchmark_reads_the_constants_that_the_core_has():
    assert list(tuning.constants().values()) == core.tuning().tolist()
