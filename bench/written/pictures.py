"""Denoising, where the leader chooses the weights with which a noisy picture comes nearest to the clean."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .model import Model, Statement


def _clean_and_noisy(side: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The background brightens to the right, and a disc before it darkens downwards."""
    random = np.random.default_rng(seed)
    y, x = np.indices((side, side)) / (side - 1)
    middle_y, middle_x = random.uniform(0.35, 0.65, 2)
    in_disc = np.hypot(y - middle_y, x - middle_x) < 0.3
    clean = np.where(in_disc, 1.2 - y, 0.6 * x)
    return clean, clean + 0.1 * random.standard_normal(clean.shape)


def tgv_weights(side: int, seed: int) -> Model:
    """Total generalised variation, with a weight for its first order and one for its second."""
    clean, noisy = (picture.ravel() for picture in _clean_and_noisy(side, seed))
    forward = np.eye(side, k=1) - np.eye(side)
    forward[-1] = 0
    dy, dx = sp.kron(forward, np.eye(side), "csr"), sp.kron(np.eye(side), forward, "csr")

    def state(weights: cp.Expression) -> Statement:
        u, slope_y, slope_x = cp.Variable(side**2), cp.Variable(side**2), cp.Variable(side**2)
        jumps = cp.vstack([dy @ u - slope_y, dx @ u - slope_x])
        bends = cp.vstack([dy @ slope_y, dx @ slope_x, (dx @ slope_y + dy @ slope_x) / np.sqrt(2)])
        energy = cp.sum_squares(u - noisy) / 2
        for order, terms in enumerate((jumps, bends)):
            energy += weights[order] * cp.sum(cp.norm(terms, axis=0))
        return Statement(cp.sum_squares(u - clean), [cp.Problem(cp.Minimize(energy))])

    return Model(state, 2, lower=1e-3, upper=1, first=0.1)


def _total_variation(clean: np.ndarray, noisy: np.ndarray, weights: cp.Expression) -> Statement:
    """There is a weight for each pixel outside the last row and column."""
    u = cp.Variable(clean.shape)
    here, below, beside = u[:-1, :-1], u[1:, :-1], u[:-1, 1:]
    gradient = cp.vstack([cp.vec(below - here, order="C"), cp.vec(beside - here, order="C")])
    energy = cp.sum_squares(u - noisy) / 2 + weights @ cp.norm(gradient, axis=0)
    return Statement(cp.sum_squares(u - clean), [cp.Problem(cp.Minimize(energy))])


def patch_tv(side: int, seed: int) -> Model:
    """Total variation, with a weight for each of nine patches."""
    pictures = _clean_and_noisy(side, seed)
    row, column = 3 * np.indices((side - 1, side - 1)) // (side - 1)
    patch = (3 * row + column).ravel()
    return Model(
        lambda weights: _total_variation(*pictures, weights[patch]), 9, lower=1e-3, upper=1, first=0.05
    )


def pixel_tv(side: int, seed: int) -> Model:
    """Total variation, with a weight for each pixel."""
    pictures = _clean_and_noisy(side, seed)
    return Model(
        lambda weights: _total_variation(*pictures, weights), (side - 1) ** 2, lower=1e-3, upper=1, first=0.05
    )
