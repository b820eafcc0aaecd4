"""solve_global: its bounds hold, its statuses are true, and it stops when it is told to."""

import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bench import enumeration, proofs
from bench.multistart import global_minimiser
from bench.problems import MatrixCase, Rows
from bench.problems.paper import example_45, examples
from socmpcc import Affine, Box, Problem, Quadratic, Result, Status, from_casadi, solve, solve_global
from socmpcc._global import _solve, _tree
from socmpcc._global._polynomials import Polynomials
from socmpcc._global._program import formulate
from socmpcc._global._supervision import Budget
from socmpcc._global._tightening import tighten
from socmpcc._problem._quadratic_rows import QuadraticRows

FIRST, SECOND = Affine([[1, 0]]), Affine([[0, 1]])
HARD = example_45(24, "threes")


@pytest.fixture
def no_head_start(monkeypatch):
    """The first local solves give nothing, so the tree has to find the optimum itself."""
    monkeypatch.setattr(_solve, "multistart", lambda problem, x0, *_, **__: solve(problem, x0, max_iter=0))


def assert_proven(result, optimum, gap=1e-4):
    size = max(1.0, abs(optimum))
    assert (result.status, result.success) == ("solved", True)
    assert optimum - 1.01 * gap * size <= result.lower_bound <= optimum + 1e-7 * size
    assert result.fun == pytest.approx(optimum, abs=gap * size)
    assert result.gap == pytest.approx((result.fun - result.lower_bound) / max(1.0, abs(result.fun)))
    assert 0 <= result.gap <= gap


# The last four are unbounded along directions in which a convex objective is flat.
@pytest.mark.parametrize("seed", [*range(30), 72, 93, 140, 398])
def test_it_agrees_with_enumeration(seed):
    case = enumeration.scalar_case(seed)
    minimum = enumeration.enumerated_minimum(case)
    expected = {np.inf: "infeasible", -np.inf: "unbounded"}.get(minimum, "solved")
    assert enumeration.check(case, minimum, None, seed % 3 == 2) == (expected, True)


@pytest.mark.parametrize("seed", range(4))
def test_the_tree_finds_the_optimum_and_its_multipliers(seed, no_head_start):
    case = example_45(7, "ones", seed)
    result = solve_global(case.problem())
    assert_proven(result, case.objective(global_minimiser(case)))
    assert case.judge(result.x).passed
    assert_allclose(result.H, case.H(result.x), atol=1e-12)
    gradient = case.gradient(result.x)
    for name in ("ineq", "eq", "G", "H"):
        gradient += getattr(case, name).A.T @ getattr(result.multipliers, name)
    assert_allclose(gradient, 0, atol=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 8])
def test_no_bound_is_above_a_point_of_a_larger_cone(seed, no_head_start):
    case = enumeration.cone_case(seed)
    assert enumeration.check(case, enumeration.sampled_minimum(case), None) == ("solved", True)


@pytest.mark.parametrize("case", examples()[:3], ids=lambda case: case.name)
def test_the_papers_examples(case):
    assert_proven(solve_global(case.problem(), case.x0), case.best_known)


def test_the_check_notices_a_false_bound():
    case = enumeration.cone_case(1)
    assert enumeration.check(case, enumeration.sampled_minimum(case) - 0.01, None) == ("solved", False)


@pytest.mark.parametrize("far", [1e2, 1e5])
def test_a_distant_optimum_is_not_cut_off(far, no_head_start):
    problem = Problem(Quadratic(None, [-1, -1]), FIRST, SECOND, [1], bounds=(0, [1, far]))
    assert_proven(solve_global(problem, [1, 0]), -far)


@pytest.mark.parametrize(("unit", "row", "weight"), [(1e5, 1, 1), (1e-5, 1, 1), (1, 1e-10, 1), (1, 1e4, 1e8)])
def test_units_do_not_matter(unit, row, weight, no_head_start):
    # The point of 0 <= a ⊥ b >= 0 with b <= 2.5 that is nearest to (2, 3), where x = unit * (a, b)
    objective = Quadratic(weight * np.eye(2) / unit**2, -weight * np.array([2, 3]) / unit, weight * 6.5)
    G, H = (Affine(row * pick.A / unit) for pick in (FIRST, SECOND))
    result = solve_global(Problem(objective, G, H, [1], ineq=Affine(H.A, -2.5 * row)), [2 * unit, 0])
    assert_proven(result, 2.125 * weight)
    assert_allclose(result.x / unit, [0, 2.5], atol=1e-6)


def test_a_slight_curvature_is_not_called_unbounded():
    result = solve_global(Problem(Quadratic(np.diag([1e-10, 1]), [-1e-5, -0.1]), FIRST, SECOND, [1]))
    assert_proven(result, -0.5)


def test_quadratic_constraints(no_head_start):
    # A price p sells d = max(0, 4 − p), for a revenue r = p·d. The variables are (p, d, r).
    revenue = QuadraticRows([[0, 0, -1]], 0, ([0], [0], [1], [1.0]))
    pair = (Affine([[0, 1, 0]]), Affine([[1, 1, 0]], -4))
    problem = Problem(Quadratic(None, [0, 0, -1]), *pair, [1], eq=revenue, bounds=(0, [10, None, None]))
    result = solve_global(problem, [9, 0, 0])
    assert_proven(result, -4.0)
    assert_allclose(result.x, [2, 2, 4], atol=1e-5)


def test_box_pairs(no_head_start):
    # x = clip(p, 0, 1), and the objective prefers x = 1 with p = 3 to the nearer x = 0 with p = −1.
    box = Box(Affine([[1, -1]]), 0, 1, on=[0])
    problem = Problem(Quadratic(np.diag([0.0, -2.0]), [1, 0]), bounds=([None, -1], [None, 3]), box=box)
    result = solve_global(problem, [0, -1])
    assert_proven(result, -8.0)
    assert_allclose([*result.x, *result.F], [1, 3, -2], atol=1e-7)


def test_tightened_bounds_keep_exactly_the_points_below_the_cutoff():
    # min a + 2b with a + b >= 1, below 3
    case = MatrixCase(
        name="",
        x0=np.zeros(2),
        q=np.array([1.0, 2.0]),
        ineq=Rows(-np.ones((1, 2)), np.ones(1)),
        G=Rows(FIRST.A, FIRST.b),
        H=Rows(SECOND.A, SECOND.b),
        cones=[1],
    )
    table = Polynomials.of(case.problem(), 2)
    program = formulate(table, None, 1.0, budget := Budget(np.inf))
    upper = (
        tighten(program, program.to_cost(3.0), 1.0, budget).upper[[*program.G, *program.H]]
        / table.scales.rows[1:]
    )
    assert_allclose(upper, [3, 1.5], rtol=1e-4)
    assert (upper >= [3, 1.5]).all()


def test_problems_without_an_objective_or_without_pairs():
    result = solve_global(Problem(None, FIRST, SECOND, [1], eq=Affine([[1, 1]], -1)))
    assert (result.status, result.lower_bound, result.gap) == ("solved", 0, 0)
    assert_proven(solve_global(Problem(Quadratic(-np.eye(2)), bounds=([-1, -3], [2, 1]))), -6.5)


@pytest.mark.parametrize("objective", [None, Quadratic(np.eye(2))])
def test_infeasibility_that_only_the_pair_causes(objective):
    result = solve_global(Problem(objective, FIRST, SECOND, [1], bounds=(1, None)))
    assert (result.status, result.success, result.lower_bound, result.gap) == (
        "infeasible",
        False,
        np.inf,
        np.inf,
    )


def test_a_local_claim_of_unboundedness_needs_a_feasible_point(monkeypatch):
    def run_away(problem, x0, *_, **__):
        return replace(solve(problem, [1e17, 1], max_iter=0), status=Status.UNBOUNDED)

    monkeypatch.setattr(_solve, "multistart", run_away)
    for lowest, status in ((1, "infeasible"), (0, "unbounded")):
        problem = Problem(Quadratic(None, [-1, 0]), FIRST, SECOND, [1], bounds=(lowest, None))
        assert solve_global(problem).status == status


def test_with_no_time_nothing_is_claimed():
    result = solve_global(Problem(None, FIRST, SECOND, [1], bounds=(1, None)), time_limit=0)
    assert (result.status, result.gap) == ("time_limit", np.inf)
    assert solve_global(HARD.problem(), time_limit=0).lower_bound == -np.inf


def test_at_the_time_limit_the_bound_is_valid():
    result = solve_global(HARD.problem(), gap=1e-7, time_limit=1)
    assert (result.status, result.success) == ("time_limit", False)
    assert result.lower_bound < solve(HARD.problem(), HARD.x0).fun and result.gap > 1e-7


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send a process its own Ctrl-C")
def test_ctrl_c_inside_the_tree(monkeypatch):
    after_node, timer = _tree.Tree._after_node, threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT))

    def press_soon(*arguments):
        if timer.ident is None:
            timer.start()
        return after_node(*arguments)

    monkeypatch.setattr(_tree.Tree, "_after_node", press_soon)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            solve_global(HARD.problem(), gap=1e-7, time_limit=600)
    finally:
        signal.signal(signal.SIGINT, previous)
    result = caught.value.result
    assert result.status == "interrupted" and HARD.judge(result.x).passed
    assert -np.inf < result.lower_bound < result.fun


def test_an_error_inside_the_tree_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(_solve.Incumbent, "offer", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve_global(HARD.problem())


def test_threads_pickles_and_output(capfd):
    case = example_45(8, "ones")
    with ThreadPoolExecutor(2) as executor:
        first, second = executor.map(solve_global, [case.problem()] * 2)
    assert capfd.readouterr() == ("", "")
    copy = pickle.loads(pickle.dumps(first))
    assert isinstance(copy, Result) and (copy.lower_bound, copy.nodes) == (second.lower_bound, second.nodes)
    assert "lower_bound" in repr(copy) and copy.certificate is not None
    solve_global(case.problem(), verbose=True)
    lines = capfd.readouterr().out.splitlines()
    assert "lower bound" in lines[0] and lines[-1].startswith("solved")
    assert float(lines[-2].split()[-1]) == pytest.approx(first.lower_bound)


def test_callbacks_and_bad_arguments_are_refused():
    x, good = ca.SX.sym("x", 2), Problem(Quadratic(np.eye(2)))
    for problem, name in (
        (Problem(lambda x: x @ x, FIRST, SECOND, [1]), "objective"),
        (Problem(None, FIRST, lambda x: x[1:], [1]), "H"),
        (from_casadi(x, x[0], g=ca.sin(x[1]), ubg=0), "ineq"),
    ):
        with pytest.raises(TypeError, match=f"made of matrices, but {name} is"):
            solve_global(problem)
    for name, value in (("gap", 0), ("gap", np.nan), ("time_limit", -1), ("tol", 0), ("x0", [1, 2, 3])):
        with pytest.raises(ValueError, match=name):
            solve_global(good, **{name: value})
    with pytest.raises(TypeError, match="must be a Problem"):
        solve_global(None)


def test_the_benchmarks_run(capsys, monkeypatch):
    monkeypatch.setattr(proofs, "_SHAPES", ((4, "ones"), (2, "one")))
    assert proofs.main(["--seeds", "1", "--solvers", *proofs.SOLVERS]) == 0
    assert enumeration.main(["--scalar", "2", "--cones", "1"]) == 0
    output = capsys.readouterr().out
    assert output.count("2 of 2 proven") == 3 and "0 false claims" in output


def test_the_limit_holds_while_the_search_is_stuck(monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(
        _tree.Tree, "search", lambda *_: released.wait() and _tree.Ending("timelimit", -np.inf, 0)
    )
    try:
        result = solve_global(HARD.problem(), time_limit=1)
    finally:
        released.set()
    assert (result.status, result.lower_bound) == ("time_limit", -np.inf)


@pytest.mark.parametrize("power", [30, 33])
def test_rows_that_meet_far_away_are_not_proven_infeasible(power):
    rows = Affine([[1, -1], [-1 - 2.0**-power, 1]], [0, 1])
    result = solve_global(Problem(Quadratic(None, [1, 0]), ineq=rows), time_limit=10)
    assert result.status != "infeasible" and result.lower_bound <= 1.001 * 2.0**power


@pytest.mark.parametrize(("place", "size"), [("objective", 1e308), ("objective", 1e-320), ("ineq", 1e308)])
def test_data_beyond_scaling_is_named(size, place):
    cost = Quadratic(np.diag([size if place == "objective" else 1, 1]), [-1, -1])
    rows = Affine([[1, 1]], -size if place == "ineq" else -1)
    with pytest.raises(ValueError, match=f"{place} has an entry"):
        solve_global(Problem(cost, FIRST, SECOND, [1], rows), time_limit=10)
