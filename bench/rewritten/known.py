"""Families whose local minima are known without the solver. Their data and solutions are of size 1."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import linprog

from .program import Program, Row, padded

_FORCE = 2.0  # the largest planted multiplier
_ZERO = 1e-7  # a member of a pair that counts as closed


class Known(NamedTuple):
    """`error` is how far a point is from a local minimum. The program's own point is merely feasible."""

    program: Program
    error: Callable[[np.ndarray], float]


def _through(a: np.ndarray, z: np.ndarray, value: float, force: float = np.inf) -> Row:
    return Row(padded(a), value - a @ z, force)


def _convex(rng: Generator, curved: bool, conic: bool) -> Known:
    """Plants a minimum z with its multipliers. Every constraint also holds at z + away."""
    n = int(rng.integers(2, 7))
    z, away, root = rng.normal(size=n), rng.normal(size=n), rng.normal(size=(n, n))
    away += 0.3 * np.sign(away)
    P = (root @ root.T / n + np.diag(rng.uniform(0.3, 2, n))) * curved
    q = -P @ z
    program = Program(n, padded(P), padded(q), points=padded(z + away)[None])
    program.bound_force[:] = _FORCE
    # Each active constraint leans on a variable of its own, which keeps them independent.
    for j in range(n - conic):
        kinds = ["bound", "ineq", "eq"][: 2 + (j < n - 1)] + ["none", "none"] * curved
        kind, a = kinds[rng.integers(len(kinds))], np.zeros(n)
        a[j] = rng.uniform(1, 2)
        if kind != "bound":
            a[j + 1 :] = rng.normal(size=n - j - 1) * (rng.random(n - j - 1) < 0.7)
        if kind == "eq":
            a[-1] -= a @ away / away[-1]
        a *= -1 if a @ away > 0 else 1
        if kind == "bound":
            a[j] = np.sign(a[j])
            (program.upper if a[j] > 0 else program.lower)[j] = z[j]
        elif kind != "none":
            getattr(program, kind).append(_through(a, z, 0.0, _FORCE))
        q -= (kind != "none") * rng.uniform(0.2, _FORCE) * a
    for a in rng.normal(size=(rng.integers(3), n)):
        program.ineq.append(_through(a, z, -abs(a @ away) - rng.uniform(0.2, 2), _FORCE))
    if conic:
        size = int(rng.integers(2, 5))
        A, tail = rng.normal(size=(size, n)), rng.normal(size=size - 1)
        tail *= rng.uniform(0.5, 2) / np.linalg.norm(tail)
        edge = np.append(np.linalg.norm(tail), tail)
        A[0] += (np.linalg.norm(A[1:] @ away) + 1 - A[0] @ away) * away / (away @ away)
        members = [_through(a, z, value) for a, value in zip(A, edge, strict=True)]
        program.pairs.append((members, [Row(padded([0]), 0.0) for _ in members]))
        q += rng.uniform(0.2, 1) * np.append(edge[0], -tail) @ A
    program.q = padded(q)
    return Known(program, lambda x: float(np.abs(x[:n] - z).max()))


def _lpcc(rng: Generator) -> Known:
    """A linear program with pairs, in a box. The error is what the branches through a point can gain."""
    n, m = int(rng.integers(3, 7)), int(rng.integers(1, 4))
    z, q = rng.normal(size=n), rng.normal(size=n)
    program = Program(n, padded([[0]]), padded(q), points=padded(z)[None])
    box = np.column_stack([z - rng.uniform(1, 3, n), z + rng.uniform(1, 3, n)])
    program.lower[:n], program.upper[:n] = box.T
    A, opened = rng.normal(size=(2, m, n)), rng.integers(2, size=m)
    b = rng.uniform(0.2, 2, (2, m)) * [opened, 1 - opened] - A @ z
    program.pairs = [([Row(padded(A[0, i]), b[0, i])], [Row(padded(A[1, i]), b[1, i])]) for i in range(m)]
    program.ineq = [Row(padded(np.eye(n)[0]), -box[0, 1] - 1, 1.0)]

    def error(x: np.ndarray) -> float:
        x, gains, pairs = x[:n], [], np.arange(m)
        values = A @ x + b
        for closed in product(*(np.flatnonzero(both <= max(both.min(), _ZERO)) for both in values.T)):
            rows = (-A.reshape(-1, n), b.ravel(), A[closed, pairs], -b[closed, pairs])
            lowest = linprog(q, *rows, bounds=box).fun
            gains += [] if lowest is None else [abs(q @ x - lowest)]
        outside = (np.abs(values.min(axis=0)).max(), (box[:, 0] - x).max(), (x - box[:, 1]).max())
        return float(max(*outside, max(gains, default=np.inf)))

    return Known(program, error)


def _bilevel(rng: Generator) -> Known:
    """Each follower answers y = max(0, x − c), and the leader wants (x, y) near (a, b), with |x| <= 3."""
    m = int(rng.integers(1, 4))
    a, b, c, x = rng.normal(size=(4, m)).clip(-2, 2) * [[2], [1], [1], [1]]
    eye = np.eye(2 * m)
    program = Program(2 * m, padded(eye), padded(-np.append(a, b)))
    program.points = padded(np.append(x, np.maximum(x - c, 0)))[None]
    program.lower[:m], program.upper[:m], program.bound_force[:m] = -3, 3, 20
    program.pairs = [
        ([Row(padded(eye[m + i]), 0)], [Row(padded(eye[m + i] - eye[i]), c[i])]) for i in range(m)
    ]
    # The minimum of either piece counts unless it is the kink, and the other piece leads down from there.
    left, right = np.clip(a, -3, c), np.clip((a + b + c) / 2, c, 3)
    minima = np.array([np.where(left < c, left, right), np.where(right > c, right, left)])

    def error(z: np.ndarray) -> float:
        x, y = z[:m], z[m : 2 * m]
        return float(max(np.abs(x - minima).min(axis=0).max(), np.abs(y - np.maximum(x - c, 0)).max()))

    return Known(program, error)


FAMILIES: dict[str, Callable[[Generator], Known]] = {
    "qp": lambda rng: _convex(rng, curved=True, conic=False),
    "lp": lambda rng: _convex(rng, curved=False, conic=False),
    "conic": lambda rng: _convex(rng, curved=True, conic=True),
    "lpcc": _lpcc,
    "bilevel": _bilevel,
}
