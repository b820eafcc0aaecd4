"""Batches of contact problems with a few contacts each."""

import numpy as np

Batch = tuple[np.ndarray, np.ndarray, np.ndarray]  # W, q and mu, each with a leading batch dimension


def random_contacts(count: int, contacts: int, seed: int, dim: int = 3) -> Batch:
    """A regular W that couples all contacts. Of those, some open, some stick and some slide."""
    rng, size = np.random.default_rng(seed), dim * contacts
    B = rng.standard_normal((count, size, size)) / np.sqrt(size)
    q = rng.standard_normal((count, size))
    q[:, ::dim] = 2 * q[:, ::dim] - 1.5
    return B @ B.transpose(0, 2, 1) + 0.5 * np.eye(size), q, rng.uniform(0.1, 0.9, (count, contacts))


def body_jacobian(points: np.ndarray) -> np.ndarray:
    """From a body's linear and angular velocity to the velocities of its points on a floor, normal first."""
    rows = [np.hstack([np.eye(3), np.cross(np.eye(3), point).T])[[2, 0, 1]] for point in points]
    return np.vstack(rows)


def resting_box() -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the four lower corners of a flat box of unit mass, and its inverse mass matrix."""
    corners = np.array([[x, y, -0.2] for x in (-1, 1) for y in (-0.7, 0.7)])
    return body_jacobian(corners), np.diag([1, 1, 1, 3 / 0.53, 3 / 1.04, 3 / 1.49])


def rigid_bodies(count: int, contacts: int, seed: int) -> Batch:
    """One body that lands on a floor with several points. With more than one, W is singular."""
    rng, inverse_mass = np.random.default_rng(seed), resting_box()[1]
    points = rng.uniform([-1, -1, -0.3], [1, 1, -0.3], (count, contacts, 3))
    J = np.array([body_jacobian(each) for each in points])
    free = rng.standard_normal((count, 6, 1)) * 0.4 - np.eye(6)[2, :, None]
    mu = np.repeat(rng.uniform(0.1, 0.9, (count, 1)), contacts, axis=1)
    return J @ inverse_mass @ J.transpose(0, 2, 1), (J @ free)[..., 0], mu
