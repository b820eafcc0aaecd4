"""The derivative of a solution, in the terms of the problem as its user stated it."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._backend import core
from .._problem._arrays import Matrix, Vector, as_matrix, as_vector, freeze
from .._problem._blocks import Affine, Quadratic
from .._problem._box import Box
from .._problem._evaluation import linearise
from .._problem._problem import Problem, check_problem
from .._problem._standard_form import standard_form
from .._solve._result import Result
from ..models._contact import ContactProblem
from . import _contact
from ._gradient import Gradient
from ._local import Local, as_smoothing, follower_settings
from ._parts import Parts

_ANOTHER_PROBLEM = (
    1e-6  # a result that another problem gave may violate this one by as much, in natural units
)


def sensitivity(
    problem: Problem, result: Result, smoothing: float = 0.0, variables: Any = None
) -> "Sensitivity":
    """The derivative of a solution in the data of its problem.

    Args:
        result: A solved result of `problem`.
        smoothing: If positive, the derivative is that of the nearby point of the central path, where
            `G∘H`, and each inequality's slack times its multiplier, equal this.
        variables: The indices of the entries of x that must be unique. By default all, but for contact forces
            and a bilevel model's duals; with a smoothing, none. If it is given, a degenerate pair is refused
            only by those calls whose answer depends on it.

    Raises NoDerivativeError, with the place, at a degenerate pair and where the solution is not isolated.
    """
    check_problem(problem)
    if not isinstance(result, Result):
        hint = "; pass its member `result`" if isinstance(getattr(result, "result", None), Result) else ""
        raise TypeError(f"result must be a Result, not {type(result).__name__}{hint}")
    if not result.success:
        raise ValueError(f"Only a solved result has a derivative, but this one is {result.status}")
    smoothing = as_smoothing(smoothing)
    x = problem._start(result.x, "result.x")[0]
    wanted = np.arange(x.size) if variables is None else _as_indices(variables, x.size)
    settings: dict[str, Any] = {"tolerated": np.inf if result._problem is problem else _ANOTHER_PROBLEM}
    form, stated, multipliers = None, problem, result.multipliers
    if problem.box is not None:
        form = standard_form(problem, x)
        multipliers = form.lift(multipliers, x, "result.multipliers")
        stated, x, settings["bounds"] = form.guarded, form.point(x), form.exact.bounds
    elif isinstance(problem, ContactProblem):
        x, settings["barriers"] = _contact.stated(problem, x)
        settings["wording"] = _contact.ContactWording(problem)
        wanted = wanted[:0] if variables is None else wanted
    elif (roles := problem._roles) is not None:
        settings |= follower_settings(problem, roles)
        wanted = np.append(roles.choices, roles.own) if variables is None else wanted
    local = Local(stated, x, multipliers, smoothing, **settings)
    if variables is None:
        local.refuse_kinks()
    if smoothing == 0 or variables is not None:
        local.require_unique(wanted)
    return Sensitivity(Parts(problem, local, form))


def _as_indices(variables: Any, n: int) -> NDArray[np.intp]:
    if not isinstance(variables, slice) and np.size(variables) == 0:
        return np.zeros(0, np.intp)
    try:
        return np.ravel(np.arange(n)[variables if isinstance(variables, slice) else np.asarray(variables)])
    except IndexError as error:
        raise ValueError(f"variables must index the {n} entries of x: {error}") from None


class Sensitivity:
    """What `sensitivity` returns. One factorisation serves all its calls, and threads may share it."""

    def __init__(self, parts: Parts) -> None:
        self._parts, self._local = parts, parts.local

    @property
    def x(self) -> Vector:
        """The point that is differentiated: the solution to its last digits, or the central point."""
        return self._parts.x.copy()

    @property
    def unique(self) -> NDArray[np.bool_]:
        """Which entries of x are unique. The others get the derivative of one of the solutions."""
        return np.asarray(freeze(self._local.unique[: self._parts.n]))

    def forward(
        self,
        *,
        objective: Any = None,
        G: Any = None,
        H: Any = None,
        ineq: Any = None,
        eq: Any = None,
        bounds: Any = None,
        box: Box | None = None,
        W: Any = None,
        q: Any = None,
        mu: Any = None,
    ) -> Vector:
        """The change of x for these changes of the data.

        A vector changes the linear term of the objective, or the offset of a block. A `Quadratic` or an
        `Affine` changes the matrix too. `bounds` is a pair of changes, and `box` a `Box` of them.
        `W`, `q` and `mu` are those of a contact problem.
        """
        parts = self._parts
        slope, rows = np.zeros(self._local.x.size), np.zeros(self._local.rows)
        if objective is not None:
            slope[: parts.n] = self._objective_change(objective)
        changes = {"G": G, "H": H, "ineq": ineq, "eq": eq} | _bound_changes(bounds) | self._box_changes(box)
        for name, change in changes.items():
            if change is not None:
                parts.add(name, self._block_change(name, change, slope), rows)
        if W is not None or q is not None or mu is not None:
            change = self._contact_change(W, q, mu)
            rows[1 : 1 + change.size] += change
        return self._local.forward(slope, rows)[: parts.n]

    def backward(self, weights: Any) -> Gradient:
        """The gradient of `weights @ x` in all the data."""
        return Gradient(self._parts, *self._pulled_back(as_vector(weights, "weights", self._parts.n)))

    def value_gradient(self) -> Gradient:
        """The gradient of the objective's value at the solution in all the data."""
        local = self._local
        if local.smoothing == 0:
            return Gradient(self._parts, np.zeros(local.x.size), local.multipliers)
        slope, rows = self._pulled_back(linearise(local.problem, local.x).gradient[: self._parts.n])
        rows[0] = local.multipliers[0]
        return Gradient(self._parts, slope, rows)

    def __repr__(self) -> str:
        return f"Sensitivity({self._parts.problem!r}, smoothing={self._local.smoothing:g})"

    def _pulled_back(self, weights: Vector) -> tuple[Vector, Vector]:
        hidden = self._local.x.size - weights.size
        return self._local.backward(np.append(weights, np.zeros(hidden)) if hidden else weights)

    def _objective_change(self, change: Any) -> Vector:
        parts = self._parts
        if parts.problem.objective is None:
            raise ValueError("objective is given, but the problem has none")
        if not isinstance(change, Quadratic):
            return _vector(change, "objective", parts.n)
        linear = as_vector(change.q, "objective.q", parts.n)
        return linear if change.P is None else np.asarray(linear + change.P @ parts.x)

    def _block_change(self, name: str, change: Any, slope: Vector) -> Vector:
        """The change of a part's values. What it does to the Lagrangian's gradient is added to `slope`."""
        parts, size = self._parts, self._parts.size(name)
        blocks = list(change) if isinstance(change, list | tuple) else [change]
        if name.endswith(("lower", "upper")) or not blocks or not all(isinstance(b, Affine) for b in blocks):
            return _vector(change, name, size)
        for block in blocks:
            _matrix(block.A, f"{name}.A", (block.b.size, parts.n))
        values = as_vector(np.concatenate([block(parts.x) for block in blocks]), name, size)
        multipliers = parts.take(name, self._local.multipliers)
        for block in blocks:
            own, multipliers = np.split(multipliers, [block.b.size])
            slope[: parts.n] += block.A.T @ own
        return values

    def _box_changes(self, box: Any) -> dict[str, Any]:
        if box is None:
            return {}
        if not isinstance(box, Box):
            raise TypeError(f"box must be a Box of changes, not {type(box).__name__}")
        if self._parts.problem.box is None:
            raise ValueError("box is given, but the problem has no box pairs")
        return {"box.F": box.F, "box.on": box.on, "box.lower": box.lower, "box.upper": box.upper}

    def _contact_change(self, W: Any, q: Any, mu: Any) -> Vector:
        problem, x = _contact.with_data(self._parts.problem), self._parts.x
        size = problem.q.size
        velocities = _vector(0.0 if q is None else q, "q", size)
        if W is not None:
            velocities += _matrix(W, "W", (size, size)) @ problem.forces(x).ravel()
        friction = _vector(0.0 if mu is None else mu, "mu", problem.mu.size)
        return core.contact_change(problem._contacts, x, velocities, friction)


def _bound_changes(bounds: Any) -> dict[str, Any]:
    if bounds is None:
        return {}
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError("bounds must be a pair: the changes of the lower and of the upper bounds")
    return {"lower": bounds[0], "upper": bounds[1]}


def _vector(change: Any, name: str, size: int) -> Vector:
    """One number stands for all entries."""
    if callable(change) or sp.issparse(change):
        raise TypeError(f"{name} must be a vector, or a block of matrices, not {type(change).__name__}")
    vector = as_vector(change, name)
    return np.full(size, vector[0]) if np.isscalar(change) else as_vector(vector, name, size)


def _matrix(change: Any, name: str, shape: tuple[int, int]) -> Matrix:
    matrix = as_matrix(change, name)
    if matrix.shape != shape:
        raise ValueError(f"{name} has shape {matrix.shape}, but must have shape {shape}")
    return matrix
