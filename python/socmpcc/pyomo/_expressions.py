"""Pyomo's expressions as instructions for the model graph."""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

import numpy as np
import pyomo.core.expr as expr
from pyomo.common.numeric_types import native_types, value
from pyomo.core.base.expression import NamedExpressionData

from .._backend import core

# What an expression reads as: a float is a constant, and an int numbers the instruction for it.
# An undefined constant is NaN and no error, since it may stand in a branch that is not taken.
Term = float | int

_TOTAL = ("abs", "asinh", "atan", "ceil", "cos", "cosh", "exp", "floor", "sin", "sinh", "tan", "tanh")
_PARTIAL = ("acos", "acosh", "asin", "atanh", "log", "log10", "sqrt")  # not defined everywhere
_ROUNDING = 1e-8  # by which a fixed variable may break its bounds, as in Pyomo's own writers


def is_constant(term: Term) -> bool:
    return type(term) is float


class Translator:
    """Reads expressions at the present values of parameters and fixed variables, and lists the free ones."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.has_partial_function = False  # such as a root, which a variable outside its limits can break
        self._operations: list[int] = []  # of the instructions, with their two operands
        self._first: list[Term] = []
        self._second: list[Term] = []
        self._codes = core.OPERATIONS
        self._known: dict[int, Term] = {}  # by the identity of what was read
        self._alive: list[Any] = []  # so that no identity is used again

    def __call__(self, expression: Any) -> Term:
        """Operands come before their operation. Nothing recurses, so they may be nested at any depth."""
        self._alive.append(expression)
        known, waiting = self._known, []
        node, unread = None, iter((expression,))
        operands: list[Term] = []
        while True:
            for child in unread:
                kind: Any = type(child)
                if kind is float or kind is int:
                    operands.append(float(child))
                elif (term := known.get(id(child))) is not None:
                    operands.append(term)
                elif _rule(kind) is not None:
                    waiting.append((node, unread, operands))
                    node, unread, operands = child, iter(child.args), []
                    break
                elif kind in native_types:
                    operands.append(_number(float, child))
                else:
                    operands.append(known.setdefault(id(child), self._leaf(child)))
            else:
                if not waiting:
                    return operands[0]
                kind = type(node)
                term = known[id(node)] = _rule(kind)(self, node, operands)
                node, unread, operands = waiting.pop()
                operands.append(term)

    def column(self, term: Term) -> int | None:
        """The variable's index, if a term is a plain variable."""
        if is_constant(term) or self._operations[int(term)] != self._codes["Symbol"]:
            return None
        return int(self._first[int(term)])

    def difference(self, left: Term, right: Term) -> Term:
        if is_constant(left) and is_constant(right):
            return left - right
        return left if is_constant(right) and right == 0 else self._arithmetic("Subtract", left, right)

    def nodes(self, graph: "core.Graph", symbols: Any, groups: list[list[Term]]) -> list[Any]:
        """The nodes of some lists of terms, once all has been read."""
        terms = [*self._first, *self._second, *(term for group in groups for term in group)]
        numbers = np.array(terms, np.float64)
        constant = np.array([type(term) is float for term in terms], bool)
        # The constants get instructions of their own, which run first and write the last registers.
        count, steps = np.count_nonzero(constant), len(self._operations)
        registers = np.where(constant, steps + np.cumsum(constant) - 1, numbers).astype(np.int32)
        none = np.zeros(count, np.int32)
        nodes = graph.replay(
            np.append(none + self._codes["Constant"], self._operations),
            np.roll(np.arange(count + steps), count),
            np.append(none, registers[:steps]),
            np.append(none, registers[steps : 2 * steps]),
            np.append(numbers[constant], np.zeros(steps)),
            symbols,
        )
        wanted = np.roll(nodes, -count)[registers[2 * steps :]]
        return np.split(wanted, np.cumsum([len(group) for group in groups[:-1]]))

    def _emit(self, operation: str, first: Term, second: Term) -> int:
        self._operations.append(self._codes[operation])
        self._first.append(first)
        self._second.append(second)
        return len(self._first) - 1

    def _arithmetic(self, operation: str, first: Term, second: Term) -> Term:
        """A constant that is not finite spoils the result at every point."""
        return self._emit(operation, first, second) if math.isfinite(first + second) else math.nan

    def _leaf(self, node: Any) -> Term:
        if node.is_expression_type():
            return self._other(node)
        if not node.is_potentially_variable():
            return _number(lambda _: value(node, exception=False), node)
        if not node.is_variable_type() or not node.is_numeric_type():
            raise ValueError(f"{node} is a {type(node).__name__}, which socmpcc does not support")
        if node.fixed:
            return _fixed_value(node)
        if not node.is_continuous():
            raise ValueError(
                f"{node.name} is an integer variable, but socmpcc takes only continuous ones. "
                "Fix it or relax it, or state a binary y as complements(y >= 0, y <= 1)"
            )
        self.variables.append(node)
        return self._emit("Symbol", len(self.variables) - 1, 0)

    def _named(self, node: Any, operands: list[Term]) -> Term:
        return operands[0]

    def _sum(self, node: Any, operands: list[Term]) -> Term:
        constant, total = 0.0, None
        for term in operands:
            if type(term) is float:
                constant += term
            else:
                total = term if total is None else self._emit("Add", total, term)
        if total is None:
            return constant
        return self._arithmetic("Add", total, constant) if constant else total

    def _negation(self, node: Any, operands: list[Term]) -> Term:
        term = operands[0]
        return -term if is_constant(term) else self._emit("Negate", term, term)

    def _product(self, node: Any, operands: list[Term]) -> Term:
        factor, other = operands if type(operands[0]) is float else operands[::-1]
        if type(factor) is float:
            if type(other) is float:
                return factor * other
            if factor in (0, 1):
                return other if factor else 0.0
        return self._arithmetic("Multiply", factor, other)

    def _quotient(self, node: Any, operands: list[Term]) -> Term:
        top, bottom = operands
        if is_constant(bottom) and (bottom == 0 or is_constant(top)):
            return top / bottom if bottom else math.nan
        if is_constant(bottom) and math.isinf(bottom):
            return 0.0
        self.has_partial_function |= not is_constant(bottom)
        return self._arithmetic("Divide", top, bottom)

    def _power(self, node: Any, operands: list[Term]) -> Term:
        base, exponent = operands
        if is_constant(exponent) and is_constant(base):
            return _folded(node, operands)
        if is_constant(exponent) and exponent == 1:
            return base
        self.has_partial_function |= not (is_constant(exponent) and exponent >= 0 and exponent % 1 == 0)
        return self._arithmetic("Power", base, exponent)

    def _function(self, node: Any, operands: list[Term]) -> Term:
        name, term = node.getname(), operands[0]
        if is_constant(term):
            return _folded(node, operands)
        if name not in _TOTAL + _PARTIAL:
            raise ValueError(f"socmpcc cannot differentiate the operation {name}")
        self.has_partial_function |= name in _PARTIAL
        return self._emit(name.capitalize(), term, term)

    def _extreme(self, node: Any, operands: list[Term]) -> Term:
        if all(map(is_constant, operands)):
            return _folded(node, operands)
        operation = "Max" if isinstance(node, expr.numeric_expr.MaxExpression) else "Min"
        return reduce(lambda first, second: self._emit(operation, first, second), operands)

    def _choice(self, node: Any, operands: list[Term]) -> Term:
        condition, yes, no = operands
        if is_constant(condition):
            return yes if condition else no
        otherwise = self._emit("IfElseZero", self._emit("Not", condition, condition), no)
        return self._emit("Add", self._emit("IfElseZero", condition, yes), otherwise)

    def _relation(self, node: Any, operands: list[Term]) -> Term:
        if all(map(is_constant, operands)):
            return _folded(node, operands)
        if isinstance(node, expr.EqualityExpression):
            return self._emit("Equal", *operands)
        strict = node.strict if len(operands) == 3 else [node.strict]
        links = zip(strict, operands, operands[1:], strict=False)
        truths = [self._emit("Less" if open_ else "LessEqual", low, high) for open_, low, high in links]
        return reduce(lambda first, second: self._emit("And", first, second), truths)

    def _other(self, node: Any) -> Term:
        """An operation that only Pyomo can evaluate. Its operands, which may be strings, are not read."""
        if node.is_fixed():
            return _number(lambda _: value(node, exception=False), node)
        kind = "external function" if isinstance(node, expr.ExternalFunctionExpression) else "operation"
        raise ValueError(f"socmpcc cannot differentiate the {kind} {node.getname()}")


@cache
def _rule(kind: type) -> Any:
    """The method that reads a class of expression from its operands, or None."""
    rules = (
        (NamedExpressionData, Translator._named),
        (expr.SumExpression, Translator._sum),
        (expr.NegationExpression, Translator._negation),
        (expr.ProductExpression, Translator._product),
        (expr.DivisionExpression, Translator._quotient),
        (expr.PowExpression, Translator._power),
        (expr.UnaryFunctionExpression, Translator._function),
        (expr.numeric_expr.MaxExpression | expr.numeric_expr.MinExpression, Translator._extreme),
        (expr.Expr_ifExpression, Translator._choice),
        (expr.EqualityExpression | expr.InequalityExpression | expr.RangedExpression, Translator._relation),
    )
    return next((rule for classes, rule in rules if issubclass(kind, classes)), None)


def _folded(node: Any, operands: list[Term]) -> float:
    return _number(lambda _: node._apply_operation(operands), node)


def _number(evaluate: Callable[[Any], Any], node: Any) -> float:
    try:
        number = None if node is None else evaluate(node)
    except (ArithmeticError, ValueError):
        number = math.nan
    if number is None:
        raise ValueError(f"{'an expression' if node is None else node} has no value")
    return math.nan if isinstance(number, complex) else float(number)


def _fixed_value(variable: Any) -> float:
    number = _number(lambda _: variable.value, variable)
    lower, upper = variable.bounds
    if (lower is not None and number < lower - _ROUNDING) or (
        upper is not None and number > upper + _ROUNDING
    ):
        raise ValueError(f"{variable.name} is fixed at {number:g}, outside its bounds ({lower}, {upper})")
    return number
