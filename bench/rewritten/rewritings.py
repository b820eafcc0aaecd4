"""Ways to restate a program that leave its local minima where they are."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from .program import ROOM, Program, Row

LARGEST_PENALTY, LARGEST_IDLE_BOUND = 1e9, 1e18
_DECADES = 3  # of the shifts and the units


def _pick(rng: Generator, items: Any) -> Any:
    return items[rng.integers(len(items))] if len(items) else None


def _take_bound(program: Program, rng: Generator) -> Row | None:
    """Remove a bound, and return it as an inequality."""
    found = [(j, -1.0) for j in np.flatnonzero(program.lower > -np.inf)]
    found += [(j, 1.0) for j in np.flatnonzero(program.upper < np.inf)]
    if not found:
        return None
    j, sign = _pick(rng, found)
    side = program.upper if sign > 0 else program.lower
    row = Row(sign * np.eye(1, ROOM, j)[0], -sign * side[j], program.bound_force[j])
    side[j] = sign * np.inf
    return row


def _require(program: Program, rng: Generator, variable: np.ndarray, least: float, force: float) -> None:
    """`variableᵀx >= least`, for a unit vector or its negative, as a bound or as a row."""
    j = np.flatnonzero(variable)[0]
    if rng.random() < 0.5:
        program.ineq.append(Row(-variable, least, force))
    elif variable[j] > 0:
        program.lower[j], program.bound_force[j] = least, force
    else:
        program.upper[j], program.bound_force[j] = -least, force


def bounds_as_rows(program: Program, rng: Generator) -> None:
    """Some bounds become inequalities."""
    program.ineq += filter(None, (_take_bound(program, rng) for _ in range(rng.integers(1, 5))))


def bounds_as_pairs(program: Program, rng: Generator) -> None:
    """Some bounds become the first members of pairs, whose second members are zero."""
    for row in filter(None, [_take_bound(program, rng) for _ in range(rng.integers(1, 3))]):
        program.pairs.append(([row.times(-1)], [Row(np.zeros(ROOM), 0.0)]))


def slack(program: Program, rng: Generator) -> None:
    """An inequality becomes an equation."""
    if program.ineq:
        row = program.ineq.pop(rng.integers(len(program.ineq)))
        s = program.add_variable(-program.points @ row.a - row.b)
        program.eq.append(Row(row.a + s, row.b, row.force))
        _require(program, rng, s, 0.0, row.force)


def penalty(program: Program, rng: Generator) -> None:
    """A constraint may be violated, at a price above its multiplier."""
    program.ineq += filter(None, [_take_bound(program, rng)] if rng.random() < 0.3 else [])
    cheap = [(rows, k) for rows in (program.ineq, program.eq) for k in range(len(rows))]
    cheap = [(rows, k) for rows, k in cheap if 10 * rows[k].force < LARGEST_PENALTY]
    if not cheap or program.curved:
        return
    rows, k = _pick(rng, cheap)
    row, s = rows.pop(k), program.add_variable(0.0)
    price = np.exp(rng.uniform(np.log(10 * row.force), np.log(LARGEST_PENALTY)))
    program.q += price * s
    if rows is program.ineq:
        rows.append(Row(row.a - s, row.b, row.force))
        _require(program, rng, s, 0.0, price)
    elif rng.random() < 0.5:
        program.ineq += [Row(sign * row.a - s, sign * row.b, price) for sign in (1, -1)]
    else:
        other = program.add_variable(0.0)
        program.q += price * other
        rows.append(Row(row.a - s + other, row.b, row.force))
        for variable in (s, other):
            _require(program, rng, variable, 0.0, 2 * price)


def epigraph(program: Program, rng: Generator) -> None:
    """A variable stands for the objective, or for its linear part."""
    if program.curved:
        return
    is_whole = program.P.any() and rng.random() < 0.5
    x = program.points
    t = program.add_variable(x @ program.q + is_whole * 0.5 * ((x @ program.P) * x).sum(axis=1))
    row, program.q = Row(program.q - t, 0.0, 1.0), t
    if is_whole:
        program.curved = row
    else:
        program.ineq.append(row)


def idle_bounds(program: Program, rng: Generator) -> None:
    """Limits that are far from every solution."""
    limit = np.exp(rng.uniform(np.log(1e3), np.log(LARGEST_IDLE_BOUND)))
    share = rng.uniform(0.2, 1.5)
    is_idle = 10 * np.abs(program.points[0, : program.n]) < limit  # the slack of an earlier limit may not be
    for sign, side in ((1, program.lower), (-1, program.upper)):
        for j in np.flatnonzero(np.isinf(side[: program.n]) & is_idle & (rng.random(program.n) < share)):
            if rng.random() < 0.2:
                program.ineq.append(Row(-sign * np.eye(1, ROOM, j)[0], -limit))
            else:
                side[j] = -sign * limit


def duplicate_row(program: Program, rng: Generator) -> None:
    """A row is stated twice, or an equation as two inequalities."""
    rows = _pick(rng, [rows for rows in (program.ineq, program.eq) if rows])
    if rows is program.eq and rng.random() < 0.5:
        row = rows.pop(rng.integers(len(rows)))
        program.ineq += [row, row.times(-1)]
    elif rows:
        rows.append(_pick(rng, rows).times(rng.choice([1.0, 2.0, 0.25])))


def copies(program: Program, rng: Generator) -> None:
    """The end of a chain of equal variables takes the place of its start, in about half of the rows."""
    j = rng.integers(program.n)
    first = last = np.eye(1, ROOM, j)[0]
    rows = [row for row in program.rows() if rng.random() < 0.5]
    for _ in range(rng.integers(1, 6)):
        before, last = last, program.add_variable(program.points[:, j])
        program.eq.append(Row(last - before, 0.0))
    for row in rows:
        row.a = row.a + row.a[j] * (last - first)


def shifts(program: Program, rng: Generator) -> None:
    """The variables get other origins."""
    origin = rng.normal(size=ROOM) * 10 ** rng.uniform(0, rng.uniform(0, _DECADES), ROOM)
    for row in program.rows():
        row.b -= row.a @ origin
    slope = program.P @ origin
    if program.curved:
        program.curved = Row(program.curved.a - slope, program.curved.b + 0.5 * origin @ slope)
    else:
        program.q = program.q - slope
    for values in (program.lower, program.upper, program.points, program.origin):
        values += origin


def units(program: Program, rng: Generator) -> None:
    """The variables, the rows and the objective get other units."""
    unit, cost = 10 ** rng.uniform(-_DECADES, _DECADES, ROOM), 10 ** rng.uniform(-_DECADES, _DECADES)
    groups = [[row] for row in (*program.ineq, *program.eq)] + [
        side for pair in program.pairs for side in pair
    ]
    for group in groups:
        factor = 10 ** rng.uniform(-_DECADES, _DECADES)
        for row in group:
            row.a, row.b = factor * row.a / unit, factor * row.b
    if program.curved:
        program.curved = Row(cost * program.curved.a / unit, cost * program.curved.b)
    program.P, program.q = cost * program.P / np.outer(unit, unit), cost * program.q / unit
    for values in (program.lower, program.upper, program.points, program.origin, program.unit):
        values *= unit


_STRUCTURAL: tuple[Callable[[Program, Generator], None], ...] = (
    bounds_as_rows,
    bounds_as_pairs,
    slack,
    penalty,
    penalty,
    epigraph,
    idle_bounds,
    duplicate_row,
    copies,
)


def rewrite(program: Program, rng: Generator) -> list[str]:
    """Apply one to five rewritings, and then shifts and units to a third of the programs each."""
    chosen = [_pick(rng, _STRUCTURAL) for _ in range(rng.integers(1, 6))]
    chosen += [rewriting for rewriting in (shifts, units) if rng.random() < 1 / 3]
    for rewriting in chosen:
        rewriting(program, rng)
    return [rewriting.__name__ for rewriting in chosen]
