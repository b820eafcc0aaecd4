"""The units of the objective, of a row, of a cone or of a variable do not change the answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Data, Map, assert_solved, known_problem, largest

from bench.problems.paper import example_45, examples
from bench.units import instance, verdict
from socmpcc import solve

FACTORS = [1e-6, 1e-3, 1e3, 1e6]
each_factor = pytest.mark.parametrize("factor", FACTORS)
each_part = pytest.mark.parametrize(
    "part", ["objective", "ineq", "eq", "G", "H", "G H", "objective ineq eq G H"]
)


def scaled(data, parts, factor):
    changes = {name: block.scaled(factor) for name, block in data.blocks.items() if name in parts.split()}
    if "objective" in parts:
        changes |= {"q": factor * data.q, "P": None if data.P is None else factor * data.P}
    return data.but(**changes)


def assert_finds(data, solution, form="matrices", x0=None):
    result = solve(data.problem(form), np.zeros(solution.size) if x0 is None else x0)
    assert result.success, result.message
    assert largest(result.x - solution) <= (1e-6 if form == "matrices" else 1e-5)
    return result


@each_factor
@each_part
@pytest.mark.parametrize("form", ["matrices", "jacobians", "matrix-free"])
def test_known_solution(form, part, factor):
    data, solution = known_problem()
    data = scaled(data, part, factor)
    result = assert_finds(data, solution, form)
    assert data.violation(result.x) <= 2e-8
    assert data.stationarity(result.x, result.multipliers) <= 1e-6


@each_factor
@each_part
def test_paper_examples(part, factor):
    for case in examples():
        assert_finds(scaled(Data.of(case), part, factor), case.solution, x0=case.x0)


@pytest.mark.parametrize("layout", ["one", "threes", "ones"])
@pytest.mark.parametrize("seed", range(5))
def test_every_row_and_cone_in_its_own_units(layout, seed):
    case, rng = example_45(20, layout, seed), np.random.default_rng(seed)
    data = Data.of(case)
    expected = solve(data.problem(), case.x0)
    assert_solved(data, expected)
    changes = {}
    for name, block in data.blocks.items():
        sizes = data.cones if name in ("G", "H") else [1] * block.b.size
        changes[name] = block.scaled(np.repeat(10 ** rng.uniform(-6, 6, len(sizes)), sizes))
    assert_finds(scaled(data.but(**changes), "objective", 10 ** rng.uniform(-6, 6)), expected.x, x0=case.x0)


@each_factor
def test_results_are_in_the_units_of_the_problem(factor):
    data, solution = known_problem()
    plain = assert_finds(data, solution)
    result = assert_finds(scaled(scaled(data, "objective", factor), "eq H", 1 / factor), solution)
    assert result.fun == pytest.approx(factor * data.objective(solution), rel=1e-7)
    assert_allclose(result.H * factor, data.H(solution), atol=1e-7)
    for name, power in {"ineq": 1, "eq": 2, "G": 1, "H": 2}.items():
        multipliers = getattr(result.multipliers, name) / factor**power
        assert_allclose(multipliers, getattr(plain.multipliers, name), atol=1e-5)


@each_factor
@pytest.mark.parametrize("variables", [[0], [3], [4], [5, 6], range(7)], ids=str)
def test_variables_in_other_units(variables, factor):
    data, solution = known_problem()
    units = np.ones(solution.size)
    units[list(variables)] = factor
    blocks = {name: Map(block.A * units, block.b) for name, block in data.blocks.items()}
    result = solve(data.but(q=data.q * units, P=data.P * np.outer(units, units), **blocks).problem())
    assert result.success, result.message
    assert_allclose(result.x * units, solution, atol=1e-7)
    assert result.fun == pytest.approx(data.objective(solution), rel=1e-7)


@pytest.mark.parametrize("decades", [2, 4, 6])
def test_problems_restated_in_other_units_origins_and_orders(decades):
    verdicts = {
        seed: verdict(instance(seed, decades)[1]) for seed in range(1000 * decades, 1000 * decades + 150)
    }
    assert {seed: found for seed, found in verdicts.items() if found != "right"} == {}


@pytest.mark.parametrize("budget", [1e-9, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("form", ["matrices", "hessians", "jacobians", "matrix-free"])
def test_budget_beside_a_ratio(form, budget):
    units = np.array([budget, 1, 1])
    data = Data(np.array([-1, -1, 1]) / units, np.diag(units**-2), Map([0, 1, 0]), Map([0, 0, 1]), [1])
    result = solve(data.problem(form), np.zeros(3))
    assert result.success, result.message
    assert_allclose(result.x / units, [1, 1, 0], atol=1e-5)


def test_tiny_data_does_not_pass_for_free():
    data, solution = known_problem()
    data = scaled(data, "objective ineq eq G H", 1e-12)
    assert data.violation(0 * solution) < 1e-8
    assert_finds(data, solution)


def test_huge_data_is_solved_to_rounding():
    data, solution = known_problem()
    assert_finds(scaled(data, "objective ineq eq G H", 1e12 / 3), solution)


@pytest.mark.parametrize("seed", [3847, 5173, 14006])
def test_distant_origin_costs_no_accuracy_without_hessians(seed):
    assert verdict(instance(seed)[1]) == "right"


@pytest.mark.parametrize("seed", [13907, 25043, 38286, 42947, 85787, 150827])
def test_start_many_thousand_units_away_costs_no_accuracy(seed):
    assert verdict(instance(seed)[1]) == "right"
