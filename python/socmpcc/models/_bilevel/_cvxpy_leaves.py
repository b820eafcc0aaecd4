"""Numbers the entries of a CVXPY model's variables and parameters, and makes plain stand-ins."""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._problem._arrays import Vector, as_array
from ._single_level import Indices
from ._wording import Names

_LONGEST_QUOTE = 100
_ROUNDING = 1e-9  # by which a given value may lack its variable's structure, relative to its size


def quote(thing: Any) -> str:
    """An expression or a constraint in a message: its label, or else its text on one line."""
    text = getattr(thing, "label", None) or " ".join(str(thing).split())
    return f"`{text}`" if len(text) <= _LONGEST_QUOTE else f"`{text[:_LONGEST_QUOTE]} ...`"


class Mention:
    """Words and a quotation. Printing an expression is slow, so that waits until a message needs it."""

    def __init__(self, words: str, thing: Any) -> None:
        self._words, self._thing = words, thing

    def __str__(self) -> str:
        return f"{self._words} {quote(self._thing)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


class Symbols:
    """Hands out the symbols of the model's polynomials, and keeps what each stands for."""

    def __init__(self) -> None:
        self.count = 0
        self.names = Names()
        self.parameters: dict[int, tuple[Any, Indices]] = {}

    def new(self, size: int) -> Indices:
        """Symbols that nothing has used yet."""
        self.count += size
        return np.arange(self.count - size, self.count)

    def of_parameter(self, parameter: Any) -> Indices:
        """The symbols of a parameter's entries, in column order."""
        if parameter.id not in self.parameters:
            self.parameters[parameter.id] = parameter, self.new(parameter.size)
        return self.parameters[parameter.id][1]

    def are_variables(self) -> Any:
        """For each symbol and then for ONE, whether it is unknown during a solve."""
        mask = np.arange(self.count + 1) < self.count
        for _, symbols in self.parameters.values():
            mask[symbols] = False
        return mask


class Signed(cp.Variable):  # type: ignore[misc]
    """A variable whose sign counts in CVXPY's rules, but which adds no constraint and so keeps its id."""

    sign_known = 0

    def is_nonneg(self) -> bool:
        return self.sign_known > 0

    def is_nonpos(self) -> bool:
        return self.sign_known < 0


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

    def __init__(self, variable: Any, symbols: Symbols, owner: str) -> None:
        _check_attributes(variable)
        self.variable = variable
        self.sign = int(variable.is_nonneg()) - int(variable.is_nonpos())
        # Entry i, in column order, is the free entry `source[i]`, or is zero if that is -1.
        self._source = _sources(variable)
        filled = np.flatnonzero(self._source >= 0)
        self._entries = np.zeros(self._source.max(initial=-1) + 1, dtype=np.intp)  # one for each free entry
        self._entries[self._source[filled]] = filled
        self.symbols = symbols.new(self._entries.size)
        self.names = symbols.names.add(f"{owner}'s variable `{variable.name()}`", variable.shape)[
            self._entries
        ]

    @property
    def entry_symbols(self) -> Indices:
        """The symbol of each entry in column order, or -1 for one that is always zero."""
        return np.append(self.symbols, -1)[self._source]

    def stand_in(self, as_parameter: bool) -> tuple[Any, Any]:
        """A new leaf that holds the free entries, and the expression in it that replaces the variable."""
        is_plain = self.symbols.size == self.variable.size
        shape = self.variable.shape if is_plain else self.symbols.shape
        if as_parameter:
            leaf = cp.Parameter(shape, self.variable.name(), nonneg=self.sign > 0, nonpos=self.sign < 0)
            leaf.save_value(np.full(shape, float(self.sign or 1)))
        else:
            leaf = Signed(shape, self.variable.name())
            leaf.sign_known = self.sign
        if is_plain:
            return leaf, leaf
        filled = np.flatnonzero(self._source >= 0)
        spread = sp.csc_array(
            (np.ones(filled.size), (filled, self._source[filled])), (self._source.size, *shape)
        )
        return leaf, cp.reshape(spread @ leaf, self.variable.shape, order="F")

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


def _check_attributes(variable: Any) -> None:
    for names, reason in (
        (("boolean", "integer"), "is an integer, but every variable must be continuous"),
        (("PSD", "NSD"), "needs a semidefinite cone, but only second-order cones are supported"),
        (("complex", "imag", "hermitian"), "is complex, but must be real"),
    ):
        if any(
            variable.attributes[name] is not False and np.size(variable.attributes[name]) for name in names
        ):
            raise ValueError(f"The variable `{variable.name()}` {reason}")


def _sources(variable: Any) -> Indices:
    shape = variable.shape
    position = np.arange(math.prod(shape)).reshape(shape, order="F")
    free = np.ones(shape, dtype=bool)
    if variable.attributes["symmetric"]:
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
