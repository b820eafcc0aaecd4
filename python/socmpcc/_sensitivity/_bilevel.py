"""Derivatives of the solution of a CVXPY bilevel model in its parameters."""

import contextlib
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from .._problem._arrays import Vector
from .._problem._blocks import Quadratic
from .._problem._expressions import join
from .._solve._result import Result
from ..models._bilevel._single_level import Form, SingleLevel
from ..models._bilevel._solution import BilevelSolution
from ._failures import NoDerivativeError
from ._local import Local, as_smoothing, follower_settings

if TYPE_CHECKING:
    from ..models._bilevel._cvxpy_model import CvxpyModel


class _Tapes:
    """A level's rows as functions of the parameters. Other levels with the same rows share them."""

    def __init__(self, level: SingleLevel) -> None:
        self._space, self._variables, self._leaves = level.form.space, level.variables, level.parameters
        self._rows, self._bound_rows = level.rows, level.bound_rows
        self.rows = self._space.tape(self._rows, self._leaves, self._variables)

    @cached_property
    def slope(self) -> Any:
        """The Lagrangian's gradient, at given variables and multipliers."""
        space, multipliers = self._space, self._space.symbols(self._rows.size)
        gradient = space.gradient(space.dot(multipliers, self._rows), self._variables)
        return space.tape(gradient, self._leaves, join([self._variables, multipliers]))

    @cached_property
    def bounds(self) -> Any:
        """The rows that have become bounds, or None if no parameter is in them."""
        if not self._space.used(self._leaves, self._bound_rows).any():
            return None
        return self._space.tape(self._bound_rows, self._leaves, self._variables)


_TAPES: WeakKeyDictionary[Form, dict[int, _Tapes]] = WeakKeyDictionary()


class LevelDerivative:
    """Of the variables in `columns` at a solution. Threads may construct these, but only one may use them."""

    def __init__(self, level: SingleLevel, result: Result, columns: Any, smoothing: float) -> None:
        self._level, roles = level, level.roles
        settings = follower_settings(level.problem, roles)
        settings["barriers"] = 1 / level.cone_units
        arguments = level.problem, result.x, result.multipliers, smoothing
        # If nothing else is chosen, the followers' own small system will do, unless the leader breaks a tie.
        # The leader's variables come before theirs.
        if roles.convex and not roles.choices.size and columns.min(initial=roles.own[0]) >= roles.own[0]:
            objective = level.problem.objective
            is_idle = isinstance(objective, Quadratic) and objective.P is None and not objective.q.any()
            with contextlib.suppress(*() if is_idle else [NoDerivativeError]):
                self.local = Local(*arguments, alone=True, **settings)
                if is_idle or self.local.unique[columns].all():
                    return
        self.local = Local(*arguments, **settings)

    def backward(self, weights: Vector) -> Vector:
        """The gradient of `weights @ x` in the level's values, and then a zero."""
        level, local = self._level, self.local
        known = _TAPES.setdefault(level.form, {})
        if id(level.rows) not in known:
            known[id(level.rows)] = _Tapes(level)
        tapes, count = known[id(level.rows)], level.rows.size
        slope, rows = local.backward(weights)
        total = tapes.rows.with_parameters(local.x).pull_back(level.values, rows[:count])
        if slope.any() and local.multipliers.any():
            point = np.concatenate([local.x, local.multipliers[:count]])
            total += tapes.slope.with_parameters(point).pull_back(level.values, slope)
        if rows[count:].any() and tapes.bounds is not None:
            sides = zip((1, -1), level.problem.bounds, np.split(rows[count:], 2), strict=True)
            total += sum(self._through_bounds(tapes.bounds, *side) for side in sides)
        return np.append(total, 0.0)

    def _through_bounds(self, tape: Any, sign: int, limits: Vector, weights: Vector) -> Any:
        """A row `a·(x − limit) >= 0` that gives a variable its limit stands for `x − limit`."""
        values, columns = self._level.values, self._level.bound_columns
        point = np.where(np.isfinite(limits), limits, 0.0)
        size = 1 + np.abs(point)
        at_limits = tape.with_parameters(point)
        room = at_limits.values(values)
        with np.errstate(invalid="ignore"):
            slopes = (tape.with_parameters(point + size).values(values) - room) / size[columns]
            rows = np.flatnonzero(
                (sign * slopes > 0) & (np.abs(room) <= 1e-12 * sign * slopes * size[columns])
            )
        rows = rows[np.unique(columns[rows], return_index=True)[1]]
        shares = np.zeros(columns.size)
        shares[rows] = weights[columns[rows]] / slopes[rows]
        return at_limits.pull_back(values, shares)


def gradient(
    last: "tuple[CvxpyModel, SingleLevel, BilevelSolution] | None", expression: Any, smoothing: Any
) -> dict[Any, Vector]:
    """`CvxpyBilevelProblem.gradient`, at the last solution."""
    import cvxpy as cp

    smoothing = as_smoothing(smoothing)
    if isinstance(expression, cp.Minimize | cp.Maximize):
        expression = expression.args[0]
    if not isinstance(expression, cp.Expression):
        raise TypeError(f"expression must be a CVXPY expression, not {type(expression).__name__}")
    if expression.size != 1:
        raise ValueError(f"expression must be a scalar, but has shape {expression.shape}")
    if last is None:
        raise ValueError("A gradient needs a solution: call solve() first")
    model, level, solution = last
    if not solution.success:
        raise ValueError(f"Only a solution has a gradient, but the last solve failed. {solution.message}")
    columns = join(columns_of(model, variable).ravel() for variable in expression.variables())
    derivative = LevelDerivative(level, solution.result, columns[columns >= 0], smoothing)
    _, weights, direct, others = model.slopes(expression, level, derivative.local.x)
    if not (np.isfinite(weights).all() and np.isfinite(direct).all()):
        raise NoDerivativeError("The expression has no finite gradient at the solution")
    total = derivative.backward(weights) + np.append(direct, 0.0)
    found, opaque = {}, model.opaque_parameters
    for key, (parameter, place) in model.parameter_places.items():
        if key in opaque:
            warnings.warn(f"{lacks_derivative(parameter)}, so it is left out", RuntimeWarning, stacklevel=3)
        else:
            found[parameter] = np.asarray(total[place])
    found.update(others)
    return found


def columns_of(model: "CvxpyModel", variable: Any) -> Any:
    """The places of a variable's entries in a point, in its shape, with −1 for a declared zero."""
    if not any(each.slot.variable.id == variable.id for each in model.placed):
        raise ValueError(
            f"`{variable.name()}` is not a variable of the model. For a dual, tie a variable to it by `duals`"
        )
    return model.columns_of(variable)


def lacks_derivative(parameter: Any) -> str:
    """What is said of a parameter in a function that only CVXPY can compute."""
    return f"The parameter `{parameter.name()}` enters an atom whose derivative is not known"
