"""Derivatives of a solution agree with differences of solves, and are refused where there are none."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from support import BLOCKS, Data, Map, reflect, slices

from socmpcc import (
    Affine,
    Box,
    Function,
    NoDerivativeError,
    Objective,
    Problem,
    Quadratic,
    sensitivity,
    solve,
)

STEP = 1e-5


def planted(seed, cones, curved=False, corners=False):
    """A problem with a strict local minimum at a known point, and pairs and inequalities on every side."""
    rng = np.random.default_rng(seed)
    n = 2 * sum(cones) + 9
    x = rng.standard_normal(n)
    pairs = []
    for size in cones:
        axis = rng.standard_normal(size - 1)
        ray, zero = np.append(1, axis / np.linalg.norm(axis)), np.zeros(size)
        inside, free = ray * np.append(1.5, np.ones(size - 1)), 0.3 * rng.standard_normal(size)
        sides = [(inside, zero, zero, free)]  # G, H and their multipliers
        if corners:
            sides += [(zero, zero, -0.3 * inside, -0.2 * reflect(inside))] * 2
            sides += [(ray, zero, -0.3 * reflect(ray), 0.2 * free - inside)] * 2 * (size > 1)
        elif size > 1:
            across = np.append(0, free[1:] - ray[1:] * (free[1:] @ ray[1:]))
            sides += [(ray, 2 * reflect(ray), 0.2 * reflect(ray) + 2 * across, across - 0.1 * ray)] * 3
        side = sides[rng.integers(len(sides))]
        pairs.append(side if rng.random() < 0.5 else (side[1], side[0], side[3], side[2]))
    G, H, of_G, of_H = map(np.concatenate, zip(*pairs, strict=True))
    values = {"ineq": np.array([0, -1, 0.0]), "eq": np.zeros(2), "G": G, "H": H}
    multipliers = {"ineq": np.array([0.5, 0, 0.2]), "eq": rng.standard_normal(2), "G": of_G, "H": of_H}
    blocks, pull = {}, np.zeros(n)
    for name, value in values.items():
        A = rng.standard_normal((value.size, n)) / np.sqrt(n)
        block = Map(A, 0.0, 0.2 * rng.standard_normal(A.shape) / np.sqrt(n) if curved else None)
        blocks[name] = Map(A, value - block(x), block.C)
        pull += block.jacobian(x).T @ multipliers[name]
    lower, upper = x - 5, x + 5
    lower[0], upper[1] = x[:2]
    pull[:2] += [-0.4, 0.3]
    B = rng.standard_normal((n, n)) / np.sqrt(n)
    P = B @ B.T + 3 * np.eye(n)
    return Data(-pull - P @ x, P, cones=cones, lower=lower, upper=upper, **blocks), x


def direction_for(data, seed):
    rng, n = np.random.default_rng(seed), data.q.size
    blocks = {
        name: Map(rng.standard_normal(block.A.shape) / n, rng.standard_normal(block.b.size))
        for name, block in data.blocks.items()
    }
    P = rng.standard_normal((n, n)) / n
    q, lower, upper = rng.standard_normal((3, n))
    return Data(q, P + P.T, lower=lower, upper=upper, **blocks)


def moved(data, change, t):
    blocks = {
        name: Map(block.A + t * getattr(change, name).A, block.b + t * getattr(change, name).b, block.C)
        for name, block in data.blocks.items()
    }
    parts = {name: getattr(data, name) + t * getattr(change, name) for name in ("q", "P", "lower", "upper")}
    return data.but(**parts, **blocks)


def arguments(change):
    blocks = {name: Affine(block.A, block.b) for name, block in change.blocks.items()}
    return {"objective": Quadratic(change.P, change.q), "bounds": (change.lower, change.upper), **blocks}


def along(gradient, change):
    """The product of a gradient with a change of all the data."""
    total = gradient.objective @ change.q + np.sum(gradient.matrices.objective * change.P)
    total += gradient.bounds[0] @ change.lower + gradient.bounds[1] @ change.upper
    for name, block in change.blocks.items():
        total += getattr(gradient, name) @ block.b + np.sum(getattr(gradient.matrices, name) * block.A)
    return total


def solved(problem, x0=None, **options):
    result = solve(problem, x0, **options)
    assert result.success, result.message
    return result


def derivative_of(problem, x0=None, **options):
    return sensitivity(problem, solved(problem, x0), **options)


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-5 * max(1, np.abs(expected).max()))


def central(function, step=STEP):
    return (function(step) - function(-step)) / (2 * step)


CONES = [[1] * 6, [2, 2, 2], [3, 3, 3, 1], [4, 7], [30], [1, 2, 3, 5]]


@pytest.mark.parametrize("corners", [False, True])
@pytest.mark.parametrize("form", ["matrices", "sparse", "hessians"])
@pytest.mark.parametrize("seed", range(len(CONES)))
def test_both_directions_agree_with_differences(seed, form, corners):
    data, x = planted(seed, CONES[seed], curved=form == "hessians", corners=corners)
    change = direction_for(data, seed)
    derivative = derivative_of(data.problem(form), x)
    assert_allclose(derivative.x, x, atol=1e-10)
    ends = {t: derivative_of(moved(data, change, t).problem(form), x).x for t in (STEP, -STEP)}
    assert all(moved(data, change, t).violation(end) < 1e-11 for t, end in ends.items())
    expected = central(ends.get)
    assert_close(derivative.forward(**arguments(change)), expected)
    if form != "hessians":
        weights = np.cos(np.arange(x.size))
        assert_close(along(derivative.backward(weights), change), weights @ expected)
        value = central(lambda t: moved(data, change, t).objective(ends[t]))
        assert_close(along(derivative.value_gradient(), change), value)


@pytest.mark.parametrize("name", ["objective", *BLOCKS])
def test_vectors_alone_beside_plain_solves(name):
    """Nothing here but `solve` finds the points that are differenced."""
    data, x = planted(7, [3, 1, 4], curved=True)
    derivative, change = derivative_of(data.problem("hessians"), x), direction_for(data, 0)
    vector = change.q if name == "objective" else getattr(change, name).b

    def solution(t):
        block = getattr(data, name, None)
        part = (
            {"q": data.q + t * vector}
            if name == "objective"
            else {name: Map(block.A, block.b + t * vector, block.C)}
        )
        return solved(data.but(**part).problem("hessians"), x, tol=1e-12).x

    expected, weights = central(solution, 1e-4), np.cos(np.arange(x.size))
    assert_close(derivative.forward(**{name: vector}), expected)
    assert_close(getattr(derivative.backward(weights), name) @ vector, weights @ expected)


@pytest.mark.parametrize("smoothing", [1e-6, 1e-2])
@pytest.mark.parametrize("corners", [False, True])
@pytest.mark.parametrize("seed", range(len(CONES)))
def test_smoothing_differentiates_the_central_path(seed, corners, smoothing):
    data, x = planted(seed, CONES[seed], corners=corners)
    change = direction_for(data, seed)
    derivative = derivative_of(data.problem(), x, smoothing=smoothing)
    G, H = data.G(derivative.x), data.H(derivative.x)
    for rows in slices(data.cones):
        product = np.append(G[rows] @ H[rows], G[rows][0] * H[rows][1:] + H[rows][0] * G[rows][1:])
        assert_allclose(product, smoothing * np.eye(product.size)[0], atol=1e-10)
    ends = {
        t: derivative_of(moved(data, change, t).problem(), x, smoothing=smoothing).x for t in (STEP, -STEP)
    }
    expected, weights = central(ends.get), np.cos(np.arange(x.size))
    assert_close(derivative.forward(**arguments(change)), expected)
    assert_close(along(derivative.backward(weights), change), weights @ expected)
    value = central(lambda t: moved(data, change, t).objective(ends[t]))
    assert_close(along(derivative.value_gradient(), change), value)


@pytest.mark.parametrize("seed", range(4))
def test_units_change_nothing(seed):
    data, x = planted(seed, [3, 1, 1, 4])
    expected = derivative_of(data.problem(), x).forward(H=np.ones(9), objective=np.ones(x.size))
    units = 10.0 ** np.random.default_rng(seed).uniform(-3, 3, x.size)
    factors = {"ineq": 1e-4, "eq": 1e3, "G": 1e4, "H": 1e-3}
    blocks = {
        name: Map(block.A * units, block.b).scaled(factors[name]) for name, block in data.blocks.items()
    }
    objective = {"q": 1e3 * data.q * units, "P": 1e3 * data.P * np.outer(units, units)}
    other = data.but(lower=data.lower / units, upper=data.upper / units, **objective, **blocks)
    found = derivative_of(other.problem(), x / units).forward(H=1e-3, objective=1e3 * units)
    assert_close(units * found, expected)


def test_sparse_gradients_have_the_matrices_own_patterns():
    A = sp.csr_array(sp.diags([np.full(30, 3.0), -np.ones(29)], [0, 1]))
    offset = np.cos(np.arange(30.0))
    derivative = derivative_of(Problem(G=Affine(sp.eye(30)), H=Affine(A, offset), cones=[1] * 30))
    found = derivative.backward(np.ones(30)).matrices
    assert (found.objective, found.ineq, found.eq, found.box) == (None,) * 4
    assert_array_equal(found.H.indices, A.indices)
    # The positive entries solve their own rows, so d(Σx) = −1ᵀA⁻¹·dA·x among them.
    on = np.flatnonzero(derivative.x > 1e-9)
    adjoint = np.zeros(30)
    adjoint[on] = -np.linalg.solve(A.toarray()[np.ix_(on, on)].T, np.ones(on.size))
    assert_allclose(found.H.toarray(), np.outer(adjoint, derivative.x) * (A.toarray() != 0), atol=1e-9)


@pytest.mark.parametrize("smoothing", [0, 1e-3])
@pytest.mark.parametrize("with_objective", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_box_pairs(seed, with_objective, smoothing):
    rng, pairs = np.random.default_rng(seed), 8
    n = pairs + 2 * with_objective
    A, b = np.eye(pairs, n) + 0.2 * rng.standard_normal((pairs, n)), 2 * rng.standard_normal(pairs)
    lower = np.array([-1, -1, -1, -1, 0, -np.inf, -np.inf, 0.3])
    upper = np.array([1, 1, 1, 0.5, np.inf, 0, np.inf, 0.3])
    dA, (db, dl, du) = 0.1 * rng.standard_normal(A.shape), rng.standard_normal((3, pairs))
    du[-1] = dl[-1]
    objective = Quadratic(np.eye(n), rng.standard_normal(n)) if with_objective else None

    def at(t, x0=None):
        box = Box(Affine(A + t * dA, b + t * db), lower + t * dl, upper + t * du, on=np.arange(pairs))
        return derivative_of(Problem(objective, box=box), x0, smoothing=smoothing)

    derivative, weights = at(0), rng.standard_normal(n)
    expected = central(lambda t: at(t, derivative.x).x)
    assert_close(derivative.forward(box=Box(Affine(dA, db), dl, du)), expected)
    back = derivative.backward(weights)
    total = back.box.F @ db + back.box.lower @ dl + back.box.upper @ du + np.sum(back.matrices.box.F * dA)
    assert_close(total, weights @ expected)


@pytest.mark.parametrize("target", [[1.0, 3, 4], [9, 3, 4], [-9, 3, 4]])
def test_a_cone_constraint_is_a_pair_with_a_zero_member(target):
    problem = Problem(
        Quadratic(np.eye(3), -np.array(target)), Affine(np.eye(3)), Affine(np.zeros((3, 3))), [3]
    )
    change = np.array([0.3, -1, 2])

    def projection(t):
        v = target + t * change
        height = max((v[0] + np.linalg.norm(v[1:])) / 2, 0)
        return np.append(max(v[0], height), v[1:] * min(1, height / np.linalg.norm(v[1:])))

    assert_close(derivative_of(problem).forward(objective=-change), central(projection))


def test_a_list_of_blocks_of_all_kinds():
    """Each inequality holds one variable at 1."""
    curved = Function(
        lambda x: x[2:] ** 2 - 1, lambda x: [0, 0, 2 * x[2]], lambda x, v: np.diag([0, 0, 2 * v[0]])
    )
    blocks = [Affine([[1, 0, 0]], -1), Affine(sp.csr_array([[0, 1.0, 0]]), -1), curved]
    back = derivative_of(Problem(Quadratic(np.eye(3), np.full(3, -2)), ineq=blocks)).backward(np.ones(3))
    assert_allclose(back.ineq, [-1, -1, -0.5])
    assert_allclose(back.matrices.ineq.toarray(), [[-1, -1, -1], [0, -1, 0], [0, 0, 0]], atol=1e-9)


def two_pairs(offset):
    """x = max(−offset, 0)"""
    return Problem(G=Affine(np.eye(2)), H=Affine(np.eye(2), offset), cones=[1, 1])


DEGENERATE = {
    "cone 1": two_pairs([-1.0, 0.0]),
    "cone 0": Problem(G=Affine(np.eye(3)), H=Affine(np.eye(3), [-5.0, 3, 4]), cones=[3]),
    r"ineq\[1\]": Problem(Quadratic(np.eye(2), [-2.0, -1]), ineq=Affine(np.eye(2), -1)),
    r"the upper bound of x\[1\]": Problem(Quadratic(np.eye(2), [-2.0, -1]), bounds=(None, 1)),
    "box pair 1": Problem(box=Box(Affine(np.eye(2), [-0.5, -1]), 0, 1)),
    "cone 0 ": Problem(Quadratic(np.eye(2), [0.0, 1]), Affine([[1, 0]]), Affine([[0, 1]]), [1]),
}


@pytest.mark.parametrize("place", DEGENERATE)
def test_a_degenerate_place_is_named_and_smoothing_helps(place):
    problem = DEGENERATE[place]
    result = solved(problem)
    with pytest.raises(NoDerivativeError, match=rf"{place.strip()} is degenerate.*smoothing"):
        sensitivity(problem, result)
    smooth = sensitivity(problem, result, smoothing=1e-8)
    assert_allclose(smooth.x, result.x, atol=1e-2)


@pytest.mark.parametrize("seed", range(8))
def test_a_degenerate_inequality_shows_through_ill_conditioning(seed):
    """The unconstrained minimum lies on the second inequality, and the data is exact."""
    rng = np.random.default_rng(seed)
    x, A, B = rng.integers(1, 9, 5), rng.integers(1, 9, (2, 5)), 200 + rng.integers(-5, 5, (6, 5))
    P = B.T @ B
    with pytest.raises(NoDerivativeError, match=r"ineq\[1\] is degenerate"):
        derivative_of(Problem(Quadratic(P, -P @ x), ineq=Affine(A, -A @ x - [1, 0])))


def test_a_kink_can_be_left_to_the_calls_that_see_it():
    derivative = derivative_of(two_pairs([-1.0, 0.0]), variables=[0])
    assert_allclose(derivative.backward([1, 0]).H, [-1, 0], atol=1e-12)
    assert_allclose(derivative.forward(H=[1, 0]), [-1, 0], atol=1e-12)
    for ask in (lambda: derivative.backward([1, 1]), lambda: derivative.forward(H=[0, 1])):
        with pytest.raises(NoDerivativeError, match="cone 1 is degenerate"):
            ask()


def test_at_a_kink_smoothing_gives_the_mean_of_both_slopes():
    derivative = derivative_of(two_pairs([-1.0, 0.0]), smoothing=1e-10)
    assert_allclose(derivative.forward(H=[1, 1]), [-1, -0.5], atol=1e-6)


def test_a_solution_that_is_not_isolated():
    """Any x₁ within its bounds will do."""
    problem = Problem(Quadratic(np.diag([2.0, 0]), [-2, 0]), bounds=([-5, 0], [5, 4]))
    result = solved(problem, [0, 1])
    with pytest.raises(NoDerivativeError, match=r"not isolated.*x\[1\].*smoothing"):
        sensitivity(problem, result)
    partial = sensitivity(problem, result, variables=[0])
    assert partial.unique.tolist() == [True, False]
    assert_allclose(partial.forward(objective=[1, 0])[0], -0.5)
    assert_allclose(partial.backward([1, 0]).objective, [-0.5, 0])
    for ask in (lambda: partial.backward([1, 1]), lambda: partial.forward(objective=[0, 1])):
        with pytest.raises(NoDerivativeError, match=r"x\[1\], which is not unique"):
            ask()
    # The barrier −μ·log(x₁) − μ·log(4 − x₁) has its minimum at 2, and the curvature μ/2 there.
    smooth = sensitivity(problem, result, smoothing=1e-4)
    assert_allclose([smooth.x[1], smooth.forward(objective=[0, 1])[1]], [2, -2e4])


@pytest.mark.parametrize("offset", [1e-3, 1e-5, 1e-7, 1e-12])
@pytest.mark.parametrize(("power", "centre"), [(4, 0.0), (4, 2.0), (6, 2.0)])
def test_vanishing_curvature_is_refused(power, centre, offset):
    """Wherever the solve has stopped."""
    flat = Objective(
        lambda x: (x[0] - 1) ** 2 + (x[1] - centre) ** power,
        lambda x: [2 * (x[0] - 1), power * (x[1] - centre) ** (power - 1)],
        lambda x: np.diag([2, power * (power - 1) * (x[1] - centre) ** (power - 2)]),
    )
    problem = Problem(flat)
    result = solved(problem, [0.0, 1.0])
    result.x[1] = centre + offset
    with pytest.raises(NoDerivativeError, match=r"x\[1\]"):
        sensitivity(problem, result)


def test_small_curvature_is_not_taken_for_none():
    n = 3000
    P = sp.diags([-np.ones(n - 1), np.full(n, 2.0), -np.ones(n - 1)], [-1, 0, 1], format="csr")
    k = np.arange(1, n + 1)
    assert_allclose(
        derivative_of(Problem(Quadratic(P))).forward(objective=-1), k * (n + 1 - k) / 2, rtol=1e-6
    )


@pytest.mark.parametrize("multipliers", [None, [1.0, 0], [0, 1.0]])
def test_multipliers_that_are_not_unique(multipliers):
    """The same inequality twice, whichever way the multiplier is shared."""
    problem = Problem(Quadratic(np.eye(2), [-2.0, -2]), ineq=Affine(np.ones((2, 2)), -2))
    result = solved(problem)
    if multipliers is not None:
        result.multipliers.ineq[:] = multipliers
    derivative = sensitivity(problem, result)
    assert_allclose(derivative.forward(objective=[1, 0]), [-0.5, 0.5], atol=1e-9)
    assert_allclose(derivative.forward(ineq=[1, 1]), [-0.5, -0.5], atol=1e-9)
    assert_allclose(derivative.backward([1, 0]).ineq.sum(), -0.5, atol=1e-9)
    with pytest.raises(NoDerivativeError, match=r"ineq\[[01]\] is redundant"):
        derivative.forward(ineq=[1, 0])


def test_curved_constraints_may_repeat_but_not_just_touch():
    """The top of the unit disc, within a second disc. Its multipliers are not unique."""

    def top(radius):
        centres, radii = np.array([[0, 0], [0, 1 - radius]]), np.array([1, radius])
        discs = Function(
            lambda x: ((x - centres) ** 2).sum(axis=1) - radii**2,
            lambda x: 2 * (x - centres),
            lambda x, weights: 2 * weights.sum() * np.eye(2),
        )
        return derivative_of(Problem(Quadratic(None, [0, -1]), ineq=discs))

    assert_allclose(top(1).forward(objective=[1, 0]), [-1, 0], atol=1e-8)
    with pytest.raises(NoDerivativeError, match=r"ineq\[[01]\] is degenerate"):
        top(2)


def test_what_is_refused():
    problem = two_pairs([-1.0, 1.0])
    result = solved(problem)
    derivative = sensitivity(problem, result)
    data, x = planted(0, [3], curved=True)
    unsolved = solve(Problem(eq=Affine([[1.0], [1.0]], [0, 1])))
    for error, text, call in [
        (ValueError, "Only a solved result", lambda: sensitivity(unsolved._problem, unsolved)),
        (ValueError, "problem that was solved", lambda: sensitivity(two_pairs([-2.0, 1.0]), result)),
        (
            ValueError,
            "numbers of their constraints",
            lambda: sensitivity(Problem(Quadratic(np.eye(2))), result),
        ),
        (ValueError, "result.x has length 2", lambda: sensitivity(data.problem("hessians"), result)),
        (TypeError, "must be a Result", lambda: sensitivity(problem, result.x)),
        (ValueError, "smoothing is -1", lambda: sensitivity(problem, result, smoothing=-1)),
        (ValueError, "smoothing is nan", lambda: sensitivity(problem, result, smoothing=np.nan)),
        (ValueError, "variables must index", lambda: sensitivity(problem, result, variables=[2])),
        (ValueError, "H has length 3", lambda: derivative.forward(H=np.ones(3))),
        (ValueError, r"H\[1\] is nan", lambda: derivative.forward(H=[0, np.nan])),
        (ValueError, r"G.A has shape \(2, 3\)", lambda: derivative.forward(G=Affine(np.ones((2, 3))))),
        (TypeError, "must be a vector", lambda: derivative.forward(G=Function(np.sin))),
        (ValueError, "the problem has none", lambda: derivative.forward(objective=[1, 1])),
        (ValueError, "no box pairs", lambda: derivative.forward(box=Box([1, 1]))),
        (ValueError, "Only a contact problem", lambda: derivative.forward(mu=1)),
        (ValueError, "weights has length 1", lambda: derivative.backward([1])),
        (ValueError, "Hessian", lambda: derivative_of(data.problem("jacobians"), x)),
    ]:
        with pytest.raises(error, match=text):
            call()


def test_equations_need_no_hessians():
    problem = Problem(G=Affine([[1.0]]), H=Function(lambda x: np.exp(x) - 2, jac=np.exp), cones=[1])
    assert_allclose(derivative_of(problem).forward(H=[1]), [-0.5])


def test_threads_share_a_derivative_and_nothing_of_the_callers_changes():
    data, x = planted(1, [3, 5, 1])
    problem = data.problem()
    result = solved(problem, x + 0.01)
    before, weights = result.x.copy(), np.eye(x.size)
    derivative = sensitivity(problem, result)
    with ThreadPoolExecutor(3) as pool:
        rows = list(pool.map(lambda w: derivative.backward(w).objective, weights))
    assert_allclose(rows, np.array([derivative.forward(objective=w) for w in weights]).T, atol=1e-9)
    assert_array_equal(result.x, before)
    assert_array_equal(weights, np.eye(x.size))
