"""What a skilled user would do without a bilevel solver: search over the choice, solving the followers.

One variable gets a grid and a line search over Clarabel. More get L-BFGS-B, or SLSQP if the leader has
constraints, with gradients from cvxpylayers over Moreau; that needs `pip install cvxpylayers moreau torch`.
"""

import importlib.util
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize, minimize_scalar

from .judge import respond
from .model import Answer, Model

if TYPE_CHECKING:
    from .layers import Layers

_GRID = 7
_LINE_TOLERANCE = 1e-2  # in a logarithm, 1% of the choice
_FIRST_STEP = 1.0  # the most that the first step moves a coordinate
# A step that gains less than this share of the objective is the last. It is the loosest power of ten that
# still ends within 1% of where a tight one does, on the small tuned models.
_LEAST_GAIN = 1e-4
_LINEAR_SPAN = 10.0  # of a coordinate that is not a logarithm; about that of one over four decades


class _OutOfTimeError(Exception):
    pass


class _Search:
    """The coordinates that a search moves in, its clock, and the best choice that it has met.

    The coordinates are logarithms if the lower bound is positive. The clock leaves out `uncounted()` seconds.
    """

    def __init__(self, model: Model, time_limit: float, uncounted: Callable[[], float] = lambda: 0.0) -> None:
        self._model, self._time_limit = model, time_limit
        self._stretch = (model.upper - model.lower) / _LINEAR_SPAN
        lowest, highest = self.coordinates(np.array([model.lower, model.upper]))
        self.bounds = (float(lowest), float(highest))
        self._best: tuple[np.ndarray | None, float] = (None, np.inf)
        self._began = time.process_time()
        self._uncounted = uncounted

    def coordinates(self, choice: np.ndarray) -> np.ndarray:
        return np.log(choice) if self._model.lower > 0 else choice / self._stretch

    def choice(self, at: np.ndarray) -> np.ndarray:
        choice = np.exp(at) if self._model.lower > 0 else at * self._stretch
        return np.clip(choice, self._model.lower, self._model.upper)

    def slope(self, at: np.ndarray) -> np.ndarray | float:
        """The derivative of `choice`."""
        return np.exp(at) if self._model.lower > 0 else self._stretch

    def seconds(self) -> float:
        return time.process_time() - self._began - self._uncounted()

    def note(self, choice: np.ndarray, objective: float, feasible: bool) -> None:
        if feasible and objective < self._best[1]:
            self._best = (choice, objective)
        if self.seconds() > self._time_limit:
            raise _OutOfTimeError

    def run(self, name: str, converges: Callable[[], bool], building: float) -> Answer:
        try:
            ending = "converged" if converges() else "stalled"
        except _OutOfTimeError:
            ending = "time_limit"
        success = ending == "converged" and self._best[0] is not None
        return Answer(f"{name} {ending}", success, *self._best, building, self.seconds())


def line_search(model: Model, time_limit: float) -> Answer:
    """Brent's bounded search between the neighbours of the best point of a grid."""
    parameter = cp.Parameter(1, nonneg=True, value=model.start)
    statement = model.state(parameter)
    began = time.process_time()
    for follower in statement.followers:
        follower.get_problem_data(cp.CLARABEL, enforce_dpp=True)  # CVXPY keeps the reduction
    building = time.process_time() - began
    search = _Search(model, time_limit)

    def objective(at: float) -> float:
        parameter.value = choice = search.choice(np.array([at]))
        value = respond(statement, solver=cp.CLARABEL)
        feasible = not np.isnan(value) and all(row.value() for row in statement.constraints)
        search.note(choice, value, feasible)
        return value if feasible else np.inf

    def converges() -> bool:
        grid = np.linspace(*search.bounds, _GRID)
        best = int(np.argmin([objective(at) for at in grid]))
        around = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
        return bool(minimize_scalar(objective, bounds=around, options={"xatol": _LINE_TOLERANCE}).success)

    return search.run("line search", converges, building)


def descent(model: Model, time_limit: float) -> Answer:
    """A quasi-Newton method. The leader's own functions cost it nothing: see `Layers.leader_seconds`."""
    from .layers import Layers

    layers = Layers(model)
    search = _Search(model, time_limit, lambda: layers.leader_seconds)
    name = "SLSQP" if layers.constrained else "L-BFGS-B"
    return search.run(name, lambda: _descends(layers, search, model.start, name), layers.building)


def _descends(layers: "Layers", search: _Search, start: np.ndarray, method: str) -> bool:
    def evaluate(at: np.ndarray) -> tuple[float, np.ndarray]:
        choice = search.choice(at)
        value, gradient = layers.objective(choice)
        search.note(choice, value, layers.feasible(choice))
        return value, gradient * search.slope(at)

    # Both methods begin with a step of minus the gradient, so the objective is scaled to suit.
    first = search.coordinates(start)
    at_first = evaluate(first)
    scale = _FIRST_STEP / (abs(at_first[1]).max() or 1.0)

    def scaled(at: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = at_first if np.array_equal(at, first) else evaluate(at)
        return scale * value, scale * gradient

    if layers.constrained:
        rows = {
            "type": "ineq",
            "fun": lambda at: layers.slack(search.choice(at)),
            "jac": lambda at: layers.slack_jacobian(search.choice(at)) * search.slope(at),
        }
        gain = _LEAST_GAIN * (scale * abs(at_first[0]) or 1.0)
        settings = {"constraints": rows, "options": {"ftol": gain, "maxiter": 1000}}
    else:
        settings = {"options": {"ftol": _LEAST_GAIN}}
    bounds = [search.bounds] * len(first)
    return bool(minimize(scaled, first, jac=True, method=method, bounds=bounds, **settings).success)


def missing_packages() -> list[str]:
    """Those of `descent`'s that are not installed."""
    return [name for name in ("cvxpylayers", "moreau", "torch") if importlib.util.find_spec(name) is None]


def solve(model: Model, time_limit: float) -> Answer:
    """Stops after the first evaluation that ends beyond `time_limit` CPU seconds."""
    return (line_search if model.count == 1 else descent)(model, time_limit)
