"""Bilevel problems from CVXPY. This module imports without it."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._extras import require
from ..._global._solve import solve_global
from ..._problem._graph import has_coefficients
from ..._problem._numbers import number, seconds
from ..._problem._problem import Problem
from ..._solve._result import Result, Status
from ._alone import respond
from ._evaluation import BilevelEvaluation
from ._options import for_single_level
from ._search import search
from ._single_level import SingleLevel
from ._solution import BilevelSolution, check_result, objection

if TYPE_CHECKING:
    from ._cvxpy_model import CvxpyModel

_RETRIED = (Status.STALLED, Status.FEASIBLE, Status.LOCALLY_INFEASIBLE, Status.NOT_FINITE)


class _ConeForm:
    """Lets `socmpcc.solve_global(model.problem)` take the cone form, until a parameter changes."""

    def __init__(self, model: "CvxpyModel") -> None:
        self._model, self._level = model, model.level()

    def __call__(self) -> Problem | None:
        form = self._model.cone_form if self._model.level() is self._level else None
        return None if form is None else form.level().problem

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # the CVXPY model stays behind


class CvxpyBilevelProblem:
    """What `bilevel_cvxpy` returns."""

    def __init__(self, model: "CvxpyModel") -> None:
        self._model = model
        self._last: tuple[CvxpyModel, SingleLevel, BilevelSolution] | None = None

    @property
    def problem(self) -> Problem:
        """The single-level problem at the parameters' present values. It always minimises."""
        problem = self._model.level().problem
        problem._cone_form = _ConeForm(self._model)
        return problem

    def solve(self, starts: int = 1, **options: Any) -> BilevelSolution:
        """Solve from the variables' values, with `options`: by `multistart` if `starts` is not 1.

        Sets each variable's `value`, and the `dual_value` of each of the followers' constraints.
        """
        began, warm_start = time.perf_counter(), options.get("warm_start")
        model = self._model_of(getattr(warm_start, "result", warm_start))

        def attempt(model: "CvxpyModel", is_first: bool = False) -> tuple[Result, str]:
            level, given = model.level(), for_single_level(options, model.places[0], model.sign)
            given["time_limit"] = max(0.0, seconds(options.get("time_limit")) - (time.perf_counter() - began))
            return search(level, model.guess(level) if warm_start is None else None, starts, given, is_first)

        # A power's derivatives are infinite at the edge of its domain, where its cones are regular.
        may_retry = model.has_cone_form and model is self._model and warm_start is None
        result, complaint = attempt(model, may_retry)
        if may_retry and (
            result.status in _RETRIED or (result.status is Status.MAX_ITER and "max_iter" not in options)
        ):
            other, remark = attempt(model.cone_form or model)
            is_lower = other.fun < result.fun + 1e-5 * abs(result.fun)
            if result.status is not Status.FEASIBLE or (
                is_lower and other.status in (Status.SOLVED, Status.FEASIBLE, Status.UNBOUNDED)
            ):
                model, result, complaint = model.cone_form or model, other, remark
            result = replace(result, solve_time=time.perf_counter() - began)
        return self._stored(model, result, complaint)

    def solve_global(self, **options: Any) -> BilevelSolution:
        """Like `solve`, but by `solve_global`, which proves that no choice of the leader is better."""
        model, problem = self._model, self.problem
        if not all(
            map(has_coefficients, (problem.objective, *problem.ineq, *problem.eq, problem.G, problem.H))
        ):
            model = model.cone_form or model
        level = model.level()
        start = respond(level, model.guess(level), time_limit=seconds(options.get("time_limit")))[1]
        result = solve_global(level.problem, start, **options)
        return self._stored(model, result, objection(level, result, options))

    def evaluate(self, values: Mapping[Any, Any], tol: float = 1e-6) -> BilevelEvaluation:
        """The followers' answer to a choice of the leader, and the leader's objective there.

        `values` maps each of the leader's variables, or its name, to its value; those tied to duals are
        computed. `tol` is the violation that the leader's constraints may have. No `value` is changed.
        """
        from ._cvxpy_evaluation import evaluate

        found = evaluate(self._model, values, number(tol, "tol"))
        if found.answered or not (self._model.has_cone_form and self._model.cone_form):
            return found
        return evaluate(self._model.cone_form, values, number(tol, "tol"))

    def gradient(self, expression: Any, smoothing: float = 0.0) -> dict[Any, Any]:
        """For each `cvxpy.Parameter`, the gradient of a scalar expression as the last solution moves with it.

        `smoothing` and the refusals are those of `socmpcc.sensitivity`.
        """
        from ..._sensitivity._bilevel import gradient

        return gradient(self._last, expression, smoothing)

    def unpack(self, result: Result) -> BilevelSolution:
        """Set the values from a result of `problem`, such as one of a multistart's `alternatives`."""
        model = self._model_of(result)
        check_result(result, model.level().problem)
        return self._stored(model, result, objection(model.level(), result, {}))

    def _model_of(self, result: Any) -> "CvxpyModel":
        """The form that a result comes from."""
        model = self._model
        if isinstance(result, Result) and np.size(result.x) != model.form.variables.size and model.cone_form:
            return model.cone_form if np.size(result.x) == model.cone_form.form.variables.size else model
        return model

    def _stored(self, model: "CvxpyModel", result: Result, complaint: str) -> BilevelSolution:
        level = model.level()
        (leader, follower, duals), fun = model.store(level, result.x)
        self._last = (
            model,
            level,
            BilevelSolution(leader, follower, duals, result, fun, complaint, model.sign),
        )
        return self._last[2]


def bilevel_cvxpy(
    leader: Any, follower: Any, leader_variables: Any, duals: Any = None
) -> CvxpyBilevelProblem:
    """A leader solves its problem, knowing that each follower then solves its own.

    Args:
        leader: A `cvxpy.Problem`. It may use any smooth expression, beside its convex atoms.
        follower: A `cvxpy.Problem`, or a list of them. Each is convex in its own variables, and its
            coefficients may be any smooth function of the leader's variables and of parameters.
        leader_variables: The variables that the leader chooses. A follower chooses its other variables.
        duals: Maps a follower's constraint to a variable, which then equals its dual, with CVXPY's sign.

    Ties go the leader's way. A `cvxpy.Parameter` may change between solves.
    """
    require("cvxpy", "cvxpy")
    from ._cvxpy_model import CvxpyModel

    return CvxpyBilevelProblem(CvxpyModel(leader, follower, leader_variables, duals))
