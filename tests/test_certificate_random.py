"""Certificates of random points, against the definitions written out and against linear programming."""

import itertools

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import linprog

from socmpcc import Affine, Problem, Quadratic, certify

STRENGTH = ["K", "S", "M", "C", "W", None]
SLACK = 1e-9


def reflect(v):
    return np.r_[v[0], -v[1:]]


def random_pair(rng, size, concept):
    """An index set, a pair in it, and multipliers that the concept allows."""
    index_set = rng.choice(["I1", "I2", "I6"] if size == 1 else ["I1", "I2", "I3", "I4", "I5", "I6"])
    zero, anything = np.zeros(size), rng.standard_normal(size)
    tail = rng.standard_normal(size - 1)
    ray = np.r_[1.0, tail / norm(tail)]
    turn = np.r_[0.0, anything[1:] - ray[1:] * (anything[1:] @ ray[1:])]
    a, b, c, d = rng.uniform(0.5, 2.0, 4)
    if index_set in ("I1", "I2"):
        G, H, alpha, beta = zero, np.r_[a + 1, ray[1:]], anything, zero
    elif index_set == "I3":
        turn *= concept != "K"
        G, H, alpha, beta = a * ray, b * reflect(ray), (c - 1) * reflect(ray) + b * turn, d * ray + a * turn
    elif index_set in ("I4", "I5"):
        inward = {"K": c, "S": 0.0, "W": -c}[concept]
        G, H, alpha, beta = zero, b * ray, (a - 1) * ray - inward * reflect(ray) + turn, -d * reflect(ray)
    else:
        G, H, alpha, beta = zero, zero, anything if concept == "W" else -c * ray, -np.r_[d + 1, ray[1:]]
    return (index_set, H, G, beta, alpha) if index_set in ("I2", "I5") else (index_set, G, H, alpha, beta)


def parallel(u, v):
    return norm(u - v * (u @ v) / (v @ v)) <= SLACK * (1 + norm(u))


def in_polar(v):
    return norm(v[1:]) <= -v[0] + SLACK * (1 + norm(v))


def obeys(concept, index_set, G, H, alpha, beta):
    if index_set in ("I2", "I5"):
        return obeys(concept, {"I2": "I1", "I5": "I4"}[index_set], H, G, beta, alpha)
    if index_set == "I1":
        return not beta.any()
    if index_set == "I3":
        if concept == "K":
            return parallel(alpha, reflect(G)) and parallel(beta, reflect(H))
        orthogonal = abs(alpha @ G) + abs(beta @ H) <= SLACK * (1 + norm(alpha) + norm(beta))
        return orthogonal and parallel(G[0] * reflect(alpha) + H[0] * beta, G)
    if index_set == "I4" and not parallel(beta, reflect(H)):
        return False
    if concept == "W":
        return True
    if concept in ("M", "C"):
        rays = [reflect(H)] if index_set == "I4" else {1: [[1]], 2: [[1, 1], [1, -1]]}[G.size]
        a, b = np.dot(rays, alpha), np.dot(rays, beta)
        vanishes = np.minimum(abs(a), abs(b)) <= SLACK
        return np.all(vanishes | ((a * b > 0) & ((a < 0) | (concept == "C"))))
    if index_set == "I6":
        return in_polar(alpha) and in_polar(beta)
    inward = -alpha @ reflect(H)
    allowed = inward >= -SLACK if concept == "S" else inward > SLACK or parallel(alpha, H)
    return allowed and beta[0] <= 0


def defining_gradients(index_set, G, H):
    """The weights of the rows of G and of H in Definition 2.1."""
    whole, none = np.eye(G.size), np.zeros((0, G.size))
    first = whole if index_set in ("I1", "I4", "I6") else none if index_set == "I2" else reflect(G)
    second = whole if index_set in ("I2", "I5", "I6") else none if index_set == "I1" else reflect(H)
    return first, second


@pytest.mark.parametrize("seed", range(90))
def test_planted_multipliers_are_found_and_prove_the_claim(seed):
    rng = np.random.default_rng(seed)
    planted = "KSW"[seed % 3]
    cones = rng.integers(1, 3 if seed % 4 == 0 else 7, size=rng.integers(1, 6))
    index_sets, *parts = zip(*(random_pair(rng, size, planted) for size in cones), strict=True)
    G, H, alpha, beta = map(np.concatenate, parts)
    m = G.size
    n = rng.integers(m, 2 * m + 8)  # few variables make the multipliers far from unique
    A, B, C, D = (rng.standard_normal((rows, n)) for rows in (m, m, 3, 1))
    gradient = -(A.T @ alpha + B.T @ beta + C.T @ [1, 0, 0] + D.T @ [-1])
    scale = 10.0 ** rng.uniform(-2, 4, 2)
    blocks = (
        Affine(scale[0] * A, scale[0] * G),
        Affine(B, H),
        cones,
        Affine(C, [0, 0, -1]),
        Affine(scale[1] * D),
    )
    certificate = certify(Problem(Quadratic(None, gradient), *blocks), 1e-14 * rng.standard_normal(n))

    assert certificate.index_sets == index_sets
    assert certificate.not_checked == ()
    assert STRENGTH.index(certificate.stationarity) <= STRENGTH.index(planted)
    found = certificate.multipliers
    total = A.T @ (scale[0] * found.G) + B.T @ found.H + C.T @ found.ineq + D.T @ (scale[1] * found.eq)
    assert_allclose(total, -gradient, rtol=0, atol=1e-6 * max(1, abs(gradient).max()))
    assert found.ineq.min() >= 0
    assert found.ineq[2] == 0
    assert not found.bounds.any()
    split = (np.split(v, np.cumsum(cones)[:-1]) for v in (G, H, scale[0] * found.G, found.H))
    for pair in zip(index_sets, *split, strict=True):
        assert obeys(certificate.stationarity, *pair)

    first, second = zip(*map(defining_gradients, index_sets, parts[0], parts[1]), strict=True)
    rows = np.vstack([C[:2], D, block_diag(*first) @ A, block_diag(*second) @ B])
    values = np.linalg.svd(rows / norm(rows, axis=1, keepdims=True), compute_uv=False)
    assert certificate.smallest_singular_value == pytest.approx(values[-1] if len(rows) <= n else 0, abs=1e-7)


def strongest_by_enumeration(A, B, C, gradient):
    free, zero, below, above = (None, None), (0, 0), (None, 0), (0, None)
    pieces = {
        "K": [(below, below)],
        "M": [(below, below), (zero, free), (free, zero)],
        "C": [(below, below), (above, above)],
        "W": [(free, free)],
    }
    matrix = np.vstack([A, B, C]).T
    for concept, choices in pieces.items():
        for choice in itertools.product(choices, repeat=len(A)):
            bounds = [a for a, _ in choice] + [b for _, b in choice] + [above] * len(C)
            if linprog(np.zeros(len(bounds)), A_eq=matrix, b_eq=-gradient, bounds=bounds).status == 0:
                return concept
    return None


def test_biactive_pairs_agree_with_enumeration():
    seen = set()
    for seed in range(60):
        rng = np.random.default_rng(seed)
        pairs = rng.integers(1, 4)
        n = 2 * pairs + rng.integers(0, 3)
        A, B, C = (rng.integers(-2, 3, (rows, n)) for rows in (pairs, pairs, 2))
        gradient = rng.integers(-2, 3, n)
        problem = Problem(Quadratic(None, gradient), Affine(A), Affine(B), [1] * pairs, Affine(C))
        certificate = certify(problem, np.zeros(n))
        assert certificate.stationarity == strongest_by_enumeration(A, B, C, gradient), seed
        assert certificate.not_checked == ()
        seen.add(certificate.stationarity)
    assert seen == {"K", "M", "C", "W", None}


def test_many_biactive_pairs_with_multipliers_that_are_not_unique():
    copies = np.eye(200)
    G, H, ineq = (Affine(np.kron(copies, a)) for a in ([1, 0, 0], [0, 1, 0], [[-4, 0, 1], [0, -4, 1]]))
    problem = Problem(Quadratic(None, np.tile([1, 1, -1], 200)), G, H, [1] * 200, ineq)
    certificate = certify(problem, np.zeros(600))
    assert certificate.stationarity == "M"
    assert not (certificate.multipliers.G * certificate.multipliers.H).any()
