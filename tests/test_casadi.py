"""from_casadi gives the problem that the expressions state, as matrices wherever it can."""

import itertools
import pickle
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from socmpcc import Affine, Box, Function, Objective, Quadratic, check_derivatives, from_casadi, solve
from socmpcc._backend import core
from socmpcc._problem._graph import calls_python

ca = pytest.importorskip("casadi")
kinds = pytest.mark.parametrize("kind", [ca.SX, ca.MX], ids=["SX", "MX"])


def curved(kind, extra=lambda x: 0):
    """On the branch x₁ = 0 the minimiser has x₀ = 2 and x₂ = ½, where H = x₁ + 1 − x₂² is positive."""
    x = kind.sym("x", 3)
    f = ca.cosh(x[0] - 2) + (x[1] + 1) ** 2 + ca.cosh(x[2] - 0.5) + extra(x)
    return from_casadi(x, f, x[1], x[1] + 1 - x[2] ** 2, [1], g=ca.sumsqr(x), ubg=9)


@kinds
def test_example_43_of_the_paper(kind):
    z = kind.sym("z", 3)
    G = [1 + z[0], z[0] - z[1] - 2 * z[2] + 1, z[2] - 3]
    problem = from_casadi(z, f=2 * z[0] - 3 * z[2], G=G, H=z, cones=[3])
    assert [type(block) for block in (problem.objective, problem.G, problem.H)] == [Quadratic, Affine, Affine]
    result = solve(problem, np.ones(3))
    assert result.success
    assert_allclose(result.x, [1, 0, 1], atol=1e-8)


@kinds
def test_nonlinear_problem_and_its_derivatives(kind):
    problem = curved(kind)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [2, 0, 0.5], atol=1e-5)
    check = check_derivatives(problem, [0.3, -0.7, 1.1])
    assert check.ok and {"objective.hess", "ineq.hess", "H.hess"} <= set(check.checked)


def test_mx_that_cannot_be_expanded():
    table = ca.interpolant("table", "bspline", [np.arange(-4.0, 5)], np.arange(-4.0, 5))

    def extra(x):
        return table(ca.solve(ca.MX(ca.DM([[2, 1], [1, 3]])), x[:2], "lapacklu")[0]) * 1e-12

    problem = curved(ca.MX, extra)
    assert calls_python(problem.objective) and isinstance(problem.G, Affine) and not calls_python(problem.H)
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [2, 0, 0.5], atol=1e-5)


@pytest.mark.parametrize(
    "bent", list(itertools.product([0, 1], repeat=5)), ids=lambda bent: "".join(map(str, bent))
)
def test_any_mix_of_matrices_and_functions(bent):
    x = ca.SX.sym("x", 4)
    # Each part is bent without moving its zero or changing its sign.
    f, ineq, eq, G, H = (
        ca.sinh(part) if curve else part
        for part, curve in zip(
            [ca.sumsqr(x - ca.DM([1, 1, 1, -1])) / 20, x[0] - 0.5, x[1] + 0.5, x[2], x[3]], bent, strict=True
        )
    )
    problem = from_casadi(x, f, G, H, [1], g=[ineq, eq], lbg=[-np.inf, 0], ubg=0)
    blocks = (problem.objective, *problem.ineq, *problem.eq, problem.G, problem.H)
    assert tuple(isinstance(block, Function | Objective) for block in blocks) == bent
    result = solve(problem)
    assert result.success
    assert_allclose(result.x, [0.5, -0.5, 1, 0], atol=1e-4)


@kinds
def test_two_sided_limits_and_their_multipliers(kind):
    x = kind.sym("x", 5)
    lower, upper = [-1, -1, 8, -1, -np.inf], [1, 1, 8, 1e20, np.inf]
    target = np.array([3, -3, 0, 1, 7])
    problem = from_casadi(x, ca.sumsqr(x - target), g=x**3, lbg=lower, ubg=upper, lbx=-5, ubx=[5, 5, 5, 5, 6])
    result = solve(problem, np.ones(5))
    assert result.success
    assert_allclose(result.x, [1, -1, 2, 1, 6], atol=1e-5)
    # The upper limits of rows 0 and 1, then the lower limits of rows 0, 1 and 3.
    assert_allclose(result.multipliers.ineq, [4 / 3, 0, 0, 4 / 3, 0], atol=1e-5)
    assert_allclose(result.multipliers.eq, [-1 / 3], atol=1e-5)
    assert_allclose(result.multipliers.bounds, [0, 0, 0, 0, 2], atol=1e-5)


def test_no_objective():
    x = ca.SX.sym("x")
    problem = from_casadi(x, G=x, H=x - ca.cos(x), cones=[1])
    assert problem.objective is None
    assert solve(problem).x == pytest.approx([brentq(lambda t: t - np.cos(t), 0, 1)], abs=1e-7)


def matrix_of(shape, rng):
    if shape == "dense":
        return rng.standard_normal((150, 150))
    if shape == "zero":
        return np.zeros((4, 4))
    matrix = rng.standard_normal((60, 60)) * (rng.random((60, 60)) < 0.05)
    if shape == "arrow":
        matrix[7], matrix[:, 11] = rng.standard_normal((2, 60))
    return matrix[:2] if shape == "wide" else matrix


@pytest.mark.parametrize("shape", ["dense", "sparse", "arrow", "wide", "zero"])
def test_matrices_are_recovered_without_a_symbolic_jacobian(shape, monkeypatch):
    monkeypatch.setattr(ca, "jacobian", None)
    rng = np.random.default_rng(0)
    A = matrix_of(shape, rng)
    b, q = 1e12 * rng.standard_normal(len(A)), rng.standard_normal(A.shape[1])
    x = ca.SX.sym("x", q.size)
    rows = ca.mtimes(ca.sparsify(ca.DM(A)), x)
    problem = from_casadi(x, ca.sumsqr(rows) + ca.dot(q, x) + 3, g=rows + b, lbg=0, ubg=0)
    assert_array_equal(problem.eq[0].A.toarray(), A)
    assert_array_equal(problem.eq[0].b, b)
    P = problem.objective.P
    assert_allclose(0 if P is None else P.toarray(), 2 * A.T @ A, atol=1e-11)
    assert_array_equal(problem.objective.q, q)
    assert problem.objective.constant == 3


def test_large_sparse_model_with_a_dense_row_and_column():
    x = ca.SX.sym("x", 3000)
    A = from_casadi(x, g=ca.vertcat(ca.sum1(x), 2 * x[1:] - x[0]), ubg=0).ineq[0].A
    expected = sp.bmat([[[[1]], np.ones((1, 2999))], [-np.ones((2999, 1)), 2 * sp.identity(2999)]])
    assert (expected != A).nnz == 0


@pytest.mark.parametrize(
    "bend", [ca.floor, ca.sign, ca.fabs, lambda t: ca.if_else(t > 0, 1, 0), lambda t: t**3]
)
def test_steps_and_kinks_are_not_taken_for_matrices(bend):
    x = ca.SX.sym("x")
    problem = from_casadi(x, x**2 + bend(x), g=x + bend(x), ubg=0)
    assert problem.objective([2.5]) == 6.25 + float(bend(2.5))
    assert problem.ineq[0]([-2.5]) == -2.5 + float(bend(-2.5))


def test_pickles_and_threads_give_the_same_result():
    problem = curved(ca.SX)
    result = solve(problem)
    assert_array_equal(solve(pickle.loads(pickle.dumps(problem))).x, result.x)
    assert pickle.loads(pickle.dumps(result)).certificate.stationarity == "K"
    with ThreadPoolExecutor(3) as pool:
        assert_array_equal([other.x for other in pool.map(solve, [problem] * 6)], [result.x] * 6)


X = ca.SX.sym("x", 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": 2 * X}, "x must be a column of CasADi symbols"),
        ({"f": X}, "f has 2 entries, but must have 1"),
        ({"f": ca.SX.sym("stray")}, "f depends on symbols that are not in x: stray"),
        ({"f": ca.MX.sym("y")}, "f must be a SX like x"),
        ({"G": X}, "H is None"),
        ({"G": X, "H": X}, "cones is missing"),
        ({"G": X, "H": ca.sin(X[0]), "cones": [2]}, "cones add up to 2, but H has 1 rows"),
        ({"g": X}, "g needs lbg or ubg"),
        ({"g": X @ X.T, "ubg": 0}, "g must be a vector"),
        ({"g": X, "ubg": [1, 2, 3]}, "length 3, but g has length 2"),
        ({"g": X, "lbg": [0, 2], "ubg": 1}, r"lbg\[1\] = 2 is above ubg\[1\] = 1"),
        ({"lbx": [0, np.nan]}, r"lbx\[1\] is nan"),
        ({"f": np.nan * X[0]}, "f has a coefficient that is not finite"),
        ({"G": X, "H": X + np.inf, "cones": [2]}, "H has a coefficient that is not finite"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_casadi(**{"x": X} | arguments)


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match=r"pip install .*\[casadi\]"):
        from_casadi(X)


@pytest.mark.parametrize("kind", ["SX", "MX"])
def test_comparison_is_refused(kind):
    x = getattr(ca, kind).sym("x")
    with pytest.raises(ValueError, match="g holds a comparison"):
        from_casadi(x, f=x**2, g=x >= 1, lbg=0)


def called(expression, size=1):
    """A function that stays a call node in SX, from CasADi 3.7 on."""
    a = ca.SX.sym("a", size)
    return ca.Function("called", [a], [expression(a)], {"never_inline": True})


def integrated(p):
    """1 / (1 − p), from an integrator that fails for p >= 1."""
    z, rate = ca.SX.sym("z"), ca.SX.sym("rate")
    options = {
        "abstol": 1e-12,
        "reltol": 1e-12,
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    return ca.integrator("flow", "cvodes", {"x": z, "p": rate, "ode": rate * z**2}, 0, 1, options)(x0=1, p=p)[
        "xf"
    ]


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: [x[0] <= 1, x[1] <= 1],
        lambda x: ca.vertcat(x[0], ca.logic_and(x[1] > 0, x[1] < 1)),
        lambda x: (x <= 1)[1],
        lambda x: (x == 1).T,
        lambda x: called(lambda a: ca.vertcat(a[0], a[1] <= 1), 2)(x),
    ],
)
def test_comparisons_are_found_inside_mx(rows):
    x = ca.MX.sym("x", 2)
    with pytest.raises(ValueError, match="g holds a comparison"):
        from_casadi(x, g=rows(x), ubg=0)


def test_calls_are_not_taken_for_matrices():
    x = ca.MX.sym("x", 2)
    row, fee = called(lambda a: 2 * a[0] + a[1], 2), called(lambda a: ca.if_else(a > 1, 10, 0))
    problem = from_casadi(
        x, ca.sumsqr(x) + fee(x[1] - 5), g=[row(x), x[0] + fee(x[1])], lbg=[5, 0], ubg=[5, 99]
    )
    assert problem.objective([0, 7]) == 59
    assert_allclose(problem.ineq[0]([1, 2]), [-88, -11])
    assert_allclose(solve(problem, [3, 0]).x, [2, 1], atol=1e-6)


def test_failing_integrator_that_cannot_be_expanded_shortens_the_step():
    p = ca.MX.sym("p")
    problem = from_casadi(p, (integrated(p) - 10) ** 2)
    assert solve(problem, [0.0], tol=1e-6).x == pytest.approx([0.9], abs=1e-5)
    result = solve(problem, [2.0])
    assert result.status == "not_finite" and "CasADi fails to evaluate f here" in result.message


def test_interrupt_inside_a_function_that_cannot_be_expanded():
    class Pressing(ca.Callback):
        def eval(self, arguments):
            calls.append(0)
            if len(calls) == 12:
                signal.raise_signal(signal.SIGINT)
            return [ca.cosh(arguments[0] - 3)]

    calls, function, x = [], Pressing(), ca.MX.sym("x")
    function.construct("pressing", {"enable_fd": True})
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            solve(from_casadi(x, function(x)))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.result.status == "interrupted"


@pytest.mark.parametrize("distance", [1e4, 1e7])
def test_squares_far_from_the_origin_keep_their_digits(distance):
    rng, x = np.random.default_rng(0), ca.SX.sym("x", 3)
    for _ in range(3):
        centre, A, b = distance * rng.uniform(0.5, 1, 3), rng.standard_normal((5, 3)), rng.standard_normal(5)
        f = ca.sumsqr(A @ (x - centre) - b)
        problem = pickle.loads(pickle.dumps(from_casadi(x, f)))
        result, (best, least) = solve(problem), np.linalg.lstsq(A, b, rcond=None)[:2]
        assert result.success and isinstance(problem.objective, Quadratic)
        assert_allclose(result.x - centre, best, atol=1e-6)
        assert_allclose(problem.objective.q, -2 * A.T @ (A @ centre + b))
        assert_allclose(
            [result.fun, problem.objective(result.x), result.history[-1].fun], least[0], atol=1e-9
        )


def test_value_is_exact_where_only_the_constraints_lead_far_away():
    x = ca.SX.sym("x", 2)
    f = (0.3 * x[0] - 0.7 * x[1] - 1) ** 2
    for box in (None, Box(x[0] - 7e6 - 0.1, 7e6, 8e6, on=[0])):
        result = solve(from_casadi(x, f, lbx=[7e6, 3e6], ubx=[7e6 + 1, 3e6 + 1], box=box), tol=1e-6)
        assert result.fun == pytest.approx(float(ca.Function("f", [x], [f])(result.x)), abs=1e-12)


def test_quadratic_rows_keep_their_digits():
    x, point = ca.SX.sym("x", 3), [0.3, -1.2, 2.0]
    rows = ca.vertcat(
        x[0] * (x[1] - 2 * x[0] + 3) / 4, ca.sumsqr(3 * x) - x[1] - 7, x[2], x[1] * x[2] + x[2] * x[1]
    )
    problem = from_casadi(x, x[0], g=rows, ubg=0)
    assert_allclose(problem.ineq[0](point), ca.Function("g", [x], [rows])(point).full().ravel())
    disc = from_casadi(x, x[0], g=ca.sumsqr(x - 1e7), ubg=1)
    assert disc.ineq[0]([1e7, 1e7, 1e7 + 0.5]) == -0.75


UNARY = "sqrt exp expm1 log log1p log10 erf erfinv sin cos tan asin acos atan sinh cosh tanh asinh atanh"
BINARY = "atan2 hypot fmin fmax fmod remainder copysign power"


@kinds
@pytest.mark.parametrize("serialised", [True, False])
def test_every_operation_is_on_the_graph_and_agrees_with_casadi(kind, serialised, monkeypatch):
    if not serialised:  # as if a later CasADi stored its functions in another way
        monkeypatch.setattr(ca.Function, "serialize", lambda function: "ab" * 10_000)
    x = kind.sym("x", 2)
    a, b = x[0], x[1]
    rows = [getattr(ca, name)(a * b) for name in [*UNARY.split(), "fabs", "sign"]]
    rows += [getattr(ca, name)(a, 3 * b) for name in BINARY.split()]
    rows += [
        ca.constpow(a, 2.5),
        ca.acosh(1 + a),
        1 / a,
        a / b,
        -(a**2),
        2 * b,
        a * ca.floor(9 * b),
        ca.ceil(b),
    ]
    truths = [a < b, b <= a, a == b, a != b, ca.logic_and(a, a < b), ca.logic_or(a, a < b)]
    rows += [ca.if_else(truth, a * b, ca.exp(b)) for truth in truths] + [ca.if_else(a > 0, a, ca.log(-a))]
    g, weights = ca.vertcat(*rows), np.linspace(1, 2, len(rows))
    block, point = from_casadi(x, g=g, ubg=0).ineq[0], [0.7, 0.17]
    assert not calls_python(block)
    expected = ca.Function("all", [x], [g, ca.jacobian(g, x), ca.hessian(ca.dot(weights, g), x)[0]])(point)
    found = block(point)[:, None], block.jac(point).toarray(), block.hess(point, weights).toarray()
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours, theirs.full(), rtol=1e-11, atol=1e-13, equal_nan=False)


@pytest.mark.parametrize("boxed", [False, True])
def test_no_python_runs_in_the_solve(boxed):
    x = ca.SX.sym("x", 3)
    box = Box(ca.sinh(x[2] - 3), 0, 1, on=[2]) if boxed else None
    problem = from_casadi(x, ca.sum1(ca.cosh(x - 2)), x[0], ca.expm1(x[1]), [1], ca.sin(x), ubg=2, box=box)
    solve(problem, [1, 0, 0])
    inside, calls = [], []

    def watch(frame, event, called):
        if event.startswith("c_") and called is core.solve:
            inside.append(event)
        elif event in ("call", "c_call") and inside == ["c_call"]:
            calls.append(frame.f_code.co_name)

    sys.setprofile(watch)
    try:
        result = solve(problem, [1, 0, 0])
    finally:
        sys.setprofile(None)
    assert result.success and inside == ["c_call", "c_return"] and calls == []


def test_box_pairs_beside_a_function_that_casadi_evaluates():
    x = ca.MX.sym("x", 2)
    F = ca.vertcat(called(ca.sinh)(x[0] - 3), x[1] - x[0] / 2)
    assert_allclose(solve(from_casadi(x, box=Box(F, 0, 1))).x, [1, 0.5], atol=1e-6)
