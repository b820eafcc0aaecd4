"""Pyomo's `SolverFactory("socmpcc")`. Pyomo itself evaluates each answer."""

import io
import math
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

pyo = pytest.importorskip("pyomo.environ")

from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression  # noqa: E402
from pyomo.dae import ContinuousSet, DerivativeVar  # noqa: E402
from pyomo.gdp import Disjunction  # noqa: E402
from pyomo.mpec import Complementarity  # noqa: E402
from pyomo.solvers.plugins.solvers.ASL import ASL  # noqa: E402
from pyomo_models import MODELS, new, pair  # noqa: E402

import socmpcc.pyomo  # noqa: E402, F401
from socmpcc._command import main  # noqa: E402

value, inequality = pyo.value, pyo.inequality


def solve(model, **arguments):
    return pyo.SolverFactory("socmpcc").solve(model, **arguments)


def pair_residual(first, second):
    for one, other in ((first, second), (second, first)):
        if isinstance(one, EqualityExpression):
            return abs(value(one.args[0]) - value(one.args[1]))
        if isinstance(one, RangedExpression) and not isinstance(other, InequalityExpression):
            lower, body, upper = map(value, one.args)
            return abs(body - np.clip(body - value(other), lower, upper))
    return abs(min(value(side.args[1]) - value(side.args[0]) for side in (first, second)))


def violation(m):
    found = [-min(c.lslack(), c.uslack()) for c in m.component_data_objects(pyo.Constraint, active=True)]
    found += [pair_residual(*c._args) for c in m.component_data_objects(Complementarity, active=True)]
    for v in m.component_data_objects(pyo.Var):
        if not v.stale:
            found += [v.lb - v.value if v.has_lb() else 0, v.value - v.ub if v.has_ub() else 0]
    return max(found)


def assert_values(expected):
    assert [value(e) for e, _ in expected] == pytest.approx([number for _, number in expected], abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_model(name):
    m, expected = MODELS[name]()
    assert pyo.check_optimal_termination(solve(m))
    assert violation(m) <= 1e-7
    assert_values(expected)


@pytest.mark.parametrize("transformation", ["mpec.standard_form", "mpec.nl"])
@pytest.mark.parametrize("name", ["a_lower_and_an_upper_limit", "cournot_in_nested_blocks", "maximised_toll"])
def test_pairs_survive_pyomos_transformations(name, transformation):
    m, expected = MODELS[name]()
    pyo.TransformationFactory(transformation).apply_to(m)
    assert pyo.check_optimal_termination(solve(m))
    assert_values(expected)


def test_only_values_change():
    def text():
        m.pprint(stream := io.StringIO())
        return stream.getvalue()

    m = MODELS["fixed_and_inactive_parts"]()[0]
    m.x.value = m.y.value = 1
    before = text()
    results = solve(m, load_solutions=False)
    assert text() == before
    m.solutions.load_from(results)
    assert (m.x.value, m.spare.value) == (pytest.approx(3), None)
    solve(m)
    m.x.value = m.y.value = 1
    for variable in (m.x, m.y):
        variable.stale = False
    assert text().replace("True", "False").split() == before.replace("True", "False").split()


def test_mutable_parameters_are_read_at_each_solve():
    m = new("x")
    m.cap, m.pull = (pyo.Param(initialize=1, mutable=True) for _ in range(2))
    m.c = pair(inequality(-m.cap, m.x, m.cap), m.x - m.pull**3)
    for m.cap, m.pull, expected in ((9, 2, 8), (3, 2, 3), (3, -2, -3)):
        solve(m)
        assert m.x.value == pytest.approx(expected)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_optimal_value(sense):
    m = new("a b c d e y")
    m.limit = pyo.Param(range(5), initialize=1.0, mutable=True)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    cost = (m.a - 3) ** 2 + (m.b + 2) ** 2 + (m.c - 5) ** 2 + (m.d - 7) ** 2 + (m.e + 6) ** 2 + m.y
    m.f = pyo.Objective(expr=int(sense) * cost, sense=sense)
    m.upper = pyo.Constraint(expr=m.a <= m.limit[0])
    m.band = pyo.Constraint(expr=(m.limit[1], m.b, 4))
    m.equal = pyo.Constraint(expr=m.c**3 == m.limit[2])
    m.d.setub(m.limit[3]), m.e.setlb(m.limit[4])
    m.c.value = 2
    m.follow = pair(inequality(0, m.y, 9), m.y - m.a)
    solve(m)
    base, found = value(m.f), [m.dual[m.upper], m.dual[m.band], m.dual[m.equal], m.rc[m.d], m.rc[m.e]]
    for k, slope in enumerate(found):
        m.limit[k] = 1 + 1e-4
        solve(m, options={"tol": 1e-11})
        m.limit[k] = 1
        assert slope == pytest.approx((value(m.f) - base) / 1e-4, rel=1e-3)


def test_a_block_is_solved_alone():
    m = MODELS["cournot_in_nested_blocks"]()[0]
    m.q[1].fix(4), m.q[2].fix(0)
    assert pyo.check_optimal_termination(solve(m.firm[0]))
    assert m.q[0].value == pytest.approx(4)


def test_starts_find_the_other_branch():
    m = new("x y", bounds=(0, 3))
    m.f = pyo.Objective(expr=-m.x - 2 * m.y**2)
    m.c = pair(m.x >= 0, m.y >= 0)
    m.x.value, m.y.value = 3, 0
    with pyo.SolverFactory("socmpcc") as solver:
        solver.options["starts"] = 10
        assert solver.solve(m).problem.upper_bound == pytest.approx(-18)


def test_failures_have_their_conditions_and_the_users_names(capsys):
    def ending(m, **arguments):
        results = solve(m, **arguments)
        assert not pyo.check_optimal_termination(results)
        return f"{results.solver.termination_condition}: {results.solver.termination_message}"

    m = new("x y")
    m.room = pyo.Constraint(["a", "b"], rule=lambda m, k: m.x**2 <= (4 if k == "a" else -1))
    m.c = pair(inequality(0, pyo.sinh(m.y), 1), m.y)
    assert ending(m).startswith("infeasible") and "is room[b]," in ending(m)
    m = new("x y", bounds=(1, 2))
    m.either = pair(m.x >= 0, m.y >= 0)
    assert "is either," in ending(m)
    m = new("x y")
    m.f = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.c = pair(m.x >= 0, m.y >= 0)
    assert ending(m).startswith("unbounded")
    assert ending(MODELS["roots_with_no_start"]()[0], timelimit=0).startswith("maxTimeLimit")
    assert ending(MODELS["roots_with_no_start"]()[0], options={"max_iter": 0}).startswith("maxIterations")
    m = new("x", initialize=-1)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.x) == 2)
    assert ending(m).startswith("error") and "value of root" in ending(m) and m.x.value == -1
    capsys.readouterr()
    solve(MODELS["two_lower_limits"]()[0], tee=True)
    assert "solved" in capsys.readouterr().out


def test_an_equation_drops_the_other_side_with_a_warning():
    m = new("x y")
    m.c = pair(m.x == 2, m.x >= 3)
    with pytest.warns(UserWarning, match="c pairs an equation with .* no effect"):
        solve(m)
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.x <= m.count), "In part: count is an integer"),
        (lambda m: pyo.Constraint(expr=m.x <= m.unset), "In part: unset has no value"),
        (lambda m: pyo.Constraint(expr=m.x / m.zero <= 1), "In part: .* not finite"),
        (lambda m: pyo.Constraint(expr=m.outside(m.x) <= 1), "external function outside"),
        (lambda m: pyo.Constraint(expr=(m.zero + 2, m.x, 1)), "In part: no number lies between"),
        (lambda m: pyo.Objective(expr=m.x), r"2 active objectives \(f, part\)"),
        (lambda m: pyo.SOSConstraint(var=m.v, sos=1), "part is a SOSConstraint"),
        (lambda m: pyo.LogicalConstraint(expr=m.flag), "part is a LogicalConstraint"),
        (lambda m: Disjunction(expr=[[m.x == 0], [m.x == 1]]), "part is a Disjunction"),
        (lambda m: DerivativeVar(m.path), "Discretise"),
        (lambda m: pair(m.x >= 0, m.y), "In part: it has 1 limits"),
        (lambda m: pair(inequality(0, m.x, 1), m.y >= 0), "it has 3 limits"),
        (lambda m: pair(inequality(m.y, m.x, 1), m.y), "must be fixed"),
        (lambda m: pair(m.x > 0, m.y >= 0), "strict"),
        (lambda m: pair(True, m.y >= 0), "compared two numbers"),
    ],
)
def test_what_is_not_supported_is_named(part, message):
    m = MODELS["two_lower_limits"]()[0]
    m.count, m.v, m.flag = pyo.Var(within=pyo.Integers), pyo.Var([1, 2], bounds=(0, 1)), pyo.BooleanVar()
    m.unset, m.zero = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.unset.fix()
    m.outside, m.t = pyo.ExternalFunction(math.erf), ContinuousSet(bounds=(0, 1))
    m.path = pyo.Var(m.t)
    m.part = part(m)
    with pytest.raises(ValueError, match=message):
        solve(m)
    assert m.x.value is None


def test_mistakes_in_the_call_are_named():
    m = MODELS["two_lower_limits"]()[0]
    with pytest.raises(TypeError, match="Did you mean 'tol'"):
        solve(m, options={"toll": 1e-6})
    with pytest.raises(TypeError, match="go in options"):
        solve(m, tol=1e-6)
    with pytest.raises(ValueError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_the_plugin_needs_no_casadi():
    script = (
        "import sys; sys.modules['casadi'] = None; import socmpcc.pyomo, pyomo.environ as pyo, pyomo_models; "
        "m = pyomo_models.every_function()[0]; "
        "pyo.assert_optimal_termination(socmpcc.pyomo.Solver().solve(m))"
    )
    subprocess.run([sys.executable, "-c", script], env=with_our_path(), check=True)


def with_our_path():
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


@pytest.fixture
def as_asl_solver(monkeypatch):
    """Pyomo writes the .nl file and reads the .sol file. Between them the command runs in this process."""

    def execute(solver, command):
        return [main(command.cmd[1:]), ""]

    def constraint(expr):
        """For a range, mpec.nl makes a row with no limits, which Pyomo then refuses or drops."""
        free = isinstance(expr, tuple) and expr[0] is None
        return pyo.Constraint(expr=expr[1] >= 0 if free else expr)  # the file leaves this limit out

    monkeypatch.setattr("pyomo.mpec.plugins.mpec4.Constraint", constraint)
    monkeypatch.setattr(ASL, "_execute_command", execute)
    monkeypatch.setattr(ASL, "_get_version", lambda solver: (0, 1, 0))
    return pyo.SolverFactory("asl", solver="socmpcc", executable=sys.executable)


# Pyomo cannot write these: they have an infinite limit in an equation, a maximum, a paired variable that is
# in no row, and a fixed paired variable.
NOT_WRITTEN = ("inequality_that_is_never_tight", "every_function", "discretised_tank", "no_free_variable")


@pytest.mark.parametrize("name", [name for name in MODELS if name not in NOT_WRITTEN])
def test_model_through_the_command(name, as_asl_solver):
    m, expected = MODELS[name]()
    assert pyo.check_optimal_termination(as_asl_solver.solve(m))
    assert violation(m) <= 1e-7
    assert_values(expected)


def test_pyomo_runs_the_command(tmp_path, monkeypatch):
    """The installed command, or where the package is only on the path, a script like it."""
    command = shutil.which("socmpcc", path=os.path.dirname(sys.executable))
    if command is None:
        if os.name == "nt":
            pytest.skip("the command is not installed")
        command = tmp_path / "socmpcc"
        command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m socmpcc "$@"\n')
        command.chmod(0o755)
    monkeypatch.setenv("PYTHONPATH", with_our_path()["PYTHONPATH"])
    m = MODELS["maximised_toll"]()[0]
    m.cap, m.dual = pyo.Constraint(expr=m.toll <= 2), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = pyo.SolverFactory("asl:socmpcc", executable=str(command))
    assert pyo.check_optimal_termination(solver.solve(m, options={"tol": 1e-9}))
    assert (m.toll.value, m.dual[m.cap]) == pytest.approx((2, 10 - 4 * 2), abs=1e-5)


def two_branches(first, second):
    m = new("x y", initialize=2)
    m.f = pyo.Objective(expr=(m.x - 2) ** 2 + (m.y - 7) ** 2)
    m.c = pair(first(m), second(m))
    return m


def scaled(m, **factors):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for name, factor in factors.items():
        m.scaling_factor[m.find_component(name.replace("_", "."))] = factor
    return pyo.TransformationFactory("core.scale_model").create_using(m)


@pytest.mark.parametrize("factors", [{"y": 10}, {"x": -0.1, "c_v": 5}, {"c_c": -3}, {"c_v": -2, "y": 0.5}])
@pytest.mark.parametrize(
    ("sides", "answer"),
    [
        ((lambda m: m.x >= 1, lambda m: m.y >= 1), (1, 7)),
        ((lambda m: inequality(1, m.x, 1.5), lambda m: m.y - 3), (1, 7)),
    ],
)
def test_a_scaled_model_keeps_its_pairs(sides, answer, factors):
    m = two_branches(*sides)
    pyo.TransformationFactory("mpec.standard_form").apply_to(m)
    if m.c.c.lb is None:  # Pyomo cannot scale a row that has no limits
        m.c.c.set_value(m.c.c.body >= -1e30)
    other = scaled(m, **factors)
    assert pyo.check_optimal_termination(solve(other, options={"starts": 4}))
    pyo.TransformationFactory("core.scale_model").propagate_solution(other, m)
    assert (m.x.value, m.y.value) == pytest.approx(answer, abs=1e-5)


@pytest.mark.parametrize("first", [None, "mpec.nl"])
def test_a_pair_that_scaling_has_passed_over_is_refused(first):
    m = two_branches(lambda m: m.x >= 0, lambda m: m.y >= 1)
    if first:
        pyo.TransformationFactory(first).apply_to(m)
    assert pyo.check_optimal_termination(solve(scaled(m.clone(), x=10)))
    with pytest.raises(ValueError, match=r"In c: .* scaled_y, .* mpec\.standard_form"):
        solve(scaled(m, y=10))


def test_a_fixed_variable_keeps_its_bounds_and_its_pair():
    m = two_branches(lambda m: m.x >= 0, lambda m: m.y >= 1)
    m.x.fix(3), m.y.setlb(2)
    assert "x is fixed, but its pair c still binds" in solve(m).solver.termination_message
    m.x.setub(2.5)
    with pytest.raises(ValueError, match="x is fixed at 3, outside its bounds"):
        solve(m)


@pytest.mark.parametrize("ranged", [False, True])
def test_a_limit_may_be_a_term_that_is_switched_off(ranged):
    m = new("x y size")
    m.built = pyo.Var(within=pyo.Binary)
    m.built.fix(0)
    m.f = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2)
    cap = m.built * m.size
    m.c = pair(inequality(-5, m.x, cap), -m.y) if ranged else pair(m.x <= cap, m.y >= 0)
    assert pyo.check_optimal_termination(solve(m))
    assert_values([(m.x, 0), (m.y, 1)])


def test_references_add_nothing_and_blocks_get_their_own_duals():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block([1, 2])
    for k, unit in m.unit.items():
        unit.x, unit.y = pyo.Var(), pyo.Var(bounds=(None, -k))
        unit.cap, unit.c = pyo.Constraint(expr=unit.x <= k), pair(unit.x >= -9, unit.y <= -k)
        unit.dual, unit.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    m.f = pyo.Objective(expr=sum((unit.x - 5) ** 2 for unit in m.unit.values()))
    m.caps, m.pairs, m.units = (pyo.Reference(part) for part in (m.unit[:].cap, m.unit[:].c, m.unit[:]))
    m.again = pyo.Reference(m.f)
    assert solve(m).problem.number_of_constraints == 2
    for k, unit in m.unit.items():
        assert list(unit.dual.items()) == [(unit.cap, pytest.approx(2 * (k - 5), abs=1e-5))]
        assert len(unit.rc) == 2


def test_what_is_shown_suits_pyomo(capsys):
    solve(MODELS["maximised_toll"]()[0], tee=True)
    assert float(capsys.readouterr().out.splitlines()[-2].split()[2]) == pytest.approx(12.5)
    m = new("x", initialize=-1)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.x) == 2)
    messages = [solve(m, options=options).solver.termination_message for options in ({}, {"starts": 2})]
    m.x.value = 1
    messages += [
        solve(m, options={name: 0}).solver.termination_message for name in ("max_iter", "time_limit")
    ]
    m.x.setub(1)
    messages += [solve(m).solver.termination_message]
    assert not any(word in text for word in ("x0", "warm_start", "multistart", "result") for text in messages)


def test_deep_and_shared_expressions():
    m = new("x", initialize=0.5)
    deep = m.x
    for _ in range(3000):
        deep = pyo.sin(deep)
    shared = m.x
    for _ in range(60):  # 2⁶⁰ leaves, if it were a tree
        shared = pyo.sqrt(shared * shared)
    m.f = pyo.Objective(expr=(shared - 2) ** 2)
    m.c = pyo.Constraint(expr=deep <= 1)
    assert pyo.check_optimal_termination(solve(m))
    assert abs(m.x.value) == pytest.approx(2)
