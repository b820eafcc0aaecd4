"""The augmented Lagrangian: its value against the formula, and its derivatives against differences."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from support import Data, Map, largest, nearest_pair, polar, slices

from socmpcc._backend import core

LAYOUTS = {"scalars": [1] * 6, "twos": [2] * 3, "threes": [3] * 3, "mixed": [4, 1, 2, 7, 3], "one": [12]}
SEEDS = range(6)
STEP = 1e-6
each_treatment = pytest.mark.parametrize("treatment", ["aggregate", "relax", "project"])
each_layout = pytest.mark.parametrize("cones", LAYOUTS.values(), ids=LAYOUTS)


@dataclass
class Lagrangian:
    """One treatment of one problem, at random multipliers."""

    data: Data
    treatment: str
    rng: np.random.Generator
    form: str = "matrices"
    penalty: float = 2.5

    def __post_init__(self):
        self.problem = self.data.problem(self.form)
        self.multipliers = {k: self.rng.normal(size=block.b.size) for k, block in self.data.blocks.items()}
        self.products = self.rng.uniform(0, 3, len(self.data.cones))
        self.x, self.direction = self.rng.normal(size=(2, self.data.q.size))

    def probe(self, x=None, direction=None, shift=0.0):
        """The core's value, gradient, K·direction and K⁻¹·direction, where K is the Hessian plus shift·I."""
        x = self.x if x is None else x
        direction = self.direction if direction is None else direction
        multipliers = np.concatenate(list(self.multipliers.values()))
        state = (self.treatment, multipliers, self.products, self.penalty)
        return core.probe_lagrangian(self.problem._instance(x).model, x, *state, direction, shift)

    def value(self, x):
        """`f + ρ/2 (dist²(c + y/ρ, C) − ‖y/ρ‖²)`, summed over the constraints `c ∈ C`."""
        data, penalty = self.data, self.penalty
        shifted = {k: block(x) + self.multipliers[k] / penalty for k, block in data.blocks.items()}
        gaps = [np.maximum(shifted["ineq"], 0), shifted["eq"]]
        multipliers = list(self.multipliers.values())
        if self.treatment == "project":
            for rows in slices(data.cones):
                pair = shifted["G"][rows], shifted["H"][rows]
                gaps += list(np.subtract(pair, nearest_pair(*pair)))
        else:
            groups = slices(data.cones) if self.treatment == "relax" else [slice(None)]
            products = np.array([data.G(x)[rows] @ data.H(x)[rows] for rows in groups])
            multipliers.append(self.products[: len(groups)])
            gaps += [polar(shifted[side], data.cones) for side in "GH"]
            gaps.append(np.maximum(products + multipliers[-1] / penalty, 0))
        gaps, multipliers = np.concatenate(gaps), np.concatenate(multipliers)
        return data.objective(x) + penalty / 2 * gaps @ gaps - multipliers @ multipliers / (2 * penalty)

    def hessian(self):
        return np.array([self.probe(direction=unit)[2] for unit in np.eye(self.x.size)])


def random_lagrangian(cones, treatment, seed, form="matrices", n=7):
    rng = np.random.default_rng(seed)

    def block(rows):
        C = None if form in ("matrices", "sparse") else rng.normal(size=(rows, n)) / n
        return Map(rng.normal(size=(rows, n)) / 2, rng.normal(size=rows), C)

    P = rng.normal(size=(n, n))
    m = sum(cones)
    data = Data(rng.normal(size=n), P + P.T, block(m), block(m), cones, ineq=block(3), eq=block(2))
    return Lagrangian(data, treatment, rng, form)


def difference(function, x, direction):
    return (function(x + STEP * direction) - function(x - STEP * direction)) / (2 * STEP)


def assert_close(actual, expected, tol):
    assert largest(actual - expected) <= tol * max(1.0, largest(expected))


def assert_curvature(lagrangian):
    """At a distance ε from its set a pair has curvature of the order of ε, and the matrix errs by ε²."""
    data, multipliers = lagrangian.data, lagrangian.multipliers
    for rows in slices(data.cones):
        values = np.array([data.blocks[side](lagrangian.x)[rows] for side in "GH"])
        shifted = values + np.array([multipliers[side][rows] for side in "GH"]) / lagrangian.penalty
        nearest = np.array(nearest_pair(*shifted))
        near = 10 * nearest / (np.linalg.norm(nearest) or 1.0) + 0.005 * (shifted - nearest)
        multipliers["G"][rows], multipliers["H"][rows] = lagrangian.penalty * (near - values)
    expected = difference(lambda x: lagrangian.probe(x)[1], lagrangian.x, lagrangian.direction)
    assert_close(lagrangian.probe()[2], expected, 5e-6)


def assert_solves_exactly_when_definite(lagrangian):
    hessian = lagrangian.hessian()
    assert_close(hessian, hessian.T, 1e-12)
    spectrum = np.linalg.eigvalsh(hessian)
    gap = 1e-4 * largest(spectrum)
    assert lagrangian.probe(shift=-spectrum[0] - gap)[3] is None
    shift = -spectrum[0] + gap
    solution = lagrangian.probe(shift=shift)[3]
    assert solution is not None
    assert_close(hessian @ solution + shift * solution, lagrangian.direction, 1e-9)


@each_treatment
@each_layout
@pytest.mark.parametrize("form", ["sparse", "hessians"])
def test_value_and_gradient(treatment, cones, form):
    for seed in SEEDS:
        lagrangian = random_lagrangian(cones, treatment, seed, form)
        x, direction = lagrangian.x, lagrangian.direction
        value, gradient, *_ = lagrangian.probe()
        assert value == pytest.approx(lagrangian.value(x), rel=1e-11)
        assert_close(gradient @ direction, difference(lagrangian.value, x, direction), 1e-6)


@each_treatment
@pytest.mark.parametrize("form", ["jacobians", "differences"])
def test_gradient_from_fewer_derivatives(treatment, form):
    exact, other = (random_lagrangian(LAYOUTS["mixed"], treatment, 0, name) for name in ("hessians", form))
    assert_close(other.probe()[1], exact.probe()[1], 1e-8)


@each_layout
@pytest.mark.parametrize("form", ["matrices", "sparse", "hessians"])
def test_hessian_against_differences(cones, form):
    for seed in range(20):
        assert_curvature(random_lagrangian(cones, "project", seed, form))


@each_layout
def test_factorisation_solves_with_the_hessian(cones):
    for seed in SEEDS:
        form = ("matrices", "sparse", "hessians")[seed % 3]
        assert_solves_exactly_when_definite(random_lagrangian(cones, "project", seed, form))


@pytest.mark.parametrize("cones", [[3] * 40, [120], [1] * 40 + [80]], ids=["threes", "one", "mixed"])
def test_banded_problem_with_a_dense_row_and_column(cones):
    rng, n = np.random.default_rng(0), 120

    def band():
        return sp.diags([rng.normal(size=n - k) for k in range(3)], range(3)).toarray()

    P, A = band(), band()
    A[:, 0] = rng.normal(size=n)
    data = Data(
        q=rng.normal(size=n),
        P=P + P.T,
        G=Map(np.eye(n), rng.normal(size=n)),
        H=Map(A, rng.normal(size=n)),
        cones=cones,
        ineq=Map(np.vstack([band()[::10], np.ones(n), -np.ones(n)])),
        eq=Map(np.vstack([band()[::15], rng.normal(size=n)])),
    )
    lagrangian = Lagrangian(data, "project", rng, "sparse")
    assert_curvature(lagrangian)
    assert_solves_exactly_when_definite(lagrangian)


@each_treatment
@pytest.mark.parametrize("heads", [(0, 0), (1, 0), (0, -1), (1, 1), (-1, -1), (2, 1)])
def test_finite_on_the_axis_and_at_the_apex(treatment, heads):
    rng, n = np.random.default_rng(0), 6
    data = Data(np.ones(n), np.eye(n), Map(np.eye(3, n)), Map(np.eye(3, n, 3)), [3])
    lagrangian = Lagrangian(data, treatment, rng)
    lagrangian.multipliers = {"G": np.zeros(3), "H": np.zeros(3)}
    parts = lagrangian.probe(np.kron(heads, [1.0, 0, 0]), shift=1e5)
    assert np.isfinite(np.hstack(parts)).all()
