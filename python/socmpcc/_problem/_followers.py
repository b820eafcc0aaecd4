"""What a bilevel builder tells the core about a single-level problem."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from .._backend import core


class Followers(NamedTuple):
    """All followers count as one. Their pairs come first, each with its dual as G and its constraint as H."""

    own: NDArray[Any]  # their variables
    stationary: NDArray[Any]  # the rows of `eq` with their Lagrangians' gradients in those
    equations: NDArray[Any]  # the rows of `eq` with their equations
    free: NDArray[Any]  # the variables that are the duals of those
    paired: NDArray[Any]  # the variables that are the duals of their cones
    cones: int
    equation_sign: float  # of the term `free @ eq[equations]` in their Lagrangians
    choices: NDArray[Any]  # the leader's variables, but for the auxiliary ones
    auxiliary: NDArray[Any]  # those in which it is convex, and which no follower sees
    convex: bool  # whether their conditions are those of one convex program, as they are not in a Nash game
    quadratic: bool  # whether that has a quadratic cost and affine rows
    domains: NDArray[Any]  # own variables that must stay above zero, and are the H of their last cones
    has_other_form: bool = False  # which the caller would rather try than the general routes

    def for_core(self, ineq_rows: int) -> "core.Followers":
        """The same, with the rows numbered as the core stacks them."""
        first = 1 + ineq_rows
        rows = self._replace(stationary=self.stationary + first, equations=self.equations + first)
        return core.Followers(rows._asdict())
