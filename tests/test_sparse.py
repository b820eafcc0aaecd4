"""The sparse path, awkward Newton matrices, and recovery from a bad subproblem or branch."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import nnls
from support import Data, Map, assert_solved

from bench.problems import project
from bench.problems.paper import banded
from socmpcc import Affine, Objective, Problem, solve

# A single pair is factorised as a dense matrix, and many copies of it as a sparse one.
each_count = pytest.mark.parametrize("copies", [1, 200])


def solved(data, form="sparse", x0=None, **options):
    result = solve(data.problem(form), np.zeros(data.q.size) if x0 is None else x0, **options)
    assert_solved(data, result)
    return result


def repeated(data, copies):
    def diagonal(matrix):
        return sp.block_diag([sp.csr_array(matrix)] * copies, format="csr")

    blocks = {name: Map(diagonal(block.A), np.tile(block.b, copies)) for name, block in data.blocks.items()}
    P = None if data.P is None else diagonal(data.P)
    return data.but(q=np.tile(data.q, copies), P=P, cones=list(data.cones) * copies, **blocks)


@pytest.mark.parametrize(("cones", "size"), [(150, 1), (75, 2), (50, 3), (5, 30), (1, 150)])
def test_sparse_equals_dense(cones, size):
    data = Data.of(banded(cones, size))
    # Zeros that are stored might be dropped, so a rotation of the variables makes the data truly dense.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=data.P.shape))[0]
    blocks = {name: Map(block.A @ rotation, block.b) for name, block in data.blocks.items()}
    dense = solved(data.but(P=data.P.toarray(), **blocks), "matrices")
    sparse = solved(data)
    assert_allclose(rotation @ dense.x, sparse.x, atol=1e-6)


def test_sparse_jacobians_from_callbacks_equal_matrices():
    data = Data.of(banded(200))
    learnt = solved(data, "jacobians")
    assert learnt.fun == pytest.approx(solved(data).fun, rel=1e-3)  # the minima may be neighbours
    assert_allclose(solve(data.problem("matrices"), warm_start=learnt).x, learnt.x, atol=1e-5)


@pytest.mark.parametrize("cones", [[3] * 1000, [3000], [1000, 1, 2, 1997]], ids=["threes", "one", "mixed"])
def test_large_projection_as_a_complementarity_problem(cones):
    target, identity = np.random.default_rng(0).normal(size=3000), sp.identity(3000, format="csr")
    data = Data(np.ones(3000), None, Map(identity), Map(identity, -target), cones)
    assert_allclose(solved(data).x, project(target, cones), atol=1e-7)


@pytest.mark.parametrize("block", ["eq", "ineq"])
def test_dense_row(block):
    n = 5000
    target = np.random.default_rng(0).normal(size=n) + 1
    data = Data(-target, sp.identity(n, format="csr"), **{block: Map(sp.csr_array(np.ones((1, n))), -1)})
    assert_allclose(solved(data).x, target - (target.sum() - 1) / n, atol=1e-7)


def test_dense_column():
    # y = max(target − t, 0), and the objective sets t = 0.3.
    n = 5000
    target, identity = np.random.default_rng(0).normal(size=n), sp.eye(n, n + 1, format="csr")
    shared = sp.hstack([sp.identity(n), np.ones((n, 1))], format="csr")
    last = np.append(np.zeros(n), 1.0)
    data = Data(-0.3 * last, sp.diags(last, format="csr"), Map(identity), Map(shared, -target), [1] * n)
    assert_allclose(solved(data).x, np.append(np.maximum(target - 0.3, 0), 0.3), atol=1e-6)


@each_count
def test_singular_objective_with_unused_variables_and_dependent_rows(copies):
    data = Data(
        q=np.array([-1.0, -1, 0, 0, 0]),
        P=np.pad(np.ones((2, 2)), (0, 3)),
        G=Map([0, 0, 1, 0, 0]),
        H=Map([0, 0, 0, 1, 0]),
        cones=[1],
        eq=Map([[0, 0, 1, 1, 0], [0, 0, 2, 2, 0]], [-1, -2]),
    )
    result = solved(repeated(data, copies))
    assert result.fun == pytest.approx(-0.5 * copies)
    assert np.abs(result.x).max() <= 10


@each_count
def test_indefinite_objective_that_is_convex_on_the_constraints(copies):
    data = Data(np.array([-3.0, 0]), np.diag([4.0, -1]), eq=Map([1, -1]))
    assert_allclose(solved(repeated(data, copies)).x, 1, atol=1e-6)


@each_count
def test_concave_objective_ends_at_a_vertex(copies):
    data = Data(np.array([0.1, 0.1]), -np.eye(2), Map([1, 0]), Map([0, 1]), [1], upper=2)
    x = solved(repeated(data, copies), x0=np.tile([1.0, 0.5], copies)).x
    assert_allclose(x, np.tile([2, 0], copies), atol=1e-7)


@each_count
@pytest.mark.parametrize("surplus", [1.0, 1e-2, 1e-4])
def test_unbounded_subproblem_raises_the_penalty(copies, surplus):
    # Convex on x₀ = x₁, but the penalised objective is unbounded until the penalty passes 1 + 1/surplus.
    data = Data(np.array([-surplus, 0]), np.diag([1 + surplus, -1]), eq=Map([1, -1]))
    result = solved(repeated(data, copies), initial_penalty=1e-3)
    assert result.history[0].penalty == 1e-3
    assert_allclose(result.x, 1, atol=1e-5 / surplus)


@each_count
def test_objective_that_falls_without_limit_between_the_branches(copies):
    data = Data(np.array([-2.0, -2]), np.array([[1.0, -10], [-10, 1]]), Map([1, 0]), Map([0, 1]), [1])
    result = solved(repeated(data, copies), x0=np.tile([1.0, 0.9], copies), initial_penalty=1e-3)
    assert result.fun == pytest.approx(-2 * copies)


def test_subproblem_that_is_unbounded_for_every_penalty():
    quartic = Objective(lambda x: -(x[0] ** 4) + x[1] ** 2, lambda x: [-4 * x[0] ** 3, 2 * x[1]])
    result = solve(Problem(quartic, ineq=Affine([[1, 0], [-1, 0]], -1)), [0.5, 1.0], initial_penalty=1e-3)
    assert result.success, result.message
    assert_allclose(result.x, [1, 0], atol=1e-6)


@each_count
@pytest.mark.parametrize("start", [(0, 0), (1, 0), (0, 1), (5, 0), (1, 1)])
@pytest.mark.parametrize("warm", [False, True], ids=["cold", "warm"])
def test_leaves_a_biactive_point_that_has_descent(copies, start, warm):
    # On the branch x₁ = 0 the best point is the origin, from which the other branch leads down.
    data = repeated(Data(np.array([1.0, -1]), np.eye(2), Map([1, 0]), Map([0, 1]), [1]), copies)
    options = {"warm_start": solved(data.but(q=-data.q))} if warm else {}
    result = solved(data, x0=np.tile(start, copies), **options)
    assert_allclose(result.x, np.tile([0, 1], copies), atol=1e-6)


@pytest.mark.parametrize("slope", [1e-3, 1.0])
def test_leaves_the_apex_of_a_cone_that_has_descent(slope):
    q = np.array([1.0, 0, 0, 0, 3 * slope, -4 * slope])
    data = Data(q, np.eye(6), Map(np.eye(3, 6)), Map(np.eye(3, 6, 3)), [3])
    result = solved(data, x0=np.eye(6)[0])
    assert_allclose(result.x, np.append(np.zeros(3), project(-q[3:], [3])), atol=1e-6)


def test_no_branch_at_a_biactive_solution_leads_down():
    """A convex problem on each branch, so the answer must be the minimum of every branch that it is on."""
    pairs, biactive = 4, 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        root = rng.normal(size=(2 * pairs, 2 * pairs))
        P, q = root.T @ root, rng.normal(size=2 * pairs)
        data = Data(q, P, Map(np.eye(pairs, 2 * pairs)), Map(np.eye(pairs, 2 * pairs, pairs)), [1] * pairs)
        result = solved(data, "matrices", x0=rng.uniform(0, 3, 2 * pairs))
        zero = result.x < 1e-7
        biactive += np.any(zero[:pairs] & zero[pairs:])
        choices = [[j for j in (i, i + pairs) if zero[(j + pairs) % (2 * pairs)]] for i in range(pairs)]
        for free in map(list, itertools.product(*choices)):
            best = np.zeros(2 * pairs)
            best[free] = nnls(root[:, free], -np.linalg.solve(root.T, q))[0]
            assert result.fun <= data.objective(best) + 1e-6, seed
    assert biactive >= 50
