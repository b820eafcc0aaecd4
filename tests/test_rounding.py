"""The rounding error of something huge excuses nothing that is small."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmpcc import Affine, Function, Problem, Quadratic, certify, solve

each_order = pytest.mark.parametrize("order", [1, -1], ids=["huge H", "huge G"])
each_size = pytest.mark.parametrize("huge", [1e9, 1e12, 1e15])


def fixed_pair(G, H, factors=(1, 1)):
    """A problem whose equalities allow only x = (G, H), and that point."""
    x = np.array([*G, *H], float)
    rows = [Affine(factor * part) for factor, part in zip(factors, np.split(np.eye(x.size), 2), strict=True)]
    return Problem(None, *rows, [len(G)], eq=Affine(np.eye(x.size), -x)), x


@each_order
@each_size
@pytest.mark.parametrize("source", ["variables", "coefficients"])
@pytest.mark.parametrize("direction", [[1], [1, 0, 0], [1, 1, 0]], ids=["size 1", "interior", "boundary"])
def test_small_member_must_vanish_beside_a_huge_one(order, huge, source, direction):
    small = 1e-17 * huge * np.eye(len(direction))[0] + 1e-7 * np.array(direction)
    if source == "variables":
        problem, x = fixed_pair(*[small, huge * np.array(direction)][::order])
    else:
        problem, x = fixed_pair(*[small, direction][::order], [1, huge][::order])
    assert solve(problem, x).status in ("stalled", "locally_infeasible")
    assert not certify(problem, x, tol=1e-8).feasible


@each_order
@each_size
def test_small_member_must_face_a_huge_one(order, huge):
    angle = 1e-5
    problem, x = fixed_pair(*[[1, -np.cos(angle), -np.sin(angle)], [huge, huge, 0]][::order])
    assert solve(problem, x).status in ("stalled", "locally_infeasible")


@each_order
@each_size
def test_complementary_pair_of_unequal_sizes_is_solved(order, huge):
    problem, x = fixed_pair(*[[1, -0.6, -0.8], huge * np.array([1, 0.6, 0.8])][::order])
    assert solve(problem, x).status == "solved"


@each_order
@each_size
def test_minimum_beside_a_huge_member(order, huge):
    G, H = [Affine([[1, 0]]), Affine([[0, huge]])][::order]
    result = solve(Problem(Quadratic(np.eye(2), [-0.1, -1]), G, H, [1], eq=Affine([[0, 1]], -1)), [0.1, 1])
    assert result.status == "solved"
    assert_allclose(result.x, [0, 1], atol=1e-8)


@pytest.mark.parametrize("gap", [1e-5, 1e-3])
@pytest.mark.parametrize("P", [None, np.diag([-1.0, 0])], ids=["linear", "concave"])
def test_huge_variable_does_not_hide_a_contradiction_in_another(gap, P):
    result = solve(Problem(Quadratic(P, [-1, 0]), eq=Affine([[0, 1], [0, 1]], [-1, -1 - gap])))
    assert result.status == "locally_infeasible"


@each_order
def test_growing_member_does_not_hide_a_positive_one(order):
    square = Function(lambda x: [1 + x[0] ** 2], jac=lambda x: [[2 * x[0], 0]])
    G, H = [Affine([[0, 1]]), square][::order]
    problem = Problem(Quadratic(None, [-1, 0]), G, H, [1], bounds=([0, 1e-4], np.inf))
    assert solve(problem).status in ("stalled", "locally_infeasible")
