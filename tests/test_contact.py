"""Frictional contact, against solutions by hand, the laws themselves, and Clarabel."""

import pickle
from pathlib import Path

import clarabel
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from bench.problems import load, natural_residual
from bench.problems._contact import contact_case
from socmpcc import Problem, solve
from socmpcc.models import ContactProblem, frictional_contact

LAWS = ("coulomb", "convex")
DATA = Path(__file__).parents[1] / ".." / "shared" / "data" / "fclib"


def random_contacts(seed, dim=3, contacts=8):
    rng = np.random.default_rng(seed)
    size = dim * contacts
    root = rng.standard_normal((size, size)) / np.sqrt(size)
    mu = rng.uniform(0.1, 0.8, contacts)
    mu[::3] = 0.0
    return root @ root.T + 0.5 * np.eye(size), rng.standard_normal(size), mu


@pytest.mark.parametrize(
    ("law", "q", "mu", "force", "velocity"),
    [
        ("coulomb", [1, 3, 4], 0.5, [0, 0, 0], [1, 3, 4]),
        ("coulomb", [-2, 0.3, 0.4], 0.5, [2, -0.3, -0.4], [0, 0, 0]),
        ("coulomb", [-2, 3, 4], 0.5, [2, -0.6, -0.8], [0, 2.4, 3.2]),
        ("coulomb", [-2, 3, 4], 0.0, [2, 0, 0], [0, 3, 4]),
        ("coulomb", [-1, -5], 2.0, [1, 2], [0, -3]),
        ("convex", [3, 3, 4], 0.5, [0, 0, 0], [3, 3, 4]),
        ("convex", [-2, 0.3, 0.4], 0.5, [2, -0.3, -0.4], [0, 0, 0]),
        ("convex", [-2, 3, 4], 0.5, [3.6, -1.08, -1.44], [1.6, 1.92, 2.56]),
        ("convex", [-2, 3, 4], 0.0, [2, 0, 0], [0, 3, 4]),
        ("convex", [-1, -5], 2.0, [2.2, 4.4], [1.2, -0.6]),
    ],
)
def test_a_particle_separates_sticks_or_slides(law, q, mu, force, velocity):
    problem = frictional_contact(np.eye(len(q)), q, mu, dim=len(q), law=law)
    assert problem.error(problem.start(force)) < 1e-15
    result = solve(problem)
    assert result.success
    assert_allclose(problem.forces(result), [force], atol=1e-7)
    assert_allclose(problem.velocities(result), [velocity], atol=1e-7)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_coulombs_law_holds_at_every_contact(dim, seed):
    W, q, mu = random_contacts(seed, dim)
    problem = frictional_contact(W, q, mu, dim)
    result = solve(problem)
    assert result.success
    r = problem.forces(result)
    u = (W @ r.ravel() + q).reshape(-1, dim)
    assert_allclose(np.minimum(r[:, 0], u[:, 0]), 0, atol=1e-7)
    assert (np.linalg.norm(r[:, 1:], axis=1) <= mu * r[:, 0] + 1e-7).all()
    dissipation = -np.sum(r[:, 1:] * u[:, 1:], axis=1)
    assert_allclose(dissipation, mu * r[:, 0] * np.linalg.norm(u[:, 1:], axis=1), atol=1e-6)


@pytest.mark.parametrize("dim", [2, 3])
def test_the_relaxation_minimises_energy_over_the_friction_cones(dim):
    W, q, mu = random_contacts(5, dim)
    mu += 0.05
    weights = np.ones((mu.size, dim))
    weights[:, 0] = mu
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.SecondOrderConeT(dim)] * mu.size
    A = -sp.diags(weights.ravel(), format="csc")
    expected = clarabel.DefaultSolver(sp.triu(W, format="csc"), q, A, 0 * q, cones, settings).solve().x
    problem = frictional_contact(sp.csr_array(W), q, mu, dim, "convex")
    assert_allclose(problem.forces(solve(problem)).ravel(), expected, atol=1e-3)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("compliance", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("speed", [1e-6, 1.0, 1e6])
def test_solved_means_fclibs_tolerance_in_any_units(law, compliance, speed):
    W, q, mu = random_contacts(0)
    problem = frictional_contact(compliance * W, speed * q, mu, law=law)
    result = solve(problem)
    assert result.success
    assert problem.error(result) <= 1e-8


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("mu", [0.0, 0.01, 0.7, 30.0])
def test_the_natural_residual_bounds_fclibs_error(law, mu):
    rng = np.random.default_rng(0)
    for _ in range(100):
        # Near a solution in which the contact sticks, slides, or barely touches.
        r = rng.choice([0.0, 1.0]) * np.array([1.0, -mu * rng.choice([0.5, 1.0]), 0.0])
        slip = 0.0 if r[1] == -0.5 * mu != 0 else rng.choice([0.0, 2.0])
        u = np.array([mu * slip * (law == "convex"), slip, 0.0])
        W = 10.0 ** rng.uniform(-3, 3) * np.eye(3)
        problem = frictional_contact(W, u - W @ r, mu, law=law)
        x = problem.start(r) + 10.0 ** rng.uniform(-6, 1) * rng.standard_normal(problem.n)
        assert problem.error(x) <= natural_residual(problem.G(x), problem.H(x), problem.cones)


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("dim", [2, 3])
def test_the_error_agrees_with_the_benchmarks_judge(law, dim):
    W, q, mu = random_contacts(1, dim)
    problem, case = frictional_contact(W, q, mu, dim, law), contact_case("", W, q, mu, dim, law)
    for x in np.random.default_rng(0).standard_normal((20, problem.n)):
        assert problem.error(x) == pytest.approx(case.judge(x).residual, rel=1e-12)


@pytest.mark.parametrize("law", LAWS)
def test_the_system_is_square_and_stays_sparse(law):
    contacts = 50_000
    W = sp.diags([-1.0, 4.0, -1.0], [-1, 0, 1], shape=(3 * contacts,) * 2)
    problem = frictional_contact(W, np.ones(3 * contacts), np.tile([0.0, 0.3], contacts // 2), law=law)
    assert isinstance(problem, ContactProblem) and isinstance(problem, Problem)
    assert problem.objective is None
    assert problem.G.A.shape == problem.H.A.shape == (problem.n, problem.n)
    assert problem.G.A.nnz + problem.H.A.nnz <= 2 * W.nnz


def test_a_start_from_the_forces_is_a_solution_already():
    problem = frictional_contact(*random_contacts(2))
    forces = problem.forces(solve(problem))
    x0 = problem.start(forces)
    assert_allclose(problem.start(forces.ravel()), x0)
    assert natural_residual(problem.G(x0), problem.H(x0), problem.cones) < 1e-6


def test_bodies_at_rest_need_no_force():
    problem = frictional_contact(np.eye(6), np.zeros(6), 0.3)
    result = solve(problem)
    assert result.success
    assert_allclose(problem.forces(result), 0, atol=1e-8)
    assert problem.error(problem.start([1, 0, 0, 0, 0, 0])) == pytest.approx(1.0)


def test_a_problem_owns_its_data_and_pickles():
    W, q, mu = random_contacts(3)
    problem = frictional_contact(W, q, mu)
    x = np.ones(problem.n)
    error = problem.error(x)
    W[:], q[:], mu[:] = 0, 0, 0
    assert problem.error(x) == error == pickle.loads(pickle.dumps(problem)).error(x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"W": np.ones((6, 3))}, "W must be square, but has 6 rows and 3 columns"),
        ({"W": np.eye(4)}, "W has 4 rows, but needs dim = 3"),
        ({"W": np.zeros((0, 0)), "q": []}, "W has 0 rows"),
        ({"W": sp.diags([1, np.nan, 1, 1, 1, 1])}, r"W\[1, 1\] is nan"),
        ({"q": np.ones(5)}, "q has length 5, but W has 6 rows"),
        ({"mu": [0.1, 0.2, 0.3]}, "mu has length 3, but W has 2 contacts"),
        ({"mu": [0.1, -0.2]}, r"mu\[1\] is -0.2"),
        ({"mu": np.inf}, r"mu\[0\] is inf"),
        ({"dim": 6}, "dim is 6, but must be 2 or 3"),
        ({"law": "Coulomb"}, "Did you mean 'coulomb'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        frictional_contact(**{"W": np.eye(6), "q": np.ones(6), "mu": 0.3, **change})


def test_a_point_of_another_problem_is_refused():
    with pytest.raises(ValueError, match="x has length 3, but must have length 4"):
        frictional_contact(np.eye(3), np.ones(3), 0.3).forces(np.ones(3))


@pytest.mark.skipif(not DATA.is_dir(), reason="the public contact problems are not in ../shared/data")
@pytest.mark.parametrize("law", LAWS)
def test_public_problems(law):
    cases = load(f"contact-{law}", DATA, ["Rover*", "FC2D*", "FC3D*", "Box_Stacks*"])
    assert cases
    assert [case.name for case in cases if not case.judge(solve(case.problem()).x).passed] == []
