"""What a callback may do, and how its mistakes are reported."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from socmpcc import Affine, Function, Objective, Problem, Quadratic, certify, check_derivatives, solve

# H = G + SHIFT makes G the projection of −SHIFT on the cone, and G = sinh(x[:3]). The objective sets x[3].
SHIFT = np.array([0.0, -3.0, 4.0])
SOLUTION = np.r_[np.arcsinh([2.5, 1.5, -2.0]), np.log(2)]
X0 = np.array([1.0, 0.0, 0.0, 0.0])
CALLBACKS = {
    "objective.fun": lambda x: np.exp(x[3]) - 2 * x[3],
    "objective.grad": lambda x: np.r_[0, 0, 0, np.exp(x[3]) - 2],
    "objective.hess": lambda x: np.diag(np.r_[0, 0, 0, np.exp(x[3])]),
    "G.fun": lambda x: np.sinh(x[:3]),
    "H.fun": lambda x: np.sinh(x[:3]) + SHIFT,
}
for side in "GH":
    CALLBACKS[f"{side}.jac"] = lambda x: np.eye(3, 4) * np.cosh(x)
    CALLBACKS[f"{side}.vjp"] = lambda x, v: np.r_[v, 0] * np.cosh(x)
    CALLBACKS[f"{side}.hess"] = lambda x, v: np.diag(np.r_[v, 0] * np.sinh(x))
LEVELS = {
    "differences": ("fun",),
    "products": ("fun", "grad", "vjp"),
    "jacobians": ("fun", "grad", "jac"),
    "hessians": ("fun", "grad", "jac", "hess"),
}
every_level = pytest.mark.parametrize("level", LEVELS)
every_callback = pytest.mark.parametrize("name", [name for name in CALLBACKS if not name.startswith("G")])


def build(level, wrap=lambda callback: callback, only=None):
    blocks = {"objective": {}, "G": {}, "H": {}}
    for name, callback in CALLBACKS.items():
        block, kind = name.split(".")
        if kind in LEVELS[level]:
            blocks[block][kind] = wrap(callback) if only in (None, name) else callback
    return Problem(Objective(**blocks["objective"]), Function(**blocks["G"]), Function(**blocks["H"]), [3])


def with_one_changed(name, wrap):
    return build("products" if name.endswith("vjp") else "hessians", wrap, name)


def check_same_result(level, wrap):
    problem, x0 = build(level, wrap), X0.copy()
    result = solve(problem, x0)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-5)
    assert_array_equal(result.x, solve(build(level), X0).x)
    assert_array_equal(x0, X0)
    assert certify(problem, result.x).stationarity == "K"
    assert check_derivatives(problem, x0).ok


@every_level
def test_callback_may_keep_its_arguments(level):
    kept = []

    def keeping(callback):
        def keep(*arguments):
            kept.extend((argument, argument.copy()) for argument in arguments)
            return callback(*arguments)

        return keep

    check_same_result(level, keeping)
    assert all(np.array_equal(argument, copy) for argument, copy in kept)


@every_level
def test_callback_may_change_its_arguments(level):
    def changing(callback):
        def change(*arguments):
            value = callback(*arguments)
            for argument in arguments:
                argument[:] = np.nan
            return value

        return change

    check_same_result(level, changing)


@every_level
def test_callbacks_may_share_one_output_buffer(level):
    buffer = np.zeros(16)

    def reusing(callback):
        def reuse(*arguments):
            value = np.asarray(callback(*arguments))
            buffer[: value.size] = value.ravel()
            return buffer[: value.size].reshape(value.shape)

        return reuse

    check_same_result(level, reusing)


@pytest.mark.parametrize("form", [np.ndarray.tolist, np.asfortranarray, lambda a: a.astype(object)])
def test_callback_may_return_any_array_like(form):
    check_same_result("hessians", lambda callback: lambda *given: form(np.asarray(callback(*given))))


@pytest.mark.parametrize("level", ["jacobians", "hessians"])
def test_pattern_and_format_may_change_between_calls(level):
    def padded(matrix):
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        return sp.coo_array((matrix.ravel(), (rows, columns)))

    def varying(callback):
        forms = itertools.cycle([sp.csr_array, padded, np.array, sp.csc_matrix, sp.dok_array])

        def vary(*arguments):
            value = callback(*arguments)
            return next(forms)(value) if np.ndim(value) == 2 else value

        return vary

    result = solve(build(level, varying), X0)
    assert result.success
    assert_allclose(result.x, SOLUTION, atol=1e-5)


def test_sparse_jacobian_that_gains_entries():
    # At the start, the Jacobian and the Hessian of x[i]·x[i + 1] store nothing at all.
    n = 300

    def jac(x):
        return sp.csr_array(np.eye(n - 1, n) * x[1:, None] + np.eye(n - 1, n, 1) * x[:-1, None])

    def hess(x, v):
        return sp.csr_array(np.diag(v, 1) + np.diag(v, -1))

    ineq = Function(lambda x: x[1:] * x[:-1] - 1, jac, hess)
    target = np.r_[1.1, np.full(n - 2, 1.2), 1.1]  # 1 + 0.1 for each constraint that a variable is in
    result = solve(Problem(Quadratic(sp.identity(n), -target), ineq=ineq))
    assert result.success
    assert_allclose(result.x, 1, atol=1e-4)


def test_callback_may_call_solve():
    inner = build("hessians")

    def nesting(callback):
        def nest(*arguments):
            assert solve(inner, SOLUTION, max_iter=1).x.size == 4
            return callback(*arguments)

        return nest

    result = solve(build("hessians", nesting, "H.jac"), X0)
    assert_array_equal(result.x, solve(inner, X0).x)


class Mishap(Exception):
    pass


@every_callback
@pytest.mark.parametrize("calls", [0, 2])
def test_exception_reaches_the_caller_with_its_traceback(name, calls):
    error, counter = Mishap(), itertools.count()

    def failing(callback):
        def fail(*arguments):
            if next(counter) == calls:
                raise error
            return callback(*arguments)

        return fail

    problem = with_one_changed(name, failing)
    with pytest.raises(Mishap) as caught:
        solve(problem, X0)
    assert caught.value is error
    assert caught.traceback[-1].name == "fail"
    assert solve(problem, X0).success


@every_callback
@pytest.mark.parametrize("output", [np.ones((5, 5)), np.ones(7), None, "text", 1j])
def test_wrong_output_names_the_callback(name, output):
    with pytest.raises(ValueError, match=rf"{name}\(x|but H has 7 rows"):
        solve(with_one_changed(name, lambda _: lambda *arguments: output), X0)


def test_output_that_changes_its_length_or_is_transposed():
    lengths = itertools.chain([1], itertools.repeat(2))
    with pytest.raises(ValueError, match=r"eq\[1\]\.fun\(x\) has length 2, but must have length 1"):
        solve(Problem(eq=[Affine([[1]]), lambda x: np.ones(next(lengths))]))
    with pytest.raises(ValueError, match=r"H\.jac\(x\) has shape \(4, 3\), but must have shape \(3, 4\)"):
        solve(with_one_changed("H.jac", lambda jac: lambda x: jac(x).T), X0)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", ["objective", "ineq"])
def test_undefined_trial_point_shortens_the_step(where, bad):
    # Newton's step for x − log x from 5 goes to −15.
    outside = []

    def guarded(fun):
        def guard(x):
            outside.append(x[0] <= 0)
            return bad if x[0] <= 0 else fun(x[0])

        return guard

    derivatives = (lambda x: 1 - 1 / x, lambda x: [1 / x**2])
    if where == "objective":
        problem = Problem(Objective(guarded(lambda x: x - np.log(x)), *derivatives))
    else:
        ineq = Function(guarded(lambda x: x - 10), lambda x: [[1]], lambda x, v: [[0]])
        problem = Problem(Objective(lambda x: x[0] - np.log(abs(x[0])), *derivatives), ineq=ineq)
    result = solve(problem, [5.0])
    assert any(outside)
    assert result.success
    assert result.x == pytest.approx([1.0], abs=1e-5)


@pytest.mark.parametrize("name", ["objective.fun", "objective.grad", "G.fun", "H.jac", "H.vjp"])
def test_nan_at_the_start(name):
    result = solve(with_one_changed(name, lambda callback: lambda *given: np.nan * callback(*given)), X0)
    assert result.status == "not_finite"
    assert_array_equal(result.x, X0)
