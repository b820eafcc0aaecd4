"""The plots draw the figures that a result holds."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmpcc import Affine, Problem, Quadratic, plot, solve

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("Agg")
pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def split_problem():
    """G − H is a given vector, so G and H are its projections on the cone and on the polar."""
    G = Affine(np.eye(6))
    return Problem(Quadratic(np.eye(6)), G, Affine(np.eye(6), [3, -2, 0, -4, 0, 0]), [1, 1, 3, 1])


def lines(ax):
    ax.figure.savefig(io.BytesIO(), format="svg")
    return {line.get_label().partition(":")[0]: line.get_xydata() for line in ax.get_lines()}


def test_history_shows_each_residual():
    result = solve(split_problem())
    drawn = lines(plot.history(result))
    for name in ("feasibility", "complementarity", "stationarity"):
        expected = [(record.iteration, getattr(record, name)) for record in result.history]
        assert_allclose(drawn[name], expected, atol=1e-16)


def test_cones_show_heads_by_index_set():
    ax = pyplot.subplots()[1]
    assert plot.cones(solve(split_problem()), ax) is ax
    drawn = lines(ax)
    expected = {"I1": [(0, 0), (0, -3)], "I2": [(1, 2), (1, 0)], "I3": [(2, 2), (2, -2)], "I6": [(3, 0)] * 2}
    for name, points in expected.items():
        assert_allclose(drawn[name], points, atol=1e-6)


def test_unfinished_result_and_problem_without_cones():
    result = solve(split_problem(), np.ones(6), max_iter=0)
    assert "not complementary" in lines(plot.cones(result))
    assert lines(plot.history(result))["feasibility"].size == 0
    assert plot.cones(solve(Problem(Quadratic(np.eye(2))))).get_legend() is None


def test_only_results_are_plotted():
    with pytest.raises(TypeError, match="must be a Result, not Problem"):
        plot.history(split_problem())


def test_result_is_a_table_in_a_notebook():
    assert "<tr><th>status</th><td>solved</td></tr>" in solve(split_problem())._repr_html_()
