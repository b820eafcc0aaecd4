"""The gradient of one scalar in all the data of a problem."""

from functools import cached_property
from typing import NamedTuple

from .._backend import core
from .._problem._arrays import Matrix, Vector
from .._problem._blocks import Quadratic
from .._problem._box import Box
from ._contact import with_data
from ._parts import BOX_PARTS, Parts, on_pattern


class Matrices(NamedTuple):
    """Gradients in the entries of `P` and of each `A`, dense or sparse like those. None if there is none."""

    objective: Matrix
    G: Matrix
    H: Matrix
    ineq: Matrix
    eq: Matrix
    box: Box | None


class Gradient:
    """What `Sensitivity.backward` returns. Each member is computed when it is read."""

    def __init__(self, parts: Parts, slope: Vector, rows: Vector) -> None:
        self._parts, self._slope, self._rows = parts, slope[: parts.n], rows

    @property
    def objective(self) -> Vector:
        """In the objective's linear term `q`."""
        return self._slope + float(self._rows[0]) * self._parts.x

    @property
    def G(self) -> Vector:
        """In the offset of G."""
        return self._parts.take("G", self._rows)

    @property
    def H(self) -> Vector:
        """In the offset of H."""
        return self._parts.take("H", self._rows)

    @property
    def ineq(self) -> Vector:
        """In the offsets of all inequalities."""
        return self._parts.take("ineq", self._rows)

    @property
    def eq(self) -> Vector:
        """In the offsets of all equations."""
        return self._parts.take("eq", self._rows)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        """In the lower and in the upper bounds."""
        return self._parts.take("lower", self._rows), self._parts.take("upper", self._rows)

    @property
    def box(self) -> Box | None:
        """In the offsets of `F` and `on`, and in the limits."""
        if self._parts.problem.box is None:
            return None
        F, on, lower, upper = (self._parts.take(name, self._rows) for name in BOX_PARTS)
        return Box(F, lower, upper, on)

    @cached_property
    def matrices(self) -> Matrices:
        """In the entries of the matrices. That of `P` is symmetric."""
        problem, x = self._parts.problem, self._parts.x
        half = self._slope / 2 + self._rows[0] / 4 * x
        P = problem.objective.P if isinstance(problem.objective, Quadratic) else None
        G, H, ineq, eq = map(self._of_matrix, ("G", "H", "ineq", "eq"))
        box = None if problem.box is None else Box(self._of_matrix("box.F"), on=self._of_matrix("box.on"))
        return Matrices(on_pattern(P, (half, x), (x, half)), G, H, ineq, eq, box)

    def _of_matrix(self, name: str) -> Matrix:
        parts = self._parts
        of_rows, multipliers = parts.take(name, self._rows), parts.take(name, parts.local.multipliers)
        return on_pattern(parts.matrix(name), (of_rows, parts.x), (multipliers, self._slope))

    @cached_property
    def _of_contacts(self) -> tuple[Vector, Vector]:
        return core.contact_gradient(with_data(self._parts.problem)._contacts, self._parts.x, self._rows[1:])

    @property
    def W(self) -> Matrix:
        """In the entries of a contact problem's `W`."""
        problem = with_data(self._parts.problem)
        return on_pattern(problem.W, (self.q, problem.forces(self._parts.x).ravel()))

    @property
    def q(self) -> Vector:
        """In a contact problem's free velocities."""
        return self._of_contacts[0].copy()

    @property
    def mu(self) -> Vector:
        """In a contact problem's friction coefficients."""
        return self._of_contacts[1].copy()

    def __repr__(self) -> str:
        return f"Gradient(in the data of {self._parts.problem!r})"
