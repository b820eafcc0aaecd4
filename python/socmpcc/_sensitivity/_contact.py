"""What derivatives need to know of a contact problem."""

import numpy as np

from .._backend import core
from .._problem._arrays import Vector
from .._problem._problem import Problem
from .._problem._wording import Wording
from ..models._contact import ContactProblem


class ContactWording(Wording):
    """Names the contact of a pair or of a variable."""

    def __init__(self, problem: ContactProblem) -> None:
        self._problem = problem

    def pair(self, cone: int, side: str, entry: int) -> str:
        mu = self._problem.mu
        scalar = np.flatnonzero((mu == 0) | (self._problem._law == "coulomb"))
        return f"contact {np.append(scalar, np.flatnonzero(mu))[cone]}"

    def variable(self, index: int) -> str:
        mu = self._problem.mu
        owners = np.repeat(np.arange(mu.size), np.where(mu > 0, self._problem.dim, 1))
        if index < owners.size:
            return f"the force at contact {owners[index]}"
        if index < self._problem._cone_rows:
            return f"the bound on the sliding speed of contact {np.flatnonzero(mu)[index - owners.size]}"
        return super().variable(index)


def stated(problem: ContactProblem, x: Vector) -> tuple[Vector, Vector]:
    """A solution with the same forces whose open contacts are clearly so, and the cones' barriers."""
    x = core.raise_speeds(problem._contacts, problem.velocities(x), x)
    return x, problem._pair_scale**2 * core.contact_barriers(problem._contacts)


def with_data(problem: Problem) -> ContactProblem:
    """The problem, if it has the data W, q and mu."""
    if not isinstance(problem, ContactProblem) or problem.eq:
        raise ValueError("Only a contact problem with a matrix W has derivatives in W, q and mu")
    return problem
