"""Frictional contact: `u = W r + q`, with Coulomb's law or its convex relaxation at each contact."""

from functools import cached_property
from typing import Any

import numpy as np

from .._backend import core
from .._problem._arrays import Matrix, Vector, as_matrix, as_vector, for_core, freeze, if_plain, read_back
from .._problem._blocks import Affine
from .._problem._numbers import suggest
from .._problem._problem import Problem
from .._solve._result import Result

_LAWS = ("coulomb", "convex")


def frictional_contact(W: Any, q: Any, mu: Any, dim: int = 3, law: str = "coulomb") -> "ContactProblem":
    """Find contact forces `r` and velocities `u = W r + q` that obey a friction law.

    Args:
        W: The Delassus matrix, dense or sparse. Each contact has `dim` rows, the normal one first.
        q: The velocities with no contact force.
        mu: The friction coefficient of each contact, or one for all. Zero means frictionless.
        dim: 2 or 3.
        law: "coulomb", or "convex" for the relaxation in which a sliding contact lifts off.

    The problem is in units such that a natural residual within `tol` puts its `error` within `tol`.
    """
    return ContactProblem(W, q, mu, dim, law)


class ContactProblem(Problem):
    """A frictional contact problem, as made by `frictional_contact`.

    `x` holds the forces, less the tangential ones of frictionless contacts. With Coulomb's law, a bound on
    the sliding speed of each contact with friction follows.
    """

    _REBUILT: tuple[str, ...] = ("_contacts", "_G", "_H", "_cones", "_W", "_vectors")  # on unpickling
    _pair_scale = 1.0  # of G and H, beside the core's statement of the contacts

    def __init__(self, W: Any, q: Any, mu: Any, dim: int = 3, law: str = "coulomb") -> None:
        check_law(law)
        self._dim, self._law = check_dim(dim), law
        # The core checks plain data itself, and leaves all else to be converted or refused here.
        matrix = if_plain(W)
        parts = core.assemble_contacts(matrix, q, mu, self._dim, law == "coulomb")
        if parts is None:
            matrix, q, mu = _checked_data(W, q, mu, self._dim)
            parts = core.assemble_contacts(matrix, q, mu, self._dim, law == "coulomb")
            assert parts is not None
        self._dense = type(matrix) is np.ndarray
        self._contacts, G, H, self._cones = parts
        freeze(self._cones)
        self._G, self._H = Affine._of(G, False), Affine._of(H, self._dense)
        self._n = self._cone_rows = G.rows

    @cached_property
    def _W(self) -> Matrix:
        return read_back(self._contacts.matrix(), self.q.size, self._dense)

    @cached_property
    def _vectors(self) -> tuple[Vector, Vector]:
        return freeze(self._contacts.q()), freeze(self._contacts.mu())

    @property
    def W(self) -> Matrix:
        """A read-only copy of the Delassus matrix."""
        return self._W

    @property
    def q(self) -> Vector:
        """A read-only copy of the free velocities."""
        return self._vectors[0]

    @property
    def mu(self) -> Vector:
        """The friction coefficient of each contact."""
        return self._vectors[1]

    @property
    def dim(self) -> int:
        """The number of components per contact."""
        return self._dim

    def forces(self, solution: Any) -> Vector:
        """The forces at a result or an `x`: one row per contact, the normal component first."""
        x = solution.x if isinstance(solution, Result) else solution
        return self._contacts.forces(as_vector(x, "x", self._n, finite=False))

    def velocities(self, solution: Any) -> Vector:
        """The velocities `W r + q` at a result or an `x`, arranged like the forces."""
        return self._contacts.velocities(self.forces(solution))

    def error(self, solution: Any) -> float:
        """The relative error `‖r − Π(r − û)‖₂ / ‖q‖₂` at a result or an `x`; not divided if `q` is zero."""
        speed = self._contacts.reference_speed
        forces, velocities = self.forces(solution) / speed, self.velocities(solution) / speed
        if self._law == "coulomb":
            velocities[:, 0] += self.mu * np.linalg.norm(velocities[:, 1:], axis=1)
        return float(np.linalg.norm(forces - _project_on_friction_cones(forces - velocities, self.mu)))

    def start(self, forces: Any) -> Vector:
        """The `x0` that stands for a guess of the forces, given flat or with one row per contact."""
        if np.shape(forces) == (self.mu.size, self._dim):
            forces = np.reshape(forces, -1)
        return self._contacts.start(as_vector(forces, "forces", self.q.size))

    def updated(self, *, W: Any = None, q: Any = None, mu: Any = None) -> "ContactProblem":  # type: ignore[override]
        """A problem with some of the data replaced. Its solves share their orderings with this one's."""
        q, mu = self.q if q is None else q, self.mu if mu is None else mu
        other = self._with_vectors(q, mu) if W is None else ContactProblem(W, q, mu, self._dim, self._law)
        other._reuse = self._shared_reuse()
        return other

    def _with_vectors(self, q: Any, mu: Any) -> "ContactProblem":
        other = ContactProblem(self.W, q, mu, self._dim, self._law)
        vars(other)["_W"] = self.W
        return other

    def _kept_state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._REBUILT}

    def __getstate__(self) -> tuple[Any, dict[str, Any]]:
        return (self.W, self.q, self.mu, self._dim, self._law), self._kept_state()

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        ContactProblem.__init__(self, *state[0])
        vars(self).update(state[1])


def check_dim(dim: Any) -> int:
    """The number of components of a contact."""
    if (type(dim) is not int and np.ndim(dim) != 0) or dim not in (2, 3):
        raise ValueError(f"dim is {dim!r}, but must be 2 or 3")
    return int(dim)


def check_law(law: Any) -> None:
    """Refuse an unknown friction law."""
    if not isinstance(law, str) or law not in _LAWS:
        raise ValueError(f"law is {law!r}. {suggest(law, _LAWS)}")


def _checked_data(W: Any, q: Any, mu: Any, dim: int) -> tuple[Any, Vector, Vector]:
    matrix, free = as_matrix(W, "W"), as_vector(q, "q")
    rows, columns = matrix.shape
    if rows != columns:
        raise ValueError(f"W must be square, but has {rows} rows and {columns} columns")
    if rows == 0 or rows % dim:
        raise ValueError(f"W has {rows} rows, but needs dim = {dim} for each of 1 or more contacts")
    if free.size != rows:
        raise ValueError(f"q has length {free.size}, but W has {rows} rows")
    contacts = rows // dim
    friction = as_vector(mu, "mu")
    if np.ndim(mu) == 0:
        friction = np.full(contacts, friction[0])
    if friction.size != contacts:
        raise ValueError(f"mu has length {friction.size}, but W has {contacts} contacts with dim = {dim}")
    for i in np.flatnonzero(friction < 0)[:1]:
        raise ValueError(f"mu[{i}] is {friction[i]:g}, but must be 0 or more")
    return for_core(matrix), free, friction


def _project_on_friction_cones(points: Vector, mu: Vector) -> Vector:
    """Project each row on `‖r_T‖ <= μ r_N, r_N >= 0`."""
    normal, radius = points[:, 0], np.linalg.norm(points[:, 1:], axis=1)
    on_surface = np.maximum(normal + mu * radius, 0.0) / (1 + mu**2)
    shrink = np.divide(mu * on_surface, radius, out=np.zeros_like(radius), where=radius > 0)
    inside = (radius <= mu * normal) & (normal >= 0)
    return np.where(inside[:, None], points, np.column_stack([on_surface, shrink[:, None] * points[:, 1:]]))
