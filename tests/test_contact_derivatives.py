"""Batches of contact problems, and derivatives of their forces, beside FCLIB's error and differences."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from test_sensitivity import assert_close, central, derivative_of, solved

from bench.problems.few_contacts import random_contacts, resting_box
from socmpcc import NoDerivativeError, sensitivity
from socmpcc.models import contact_forces, frictional_contact
from socmpcc.models._contact_batch import ContactBatch
from socmpcc.models._global_contact import _UnreducedProblem

LAWS = pytest.mark.parametrize(("dim", "law"), [(3, "coulomb"), (2, "coulomb"), (3, "convex"), (2, "convex")])


def batch_of(W, q, mu, dim=3, law="coulomb", **options):
    return ContactBatch(
        W, q, mu, dim, law, tol=1e-8, time_limit=None, start=None, differentiable=True, **options
    )


@LAWS
@pytest.mark.parametrize("contacts", [1, 2, 5, 20])
def test_a_batch_meets_the_law(contacts, dim, law):
    W, q, mu = random_contacts(200 // contacts, contacts, contacts, dim)
    mu[::7, 0] = 0
    for data, forces in zip(zip(W, q, mu, strict=True), contact_forces(W, q, mu, dim, law), strict=True):
        problem = frictional_contact(*data, dim, law)
        assert problem.error(problem.start(forces)) <= 1e-8
        assert not forces.reshape(-1, dim)[data[2] == 0, 1:].any()


@LAWS
@pytest.mark.parametrize("smoothing", [0, 1e-3])
@pytest.mark.parametrize("contacts", [1, 4, 18])
def test_derivatives_in_all_the_data(contacts, smoothing, dim, law):
    (W, dW), (q, dq), (mu, dmu) = random_contacts(2, contacts, contacts + dim, dim)
    dW, weights = np.triu(dW), np.cos(np.arange(q.size))
    expected = central(
        lambda t: batch_of(W + t * dW, q + t * dq, mu + t * dmu, dim, law, smoothing=smoothing).forces
    )
    problem = frictional_contact(W, q, mu, dim, law)
    derivative = derivative_of(problem, smoothing=smoothing)
    assert_close(problem.forces(derivative.forward(W=dW, q=dq, mu=dmu)).ravel(), expected)
    back = derivative.backward(np.append(weights, np.zeros(problem.n - q.size)))
    assert_close(np.sum(back.W * dW) + back.q @ dq + back.mu @ dmu, weights @ expected)
    of_q, of_mu = batch_of(W, q, mu, dim, law, smoothing=smoothing).backward(weights)
    assert_allclose(np.append(of_q, of_mu), np.append(back.q, back.mu), atol=1e-7)


def test_smoothing_is_in_physical_units():
    """With W = I, the normal force r solves r·(r + q) = smoothing."""
    for q in (-300.0, 0.0, 0.02):
        problem = frictional_contact(np.eye(3), [q, 7, 0], 0.5)
        force = problem.forces(derivative_of(problem, smoothing=0.01).x)[0, 0]
        assert_allclose(force * (force + q), 0.01, rtol=1e-6)


@pytest.mark.parametrize("law", ["coulomb", "convex"])
def test_a_frictionless_contact_has_its_derivative_from_above(law):
    (W,), _, _ = random_contacts(1, 2, 0)
    q, weights = np.array([-3.0, 1, 2, -2, 2, -3]), np.cos(np.arange(6.0))
    forces = [contact_forces(W, q, [t, 0.2], law=law) for t in (0, 1e-7)]
    expected = (forces[1] - forces[0]) / 1e-7
    assert_allclose(batch_of(W, q, [0, 0.2], law=law).backward(weights)[1][0], weights @ expected, rtol=1e-4)
    problem = frictional_contact(sp.csr_array(W), q, [0, 0.2], law=law)
    found = problem.forces(derivative_of(problem).forward(mu=[1, 0])).ravel()
    assert_allclose(found[[0, 3, 4, 5]], expected[[0, 3, 4, 5]], atol=1e-4)


@pytest.mark.parametrize("speed", [0.05, 0.45, 3.0], ids=["sticks", "barely sticks", "slides"])
@pytest.mark.parametrize("guess", [[0, 0, 0, 0], [1, 0, 0, 1], [0, 1, 1, 0]])
def test_a_box_on_four_corners_has_a_unique_motion(speed, guess):
    """The guesses lead to solutions in which some corners touch but bear nothing."""
    J, inverse_mass = resting_box()
    W, response = J @ inverse_mass @ J.T, inverse_mass @ J.T
    free, change = np.array([0.8 * speed, 0.6 * speed, -1, 0, 0, 0]), np.array([1.0, 2, 3, 0, 0, 0])

    def motion(t):
        return response @ contact_forces(W, J @ (free + t * change), 0.5 + t)

    problem = frictional_contact(W, J @ free, 0.5)
    start = problem.start(np.outer(guess, [0.5, 0, 0]))
    derivative, expected = derivative_of(problem, start), central(motion)
    assert not derivative.unique.all()
    assert_close(response @ problem.forces(derivative.forward(q=J @ change, mu=1)).ravel(), expected)
    back = derivative.backward(np.append(response[0], np.zeros(4)))
    assert_close(back.q @ J @ change + back.mu.sum(), expected[0])
    of_q, of_mu = batch_of(W, J @ free, 0.5).backward(response[0])
    assert_close(of_q @ J @ change + of_mu.sum(), expected[0])
    with pytest.raises(NoDerivativeError, match=r"the force at contact \d, which is not unique"):
        derivative.backward(np.eye(16)[0])


@pytest.mark.parametrize("q", [[0.0, 1, 0], [-2, 0.6, 0.8]], ids=["grazes", "about to slide"])
def test_a_degenerate_contact_is_named(q):
    q = np.append([-1.0, 2, 0], q)
    problem = frictional_contact(np.eye(6), q, 0.5)
    with pytest.raises(NoDerivativeError, match=r"contact 1 is degenerate.*smoothing"):
        sensitivity(problem, solved(problem))
    batch = batch_of(np.eye(6), [q - 1, q, q], 0.5)
    with pytest.raises(NoDerivativeError, match=r"Member 1 of the batch.*contact 1 is degenerate"):
        batch.backward(np.ones((3, 6)))


def test_a_box_that_is_about_to_slide_is_degenerate():
    J, inverse_mass = resting_box()
    problem = frictional_contact(J @ inverse_mass @ J.T, J @ [0.4, 0.3, -1, 0, 0, 0], 0.5)
    with pytest.raises(NoDerivativeError, match="degenerate"):
        derivative_of(problem)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_first_member_that_fails_is_named(threads):
    """Two contacts that push against each other cannot both stop closing."""
    W, q = np.kron([[1, -1], [-1, 1]], np.eye(3)), np.tile([-1.0, 0, 0, 2, 0, 0], (2, 200, 1))
    q[1, [17, 150], 3] = -1
    with pytest.raises(RuntimeError, match="Member 1, 17 of the batch was not solved"):
        batch_of(W, q, 0.0, threads=threads)


@pytest.mark.parametrize(("mass", "speed"), [(1e-6, 1), (1e5, 1e-4), (1, 1e200), (1, 1e-200)])
def test_forces_follow_the_units(mass, speed):
    (W,), (q,), (mu,) = random_contacts(1, 3, 0)
    assert_allclose(
        contact_forces(W / mass, q * speed, mu) / (mass * speed), contact_forces(W, q, mu), atol=1e-7
    )


def test_a_problem_without_its_matrix_has_the_same_central_path():
    (W,), (q,), (mu,) = random_contacts(1, 3, 0)
    mass, jacobian = sp.csr_array(np.linalg.inv(W)), sp.csr_array(np.eye(9))
    problems = _UnreducedProblem(mass, jacobian, q, mu, 3, "coulomb"), frictional_contact(W, q, mu)
    assert_allclose(*(each.forces(derivative_of(each, smoothing=0.01).x) for each in problems), atol=1e-9)


def test_threads_broadcasting_and_starts_change_nothing():
    W, q, mu = random_contacts(300, 3, 0)
    copies = W.copy(), q.copy(), mu.copy()
    forces = batch_of(W, q, mu, threads=1).forces
    assert_array_equal(batch_of(W, q, mu, threads=3).forces, forces)
    assert_allclose(contact_forces(W, q, mu, start=forces), forces, atol=1e-12)
    assert_array_equal(contact_forces(W[:2, None], q[:3], 0.4)[1, 2], contact_forces(W[1], q[2], [0.4] * 3))
    assert contact_forces(W[:0], q[:0], mu[:0]).shape == (0, 9)
    for given, copy in zip((W, q, mu), copies, strict=True):
        assert_array_equal(given, copy)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"W": np.ones((4, 6, 5))}, "W must be a square"),
        ({"W": np.eye(5)}, "W has 5 rows"),
        ({"q": np.ones((4, 2, 3))}, r"q has shape \(4, 2, 3\)"),
        ({"q": np.ones((3, 6))}, "batch dimensions differ"),
        ({"q": np.where(np.eye(4, 6, -2), np.nan, 1)}, r"q\[2, 0\] is nan"),
        ({"mu": np.ones(4)}, r"mu\[:, None\]"),
        ({"mu": [[1, 1]] * 3 + [[1, -2]]}, r"mu\[3, 1\] is -2"),
        ({"start": np.ones((3, 6))}, "start has shape"),
        ({"dim": 4}, "dim is 4"),
        ({"tol": 0}, "tol is 0"),
    ],
)
def test_bad_batches_are_refused(changes, text):
    with pytest.raises(ValueError, match=text):
        contact_forces(**{"W": np.tile(np.eye(6), (4, 1, 1)), "q": np.ones((4, 6)), "mu": 0.5} | changes)
