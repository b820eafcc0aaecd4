"""The examples in section 4 of the paper, and MacMPEC's quadratic problems."""

from pathlib import Path

import pytest
from support import FORMS, Data, assert_solved, largest

from bench.problems import load
from bench.problems.paper import LAYOUTS, example_45, examples
from socmpcc import solve

MACMPEC = Path(__file__).parents[1] / ".." / "shared" / "data" / "macmpec"
each_example = pytest.mark.parametrize("case", examples(), ids=lambda case: case.name)
each_layout = pytest.mark.parametrize("layout", LAYOUTS)
each_size = pytest.mark.parametrize("m", [20, 30, 50, 60])


@each_example
def test_small_examples(case):
    result = solve(case.problem(), case.x0)
    assert_solved(Data.of(case), result)
    assert largest(result.x - case.solution) <= 1e-9


@each_example
@pytest.mark.parametrize("form", FORMS[1:])
def test_small_examples_in_other_forms(case, form):
    data = Data.of(case)
    result = solve(data.problem(form), case.x0)
    assert_solved(data, result)
    assert largest(result.x - case.solution) <= 1e-6


@each_example
def test_small_examples_by_the_reference_method(case):
    result = solve(case.problem(), case.x0, method="reference")
    assert largest(result.x - case.solution) <= 1e-6


def assert_solves_example_45(m, layout, form, seeds, tol=1e-8):
    for seed in range(seeds):
        case = example_45(m, layout, seed)
        result = solve(case.problem(form), case.x0, tol=tol)
        assert result.success, f"seed {seed}: {result.message}"
        assert_solved(Data.of(case), result, tol)


@each_size
@each_layout
def test_example_45_from_matrices(m, layout):
    assert_solves_example_45(m, layout, "matrices", seeds=30)


@each_size
@each_layout
def test_example_45_from_callbacks_with_jacobians(m, layout):
    assert_solves_example_45(m, layout, "jacobians", seeds=5)


@each_layout
def test_example_45_from_matrix_free_callbacks(layout):
    assert_solves_example_45(20, layout, "matrix-free", seeds=1, tol=1e-6)


@pytest.mark.skipif(not MACMPEC.is_dir(), reason="MacMPEC is not in ../shared/data")
def test_qpec_problems():
    cases, best = load("qpec", MACMPEC), 0
    assert len(cases) == 8
    for case in cases:
        result = solve(case.problem(), case.x0)
        assert_solved(Data.of(case), result)
        best += case.judge(result.x).best
    assert best >= 6
