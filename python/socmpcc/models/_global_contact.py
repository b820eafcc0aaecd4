"""Contact between bodies with a mass matrix: `M v = H r + f` and `u = Hᵀv + w`."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._problem._arrays import Matrix, Vector, as_matrix, freeze
from .._problem._blocks import Affine
from .._problem._problem import Problem
from ._contact import ContactProblem

_SMALL_BLOCK = 64  # a mass matrix with no larger diagonal block is inverted block by block
_SOLVE_ENTRIES = 2**22  # otherwise it is solved for this many entries of H at a time (32 MiB)
# W allows sweeps, so it is formed unless it is large, and this many times larger than the factors of M.
_SMALL_W, _FILL = 10**6, 4
_POWER_STEPS = 8


def global_contact(
    M: Matrix, H: Matrix, f: Vector, w: Vector, mu: Vector, dim: int, law: str
) -> ContactProblem:
    """The problem in terms of `W = HᵀM⁻¹H`, or of M and H where W would fill in. The matrices are CSR."""
    factors = _factorise(M)
    q = H.T @ factors.solve(f) + w
    _, block = connected_components(M, directed=False)
    # Two components of the forces are coupled if they act on the same block of M.
    members = sp.csr_array((np.ones(block.size), (block, np.arange(block.size))))
    entries = np.sum(np.diff(sp.csr_array(members @ abs(H)).indptr).astype(float) ** 2)
    if entries > max(_SMALL_W, _FILL * (factors.nnz + H.nnz)):
        return _UnreducedProblem(M, H, q, mu, dim, law, factors)
    return ContactProblem(_delassus(M, factors, H), q, mu, dim, law)


class _UnreducedProblem(ContactProblem):
    """`x` goes on with the change of velocity `M⁻¹H r`, and `eq` ties it to the forces."""

    _REBUILT = (*ContactProblem._REBUILT, "_factors")
    _pair_scale = 2.0  # the pairs and the equations get half of the tolerance each

    def __init__(
        self, M: Matrix, H: Matrix, q: Any, mu: Any, dim: int, law: str, factors: Any = None
    ) -> None:
        self._mass, self._jacobian, self._factors = M, H, factors or _factorise(M)
        # With W = I, the columns of the pairs' second member show where each velocity enters.
        local = ContactProblem(sp.csr_array(sp.identity(H.shape[1])), q, mu, dim, law)
        assert isinstance(local.G, Affine) and isinstance(local.H, Affine)
        self._contacts, self._dim, self._law = local._contacts, dim, law
        acting = sp.csc_array(H)[:, np.flatnonzero((local.mu[:, None] > 0) | (np.arange(dim) == 0))]
        (freedoms, forces), pairs = acting.shape, local._cone_rows
        velocities, speeds = local.H.A[:, :forces], local.H.A[:, forces:]
        first = sp.hstack([local.G.A, sp.csr_array((pairs, freedoms))])
        second = sp.hstack([sp.csr_array((pairs, forces)), speeds, velocities @ acting.T])
        balance = sp.hstack([-acting, sp.csr_array((freedoms, pairs - forces)), M])
        effect = self._response() * np.sqrt(freedoms) * (1 + local.mu.max()) / local._contacts.reference_speed
        scale = self._pair_scale
        G, second_member = Affine(scale * first), Affine(scale * second, scale * local.H.b)
        Problem.__init__(self, G=G, H=second_member, cones=local._cones, eq=Affine(scale * effect * balance))

    def _response(self) -> float:
        """An estimate from above of `‖HᵀM⁻¹‖₂`, which takes an unbalanced force to an error in `u`."""
        force = np.random.default_rng(0).standard_normal(self._mass.shape[0])
        for _ in range(_POWER_STEPS):
            u = self._jacobian.T @ self._factors.solve(force / np.linalg.norm(force))
            size = float(np.linalg.norm(u))
            force = self._factors.solve(self._jacobian @ (u / size), "T")
        return 2 * size

    @cached_property
    def _W(self) -> Matrix:
        return freeze(as_matrix(_delassus(self._mass, self._factors, self._jacobian), "W"))

    def velocities(self, solution: Any) -> Vector:
        change = self._factors.solve(self._jacobian @ self.forces(solution).ravel())
        return np.reshape(self._jacobian.T @ change + self.q, (-1, self._dim))

    def start(self, forces: Any) -> Vector:
        x = np.concatenate([super().start(forces), np.zeros(self._mass.shape[0])])
        x[self._cone_rows :] = self._factors.solve(self._jacobian @ self.forces(x).ravel())
        if self._law == "coulomb":
            speeds = np.linalg.norm(self.velocities(x)[self.mu > 0, 1:], axis=1)
            x[self._cone_rows - speeds.size : self._cone_rows] = speeds
        return x

    def _with_vectors(self, q: Any, mu: Any) -> ContactProblem:
        return _UnreducedProblem(self._mass, self._jacobian, q, mu, self._dim, self._law, self._factors)

    def __getstate__(self) -> tuple[Any, dict[str, Any]]:
        return (self._mass, self._jacobian, self.q, self.mu, self._dim, self._law), self._kept_state()

    def __setstate__(self, state: tuple[Any, dict[str, Any]]) -> None:
        _UnreducedProblem.__init__(self, *state[0])
        vars(self).update(state[1])


def _factorise(M: Matrix) -> Any:
    try:
        return splu(sp.csc_matrix(M))
    except RuntimeError:
        raise ValueError("the mass matrix fclib_global/M is singular") from None


def _delassus(M: Matrix, factors: Any, H: Matrix) -> Matrix:
    """`HᵀM⁻¹H`, kept sparse."""
    size = M.shape[0]
    _, block = connected_components(M, directed=False)
    counts = np.bincount(block)
    if counts.max() > _SMALL_BLOCK:
        H, step = sp.csc_array(H), max(1, _SOLVE_ENTRIES // size)
        slices = (H[:, first : first + step].toarray() for first in range(0, H.shape[1], step))
        return sp.hstack([sp.csc_array(H.T @ factors.solve(columns)) for columns in slices])
    # Rigid bodies do not interact through M, so one solve gives the k-th column of every block's inverse.
    members = np.argsort(block, kind="stable")
    first = (np.cumsum(counts) - counts)[block]
    position = np.argsort(members) - first
    packed = factors.solve(np.eye(counts.max())[position])
    rows, k = np.nonzero(np.arange(counts.max()) < counts[block, None])
    inverse = sp.csr_array((packed[rows, k], (rows, members[first[rows] + k])), shape=M.shape)
    return H.T @ (inverse @ H)
