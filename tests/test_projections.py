"""The projections on the cone, its polar and the complementarity set."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import largest, margin, nearest_pair, reflect, slices

from bench.problems import project
from socmpcc import project_complementarity, project_cone, project_polar

LAYOUTS = {
    "scalars": [1] * 200,
    "twos": [2] * 200,
    "threes": [3] * 200,
    "mixed": [1, 4, 2, 1, 3, 17, 5, 1, 64, 8, 9] * 10,
    "large": [100_000] * 4,
}
SCALES = [1e-300, 1e-160, 1e-20, 1e20, 1e160, 1e300]
each_layout = pytest.mark.parametrize("cones", LAYOUTS.values(), ids=LAYOUTS)


def sample(rng, cones):
    """Tails of unit length, with heads that put them inside the cone, inside its polar, or between."""
    v = rng.normal(size=sum(cones))
    for rows in slices(cones):
        v[rows][1:] /= np.linalg.norm(v[rows][1:]) or 1.0
        v[rows][0] = rng.uniform(-2, 2)
    return v


def assert_complementary(a, b, cones, tol=1e-13):
    for rows in slices(cones):
        assert min(margin(a[rows]), margin(b[rows])) >= -tol
        assert abs(a[rows] @ b[rows]) <= tol


def assert_nearest(u, v):
    a, b = project_complementarity(u, v, [u.size])
    assert_complementary(a, b, [u.size])
    distances = [np.sum((p - u) ** 2 + (q - v) ** 2) for p, q in ((a, b), nearest_pair(u, v))]
    assert distances[0] == pytest.approx(distances[1], abs=1e-12), (u, v)


@pytest.mark.parametrize(
    ("v", "expected"),
    [
        ([2], [2]),
        ([-2], [0]),
        ([0, 0, 0], [0, 0, 0]),
        ([6, 3, 4], [6, 3, 4]),
        ([5, 3, 4], [5, 3, 4]),
        ([0, 3, 4], [2.5, 1.5, 2]),
        ([-5, 3, 4], [0, 0, 0]),
        ([-1, 0, 0], [0, 0, 0]),
        ([1, -3], [2, -2]),
    ],
)
def test_known_projections(v, expected):
    assert_allclose(project_cone(v, [len(v)]), expected, rtol=1e-15)
    assert_allclose(project_polar(v, [len(v)]), np.subtract(v, expected), rtol=1e-15)


@each_layout
def test_moreau_decomposition(cones):
    v = sample(np.random.default_rng(0), cones)
    inside, outside = project_cone(v, cones), project_polar(v, cones)
    assert_allclose(inside + outside, v, atol=1e-14)
    assert_complementary(inside, -outside, cones)
    assert_allclose(inside, project(v, cones), atol=1e-13)


@each_layout
def test_idempotence(cones):
    rng = np.random.default_rng(1)
    u, v = sample(rng, cones), sample(rng, cones)
    for projection in (project_cone, project_polar):
        assert largest(projection(projection(v, cones), cones) - projection(v, cones)) <= 1e-13
    pair = project_complementarity(u, v, cones)
    assert largest(np.subtract(project_complementarity(*pair, cones), pair)) <= 1e-13


@each_layout
def test_each_cone_is_projected_by_itself(cones):
    rng = np.random.default_rng(2)
    u, v = sample(rng, cones), sample(rng, cones)
    parts = [project_complementarity(u[rows], v[rows], [v[rows].size]) for rows in slices(cones)]
    assert largest(np.array(project_complementarity(u, v, cones)) - np.hstack(parts)) <= 1e-14


@pytest.mark.parametrize("size", [2, 3, 50])
@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("gap", [-1e-8, -1e-15, 0.0, 1e-15, 1e-8])
def test_near_the_boundary_against_exact_arithmetic(size, side, gap):
    v = np.random.default_rng(size).normal(size=size)
    v[0] = side * np.linalg.norm(v[1:]) * (1 + gap)
    with localcontext() as context:
        context.prec = 60
        head, *tail = map(Decimal, v)
        radius = sum(entry * entry for entry in tail).sqrt()
        low, high = max(head - radius, 0), max(head + radius, 0)
        exact = [float((high + low) / Decimal(2))] + [float((high - low) * t / radius / 2) for t in tail]
    assert largest(project_cone(v, [size]) - exact) <= 4 * np.finfo(float).eps * abs(v[0])


@pytest.mark.parametrize("scale", SCALES)
def test_projections_commute_with_scaling(scale):
    rng, cones = np.random.default_rng(3), LAYOUTS["mixed"]
    u, v = sample(rng, cones), sample(rng, cones)
    for projection in (project_cone, project_polar):
        assert_allclose(projection(scale * v, cones) / scale, projection(v, cones), atol=1e-14)
    scaled = np.array(project_complementarity(scale * u, scale * v, cones))
    assert_allclose(scaled / scale, project_complementarity(u, v, cones), atol=1e-11)


def test_a_huge_cone_does_not_swamp_a_tiny_neighbour():
    scales = np.repeat([1e200, 1e-200], 3)
    assert_allclose(project_cone(scales * [0, 3, 4, 0, 3, 4], [3, 3]), scales * ([2.5, 1.5, 2] * 2))


def test_subnormal_entries():
    unit = 2.0**-1060
    assert_array_equal(project_cone(unit * np.array([0, 6, 8]), [3]), unit * np.array([5, 3, 4]))


@pytest.mark.parametrize(("size", "count"), [(1, 50), (2, 200), (3, 500), (4, 200), (30, 100), (100_000, 6)])
def test_complementarity_against_brute_force(size, count):
    rng = np.random.default_rng(size)
    for _ in range(count):
        assert_nearest(sample(rng, [size]), sample(rng, [size]))


@pytest.mark.parametrize("size", [2, 3, 5])
@pytest.mark.parametrize("noise", [0.0, 1e-15, 1e-9, 1e-4])
def test_complementarity_at_ties_and_parallel_tails(size, noise):
    rng = np.random.default_rng(size)
    axis, other = np.eye(size - 1)[[0, -1]]
    tails = [(0 * axis, 0 * axis), (axis, 0 * axis), (axis, axis), (axis, -axis), (axis, other)]
    for heads in [(0, 0), (1, 1), (1, 0), (1, -1), (-1, -1), (3, 3), (3, 2), (0.5, 0.5)]:
        for pair in tails:
            u, v = np.column_stack([heads, pair]) + noise * rng.normal(size=(2, size))
            assert_nearest(u, v)
            assert_nearest(v, u)


@pytest.mark.parametrize("ratio", [1.0, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("size", [2, 3, 1000])
def test_a_boundary_pair_stays_however_near_one_side_is_to_the_apex(size, ratio):
    ray = sample(np.random.default_rng(size), [size])
    ray[0] = 1.0
    for pair in [(ray, ratio * reflect(ray)), (ratio * ray, reflect(ray))]:
        assert largest(np.subtract(project_complementarity(*pair, [size]), pair)) <= 1e-14


def test_arguments_are_not_changed():
    u, v = np.array([[0.0, 3, 4], [1, 1, -2]])
    project_cone(u, [3])
    project_polar(u, [3])
    project_complementarity(u, v, [3])
    assert_array_equal([u, v], [[0, 3, 4], [1, 1, -2]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: project_cone([1, 2, 3], [2, 2]), "4.*v.*3"),
        (lambda: project_polar([1, np.nan], [2]), r"v\[1\]"),
        (lambda: project_complementarity([1, 2], [1, 2, 3], [2]), "2.*v.*3"),
        (lambda: project_cone([1, 2], [2, 0]), "cones"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
