"""Checks the arguments of `bilevel`, and packs each player's expressions into a function."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._casadi._expressions import as_column, expanded
from ..._problem._arrays import Vector, as_array, as_vector
from ..._problem._limits import as_limits
from ..._problem._numbers import suggest
from ..._problem._players import Indices
from ._wording import follower_name

Shapes = dict[str, tuple[int, int]]
Sizes = dict[str, int]

_SIGNS = {"min": 1.0, "max": -1.0}


class FollowerArguments(NamedTuple):
    """The arguments of `bilevel` that begin with `follower_`."""

    objective: Any
    sense: Any
    ineq: Any
    eq: Any
    cones: Any
    bounds: Any


@dataclass(frozen=True, eq=False)
class Follower:
    """`function` maps all players' variables to a cost, rows that lie in cones, and rows that are zero."""

    name: str
    own: Indices
    function: Any
    signs: Sizes  # the constraints behind the rows, in order: first those with cones of size 1
    conic: Sizes
    equal: Sizes
    lower: Vector
    upper: Vector

    @property
    def constraints(self) -> Sizes:
        """The sizes of all its constraints, in the order of its rows."""
        return self.signs | self.conic | self.equal

    def constraint_at(self, row: int) -> str:
        """The name of the constraint that a row belongs to."""
        sizes = self.constraints
        return list(sizes)[int(np.searchsorted(np.cumsum(list(sizes.values())), row, side="right"))]


@dataclass(frozen=True, eq=False)
class Statement:
    """`leader` maps the variables of all players, and the followers' duals, to a cost, `ineq` and `eq`."""

    leader: Any
    sign: float  # of the user's objective in that cost
    ineq: Sizes
    eq: Sizes
    lower: Vector  # of the leader's variables
    upper: Vector
    followers: list[Follower]
    shapes: list[Shapes]  # of the leader's variables, the followers', and the duals (of cones first)

    def symbols(self, ca: Any, name: str, size: int) -> Any:
        """New symbols of the kind that the functions take."""
        return (ca.SX if self.leader.is_a("SXFunction") else ca.MX).sym(name, size)


class _Expressions:
    """Reads expressions, and checks them together: a check takes time in proportion to all the symbols."""

    def __init__(self, ca: Any, symbols: Any) -> None:
        self.ca, self.symbols, self._kind = ca, symbols, type(symbols)
        self._unchecked: list[tuple[str, Any]] = []

    def stack(self, parts: Any) -> Any:
        return self.ca.vertcat(self._kind(0, 1), *parts)

    def column(self, value: Any, name: str) -> Any:
        if not (isinstance(value, self._kind) and value.is_column() and value.is_dense()):
            try:
                value = self._kind(self.stack(value) if isinstance(value, list | tuple) else value)
            except (NotImplementedError, TypeError):
                value = self._checked(value, name)
            value = (
                self.ca.densify(self.ca.vec(value)) if min(value.shape) <= 1 else self._checked(value, name)
            )
        self._unchecked.append((name, value))
        return value

    def scalar(self, value: Any, name: str) -> Any:
        column = self.column(value, name)
        if column.numel() != 1:
            raise ValueError(f"{name} has {column.numel()} entries, but must have 1")
        return column

    def named(self, constraints: Any, name: str) -> dict[str, Any]:
        if isinstance(constraints, Mapping):
            return {key: self.column(value, f"{name}[{key!r}]") for key, value in constraints.items()}
        if isinstance(constraints, list | tuple):
            return {f"{name}[{i}]": self.column(value, f"{name}[{i}]") for i, value in enumerate(constraints)}
        return {} if constraints is None else {name: self.column(constraints, name)}

    def check(self) -> None:
        try:
            self._checked(self.stack(column for _, column in self._unchecked), "")
        except ValueError:
            for name, column in self._unchecked:
                self._checked(column, name)
            raise

    def _checked(self, value: Any, name: str) -> Any:
        try:
            return as_column(self.ca, self.symbols, value, name)
        except ValueError as error:
            text = str(error).replace("not in x", "neither the leader's nor the follower's")
            raise ValueError(text.replace("give limits in lbg and ubg", "write a <= b as a - b")) from None


def read_statement(
    ca: Any, leader: Any, follower: Any, arguments: FollowerArguments, duals: Any, own: dict[str, Any]
) -> Statement:
    """The model that `bilevel` was given. `own` has the leader's objective, sense, ineq, eq and bounds."""
    several = isinstance(follower, list | tuple) and all(isinstance(group, Mapping) for group in follower)
    groups = list(follower) if several and follower else [follower]
    if not isinstance(duals, Mapping | None):
        raise TypeError(
            f"duals must be a dict from names of constraints to symbols, not {type(duals).__name__}"
        )
    duals = duals or {}
    _check_symbols(ca, leader, groups, duals)
    variables = ca.vertcat(*(ca.vec(symbol) for group in (leader, *groups) for symbol in group.values()))
    ends = np.cumsum([sum(symbol.numel() for symbol in group.values()) for group in (leader, *groups)])
    reader = _Expressions(ca, variables)
    followers = []
    for k, (group, given) in enumerate(
        zip(groups, _each(arguments, len(groups)) if several else [arguments], strict=True)
    ):
        name, suffix = follower_name(k, len(groups)), f"[{k}]" * several
        followers.append(_follower(reader, name, suffix, group, np.arange(ends[k], ends[k + 1]), given))

    sizes = [*(f.signs | f.conic for f in followers), *(f.equal for f in followers)]
    _check_distinct([name for part in sizes for name in part])
    of_duals = {name: (size, 1) for part in sizes for name, size in part.items()}
    shapes = [_shapes(leader), _shapes(*groups), of_duals]
    prices = _dual_symbols(reader, duals, shapes[2])
    reader = _Expressions(ca, ca.vertcat(variables, prices))
    cost = reader.scalar(own["objective"], "objective")
    ineq, eq = reader.named(own["ineq"], "ineq"), reader.named(own["eq"], "eq")
    reader.check()
    sign = _sign(own["sense"], "sense")
    rows = [sign * cost, reader.stack(ineq.values()), reader.stack(eq.values())]
    function = ca.Function("leader", [reader.symbols], rows)

    for name in shapes[1].keys() & (own["bounds"] if isinstance(own["bounds"], Mapping) else ()):
        raise ValueError(
            f"bounds names the follower's variable {name!r}. Use follower_ineq or follower_bounds for a "
            "limit that the follower obeys, or ineq for one that the leader must see to"
        )
    if isinstance(variables, ca.MX):
        scalar = [expanded(each) for each in (function, *(f.function for f in followers))]
        if all(each is not None for each in scalar):
            function = scalar[0]
            followers = [replace(f, function=each) for f, each in zip(followers, scalar[1:], strict=True)]
    bounds = _bounds(own["bounds"], shapes[0], "bounds")
    return Statement(function, sign, _sizes(ineq), _sizes(eq), *bounds, followers, shapes)


def _each(arguments: FollowerArguments, count: int) -> list[FollowerArguments]:
    """The arguments of each of several followers."""
    lists = []
    for name, value in arguments._asdict().items():
        if value is None or isinstance(value, str):
            value = [value] * count
        if not isinstance(value, list | tuple) or len(value) != count:
            raise ValueError(
                f"There are {count} followers, so follower_{name} must be a list with an item for each"
            )
        lists.append(value)
    return [FollowerArguments(*items) for items in zip(*lists, strict=True)]


def _follower(
    reader: _Expressions,
    name: str,
    suffix: str,
    symbols: Mapping[str, Any],
    own: Indices,
    given: FollowerArguments,
) -> Follower:
    ca = reader.ca
    cost = reader.scalar(given.objective, f"follower_objective{suffix}")
    below = reader.named(given.ineq, f"follower_ineq{suffix}")
    equal = reader.named(given.eq, f"follower_eq{suffix}")
    conic = reader.named(given.cones, f"follower_cones{suffix}")
    reader.check()
    lower, upper = _bounds(given.bounds, _shapes(symbols), f"follower_bounds{suffix}")
    limits, at = {}, 0
    for key, symbol in symbols.items():
        for side, sign, values in (("lower", -1, lower), ("upper", 1, upper)):
            if np.isfinite(limit := values[at : at + symbol.numel()]).any():
                limits[f"{key}.{side}"] = sign * (ca.vec(symbol) - ca.DM(limit))
        at += symbol.numel()
    _check_distinct([*below, *limits, *equal, *conic])
    below |= limits
    sizes = _sizes(below), _sizes(conic), _sizes(equal)
    for key in (key for key, size in sizes[1].items() if size == 0):
        raise ValueError(f"The follower's cone {key!r} is empty, but needs at least 1 entry")
    outputs = [
        _sign(given.sense, f"follower_sense{suffix}") * cost,
        reader.stack([-reader.stack(below.values()), *conic.values()]),
        reader.stack(equal.values()),
    ]
    return Follower(name, own, ca.Function("follower", [reader.symbols], outputs), *sizes, lower, upper)


def _dual_symbols(reader: _Expressions, duals: Mapping[str, Any], shapes: Shapes) -> Any:
    """Symbols for all the duals, with the user's own where there are any."""
    parts, skipped = [], 0
    for name in by_name(duals, shapes, "duals"):
        if duals[name].numel() != shapes[name][0]:
            raise ValueError(
                f"duals[{name!r}] has {duals[name].numel()} entries, but the constraint has {shapes[name][0]}"
            )
    for name, (size, _) in shapes.items():
        if name in duals:
            parts += [type(reader.symbols).sym("dual", skipped), reader.ca.vec(duals[name])]
        skipped = 0 if name in duals else skipped + size
    return reader.stack([*parts, type(reader.symbols).sym("dual", skipped)])


def _sign(sense: Any, name: str) -> float:
    if not isinstance(sense, str) or sense not in _SIGNS:
        raise ValueError(f"{name} is {sense!r}, but must be 'min' or 'max'")
    return _SIGNS[sense]


def _sizes(constraints: dict[str, Any]) -> Sizes:
    return {name: rows.numel() for name, rows in constraints.items()}


def _shapes(*groups: Mapping[str, Any]) -> Shapes:
    return {name: symbol.shape for group in groups for name, symbol in group.items()}


def _check_distinct(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"Two of the follower's constraints are named {name!r}")


def _check_symbols(ca: Any, leader: Any, followers: list[Any], duals: Mapping[str, Any]) -> None:
    groups = [("leader", leader), *(("follower", group) for group in followers)]
    for group, symbols in groups + [("duals", duals)] * bool(duals):
        if not isinstance(symbols, Mapping):
            raise TypeError(f"{group} must be a dict from names to symbols, not {type(symbols).__name__}")
        if not symbols:
            raise ValueError(f"{group} is empty, but needs at least 1 variable")
        for name, symbol in symbols.items():
            if not (isinstance(symbol, ca.SX | ca.MX) and symbol.is_valid_input() and symbol.is_dense()):
                raise TypeError(f"{group}[{name!r}] must be a CasADi symbol, but is {symbol!r:.80}")
    for name, count in Counter(name for _, group in groups for name in group).items():
        if count > 1:
            raise ValueError(
                f"The name {name!r} is in {'both leader and follower' if name in leader else 'two followers'}"
            )
    symbols = [symbol for group in (leader, *followers, duals) for symbol in group.values()]
    if len({type(symbol) for symbol in symbols}) > 1:
        raise TypeError("leader and follower mix SX and MX symbols, but must use one of the two")
    stacked = ca.vertcat(*map(ca.vec, symbols))
    if sum(symbol.numel() for symbol in ca.symvar(stacked)) != stacked.numel():
        raise ValueError("A symbol appears twice among the variables of leader and follower, and the duals")


def by_name(values: Any, shapes: Shapes, what: str) -> Mapping[str, Any]:
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise TypeError(f"{what} must be a dict with keys among {', '.join(map(repr, shapes))}")
    for name in values:
        if name not in shapes:
            raise ValueError(f"{what} has the unknown name {name!r}. {suggest(name, shapes)}")
    return values


def flat(value: Any, shape: tuple[int, int], name: str, finite: bool = True) -> Vector:
    """A scalar, or an array of a symbol's shape, in CasADi's column order."""
    array = as_array(value, name, finite)
    if array.size == 1:
        return np.full(shape[0] * shape[1], array.item())
    if min(shape) == 1:
        return as_vector(array, name, max(shape), finite)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but must have shape {shape}")
    return array.ravel(order="F")


def _bounds(bounds: Any, shapes: Shapes, what: str) -> tuple[Vector, Vector]:
    given = by_name(bounds, shapes, what)
    limits = []
    for name, shape in shapes.items():
        if name not in given:
            limits.append((np.full(shape[0] * shape[1], -np.inf), np.full(shape[0] * shape[1], np.inf)))
            continue
        pair = given[name]
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"{what}[{name!r}] must be a pair (lower, upper), but is {pair!r:.80}")
        names = (f"{what}[{name!r}]: lower", f"{what}[{name!r}]: upper")
        lower = flat(-np.inf if pair[0] is None else pair[0], shape, names[0], finite=False)
        upper = flat(np.inf if pair[1] is None else pair[1], shape, names[1], finite=False)
        limits.append(as_limits(lower, upper, names))
    return np.concatenate([low for low, _ in limits]), np.concatenate([high for _, high in limits])
