"""Many contact problems of one size, in one call of the core."""

import math
from typing import Any

import numpy as np

from .._backend import core
from .._problem._arrays import Vector, as_array
from .._problem._numbers import number, seconds
from .._sensitivity._failures import AT_ROWS, refusal
from .._sensitivity._local import as_smoothing
from .._solve._batch import cores
from .._solve._result import Status
from ._contact import check_dim, check_law

_STATUSES = [status for status in Status if status is not Status.INFEASIBLE]  # in the order of the core's


def contact_forces(
    W: Any,
    q: Any,
    mu: Any,
    dim: int = 3,
    law: str = "coulomb",
    *,
    tol: float = 1e-8,
    time_limit: float | None = None,
    start: Any = None,
) -> Vector:
    """The forces of a batch of contact problems, solved on a thread per core.

    The arguments are those of `frictional_contact`, but `W` is dense, and `W`, `q` and `mu` may have leading
    batch dimensions, which broadcast. The forces, and their guess `start`, are arranged like `q`.
    `time_limit` holds for each member. One that is not solved raises a RuntimeError that names it.
    """
    return ContactBatch(W, q, mu, dim, law, tol=tol, time_limit=time_limit, start=start).forces


class ContactBatch:
    """A solved batch. `noise` is the relative rounding of the data, if that is more than a double's."""

    def __init__(
        self,
        W: Any,
        q: Any,
        mu: Any,
        dim: int,
        law: str,
        *,
        tol: float,
        time_limit: float | None,
        start: Any,
        smoothing: float = 0.0,
        noise: float = 0.0,
        differentiable: bool = False,
        threads: int | None = None,
    ) -> None:
        check_law(law)
        dim, self._smoothing = check_dim(dim), as_smoothing(smoothing)
        limits = number(tol, "tol"), seconds(time_limit)
        W, q, mu = as_array(W, "W"), as_array(q, "q"), as_array(mu, "mu")
        mu = per_contact(mu, q, dim)
        self._shape, size = _batch_shape(W, q, mu, dim), q.shape[-1]
        count = math.prod(self._shape)
        forces = np.zeros((*self._shape, size))
        if start is not None:
            start = as_array(start, "start")
            if start.shape not in (forces.shape, (size,)):
                raise ValueError(f"start has shape {start.shape}, but the forces have shape {forces.shape}")
            forces[...] = start
        W, q, mu = (
            self._members(W, (size, size)),
            self._members(q, (size,)),
            self._members(mu, (size // dim,)),
        )
        options = (dim, law == "coulomb", *limits, self._smoothing, noise, differentiable, threads or cores())
        self._core = core.ContactBatch(W, q, mu, forces.reshape(count, size), *options)
        self._check(self._core.solve())
        self.forces: Vector = forces

    def _members(self, array: Vector, own: tuple[int, ...]) -> Vector:
        """With one leading dimension: of the batch's size, or of 1 if all members share the array."""
        leading = array.shape[: max(array.ndim - len(own), 0)]
        shape = (*(leading if math.prod(leading) == 1 else self._shape), *own)
        return (array if array.shape == shape else np.broadcast_to(array, shape)).reshape(-1, *own)

    def backward(self, weights: Vector) -> tuple[Vector, Vector]:
        """Each member's gradients of `sum(weights * forces)` in its q and its mu."""
        weights = as_array(weights, "the gradient of the forces").reshape(-1, self.forces.shape[-1])
        failure, of_q, of_mu = self._core.backward(weights)
        self._check(failure)
        return of_q.reshape(self.forces.shape), of_mu.reshape(*self._shape, of_mu.shape[1])

    def _check(self, failure: tuple[int, int, int, int] | None) -> None:
        if failure is None:
            return
        member, status, reason, contact = failure
        index = ", ".join(map(str, np.unravel_index(member, self._shape))) if self._shape else ""
        name = f"Member {index} of the batch" if self._shape else "The contact problem"
        if _STATUSES[status] is not Status.SOLVED:
            raise RuntimeError(
                f"{name} was not solved: its status is {_STATUSES[status]}. Under Coulomb's law a problem "
                "may have no solution. Otherwise try a larger tol or time_limit."
            )
        place = f"contact {contact}" if reason in AT_ROWS else f"the force at contact {contact}"
        raise refusal(reason, place, self._smoothing, f"{name}: " if self._shape else "")


def per_contact(mu: Any, q: Any, dim: Any) -> Any:
    """`mu`, with the contacts last. If there is only one, a longer vector can only be a batch."""
    return mu[:, None] if mu.ndim == 1 and len(mu) > 1 and tuple(q.shape[-1:]) == (dim,) else mu


def _batch_shape(W: Vector, q: Vector, mu: Vector, dim: int) -> tuple[int, ...]:
    if W.ndim < 2 or W.shape[-2] != W.shape[-1]:
        raise ValueError(f"W must be a square matrix or a batch of them, but has shape {W.shape}")
    size = W.shape[-1]
    if size == 0 or size % dim:
        raise ValueError(f"W has {size} rows, but needs dim = {dim} for each of 1 or more contacts")
    if q.shape[-1:] != (size,):
        raise ValueError(f"q has shape {q.shape}, but its last dimension must be W's {size} rows")
    if mu.shape[-1:] not in ((), (1,), (size // dim,)):
        raise ValueError(
            f"mu has shape {mu.shape}, but must end in 1 or in the {size // dim} of the contacts. "
            "For one coefficient to each member of a batch, pass mu[:, None]"
        )
    if mu.size and mu.min() < 0:
        index = np.unravel_index(mu.argmin(), mu.shape)
        raise ValueError(f"mu{list(map(int, index)) or ''} is {mu.min():g}, but must be 0 or more")
    try:
        return np.broadcast_shapes(W.shape[:-2], q.shape[:-1], mu.shape[:-1])
    except ValueError:
        raise ValueError(
            f"The batch dimensions differ: {W.shape[:-2]} in W, {q.shape[:-1]} in q, {mu.shape[:-1]} in mu"
        ) from None
