"""Bilevel problems from CasADi expressions."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._casadi._evaluation import interruptible
from ..._extras import require
from ..._global._solve import solve_global
from ..._problem._arrays import Vector
from ..._problem._numbers import number, seconds
from ..._problem._problem import Problem
from ..._solve._result import Result
from ._casadi_checks import Curvature, all_bounds, follower_kink, leader_kink, must_be_affine, not_convex
from ._casadi_evaluation import evaluate
from ._casadi_level import CasadiLevel, rescaled, single_level, unit_of
from ._casadi_statement import FollowerArguments, Statement, by_name, flat, read_statement
from ._evaluation import BilevelEvaluation
from ._options import Places, for_single_level, named
from ._search import search
from ._solution import BilevelSolution, check_result, objection


class BilevelProblem:
    """What `bilevel` returns. The variables of `problem` are the leader's, the follower's, then the duals.

    The solves divide each follower's cost by a typical slope, so that its units do not matter. `problem`, and
    every point and result that goes in or out, is in the user's units.
    """

    def __init__(
        self, statement: Statement, curvatures: list[Curvature], advice: list[str], convex: bool = False
    ) -> None:
        self._statement, self._curvatures, self._advice = statement, curvatures, advice
        self._convex = convex
        self._units = [unit_of(statement, curvature) for curvature in curvatures]
        self._problem = single_level(statement, curvatures, [1.0] * len(curvatures), advice, convex).problem
        self._places = _places(statement)

    @cached_property
    def _level(self) -> CasadiLevel:
        with interruptible():
            return single_level(self._statement, self._curvatures, self._units, self._advice, self._convex)

    @property
    def problem(self) -> Problem:
        """The single-level problem. It always minimises."""
        return self._problem

    def start(self, guess: Mapping[str, Any] | None = None) -> Vector:
        """A point of `problem`: the leader's guess, with the follower's own solution and duals there.

        `guess` maps names to values. The rest are zero, moved into the bounds. A follower's value only
        starts the follower's solve; if that fails, its best point is used.
        """
        return self._level.respond(self._guess(guess), None) * self._level.layout.units(self._units)

    def solve(
        self, guess: Mapping[str, Any] | None = None, starts: int = 1, **options: Any
    ) -> BilevelSolution:
        """Solve from `start(guess)`: by `solve`, or by `multistart` if `starts` is not 1, with `options`."""
        units = self._level.layout.units(self._units)
        options = for_single_level(options, self._places[0], self._statement.sign, units)
        if (warm_start := options.get("warm_start")) is not None:
            check_result(warm_start, self._problem, "warm_start")
            options["warm_start"] = self._inward(warm_start)
        start = None if guess is None and warm_start is not None else self._guess(guess)
        with self._interrupts_outward():
            result, complaint = search(self._level, start, starts, options)
        return self._named(self._outward(result), complaint)

    def solve_global(self, guess: Mapping[str, Any] | None = None, **options: Any) -> BilevelSolution:
        """Solve from `start(guess)` by `solve_global`, which proves that the leader has no better choice."""
        start = self._level.respond(self._guess(guess), seconds(options.get("time_limit")))
        with self._interrupts_outward():
            result = solve_global(self._level.problem, start, **options)
            complaint = objection(self._level, result, options)
        return self._named(self._outward(result), complaint)

    def evaluate(self, values: Mapping[str, Any], tol: float = 1e-6) -> BilevelEvaluation:
        """The followers' answer to a choice of the leader, and the leader's objective there.

        `values` maps the name of each of the leader's variables to its value. A follower's value only starts
        the follower's solve. `tol` is the violation that the leader's constraints may have.
        """
        with interruptible():
            return evaluate(self._level, self._places, values, number(tol, "tol"))

    def unpack(self, result: Result) -> BilevelSolution:
        """Name the parts of a result of `problem`, such as one of a multistart's `alternatives`."""
        check_result(result, self._problem)
        return self._named(result, objection(self._level, self._inward(result), {}))

    def _inward(self, result: Result) -> Result:
        return rescaled(result, self._level, [1 / unit for unit in self._units], self._level.problem)

    def _outward(self, result: Result) -> Result:
        return rescaled(result, self._level, self._units, self._problem)

    @contextlib.contextmanager
    def _interrupts_outward(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as interrupt:
            result = getattr(interrupt, "result", None)
            interrupt.result = result and self._outward(result)  # type: ignore[attr-defined]
            raise

    def _named(self, result: Result, complaint: str) -> BilevelSolution:
        groups = [named(places, result.x) for places in self._places]
        sign = self._statement.sign
        return BilevelSolution(groups[0], groups[1], groups[2], result, sign * result.fun, complaint, sign)

    def _guess(self, guess: Mapping[str, Any] | None) -> Vector:
        shapes = self._statement.shapes[0] | self._statement.shapes[1]
        given = by_name(guess, shapes, "guess")
        parts = [flat(given.get(name, 0.0), shape, f"guess[{name!r}]") for name, shape in shapes.items()]
        z = np.zeros(self._level.layout.size)
        z[: self._level.layout.primal] = np.clip(np.concatenate(parts), *all_bounds(self._statement))
        return z

    def __repr__(self) -> str:
        leader, follower = (", ".join(shapes) for shapes in self._statement.shapes[:2])
        return f"BilevelProblem(leader: {leader}; follower: {follower}; {len(self._problem.cones)} cones)"


def _places(statement: Statement) -> list[Places]:
    """Where the leader's variables, the followers' and the duals are in a point."""
    groups: list[Places] = [{}, {}, {}]
    at = 0
    for group, shapes in zip(groups, statement.shapes, strict=True):
        for name, (rows, columns) in shapes.items():
            place = np.arange(at, at := at + rows * columns)
            group[name] = place if min(rows, columns) <= 1 else place.reshape(columns, rows).T
    return groups


def bilevel(
    *,
    leader: Mapping[str, Any],
    objective: Any,
    follower: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    follower_objective: Any,
    ineq: Any = None,
    eq: Any = None,
    bounds: Mapping[str, Any] | None = None,
    follower_ineq: Any = None,
    follower_eq: Any = None,
    follower_cones: Any = None,
    follower_bounds: Any = None,
    duals: Mapping[str, Any] | None = None,
    sense: str = "min",
    follower_sense: str | Sequence[str] = "min",
) -> BilevelProblem:
    """A leader minimises `objective`, knowing that a follower then minimises `follower_objective`.

    Args:
        leader, follower: Each maps names to CasADi symbols, all SX or all MX. For several followers,
            `follower` is a list, and each `follower_` argument is a list with an item for each.
        ineq, eq: The leader's constraints, `<= 0` and `= 0`. They may involve the follower.
        bounds, follower_bounds: Each maps names of the player's own variables to `(lower, upper)`.
        follower_ineq, follower_eq: The follower's constraints, `<= 0` and `= 0`.
        follower_cones: Vectors that the follower must keep in a second-order cone, head entry first.
        duals: Maps names of the follower's constraints to symbols, which stand for their duals in the
            leader's expressions.
        sense, follower_sense: "min" or "max".

    Constraints are an expression, a list, or a dict, whose keys then name the follower's duals. The follower
    must be convex in its own variables and satisfy Slater's condition. Ties go the leader's way.
    """
    ca = require("casadi", "casadi")
    arguments = FollowerArguments(
        follower_objective, follower_sense, follower_ineq, follower_eq, follower_cones, follower_bounds
    )
    own = {"objective": objective, "sense": sense, "ineq": ineq, "eq": eq, "bounds": bounds}
    with interruptible():
        statement = read_statement(ca, leader, follower, arguments, duals, own)
        curvatures = [Curvature(statement, each) for each in statement.followers]
        # In MX, a dependence can be only apparent, so there is nothing to refuse a model by.
        doubts = _doubts(statement, curvatures, strict=isinstance(next(iter(leader.values())), ca.SX))
        model = BilevelProblem(
            statement, curvatures, [text for text in (*doubts, leader_kink(statement)) if text], not doubts
        )
    for doubt in doubts:
        warnings.warn(doubt, RuntimeWarning, stacklevel=2)
    return model


def _doubts(statement: Statement, curvatures: list[Curvature], strict: bool) -> list[str]:
    """The reasons why optimality conditions may not stand for the followers."""
    doubts = []
    for follower, curvature in zip(statement.followers, curvatures, strict=True):
        for row in curvature.curved[must_be_affine(follower)[curvature.curved]][: int(strict)]:
            raise ValueError(
                f"The follower's constraint {follower.constraint_at(row)!r} is not affine in the follower's "
                "variables, as an equation or the tail of a cone must be for the follower to be convex"
            )
        doubts.append(follower_kink(statement, follower))
        if part := not_convex(statement, follower, curvature):
            doubts.append(
                f"The {part} of {follower.name} is not convex in its own variables, so a point that meets "
                "its optimality conditions need not be its best. Check the signs, and follower_sense."
            )
    return [doubt for doubt in doubts if doubt]
