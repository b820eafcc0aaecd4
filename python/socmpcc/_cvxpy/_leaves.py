"""A CVXPY model's variables and parameters as symbols of a graph, and quotations of its parts."""

import copy
import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._problem._arrays import Vector, as_array
from .._problem._expressions import Expressions, join
from .._problem._graph import ZERO, Nodes
from .._problem._players import Indices, Names

_LONGEST_QUOTE = 100
_ROUNDING = 1e-9  # by which a given value may lack its variable's structure, relative to its size
# How CVXPY prints a sparse matrix, a dense one and a vector
_DATA = re.compile(
    r"<[^<>]*sparse[^<>]*>( Coords Values( \(\d+(, \d+)*,?\) [-+\d.e]+| : :)*)?"
    r"|(?<![\w)\]])(\[\[[-+\d.einfa, \[\]]*\]\]|\[ ?([-+\d.einfa]+,? ){2,}[-+\d.einfa]+ ?\])"
)


def quote(thing: Any) -> str:
    """An expression or a constraint in a message: its label, or else its text without arrays of data."""
    text = getattr(thing, "label", None) or _DATA.sub("[...]", " ".join(str(thing).split()))
    return f"`{text}`" if len(text) <= _LONGEST_QUOTE else f"`{text[:_LONGEST_QUOTE]} ...`"


class Mention:
    """Words and a quotation. Printing an expression is slow, so that waits until a message needs it."""

    def __init__(self, words: str, thing: Any) -> None:
        self._words, self._thing = words, thing

    def __str__(self) -> str:
        return f"{self._words} {quote(self._thing)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def held_value(leaf: Any) -> Any:
    """The value of a variable, a parameter or an expression, in the form that `save_value` takes."""
    if getattr(leaf, "sparse_idx", ()) is None:
        return leaf.value
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about reading a sparse leaf densely
        return leaf.value


def dense_value(leaf: Any) -> Any:
    """The value of a variable or a parameter as an array, or None."""
    value = held_value(leaf)
    return value.toarray() if sp.issparse(value) else value


class Slot:
    """A user's variable, with a symbol for each entry that its symmetry or sparsity leaves free."""

    def __init__(self, variable: Any, space: Expressions, names: Names, owner: str) -> None:
        _check_attributes(variable)
        self.variable = variable
        self.sign = int(variable.is_nonneg()) - int(variable.is_nonpos())
        # Entry i, in column order, is the free entry `source[i]`, or is zero if that is -1.
        self._source = _sources(variable)
        filled = np.flatnonzero(self._source >= 0)
        self._entries = np.zeros(self._source.max(initial=-1) + 1, dtype=np.intp)  # one for each free entry
        self._entries[self._source[filled]] = filled
        self.symbols = space.symbols(self._entries.size)
        self.nodes = np.append(self.symbols, ZERO)[self._source].reshape(variable.shape, order="F")
        self.names = names.add(f"{owner}'s variable `{variable.name()}`", variable.shape)[self._entries]

    def read(self) -> Vector:
        """The free entries of the variable's value, or NaN if it has none."""
        value = dense_value(self.variable)
        if value is None:
            return np.full(self.symbols.size, np.nan)
        return as_array(value, f"{self.variable.name()}.value").ravel(order="F")[self._entries]

    def free_entries(self, value: Any, name: str) -> Vector:
        """Those of a given value: a scalar, or an array of the variable's shape and structure."""
        array, shape = as_array(value, name), self.variable.shape
        if array.size == 1 and self.symbols.size == self.variable.size:
            return np.full(self.symbols.size, array.item())
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, but must have shape {shape}")
        entries = array.ravel(order="F")
        free = entries[self._entries]
        if np.abs(np.append(free, 0.0)[self._source] - entries).max() > _ROUNDING * np.abs(entries).max():
            raise ValueError(f"{name} must have the symmetry or the zeros that the variable is declared with")
        return free

    def write(self, free: Vector, clip: bool = True) -> Vector:
        """Set the variable's value from its free entries, which it may keep, and return a dense copy.

        With `clip` an entry of the wrong sign becomes zero, so that the value can be assigned again.
        """
        if clip and self.sign:
            free = np.where(self.sign * free < 0, 0.0, free)
        entries = free if free.size == self._source.size else np.append(free, 0.0)[self._source]
        value = entries.reshape(self.variable.shape, order="F")
        self.variable.save_value(
            sp.diags_array(np.diag(value)) if self.variable.attributes["diag"] else value
        )
        return value.copy()


class Leaves:
    """The symbols of a model's variables, and of its parameters as they are met."""

    def __init__(self) -> None:
        self.space, self.names = Expressions(), Names()
        self.slots: dict[int, Slot] = {}
        self.parameters = join([])
        # By id: a parameter, or a function of some that only CVXPY can compute; and its entries' places.
        self.places: dict[int, tuple[Any, Indices]] = {}

    def of_parameter(self, parameter: Any) -> Nodes:
        """A symbol for each entry that is not declared to be zero."""
        if parameter.id not in self.places:
            is_leaf = isinstance(parameter, cp.Parameter)
            source = _sources(parameter, False) if is_leaf else np.arange(parameter.size)
            place = np.where(source < 0, -1, source + self.parameters.size).reshape(
                parameter.shape, order="F"
            )
            self.places[parameter.id] = parameter, place
            symbols = self.space.symbols(int(np.count_nonzero(source >= 0)))
            lower = np.full(symbols.size, 0.0 if parameter.is_nonneg() else -np.inf)
            upper = np.full(symbols.size, 0.0 if parameter.is_nonpos() else np.inf)
            if is_leaf and parameter.bounds and symbols.size == parameter.size:
                lower, upper = (
                    np.broadcast_to(side, parameter.shape).ravel("F") for side in parameter.get_bounds()
                )
            self.space.graph.limit(symbols, lower, upper)
            self.parameters = join([self.parameters, symbols])
        place = self.places[parameter.id][1]
        return (
            np.where(place < 0, ZERO, self.parameters[place])
            if self.parameters.size
            else np.zeros_like(place)
        )

    def extended(self) -> "Leaves":
        """A copy on the same graph, to which parameters may be added."""
        other = copy.copy(self)
        other.places = dict(self.places)
        return other

    def values(self, overrides: Mapping[int, Any], first: int = 0) -> Vector:
        """Those of `parameters[first:]`. `overrides` has values by id that stand in for their own."""

        def value_of(node: Any) -> Any:
            if node.args:
                return node.numeric([value_of(part) for part in node.args])
            value = (
                overrides[node.id]
                if isinstance(node, cp.Parameter) and node.id in overrides
                else dense_value(node)
            )
            if value is None:
                raise ValueError(f"The parameter `{node.name()}` has no value")
            return value

        values = np.zeros(self.parameters.size + 1)
        for node, place in self.places.values():
            if first == 0 or place.max(initial=-1) >= first:
                values[place] = np.reshape(value_of(node), place.shape)
        return values[first:-1]


def _check_attributes(variable: Any) -> None:
    for names, reason in (
        (("boolean", "integer"), "is an integer, but every variable must be continuous"),
        (("PSD", "NSD"), "needs a semidefinite cone, which is not supported"),
        (("complex", "imag", "hermitian"), "is complex, but must be real"),
    ):
        if any(
            variable.attributes[name] is not False and np.size(variable.attributes[name]) for name in names
        ):
            raise ValueError(f"The variable `{variable.name()}` {reason}")


def _sources(variable: Any, mirrored: bool = True) -> Indices:
    shape = variable.shape
    position = np.arange(math.prod(shape)).reshape(shape, order="F")
    free = np.ones(shape, dtype=bool)
    if variable.attributes["symmetric"] and mirrored:
        position = np.minimum(position, np.swapaxes(position, -1, -2))
    elif variable.attributes["diag"]:
        free = np.eye(shape[0], dtype=bool)
    elif variable.sparse_idx is not None:
        free = np.zeros(shape, dtype=bool)
        free[variable.sparse_idx] = True
    else:
        return np.arange(position.size)
    kept = free.ravel(order="F")
    source = np.full(kept.size, -1)
    source[kept] = np.unique(position.ravel(order="F")[kept], return_inverse=True)[1]
    return source
