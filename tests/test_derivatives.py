"""check_derivatives passes right derivatives and locates wrong ones."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import rosen, rosen_der, rosen_hess

from socmpcc import Affine, Function, Objective, Problem, Quadratic, check_derivatives

X = np.array([0.3, -1.2, 2.0])


def fun(x):
    return np.array([x[0] * x[1], np.exp(x[2]) + x[0] ** 3])


def jac(x):
    return np.array([[x[1], x[0], 0], [3 * x[0] ** 2, 0, np.exp(x[2])]])


def vjp(x, v):
    return jac(x).T @ v


def hess(x, v):
    return np.array([[6 * x[0] * v[1], v[0], 0], [v[0], 0, 0], [0, 0, v[1] * np.exp(x[2])]])


def spoil(callback, entry, error=0.01):
    def spoiled(*arguments):
        value = callback(*arguments)
        value[entry] += error
        return value

    return spoiled


def found(problem, x=X):
    return [mismatch[:3] for mismatch in check_derivatives(problem, x).mismatches]


@pytest.mark.parametrize("x", [X, np.zeros(3), np.ones(3), [1e4, 1e-6, -30]])
def test_right_derivatives_pass(x):
    blocks = [Function(fun, jac, hess, vjp), Function(fun, vjp=vjp, hess=hess), Function(fun, hess=hess)]
    check = check_derivatives(Problem(Objective(rosen, rosen_der, rosen_hess), eq=blocks), x)
    assert check.ok, check
    assert check
    assert len(check.checked) == 8


def test_wrong_gradient_is_named_and_does_not_blame_the_hessian():
    problem = Problem(Objective(rosen, spoil(rosen_der, 1, 2.0), rosen_hess))
    check = check_derivatives(problem, X)
    (mismatch,) = check.mismatches
    assert not check
    assert mismatch[:3] == ("objective", "grad", (1,))
    assert (mismatch.given, mismatch.estimate) == pytest.approx((rosen_der(X)[1] + 2, rosen_der(X)[1]))
    assert "objective.grad[1]" in repr(check)


def test_wrong_jacobian_product_and_hessian_are_named():
    wrong = spoil(jac, (1, 1))
    right = Function(fun, jac)
    assert found(Problem(ineq=[right, Function(fun, wrong)])) == [("ineq[1]", "jac", (1, 1))]
    product = Function(fun, vjp=lambda x, v: wrong(x).T @ v)
    assert found(Problem(G=right, H=product, cones=[2])) == [("H", "vjp", (1, 1))]
    for first in ({"jac": jac}, {"vjp": vjp}, {}):
        assert found(Problem(eq=Function(fun, hess=spoil(hess, (0, 2)), **first))) == [("eq", "hess", (0, 2))]


def test_triangle_of_a_hessian_is_wrong():
    problem = Problem(Objective(rosen, rosen_der, lambda x: sp.triu(rosen_hess(x))))
    assert [entry for *_, entry in found(problem)] == [(1, 0), (2, 1)]


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_verdict_does_not_depend_on_scale(scale):
    def scaled(jacobian):
        return Problem(eq=Function(lambda x: scale * fun(x), lambda x: scale * jacobian(x)))

    assert found(scaled(jac)) == []
    assert found(scaled(spoil(jac, (0, 0), 1e-3))) == [("eq", "jac", (0, 0))]


def test_noisy_and_sharply_curved_functions_pass():
    assert found(Problem(Objective(lambda x: (1e7 + x @ x) - 1e7, lambda x: 2 * x))) == []
    assert found(Problem(Objective(lambda x: 1e12 + x @ x, lambda x: 2 * x))) == []
    assert found(Problem(Objective(lambda x: np.log(x[0]), lambda x: 1 / x)), [1e-6]) == []


def test_nan_derivative_is_wrong():
    assert found(Problem(eq=Function(fun, spoil(jac, (0, 2), np.nan)))) == [("eq", "jac", (0, 2))]


@pytest.mark.parametrize("x", [[0, 1, 2, 3], [-5, 9, 9, 3 + 1e-6], [0.5, 0.5, 2, 3 + 4e-7]])
@pytest.mark.parametrize("with_gradient", [True, False])
def test_no_evaluation_outside_the_bounds(x, with_gradient):
    lower, upper = np.array([0, -np.inf, 2, 3]), np.array([np.inf, 1, 2, 3 + 1e-6])
    points = []

    def recorded(callback):
        return lambda x: (points.append(x.copy()), callback(x))[1]

    objective = Objective(
        recorded(rosen), recorded(rosen_der) if with_gradient else None, recorded(rosen_hess)
    )
    assert found(Problem(objective, bounds=(lower, upper)), x) == []
    assert np.all((lower <= points) & (points <= upper))


@pytest.mark.parametrize("derivative", ["jac", "vjp"])
def test_one_entry_of_a_large_problem_is_found_with_few_evaluations(derivative):
    n, calls = 10_000, []
    error = sp.csr_array(([0.1], ([1234], [8765])), shape=(n, n))
    callbacks = {
        "jac": lambda x: sp.diags(np.cos(x)) + error,
        "vjp": lambda x, v: np.cos(x) * v + error.T @ v,
    }
    block = Function(lambda x: (calls.append(1), np.sin(x))[1], **{derivative: callbacks[derivative]})
    assert found(Problem(eq=block), np.linspace(-1, 1, n)) == [("eq", derivative, (1234, 8765))]
    assert len(calls) < n / 4


def test_report_is_short_when_everything_is_wrong():
    assert len(found(Problem(Objective(np.sum, np.zeros_like)), np.ones(500))) == 10


def test_matrices_need_no_check():
    check = check_derivatives(Problem(Quadratic(np.eye(3)), eq=[Affine(np.eye(3)), fun]), X)
    assert check.ok
    assert check.checked == ()


def test_point_where_a_function_is_undefined_is_refused():
    with pytest.raises(ValueError, match=r"eq\.fun\(x\) is not finite"):
        check_derivatives(Problem(eq=Function(lambda x: [np.nan, 0], jac)), X)
