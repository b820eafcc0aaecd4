"""`solved` is a minimum, and the other statuses are true, on models with known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Data, Map, assert_solved

from bench import degenerate
from bench.problems.paper import banded
from socmpcc import Affine, Function, Objective, Problem, Quadratic, from_casadi, solve
from socmpcc.models import bilevel

ca = pytest.importorskip("casadi")
x, y = ca.SX.sym("x"), ca.SX.sym("y", 2)
z = ca.SX.sym("z", 3)
each_unit = pytest.mark.parametrize("unit", [1e-5, 1, 1e5])


def corner(size=1):
    """The ray (0, 0, t, t, 0) has the cost t² − t; the other three branches hold only the origin.

    Each pair is the head of a cone of this size, whose tail only costs.
    """
    n = 5 + 4 * (size - 1)
    eye = np.eye(n)
    sides = [[k, *range(5 + k * (size - 1), 5 + (k + 1) * (size - 1))] for k in range(4)]
    rows = np.array([[0, -2, -1, 1, 0], [1, 1, 2, -2, 0]]) @ eye[:5]
    G, H = Map(eye[sides[0] + sides[1]]), Map(eye[sides[2] + sides[3]])
    return Data(np.array([-3, 1, -2, 1, 0]) @ eye[:5], eye, G, H, [size] * 2, Map(rows), lower=-3, upper=3)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("form", ["matrices", "jacobians", "matrix-free"])
def test_descent_on_another_branch(form, size):
    data = corner(size)
    result = solve(data.problem(form), np.zeros(data.q.size))
    assert_solved(data, result)
    assert result.fun <= -0.25 + 1e-6


def test_no_branch_through_a_solution_leads_lower():
    verdicts = {seed: degenerate.verdict(degenerate.instance(seed)) for seed in range(120)}
    assert {seed: found for seed, found in verdicts.items() if found != "minimum"} == {}


def test_the_judge_of_branches_sees_descent():
    data = corner()
    case = degenerate.Degenerate(data.P, data.q, data.ineq.A, data.G.A, data.H.A, data.H.b, data.cones)
    assert degenerate.fall_nearby(case, np.zeros(5)) == pytest.approx(0.02 - 0.02**2)


def test_a_limit_in_mid_descent_is_not_solved():
    problem = Problem(Quadratic(np.diag([-1.0, 1])), bounds=(-1, 1))
    results = [solve(problem, max_iter=limit) for limit in range(1, solve(problem).nit + 1)]
    assert results[-1].success
    assert all(result.fun == pytest.approx(-0.5) for result in results if result.success)


SADDLES = {
    "well": (dict(f=z[0] ** 4 - 2 * z[0] ** 2 + z[1] ** 2 + z[2] ** 2), -1),
    "product": (dict(f=z[0] * z[1] + z[2] ** 2, lbx=-1, ubx=1), -1),
    "one-sided": (dict(f=z[0] ** 2 - z[1] ** 2 + z[2] ** 2, lbx=0, ubx=1), -1),
    "along an equality": (dict(f=-z[0] * z[1] + z[2] ** 2, g=z[0] - z[1], lbg=0, ubg=0, lbx=-2, ubx=2), -4),
    "top of a sphere": (dict(f=z[2], g=ca.sumsqr(z + ca.DM([0, 0, 1])), lbg=1, ubg=1), -2),
    "beside a pair": (dict(f=ca.cos(z[0]) + (z[1] - 1) ** 2 + z[2], G=z[1], H=z[2], cones=[1]), -1),
    "at a corner": (dict(f=z[0] ** 2 + z[1] ** 2 + z[2] ** 4 - 2 * z[2] ** 2, G=z[1], H=z[2], cones=[1]), -1),
    "quartic": (dict(f=z[1] ** 2 + z[2] ** 2 - z[0] ** 4, lbx=-1, ubx=1), -1),
    "cubic": (dict(f=z[0] * z[1] ** 2 + z[2] ** 2, lbx=-1, ubx=1), -1),
    "within a cone": (
        dict(f=z[0] ** 2 - z[1] ** 2 + z[2] ** 2, G=ca.vertcat(1, z[1:]), H=[z[0], 0, 0], cones=[3]),
        -1,
    ),
}


@pytest.mark.parametrize("factor", [1e-6, 1, 1e6])
@pytest.mark.parametrize("name", SADDLES)
def test_start_at_a_saddle(name, factor):
    model, least = SADDLES[name]
    result = solve(from_casadi(z, **model | {"f": factor * model["f"]}))
    assert result.success, result.message
    assert result.fun / factor == pytest.approx(least, abs=1e-6)


def test_saddle_without_a_hessian():
    result = solve(Problem(Objective(lambda v: -v @ v, lambda v: -2 * v), bounds=(-1, 1)), np.zeros(2))
    assert result.success
    assert result.fun == pytest.approx(-2)


def test_saddle_where_only_a_constraint_lacks_its_hessian():
    concave = Objective(lambda v: -v @ v, lambda v: -2 * v, lambda v: -2 * np.eye(2))
    disc = Function(lambda v: v @ v - 1, jac=lambda v: 2 * v)
    result = solve(Problem(concave, ineq=disc), np.zeros(2))
    assert result.success
    assert result.fun == pytest.approx(-1)


def test_rounding_in_a_long_cone_is_not_taken_for_a_saddle():
    result = solve(banded(1, 20_000).problem())
    assert result.success and result.evaluations <= 3 * result.inner_iterations


@pytest.mark.parametrize("start", [1e-12, 1e-20, 1e-58])
def test_start_that_is_left_over_from_a_solution_at_zero(start):
    result = solve(Problem(Quadratic([[-2.0]]), bounds=(-1, 1)), [start])
    assert result.success, result.message
    assert result.fun == pytest.approx(-1)


@pytest.mark.parametrize("budget", [1e4, 1e6, 1e8, 1e10])
@pytest.mark.parametrize("kind", ["loose", "slack", "defined", "linear"])
def test_row_that_adds_a_budget_to_a_ratio(kind, budget):
    """At the solution, the ratio z₂ is at its target."""
    share, total = z[0] / budget, ca.sum1(z)
    cost, row, expected = {
        "loose": ((share - 1) ** 2 + z[1], dict(g=total, ubg=3 * budget), [1, 0]),
        "slack": ((share - 1) ** 2, dict(g=total, lbg=3 * budget + 1, ubg=3 * budget + 1), [1, 2]),
        "defined": ((share - 1) ** 2, dict(g=z[0] + z[2] - z[1] - 1, lbg=0, ubg=0), [1, 1]),
        "linear": (-share - 2 * z[1] / budget, dict(g=total, lbg=budget + 1, ubg=budget + 1), [0, 1]),
    }[kind]
    result = solve(from_casadi(z, cost + (z[2] - 1) ** 2, lbx=0, **row))
    assert result.success, result.message
    assert_allclose(result.x / [budget, budget, 1], [*expected, 1], atol=1e-4)


def test_negative_curvature_that_the_constraints_block():
    result = solve(from_casadi(z, z[0] * z[1] + z[2] ** 2, lbx=[0, 0, -1]))
    assert result.success
    assert result.fun == pytest.approx(0, abs=1e-9)


def test_leader_starts_at_its_maximum():
    follower = dict(
        follower={"y": y[0]}, follower_objective=(y[0] - x) ** 2, follower_ineq=[y[0] - 2, -2 - y[0]]
    )
    solution = bilevel(leader={"x": x}, objective=-x * y[0], bounds={"x": (-1, 1)}, **follower).solve()
    assert solution.success
    assert solution.fun == pytest.approx(-1)


@pytest.mark.parametrize("k", [1e-3, 1, 1e3, 1e5, 1e6])
def test_follower_with_a_large_cone(k):
    """The follower shrinks (3, 4)k to the length (5 − x)k. At x = 0 its `length` is arbitrary."""
    length = ca.SX.sym("length")
    solution = bilevel(
        leader={"x": x},
        objective=ca.sumsqr(y - ca.DM([1.5 * k, 2 * k])),
        bounds={"x": (0, 10)},
        follower={"y": y, "length": length},
        follower_objective=ca.sumsqr(y) / (2 * k) - 3 * y[0] - 4 * y[1] + x * length,
        follower_cones=[ca.vertcat(length, y)],
    ).solve()
    assert solution.success
    assert solution.leader["x"][0] == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize("k", [1, 3e5, 1e6])
def test_exact_fit_of_large_data(k):
    """The same, with a weight as large as the data. The leader's gradient vanishes at the solution."""
    length = ca.SX.sym("length")
    solution = bilevel(
        leader={"x": x},
        objective=ca.sumsqr(y - ca.DM([1.5 * k, 2 * k])),
        bounds={"x": (0, 10 * k)},
        follower={"y": y, "length": length},
        follower_objective=ca.sumsqr(y - ca.DM([3 * k, 4 * k])) / 2 + x * length,
        follower_cones=[ca.vertcat(length, y)],
    ).solve()
    assert solution.success, solution.message
    assert solution.leader["x"][0] == pytest.approx(2.5 * k)


@pytest.mark.parametrize("unit", [1e-2, 3e-3, 1e-3, 1e-6])
def test_follower_with_a_steep_exponential(unit):
    """The follower answers y = unit·log x."""
    solution = bilevel(
        leader={"x": x},
        objective=(y[0] / unit - 1) ** 2,
        bounds={"x": (1, 9)},
        follower={"y": y[0]},
        follower_objective=ca.exp(y[0] / unit) - x * y[0] / unit,
    ).solve()
    assert solution.success, solution.message
    assert solution.leader["x"][0] == pytest.approx(np.e, abs=1e-5)


def test_rounding_of_a_member_near_overflow_does_not_excuse_the_other():
    problem = from_casadi(x, G=x, H=ca.exp(1000 * x) - 4, cones=[1])
    result = solve(problem, [0.495])
    assert not result.success or result.x[0] == pytest.approx(np.log(4) / 1000)


@pytest.mark.parametrize("price", [0, 8, 15, 25, 60])
@pytest.mark.parametrize("rest", [z[1] + z[2], (z[1] - 1) ** 2 + (z[2] + 1) ** 2], ids=["linear", "curved"])
def test_revenue_that_is_flat_far_out(price, rest):
    """From 25 on, what is left of the revenue is below the tolerance, so only the fall is required."""
    cost = rest - z[0] / (1 + ca.exp(z[0] - 2))
    result = solve(from_casadi(z, cost, G=z[1], H=z[2], cones=[1], lbx=0), [price, 0, 0])
    assert result.success, result.message
    assert result.fun <= float(ca.Function("cost", [z], [cost])([price, 0, 0])) + 1e-8
    assert price > 15 or result.x[0] == pytest.approx(2, abs=1e-4)


def test_feasible_start_on_a_kink_is_not_left_for_a_higher_solution():
    def cost(v):
        return min(abs(v[0] - 0.002) * 1e3 - 1, (v[0] - 1) ** 2)

    def slope(v):
        return [2 * (v[0] - 1) if cost(v) == (v[0] - 1) ** 2 else np.copysign(1e3, v[0] - 0.002)]

    assert solve(Problem(Objective(cost, slope), bounds=(0, 2)), [0.002]).fun <= -1 + 1e-6


@pytest.mark.parametrize("unit", [1e-7, 1e-5, 1e-4, 1e-3, 2e-3, 1e4])
@pytest.mark.parametrize("start", [0, -30, 20])
def test_overflow_near_the_start(unit, start):
    result = solve(from_casadi(x, ca.exp(x / unit) - 3 * x / unit), [start * unit])
    assert result.success, result.message
    assert result.x[0] / unit == pytest.approx(np.log(3), abs=1e-5)


@pytest.mark.parametrize("factor", [1e-12, 1e-6, 1])
def test_steep_start_does_not_excuse_a_small_objective(factor):
    result = solve(from_casadi(y, factor * (ca.cosh(y[0]) + (y[1] - 1) ** 2)), [40, 0])
    assert result.success, result.message
    assert_allclose(result.x, [0, 1], atol=1e-5)


@pytest.mark.parametrize("limit", [50, 200, 500, 700, 2000])
@pytest.mark.parametrize("kind", ["row", "curve", "bound", "pair"])
def test_steep_fall_with_an_end_is_not_unbounded(kind, limit):
    end = {
        "row": dict(g=x, ubg=limit),
        "curve": dict(g=x**2, ubg=limit**2),
        "bound": dict(ubx=limit),
        "pair": dict(G=limit - x, H=0 * x, cones=[1]),
    }
    result = solve(from_casadi(x, -ca.exp(x), **end[kind]))
    assert result.status != "unbounded"
    assert not result.success or result.x[0] == pytest.approx(limit, abs=1e-4)


@pytest.mark.parametrize(("row", "limit"), [(ca.log(1 + x), 30), (ca.sqrt(1 + x), 1e7)], ids=["log", "sqrt"])
def test_distant_limit_on_a_row_that_flattens_is_not_unbounded(row, limit):
    assert solve(from_casadi(x, -x, g=row, ubg=limit, lbx=0)).status != "unbounded"


@each_unit
@pytest.mark.parametrize("prices", [(3, 4), (1, 100), (5, -0.2)], ids=str)
def test_straight_ray_of_a_follower(prices, unit):
    """The follower goes to the edge of a disc whose radius has no limit."""
    solution = bilevel(
        leader={"r": x},
        objective=-y[0],
        bounds={"r": (0.1, None)},
        follower={"y": y},
        follower_objective=-unit * ca.dot(ca.DM(prices), y),
        follower_cones=[ca.vertcat(x, y)],
    ).solve({"r": 1})
    assert solution.result.status == "unbounded"


@pytest.mark.parametrize(("delay", "top"), [(6, 10), (20, 30), (60, None)])
@pytest.mark.parametrize("sign", [1, -1])
def test_feasible_point_beyond_a_plateau(sign, delay, top):
    """The follower clips (1 − 3x, x − delay) to [0, 5], and the total must be 3."""
    solution = bilevel(
        leader={"x": x},
        objective=-2 * sign * x - 2 * y[0],
        eq=y[0] + y[1] - 3,
        bounds={"x": (0, top)},
        follower={"y": y},
        follower_objective=ca.sumsqr(y - ca.vertcat(1 - 3 * x, x - delay)),
        follower_ineq=[-y, y - 5],
    ).solve()
    assert solution.success
    assert solution.leader["x"][0] == pytest.approx(delay + 3, abs=1e-5)


def test_root_beyond_a_local_minimum_of_the_violation():
    result = solve(from_casadi(x, (x - 1) ** 2, g=x**3 - 3 * x + 3, lbg=0, ubg=0), [1.0])
    assert result.success, result.message
    assert result.x[0] == pytest.approx(np.roots([1, 0, -3, 3])[0].real)


@each_unit
def test_infeasible_in_any_unit(unit):
    problem = Problem(
        None, Affine([[1 / unit, 0]]), Affine([[0, unit]]), [1], bounds=([unit, 1 / unit], None)
    )
    assert solve(problem).status == "locally_infeasible"
