"""read_nl gives the problem that a file states, and refuses a damaged one by its line."""

import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from nl_files import FREE, TOLL, Name, content
from numpy.testing import assert_allclose

from socmpcc import Affine, Quadratic, check_derivatives, read_nl, solve

DATA = Path(__file__).parents[2] / "shared" / "data" / "nl"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="AMPL's files are not in ../shared/data/nl")
FORMS = ("text", "little", "big")


@pytest.fixture
def read(tmp_path):
    def from_bytes(data):
        (path := tmp_path / "model.nl").write_bytes(data)
        return read_nl(path)

    return from_bytes


def assert_is_toll(problem, start):
    assert list(start) == [1, 0]
    result = solve(problem, start)
    assert result.success
    assert_allclose([*result.x, result.fun], [3.25, 3.5, -11.375], atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_each_form(form, read):
    assert_is_toll(*pickle.loads(pickle.dumps(read(content(**TOLL, form=form)))))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"\n", b"\r"),
        lambda text: text.replace(b"\n", b" \t# a name\n"),
        lambda text: text.replace(b"\n", b"\n\n") + b"  ",
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.replace(b"3.25", b"+.325E+01").replace(b"2 0.0\n0 0", b"0 0 Infinity\n0 0"),
    ],
)
def test_other_spellings(change, read):
    assert_is_toll(*read(change(content(**TOLL))))


A, B = 0.7, 0.3
UNARY = {13: math.floor, 14: math.ceil, 15: abs, 16: lambda a: -a, 34: lambda a: 0, 77: lambda a: a * a}
NAMES = "tanh tan sqrt sinh sin log10 log exp cosh cos atanh - atan asinh asin - acos"
UNARY |= {37 + k: getattr(math, name) for k, name in enumerate(NAMES.split()) if name != "-"}
OPERATORS = {f"o{code} v0": function(A) for code, function in UNARY.items()} | {
    "o52 o0 v0 n1": math.acosh(1 + A),
    "o1 v0 o3 v1 v0": A - B / A,
    "o4 o16 v0 v1": math.fmod(-A, B),
    "o5 v0 v1": A**B,
    "o5 o16 v0 n3": -(A**3),
    "o76 v0 n1.5": A**1.5,
    "o78 n2 v0": 2**A,
    "o0 o6 v0 v1 o6 v1 v0": A - B,
    "o11 3 v0 v1 n5": B,
    "o12 3 v1 v0 n-Infinity": A,
    "o48 v0 o16 v1": math.atan2(A, -B),
    "o54 3 v0 v1 o54 0": A + B,
    "o55 o16 v0 v1": -2,
    "o57 o2 v0 n1.234 n2": 0.86,
    "o58 o2 v0 n1.25 n2": 0.87,
    "o64 3 n-1 n-2 n2 n0.5 n5 v0": 2 * 0.5 + 5 * (A - 0.5),
    "o35 o22 v0 v1 o43 o16 v0 o2 v0 v1": A * B,
    "o35 o29 v0 v1 v0 o39 o16 v1": A,
    "o35 o21 o23 v1 v0 o28 v0 v0 v0 v1": A,
    "o35 o20 o24 v0 v1 o30 v0 v0 v0 v1": B,
    "o35 o70 3 n1 n1 o22 v0 v1 v0 v1": B,
    "o35 o71 3 n0 n0 o72 o22 v0 v1 n0 n1 v0 v1": A,
}


@pytest.mark.parametrize("prefix", OPERATORS)
def test_operator(prefix, read):
    problem, _ = read(content([FREE, FREE], [(prefix, {}, (0, 0))], form="little"))
    assert problem.eq[0]([A, B]) == pytest.approx([OPERATORS[prefix]], abs=1e-14)
    assert check_derivatives(problem, [A, B])


@pytest.mark.parametrize(
    ("sides", "bounds", "pull", "expected"),
    [(1, (1, None), -3, 1), (2, (None, 2), 5, 2), (3, (1, 2), 1.5, 1.5), (3, FREE, 7, 7), (3, (1, 1), 7, 1)],
)
def test_pairs(sides, bounds, pull, expected, read):
    result = solve(*read(content([bounds], [(f"n{-pull}", {0: 1}, ("5", sides, 1))])))
    assert result.success and result.x == pytest.approx([expected])


def test_a_bound_that_is_no_part_of_the_pair_does_not_excuse_it(read):
    assert solve(*read(content([(0, 2)], [("n-5", {0: 1}, ("5", 3, 1))]))).success
    assert not solve(*read(content([(0, 2)], [("n-5", {0: 1}, ("5", 1, 1))]))).success


def test_linear_and_quadratic_parts_are_matrices(read):
    problem, _ = read(content([FREE] * 2, [("n1", {0: 2, 1: 3}, (None, 4))], [("o5 v0 n2", {1: 1}, 0)]))
    assert isinstance(problem.objective, Quadratic) and isinstance(problem.ineq[0], Affine)


@pytest.mark.parametrize("form", ["text", "little"])
def test_every_truncation_is_refused(form, read):
    whole = content(**TOLL, form=form)
    for length in range(len(whole)):
        with pytest.raises(ValueError, match=r"model\.nl, (line|byte) \d+: ") as caught:
            read(whole[:length])
        if form == "text":
            assert (
                0
                <= whole[:length].count(b"\n") + 1 - int(re.search(r"line (\d+)", str(caught.value))[1])
                < 12
            )


def test_a_damaged_line_is_named(read):
    lines = content(**TOLL).splitlines()
    for number, line in enumerate(lines):
        for damaged in (b"?" + line, line.partition(b"#")[0] + b",5", line.partition(b"#")[0] + b" x"):
            if not line.startswith(b"S") or b"," not in damaged:  # which would be another suffix's name
                with pytest.raises(ValueError, match=f"line {number + 1}: "):
                    read(b"\n".join([*lines[:number], damaged, *lines[number + 1 :], b""]))


def with_row(prefix, **others):
    return content([FREE, FREE], [(prefix, {}, (0, 0))], **others)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_row("v0", header={7: " 0 1 0 0 0"}), r"integer variables \(_svar\[2\]\)"),
        (with_row("v0", header={5: " 1 1 1", 7: " 0 0 1 0 0"}), r"integer variables \(_svar\[1\]\)"),
        (with_row("v0", extra=[("F", 0, 0, -1, Name("gsl_erf"))]), "external function 'gsl_erf'"),
        (with_row("v0", extra=[("F", 0, 0, -1, Name("f"))], form="big"), "external function 'f'"),
        (with_row("v0", extra=[("S", 0, 1, Name("sosno")), (0, 1)]), "special ordered sets"),
        (with_row("v0", header={2: " 2 1 0 0 0 1"}), "logical constraints"),
        (with_row("o99 v0"), "line 12: the operator o99 is unknown"),
        (with_row("o74 2 v0 v1"), r"o74 \(alldiff\) is not supported"),
        (with_row("v2"), "no variable 2"),
        (with_row("v2", defined=[("v2", {})]), "v2 is used before it is defined"),
        (with_row("nnan"), "line 12: expected a number"),
        (with_row("o3 v0 n0"), "not finite"),
        (with_row("v0", extra=[("C", 0), ("v", 0)]), "constraint 0 is stated twice"),
        (with_row("o54 2000000000 v0"), "declares 2000000000 operands"),
        (with_row("v0", header={2: " 2000000000 1 0 0 0"}), "line 2: .* 2000000000 variables"),
        (with_row("v0", header={2: " 2 99999999999 0 0 0"}), "line 2: expected a whole number"),
        (with_row("v0", header={10: " 2000000000 2000000000 0 0 0"}), "line 10: .* 4000000000 defined"),
        (with_row("o16 " * 100_001 + "v0"), "nested more than 100000 deep"),
        (content([(2, 1)]), r"limits 2 and 1 of _svar\[1\]"),
        (content([FREE], [("n0", {}, ("5", 1, 0))]), "counted from 1"),
        (b"var x;\n", "starts with 'g' or 'b'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal_names_its_cause(data, message, read):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_the_deepest_nesting_is_read(read):
    problem, _ = read(with_row("o0 v1 " * 99_999 + "o41 v0"))
    assert problem.eq[0]([1, 2]) == pytest.approx([2 * 99_999 + math.sin(1)])


def test_messages_use_the_names_beside_the_file(read, tmp_path):
    data = content([(0, 1), FREE], [("v1", {}, (0, 5)), ("o5 v0 n2", {}, (4, None))])
    assert "is _scon[2]," in solve(*read(data)).message
    (tmp_path / "model.row").write_bytes("first\r\nroom['é']\r\n".encode())
    assert "is room['é']," in solve(*read(data)).message
    (tmp_path / "model.row").write_text("stale\n")
    with pytest.warns(UserWarning, match="model.row is ignored"):
        assert "is _scon[2]," in solve(*read(data)).message


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def assert_agrees_with_casadi(path):
    """The values, the Jacobian and a weighted Hessian of the objective, ineq and eq, near the start."""
    ca = pytest.importorskip("casadi")
    (model := ca.NlpBuilder()).import_nl(str(path))
    problem, start = read_nl(path, relax=True)
    assert_allclose(start, model.x_init, rtol=1e-15)
    assert_allclose(problem._start(start)[1:], [model.x_lb, model.x_ub], rtol=1e-15)
    rng = np.random.default_rng(0)
    point = problem._start(start + 0.01 * rng.random(start.size))[0]

    rows = list(zip(model.g, model.g_lb, model.g_ub, strict=True))
    stack = [model.f] if problem.objective else []
    stack += [g - high for g, low, high in rows if low < high < np.inf]
    stack += [low - g for g, low, high in rows if -np.inf < low < high]
    stack += [g - high for g, low, high in rows if low == high]
    x, weights = ca.SX.sym("x", start.size), rng.standard_normal(len(stack))
    values = ca.Function("stack", [ca.vertcat(*model.x)], [ca.vertcat(*stack)]).expand()(x)
    derived = [values, ca.jacobian(values, x), ca.hessian(ca.dot(weights, values), x)[0]]
    expected = [matrix.full() for matrix in ca.Function("all", [x], derived)(point)]

    values, slopes, curvature = [], [], np.zeros((start.size, start.size))
    for block in filter(None, (problem.objective, *problem.ineq, *problem.eq)):
        own = np.atleast_1d(block(point))
        shares = weights[len(values) : len(values) + own.size]
        values += list(own)
        if isinstance(block, Affine):
            slopes.append(dense(block.A))
        elif isinstance(block, Quadratic):
            P = 0 * curvature if block.P is None else dense(block.P)
            slopes.append(P @ point + block.q)
            curvature += shares[0] * P
        elif block is problem.objective:
            slopes.append(block.grad(point))
            curvature += shares[0] * dense(block.hess(point))
        else:
            slopes.append(dense(block.jac(point)))
            curvature += dense(block.hess(point, shares))
    for ours, theirs in zip((np.c_[values], np.vstack(slopes), curvature), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11 * max(1, np.abs(theirs).max()), equal_nan=False)


@needs_data
def test_ampls_files_agree_with_casadi():
    paths = [path for path in sorted(DATA.glob("*.nl")) if path.stat().st_size < 8000]
    assert len(paths) > 80
    for path in [*paths, DATA / "other" / "brownden.nl", DATA / "other" / "hs13.nl"]:
        assert_agrees_with_casadi(path)


@needs_data
def test_ampls_pairs():
    result = solve(*read_nl(DATA / "other" / "bard1.nl"))
    assert result.success and result.fun == pytest.approx(17)


@pytest.mark.parametrize("labels", [False, True])
def test_pyomos_file_agrees_with_pyomo(labels, tmp_path):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=lambda m, i: 0.3 + 0.2 * i, bounds=(0.1, 0.9))
    m.shared = pyo.Expression(expr=m.x[0] * pyo.tanh(m.x[1]) + 2 * m.x[2] + 1)
    m.again = pyo.Expression(expr=m.shared**2 - m.x[0])
    m.f = pyo.Objective(expr=m.again * m.shared + m.x[1] ** m.x[0], sense=pyo.maximize)
    m.a = pyo.Constraint(expr=(-1, pyo.log10(m.again) / pyo.acos(m.x[1]) + m.shared, 9))
    m.b = pyo.Constraint(expr=pyo.sqrt(m.x[0]) + pyo.exp(m.again) + pyo.sin(m.x[2]) + 3 * m.x[1] == 2)
    m.write(str(path := tmp_path / "model.nl"), io_options={"symbolic_solver_labels": labels})
    problem, x = read_nl(path)
    found = [problem.objective(x), *problem.ineq[0](x), *problem.eq[0](x)]
    assert_allclose(found, [-m.f(), m.a() - 9, -1 - m.a(), m.b() - 2], rtol=1e-13)
    assert check_derivatives(problem, x)
    if not labels:  # CasADi does not read comments
        assert_agrees_with_casadi(path)
