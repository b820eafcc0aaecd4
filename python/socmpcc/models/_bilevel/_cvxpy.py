"""Bilevel problems from CVXPY. This module imports without it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..._extras import require
from ..._global._solve import solve_global
from ..._problem._arrays import Vector
from ..._problem._numbers import number, seconds
from ..._problem._problem import Problem
from ..._solve._result import Result
from ._evaluation import BilevelEvaluation
from ._options import for_single_level
from ._search import search
from ._solution import BilevelSolution, check_result, objection

if TYPE_CHECKING:
    from ._cvxpy_model import CvxpyModel


class CvxpyBilevelProblem:
    """What `bilevel_cvxpy` returns."""

    def __init__(self, model: "CvxpyModel") -> None:
        self._model = model

    @property
    def problem(self) -> Problem:
        """The single-level problem at the parameters' present values. It always minimises."""
        return self._model.level().problem

    def solve(self, starts: int = 1, **options: Any) -> BilevelSolution:
        """Solve from the variables' values, with `options`: by `multistart` if `starts` is not 1.

        Sets each variable's `value`, and the `dual_value` of each of the followers' constraints.
        """
        options = for_single_level(options, self._model.places[0], self._model.sign)
        level = self._model.level()
        start = self._model.guess(level) if options.get("warm_start") is None else None
        return self._stored(*search(level, start, starts, options))

    def solve_global(self, **options: Any) -> BilevelSolution:
        """Like `solve`, but by `solve_global`, which proves that no choice of the leader is better."""
        level = self._model.level()
        result = solve_global(level.problem, self._start(options), **options)
        return self._stored(result, objection(level, result, options))

    def evaluate(self, values: Mapping[Any, Any], tol: float = 1e-6) -> BilevelEvaluation:
        """The followers' answer to a choice of the leader, and the leader's objective there.

        `values` maps each of the leader's variables, or its name, to its value; those tied to duals are
        computed. `tol` is the violation that the leader's constraints may have. No `value` is changed.
        """
        from ._cvxpy_evaluation import evaluate

        return evaluate(self._model, values, number(tol, "tol"))

    def unpack(self, result: Result) -> BilevelSolution:
        """Set the values from a result of `problem`, such as one of a multistart's `alternatives`."""
        check_result(result, self.problem)
        return self._stored(result, objection(self._model.level(), result, {}))

    def _start(self, options: dict[str, Any]) -> Vector:
        level = self._model.level()
        return level.respond(self._model.guess(level), seconds(options.get("time_limit")))

    def _stored(self, result: Result, complaint: str) -> BilevelSolution:
        (leader, follower, duals), fun = self._model.store(self._model.level(), result.x)
        return BilevelSolution(leader, follower, duals, result, fun, complaint, self._model.sign)


def bilevel_cvxpy(
    leader: Any, follower: Any, leader_variables: Any, duals: Any = None
) -> CvxpyBilevelProblem:
    """A leader solves its problem, knowing that each follower then solves its own.

    Args:
        leader: A `cvxpy.Problem`. It may use convex atoms, and products of variables.
        follower: A `cvxpy.Problem`, or a list of them. Each is DPP with the leader's variables as parameters,
            and reduces to linear, quadratic and second-order cone form.
        leader_variables: The variables that the leader chooses. A follower chooses its other variables.
        duals: Maps a follower's constraint to a variable, which then equals its dual, with CVXPY's sign.

    Ties go the leader's way. A `cvxpy.Parameter` may change between solves.
    """
    require("cvxpy", "cvxpy")
    from ._cvxpy_model import CvxpyModel

    return CvxpyBilevelProblem(CvxpyModel(leader, follower, leader_variables, duals))
