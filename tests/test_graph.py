"""The expression graph, against NumPy, SciPy and differences."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import special

from socmpcc import Affine, Box, Problem, Quadratic, solve
from socmpcc._backend import core
from socmpcc._problem._graph import ONE, as_objective, as_rows, compiled, hessian, jacobian, times
from socmpcc._problem._quadratic_rows import coefficients

UNARY = {
    "Copy": np.positive, "Negate": np.negative, "Twice": lambda a: 2 * a, "Inverse": np.reciprocal,
    "Square": np.square, "Sqrt": np.sqrt, "Exp": np.exp, "Expm1": np.expm1, "Log": np.log, "Log1p": np.log1p,
    "Log10": np.log10, "Sin": np.sin, "Cos": np.cos, "Tan": np.tan, "Asin": np.arcsin, "Acos": np.arccos,
    "Atan": np.arctan, "Sinh": np.sinh, "Cosh": np.cosh, "Tanh": np.tanh, "Asinh": np.arcsinh,
    "Acosh": np.arccosh, "Atanh": np.arctanh, "Erf": special.erf, "Erfinv": special.erfinv,
    "Softplus": lambda a: np.logaddexp(0, a), "Sigmoid": special.expit, "XLogX": lambda a: a * np.log(a),
    "Abs": np.abs, "Sign": np.sign, "Floor": np.floor, "Ceil": np.ceil, "Trunc": np.trunc, "Round": np.round,
    "Not": np.logical_not,
}  # fmt: skip
BINARY = {
    "Add": np.add, "Subtract": np.subtract, "Multiply": np.multiply, "Divide": np.divide, "Power": np.power,
    "Atan2": np.arctan2, "Hypot": np.hypot, "Min": np.minimum, "Max": np.maximum, "Fmod": np.fmod,
    "Remainder": lambda a, b: a - b * np.round(a / b), "Copysign": np.copysign, "Less": np.less,
    "LessEqual": np.less_equal, "Equal": np.equal, "NotEqual": np.not_equal, "And": np.logical_and,
    "Or": np.logical_or, "IfElseZero": lambda c, a: np.where(c, a, 0),
}  # fmt: skip


def op(graph, name, a, b=None):
    return graph.apply(core.OPERATIONS[name], *np.broadcast_arrays(a, a if b is None else b))


def total(graph, nodes):
    return graph.dense(np.ones((1, len(nodes))), nodes)


def differences(function, x, step=1e-6):
    return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.size)]).T


def check_derivatives_of(tape, x):
    weights = np.linspace(-1, 2, tape.rows)
    J = jacobian(tape, x).toarray()
    H = hessian(tape, x, weights).toarray()
    assert_allclose(J, differences(tape.values, x), atol=1e-6 * max(1, abs(J).max()))
    assert_allclose(tape.pull_back(x, weights), weights @ J, atol=1e-10 * max(1, abs(J).max()))
    assert_allclose(H, differences(lambda z: tape.pull_back(z, weights), x), atol=1e-6 * max(1, abs(H).max()))
    assert (H == H.T).all()


def check_to_third_order(graph, scalar, symbols, x):
    tape = compiled(graph, scalar, symbols)
    slopes = compiled(graph, graph.gradient(scalar[0], symbols), symbols)
    assert_allclose(slopes.values(x), tape.pull_back(x, [1.0]), rtol=1e-9, atol=1e-12)
    check_derivatives_of(tape, x)
    check_derivatives_of(slopes, x)


@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_each_operation_has_its_value_and_three_derivatives(name):
    graph, x = core.Graph(), np.array([1.7 if name == "Acosh" else 0.7, 0.29])
    symbols = graph.symbols(2)
    node = op(graph, name, symbols[:1], symbols[1:])
    expected = UNARY[name](x[0]) if name in UNARY else BINARY[name](*x)
    assert_allclose(compiled(graph, node, symbols).values(x), float(expected), rtol=1e-13)
    check_to_third_order(graph, op(graph, "Sin", node), symbols, x)
    graph.limit(symbols, x - [0.2, 1], x + 0.2)
    lower, upper = graph.ranges(node)
    assert lower <= expected <= upper


@pytest.mark.parametrize("seed", range(30))
def test_random_graphs_agree_with_differences(seed):
    random, graph = np.random.default_rng(seed), core.Graph()
    n = int(random.integers(2, 14))
    symbols = graph.symbols(n)
    pool = np.r_[symbols, ONE]
    for _ in range(8):
        size = int(random.integers(1, 14))
        a, b = random.choice(pool, (2, size))
        kind = random.integers(5)
        if kind == 0:
            new = op(graph, "Tanh", graph.dense(random.normal(size=(12, n)), symbols))
            new = graph.dense(random.normal(size=(size, 12)), op(graph, "Multiply", new, a[0]))
        elif kind == 1:
            new = times(graph, sp.random(size, pool.size, 0.2, "csr", random_state=seed), pool)
        elif kind == 2:
            new = op(graph, random.choice(["Multiply", "Add", "Max"]), a, b)
        elif kind == 3:
            new = op(graph, "Divide", a, op(graph, "Cosh", op(graph, "Atan", b)))
        else:
            new = op(graph, random.choice(["Sin", "Softplus", "Square", "Negate"]), a)
        pool = np.r_[pool, new]
    x = random.uniform(-1, 1, n)
    check_derivatives_of(compiled(graph, random.choice(pool, 20), symbols), x)
    check_to_third_order(graph, total(graph, op(graph, "Sin", pool)), symbols, x)


def test_a_dense_logistic_loss_has_the_derivatives_of_its_formulas():
    random, graph = np.random.default_rng(0), core.Graph()
    X, x, v = random.normal(size=(600, 20)), random.normal(size=20), random.normal(size=20)
    w = graph.symbols(20)
    loss = total(graph, op(graph, "Softplus", graph.dense(X, w)))
    tape, s = compiled(graph, graph.gradient(loss[0], w), w), special.expit(X @ x)
    assert_allclose(tape.values(x), X.T @ s)
    assert_allclose(jacobian(tape, x).toarray(), X.T * (s * (1 - s)) @ X)
    assert_allclose(hessian(tape, x, v).toarray(), X.T * (s * (1 - s) * (1 - 2 * s) * (X @ v)) @ X)


def test_a_branch_that_is_not_taken_may_be_undefined():
    graph = core.Graph()
    x = graph.symbols(2)
    inner = op(graph, "Multiply", op(graph, "Sqrt", x[:1]), op(graph, "Sqrt", total(graph, x)))
    f = total(
        graph, np.r_[op(graph, "IfElseZero", op(graph, "Less", [0], x[:1]), inner), op(graph, "Square", x)]
    )
    for point in ([-1.0, -2.0], [1.0, 2.0]):
        check_to_third_order(graph, f, x, np.array(point))
    assert_allclose(compiled(graph, f, x).values([-1, -2]), 5)
    assert np.isnan(compiled(graph, inner, x).values([-1, -2])).all()


def test_a_long_chain_of_sums_stays_sparse_and_needs_no_stack():
    graph, n = core.Graph(), 200_000
    x = graph.symbols(n)
    codes = np.tile([core.OPERATIONS[name] for name in ("Symbol", "Cos", "Add")], n)
    first = np.c_[np.arange(n), np.ones(n), np.zeros(n)].ravel()
    nodes = graph.replay(codes, np.tile([1, 1, 0], n), first, np.ones(3 * n), np.zeros(3 * n), x)
    tape, point = compiled(graph, nodes[-1:], x), np.linspace(0, 1, n)
    assert_allclose(jacobian(tape, point).data, -np.sin(point))
    assert_allclose(hessian(tape, point).data, -np.cos(point))


def test_parameters_take_new_values_and_survive_a_pickle():
    graph = core.Graph()
    x, p = graph.symbols(2), graph.symbols(2)
    rows = op(graph, "Multiply", op(graph, "Exp", p), x)
    first = compiled(graph, rows, x, p, [0, 1])
    second = pickle.loads(pickle.dumps(first.with_parameters([2, 3])))
    assert_allclose(as_rows(first).A.toarray(), np.diag(np.exp([0, 1])))
    assert_allclose(as_rows(second).A.toarray(), np.diag(np.exp([2, 3])))
    with pytest.raises(ValueError, match="neither a variable nor a parameter"):
        compiled(graph, rows, x)


def test_quadratics_are_recognised_and_multiplied_out():
    random, graph = np.random.default_rng(0), core.Graph()
    x, point = graph.symbols(4), random.normal(size=4)
    left, right = (graph.dense(random.normal(size=(3, 5)), np.r_[x, ONE]) for _ in range(2))
    rows = graph.dense(
        random.normal(size=(2, 10)), np.r_[op(graph, "Multiply", left, right), op(graph, "Square", left), x]
    )
    block, objective = as_rows(compiled(graph, rows, x)), as_objective(compiled(graph, rows[:1], x))
    A, b, (row, i, j, factor) = coefficients(block)
    assert_allclose(A @ point + b + np.bincount(row, factor * point[i] * point[j]), block(point))
    assert_allclose(Quadratic(objective.P, objective.q, objective.constant)(point), block(point)[0])
    assert isinstance(as_rows(compiled(graph, left, x)), Affine)


def test_a_problem_with_a_box_solves_without_python(monkeypatch):
    # 0 <= y <= 1 ⊥ exp(y) − x gives y = log x inside, and the objective is least at x = 2.
    graph = core.Graph()
    x, y = z = graph.symbols(2)
    f = op(graph, "Cosh", op(graph, "Subtract", [y], graph.constants([np.log(2)])))
    F = as_rows(compiled(graph, op(graph, "Subtract", op(graph, "Exp", [y]), x), z))
    problem = pickle.loads(pickle.dumps(Problem(as_objective(compiled(graph, f, z)), box=Box(F, 0, 1, [1]))))
    monkeypatch.setattr("socmpcc._problem._callbacks.CheckedCallbacks.__init__", None)
    result = solve(problem, [1.5, 0.5])
    assert result.success
    assert_allclose(result.x, [2, np.log(2)], atol=1e-6)
