"""The single-level problem of players that are cone programs, and its followers' solves by Clarabel."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import clarabel
import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._problem._arrays import Vector
from ..._problem._followers import Followers
from ..._problem._problem import Problem
from ..._solve._result import Status
from ._polynomial import ONE, Polynomial
from ._single_level import (
    Answer,
    Indices,
    SingleLevel,
    cost_unit,
    join,
    leverage,
    stationarity,
    typical_points,
)
from ._wording import BilevelWording, Names

_NO_LIMIT = 1e20
_STATUSES = {
    "Solved": Status.SOLVED,
    "PrimalInfeasible": Status.LOCALLY_INFEASIBLE,
    "DualInfeasible": Status.UNBOUNDED,
}
_FAR = 1e6  # how far to follow a ray of an unbounded follower, relative to the size of its point


@dataclass(frozen=True, eq=False)
class Player:
    """Minimises `cost` over the variables `own`.

    The first `equations` of its `rows` are zero, `signs` more are nonnegative, and the rest lie in `cones`.
    """

    name: str
    own: Indices
    own_names: Indices
    cost: Polynomial
    rows: Polynomial
    row_names: Indices
    equations: int
    signs: int
    cones: Indices

    @property
    def pairs(self) -> Indices:
        """The sizes of all its cones, nonnegative rows included."""
        return join([np.ones(self.signs, dtype=np.intp), self.cones])


class Tie(NamedTuple):
    """The leader's `variables` (ONE for a zero) equal the duals of some `rows` of a follower."""

    follower: int
    rows: Indices
    variables: Indices


class _Follower(NamedTuple):
    player: Player  # with its cost divided by `unit`
    duals: Indices  # the variable that is each row's dual
    unit: float


@dataclass(eq=False)
class ConicLevel(SingleLevel):
    """Its variables are the leader's, the followers', and the duals: of cones, then of equations."""

    followers: list[_Follower]
    defined: Indices  # the leader's variables that an equation defines
    definitions: Polynomial

    @property
    def is_surely_convex(self) -> bool:
        return True

    def duals(self, follower: int, z: Vector) -> Vector:
        """The duals of a follower's rows, in the units of its own cost."""
        return self.followers[follower].unit * z[self.followers[follower].duals]

    def respond(self, z: Vector, time_limit: float | None) -> Vector:
        z = z.copy()
        for follower in self.followers:
            status, point, duals = _solve_alone(follower.player, z, time_limit)
            if status is Status.SOLVED:
                z[follower.player.own], z[follower.duals] = point, duals
        for _ in range(self.defined.size):  # a definition may use earlier ones
            before, z[self.defined] = z[self.defined], self.definitions(z)
            if np.array_equal(before, z[self.defined]):
                break
        return z

    def answers(self, z: Vector, time_limit: float | None) -> Iterator[Answer]:
        for player, duals, unit in self.followers:
            status, point, _ = _solve_alone(player, z, time_limit)
            given, moved = z[player.own], z.copy()
            if status is Status.UNBOUNDED:
                point = given + _FAR * (1 + np.abs(given).max()) * point / np.abs(point).max()
            elif status is not Status.SOLVED:
                yield Answer(player.name, status)
                continue
            moved[player.own] = point
            gradient = player.cost.gradient(player.own)
            # The mean of the slopes at both ends is exact for a quadratic, and loses nothing to a large
            # constant.
            gain = float(0.5 * (gradient(z) + gradient(moved)) @ (given - point))
            yield Answer(player.name, status, gain, leverage(gradient(z), given, point, z[duals]), unit)


def _solve_alone(player: Player, z: Vector, time_limit: float | None) -> tuple[Status, Vector, Vector]:
    """A follower's solution and duals, with the other variables as in `z`. If it is unbounded, a ray."""
    n = player.own.size
    place = np.full(z.size, ONE)
    place[player.own] = np.arange(n)
    cost, rows = player.cost.renamed(place, z), player.rows.renamed(place, z)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.time_limit = np.inf if time_limit is None else time_limit
    cones = [clarabel.ZeroConeT(player.equations), clarabel.NonnegativeConeT(player.signs)]
    cones += map(clarabel.SecondOrderConeT, player.cones.tolist())
    P, A = sp.triu(cost.hessian(n), format="csc"), (-rows).matrix(n).tocsc()
    found = clarabel.DefaultSolver(P, cost.slope(n), A, rows.constant(), cones, settings).solve()
    return _STATUSES.get(str(found.status), Status.STALLED), np.array(found.x), np.array(found.z)


def single_level(
    leader: Player, players: list[Player], ties: list[Tie], defined: tuple[Indices, Polynomial], names: Names
) -> ConicLevel:
    """Replace the followers by their optimality conditions. The players' variables are numbered in order."""
    leader, *players = (_finite(player, names) for player in (leader, *players))
    primal = sum(player.own.size for player in (leader, *players))
    paired = primal + np.arange(sum(player.rows.size - player.equations for player in players))
    free = primal + paired.size + np.arange(sum(player.equations for player in players))
    n = primal + paired.size + free.size
    signs = np.arange(leader.equations, leader.equations + leader.signs)
    lower, upper, is_bound = simple_bounds(leader.rows[signs], leader.own.size, n)
    signs = signs[~is_bound]

    followers, points = [], typical_points(lower, upper)
    paired_left, free_left = paired, free
    for player in players:
        unsigned, free_left = np.split(free_left, [player.equations])
        signed, paired_left = np.split(paired_left, [player.rows.size - player.equations])
        gradient = player.cost.gradient(player.own)
        unit = cost_unit(np.array([gradient(point) for point in points]))
        cost = replace(player.cost, coefficient=player.cost.coefficient / unit)
        followers.append(_Follower(replace(player, cost=cost), join([unsigned, signed]), unit))

    prices = [Polynomial.of(followers[tie.follower].duals[tie.rows]) for tie in ties]
    prices = [
        replace(p, coefficient=p.coefficient * followers[tie.follower].unit)
        for p, tie in zip(prices, ties, strict=True)
    ]
    price, tied = Polynomial.stack(prices), join(tie.variables for tie in ties)
    equations = [
        *(
            stationarity(Polynomial, player.cost, player.own, (duals, player.rows))
            for player, duals, _ in followers
        ),
        *(player.rows[: player.equations] for player in (*players, leader)),
        Polynomial.of(tied).terms(tied != ONE) - price,
    ]
    # A cone of the leader's is a pair whose other member is zero.
    conic = leader.rows[leader.equations + leader.signs :]
    G = Polynomial.stack([Polynomial.of(paired), conic])
    H = replace(Polynomial.stack(player.rows[player.equations :] for player in players), size=G.size)
    cones = join(player.pairs for player in players)
    problem = Problem(
        leader.cost.as_objective(n),
        G.as_block(n) if G.size else None,
        H.as_block(n) if G.size else None,
        join([cones, leader.cones]),
        ineq=(-leader.rows[signs]).as_block(n) if signs.size else None,
        eq=Polynomial.stack(equations).as_block(n),
        bounds=(lower, upper),
    )

    stationary = np.arange(primal - leader.own.size)
    of_cones = [player.row_names[player.equations :] for player in players]
    of_equations = [player.row_names[: player.equations] for player in (*players, leader)]
    own_names = [player.own_names for player in players]
    all_cones = join([cones, leader.cones])
    problem._wording = BilevelWording(
        names,
        ineq=leader.row_names[signs],
        eq=join([*own_names, *of_equations, *(players[tie.follower].row_names[tie.rows] for tie in ties)]),
        stationary=stationary,
        pairs=join([*of_cones, leader.row_names[leader.equations + leader.signs :]])[
            np.cumsum(all_cones) - all_cones
        ],
        variables=join([leader.own_names, *own_names, *of_cones, *of_equations[:-1]]),
        duals=np.arange(primal, n),
        advice=[],
    )
    seen = np.zeros(n + 1, dtype=bool)
    for player in players:
        seen[player.cost.factors] = seen[player.rows.factors] = True
    chosen = seen[leader.own]
    roles = Followers(
        own=leader.own.size + stationary,
        stationary=stationary,
        equations=stationary.size + np.arange(free.size),
        free=free,
        paired=paired,
        cones=cones.size,
        equation_sign=-1.0,
        choices=leader.own[chosen],
        auxiliary=leader.own[~chosen],
        convex=True,
        quadratic=True,
    )
    computed = join([tied[tied != ONE], defined[0]]), Polynomial.stack([price[tied != ONE], defined[1]])
    return ConicLevel(problem, roles, followers, *computed)


def _finite(player: Player, names: Names) -> Player:
    """The player with `1 >= 0` for each row whose limit is infinite. Other data must be finite."""
    rows = player.rows
    index = np.arange(rows.size)
    with np.errstate(invalid="ignore"):
        void = (
            (rows.constant() >= _NO_LIMIT)
            & (index >= player.equations)
            & (index < player.equations + player.signs)
        )
    if void.any():
        ones = Polynomial(rows.size, index[void], np.full((void.sum(), 1), ONE), np.ones(void.sum()))
        rows = rows.terms(~void[rows.row]) + ones
    for row in rows.row[~np.isfinite(rows.coefficient)][:1]:
        raise ValueError(f"There is a number that is not finite in {names[player.row_names[row]]}")
    if not np.isfinite(player.cost.coefficient).all():
        raise ValueError(f"There is a number that is not finite in {player.name}'s objective")
    return replace(player, rows=rows)


def simple_bounds(rows: Polynomial, bounded: int, n: int) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """The bounds that `rows >= 0` puts on the first `bounded` of n variables, and which rows do so."""
    varying = rows.terms((rows.degrees() > 0) & (rows.coefficient != 0))
    variable = varying.largest()
    alone = (np.bincount(varying.row, varying.degrees(), rows.size)[varying.row] == 1) & (variable < bounded)
    row, variable, slope = varying.row[alone], variable[alone], varying.coefficient[alone]
    limit = -rows.constant()[row] / slope
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    np.maximum.at(lower, variable[slope > 0], limit[slope > 0])
    np.minimum.at(upper, variable[slope < 0], limit[slope < 0])
    crossed = lower > upper  # these stay rows, so that the solve reports them
    lower[crossed], upper[crossed] = -np.inf, np.inf
    return lower, upper, np.isin(np.arange(rows.size), row[~crossed[variable]])
