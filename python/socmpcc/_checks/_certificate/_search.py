"""The search for multipliers, from the strongest concept of stationarity down."""

from dataclasses import dataclass, replace

import numpy as np

from ..._problem._arrays import Matrix, Vector
from ._conditions import Conditions
from ._least_squares import Cone, least_squares
from ._linear import MAX_WORK, affordable, product, scale_columns
from ._pairs import Indices

CONCEPTS = ("K", "S", "M", "C", "W")

# M and C are unions of convex pieces for each biactive pair: here, the limits on its (−α, −β).
_FREE, _ZERO, _POSITIVE, _NEGATIVE = (-np.inf, np.inf), (0.0, 0.0), (0.0, np.inf), (-np.inf, 0.0)
_PIECES = {
    "M": np.array([(_POSITIVE, _POSITIVE), (_ZERO, _FREE), (_FREE, _ZERO)]),
    "C": np.array([(_POSITIVE, _POSITIVE), (_NEGATIVE, _NEGATIVE)]),
}
_OPENINGS = np.array([(_POSITIVE, _FREE), (_FREE, _POSITIVE)])  # on the two branches of such a pair
# Choosing among the pieces is combinatorial, so it gets a number of convex searches that falls with size.
_MOST_NODES, _FEWEST_NODES = 300, 8
_NODE_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Finding:
    """The strongest concept shown, if any. `multipliers` are stacked; `residual` is the least one found."""

    concept: str | None
    multipliers: Vector | None
    residual: float
    undecided: tuple[str, ...]


class Search:
    """Looks for multipliers that cancel `gradient` to `tol` times `size`.

    `jacobian` stacks ineq, eq, G, H and the identity.
    """

    def __init__(
        self, conditions: Conditions, jacobian: Matrix, gradient: Vector, size: float, tol: float
    ) -> None:
        self._conditions, self._jacobian, self._gradient, self._tol = conditions, jacobian, gradient, tol
        self._magnitudes = abs(jacobian)
        self._size = size
        columns, _, self._lengths = product(jacobian, conditions.basis)
        self._columns, work = affordable(columns)
        nodes = min(MAX_WORK / (1.0 + work), _NODE_ENTRIES / (1 + columns.nnz))
        self._nodes = int(np.clip(nodes, _FEWEST_NODES, _MOST_NODES))

    def strongest(self) -> Finding:
        """Try the concepts in turn, leaving out those that coincide at this point."""
        conditions = self._conditions
        undecided: list[str] = []
        for concept, stands_for in self._convex_concepts():
            y, settled = self._solve_k() if concept == "K" else self._solve(concept, conditions.cone(concept))
            if self._residual(y) <= self._tol:
                break
            undecided += [] if settled else stands_for
        else:
            return Finding(None, None, self._residual(y), () if settled else tuple(undecided))
        if concept == "W" and conditions.classical:
            for stronger in ("M", "C"):
                found, settled = self._branch(_PIECES[stronger], y)
                if found is not None:
                    concept, y = stronger, found
                    break
                undecided += [] if settled else [stronger]
        undecided = [name for name in CONCEPTS[: CONCEPTS.index(concept)] if name in undecided]
        return Finding(concept, conditions.basis @ y, self._residual(y), tuple(undecided))

    def b_stationary(self, finding: Finding) -> bool | None:
        """Whether no branch of the linearised problem has descent. None if that stays open."""
        if finding.concept in ("K", "S"):
            return True
        if finding.concept is None:
            return None if "W" in finding.undecided else False
        found = self._clear_branches(self._conditions.branch_cone("GH"))
        if found or not self._conditions.has_apexes:
            return found
        # An apex has endless branches. Only the two on which one side stays zero are tried.
        one_sided = (self._clear_branches(self._conditions.branch_cone(side)) for side in "GH")
        return False if any(cleared is False for cleared in one_sided) else None

    def _clear_branches(self, root: Cone) -> bool | None:
        """Depth-first search for a branch without multipliers. An open side needs the right sign."""
        biactive = self._conditions.biactive
        stack, complete = [root], True
        for _ in range(self._nodes):
            cone = stack.pop()
            y, settled = self._solve("S", cone)
            if self._residual(y) <= self._tol:
                undecided = biactive[:, (cone.lower[biactive] < 0).all(axis=0)]
                signed = y.copy()
                signed[undecided] = np.maximum(y[undecided], 0.0)
                if self._residual(signed) > self._tol and not self._clears_all(cone, undecided):
                    worst = undecided[:, [y[undecided].min(axis=0).argmin()]]
                    pieces = _OPENINGS[np.argsort(-y[worst[:, 0]])]
                    stack += [_restrict(cone, worst, piece[None]) for piece in pieces]
            elif settled:
                return False
            else:
                complete = False
            if not stack:
                return True if complete else None
        return None

    def _clears_all(self, cone: Cone, undecided: Indices) -> bool:
        strong = _restrict(cone, undecided, _PIECES["M"][:1])
        return self._residual(self._solve("S", strong)[0]) <= self._tol

    def _convex_concepts(self) -> list[tuple[str, list[str]]]:
        """Each concept that needs a search of its own, with all those that the search decides."""
        groups = [["K"]]
        if self._conditions.K_equals_S:
            groups[-1].append("S")
        else:
            groups.append(["S"])
        if self._conditions.degenerate:
            groups.append(["W"])
        else:
            groups[-1].append("W")
        return [(group[0], group) for group in groups]

    def _solve_k(self) -> tuple[Vector, bool]:
        # The limit on slopes makes the search ill-conditioned, and seldom matters, so try without it first.
        y, settled = self._solve("closure of K", self._conditions.cone("closure of K"))
        if self._conditions.within_slopes(y) or self._residual(y) > self._tol:
            return y, settled
        return self._solve("K", self._conditions.cone("K"))

    def _solve(self, concept: str, cone: Cone) -> tuple[Vector, bool]:
        scales = self._conditions.scales(concept, self._lengths)
        matrix = scale_columns(self._columns, scales)
        y, settled = least_squares(matrix, self._gradient / self._size, cone, self._tol)
        return self._size * scales * y, settled

    def _residual(self, y: Vector) -> float:
        """The relative residual, from the multipliers themselves, with room for its own rounding error."""
        multipliers = self._conditions.basis @ y
        residual = np.abs(self._gradient + self._jacobian.T @ multipliers)
        rounding = np.finfo(np.float64).eps * (self._magnitudes.T @ np.abs(multipliers))
        return float(np.maximum(residual, rounding).max()) / self._size

    def _branch(self, pieces: Vector, weak: Vector) -> tuple[Vector | None, bool]:
        """Depth-first search for a piece for each biactive pair, from the weak multipliers `weak`."""
        biactive, root = self._conditions.biactive, self._conditions.cone("W")
        lengths = np.where(self._lengths > 0, self._lengths, 1.0)[biactive]
        stack, complete = [root], True
        for _ in range(self._nodes):
            cone = stack.pop()
            y, settled = (weak, True) if cone is root else self._solve("W", cone)
            if self._residual(y) <= self._tol:
                nearest = np.clip(y[biactive], pieces[:, :, :1], pieces[:, :, 1:])
                distances = (lengths * np.abs(nearest - y[biactive])).sum(axis=1)
                choice, misses = distances.argmin(axis=0), distances.min(axis=0)
                y = y.copy()
                y[biactive] = nearest[choice, :, np.arange(choice.size)].T
                if self._residual(y) <= self._tol:
                    return y, True
                worst = misses.argmax(keepdims=True)
                order = np.argsort(-distances[:, worst[0]])
                stack += [_restrict(cone, biactive[:, worst], pieces[[piece]]) for piece in order]
                if cone is root:
                    # A guess at all pairs at once often saves a descent as deep as their number.
                    stack.append(_restrict(cone, biactive, pieces[choice]))
            else:
                complete &= settled
            if not stack:
                return None, complete
        return None, False


def _restrict(cone: Cone, coordinates: Indices, pieces: Vector) -> Cone:
    lower, upper = cone.lower.copy(), cone.upper.copy()
    lower[coordinates], upper[coordinates] = pieces[:, :, 0].T, pieces[:, :, 1].T
    return replace(cone, lower=lower, upper=upper)
