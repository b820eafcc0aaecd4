"""Reads a model's constraints and complementarity conditions as rows between limits."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pyomo.core.expr as expr
from pyomo.environ import Var

from ._components import marked_constraint
from ._expressions import Term, Translator, is_constant

_HUGE = 1e20  # a limit this large is none, as in `bounds`
_RANGE_AND_FREE_ROW = 3  # the mark that mpec.standard_form gives to a box pair


class Limited(NamedTuple):
    """`lower <= body <= upper`, as part of a Pyomo `component`."""

    component: Any
    lower: float
    body: Term
    upper: float


class Conditions:
    """The `rows`, the `pairs` of two inequalities, and the `boxes` of a range and a function.

    `scaled` has the factors of `core.scale_model`, which rewrites constraints but leaves pairs as they were.
    """

    def __init__(self, read: Translator, scaled: dict[int, float]) -> None:
        self._read, self._scaled = read, scaled
        self.rows: list[Limited] = []
        self.pairs: list[tuple[Limited, Limited]] = []
        self.boxes: list[tuple[Limited, Term]] = []

    def slack(self, side: Limited) -> Term:
        """What is not negative, where only one limit is finite."""
        if side.lower > -math.inf:
            return self._read.difference(side.body, side.lower)
        return self._read.difference(side.upper, side.body)

    def add_constraint(self, constraint: Any) -> None:
        self._add_row(self._constraint(constraint, constraint))

    def add_pair(self, pair: Any) -> None:
        sides = [_unnamed(side) for side in pair._args]
        if self._scaled:
            if hasattr(marked := marked_constraint(pair), "_complementarity_type"):
                return self._add_standard_form(pair, marked)
            self._check_unscaled(sides)
        for equation, other in (sides, sides[::-1]):
            if isinstance(equation, expr.EqualityExpression):
                if isinstance(other, expr.RelationalExpression):
                    text = f"{pair.name} pairs an equation with {other}, which has no effect"
                    warnings.warn(text, stacklevel=4)
                body = self._read.difference(*map(self._read, equation.args))
                return self._add_row(_limited(pair, 0.0, body, 0.0))
        (first, first_limits), (second, second_limits) = (self._side(pair, side) for side in sides)
        if first_limits + second_limits != 2:
            raise ValueError(
                f"it has {first_limits + second_limits} limits, but a pair needs exactly two: an inequality "
                "on each side, or inequality(lower, x, upper) and a plain expression"
            )
        if first_limits != 1:
            ranged, free = (first, second) if first_limits else (second, first)
            return self.boxes.append((ranged, free.body))
        for never_tight, other in ((first, second), (second, first)):
            if math.isinf(never_tight.lower) and math.isinf(never_tight.upper):
                if math.isinf(other.lower) and math.isinf(other.upper):
                    raise ValueError("both of its limits are infinite")
                return self._add_row(Limited(pair, 0.0, self.slack(other), 0.0))
        return self.pairs.append((first, second))

    def _add_row(self, row: Limited) -> None:
        if not (is_constant(row.body) and row.lower <= row.body <= row.upper):
            self.rows.append(row)

    def _constraint(self, component: Any, constraint: Any) -> Limited:
        lower, body, upper = constraint.to_bounded_expression()
        low, high = (None if limit is None else self._limit(limit, constraint) for limit in (lower, upper))
        return _limited(component, low, self._read(body), high)

    def _limit(self, limit: Any, of: Any) -> float:
        if not is_constant(number := self._read(limit)):
            raise ValueError(f"the limits of {of} must be fixed")
        return number

    def _side(self, pair: Any, side: Any) -> tuple[Limited, int]:
        """One side of a pair, and the number of limits that it states."""
        if isinstance(side, bool | np.bool_):
            raise ValueError(f"one side is {side}, since Python compared two numbers; use a mutable Param")
        if isinstance(side, tuple | list):
            raise ValueError("one side is a tuple; write a range as inequality(lower, x, upper)")
        if not isinstance(side, expr.InequalityExpression | expr.RangedExpression):
            return _limited(pair, None, self._read(side), None), 0
        if np.any(side.strict):
            raise ValueError(f"{side} is a strict inequality")
        if isinstance(side, expr.RangedExpression):
            lower, upper = (None if limit is None else self._limit(limit, side) for limit in side.args[::2])
            count = (lower is not None) + (upper is not None)
            return _limited(pair, lower, self._read(side.args[1]), upper), count
        low, high = map(self._read, side.args)
        if is_constant(low) and not (is_constant(high) and high >= _HUGE):
            return _limited(pair, low, high, None), 1
        if is_constant(high):
            return _limited(pair, None, low, high), 1
        return _limited(pair, 0.0, self._read.difference(high, low), None), 1

    def _add_standard_form(self, pair: Any, marked: Any) -> None:
        """The pair as mpec.standard_form states it: a new variable's bounds, and the marked constraint."""
        variable = next(pair.component_objects(Var, descend_into=False))
        row, held = (
            self._constraint(pair, marked),
            _limited(pair, variable.lb, self._read(variable), variable.ub),
        )
        if marked._complementarity_type != _RANGE_AND_FREE_ROW:
            return self.pairs.append((held, row))
        mirrored = self._scaled.get(id(variable), 1) * self._scaled.get(id(marked), 1) < 0
        return self.boxes.append((held, self._read.difference(0.0, row.body) if mirrored else row.body))

    def _check_unscaled(self, sides: list[Any]) -> None:
        """Nothing tells whether a pair was written before its variables were scaled, or after."""
        for side in sides:
            for variable in expr.identify_variables(side):
                factor = self._scaled.get(id(variable), 1)
                if factor != 1 and not (factor > 0 and _is_sign_of(variable, side)):
                    raise ValueError(
                        f"core.scale_model has scaled {variable.name}, but does not rewrite a pair. "
                        "Apply mpec.standard_form before scaling"
                    )


def _is_sign_of(variable: Any, side: Any) -> bool:
    """Whether a side says no more than `variable >= 0` or `variable <= 0`."""
    return isinstance(side, expr.InequalityExpression) and all(
        part is variable or (isinstance(part, int | float) and part == 0) for part in side.args
    )


def _unnamed(side: Any) -> Any:
    while getattr(side, "is_named_expression_type", bool)() and isinstance(
        side.expr, expr.RelationalExpression
    ):
        side = side.expr
    return side


def limits(lower: float | None, upper: float | None) -> tuple[float, float]:
    """Checked limits, infinite where there is none."""
    low = -math.inf if lower is None or lower <= -_HUGE else float(lower)
    high = math.inf if upper is None or upper >= _HUGE else float(upper)
    if not low <= high or low == math.inf or high == -math.inf:
        raise ValueError(f"no number lies between the limits {low:g} and {high:g}")
    return low, high


def finite(term: Term) -> Term:
    if not math.isfinite(term):
        raise ValueError(
            "a constant or a coefficient is not finite at the present parameters and fixed values"
        )
    return term


def _limited(component: Any, lower: float | None, body: Term, upper: float | None) -> Limited:
    finite(body)
    low, high = limits(lower, upper)
    return Limited(component, low, body, high)
