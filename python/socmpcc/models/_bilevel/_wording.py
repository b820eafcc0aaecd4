"""Names for the rows and variables of a single-level problem, in the user's own terms."""

from dataclasses import dataclass

from ..._problem._arrays import Vector
from ..._problem._players import Indices, Names
from ..._problem._wording import Wording


def follower_name(index: int, count: int) -> str:
    """What messages call one of `count` followers."""
    return "the follower" if count == 1 else f"follower {index}"


@dataclass(eq=False)
class BilevelWording(Wording):
    """Each array holds numbers of `names`. A stationary row has its variable's, a dual its constraint's."""

    names: Names
    ineq: Indices
    eq: Indices
    stationary: Indices
    pairs: Indices
    variables: Indices
    first_dual: int
    advice: list[str]

    def row(self, block: str, index: int) -> str:
        if block == "ineq":
            return self.names[self.ineq[index]]
        return "the optimality condition for " * (index in self.stationary) + self.names[self.eq[index]]

    def pair(self, cone: int, side: str, entry: int) -> str:
        return self.names[self.pairs[cone]]

    def variable(self, index: int) -> str:
        return "the dual of " * int(index >= self.first_dual) + self.names[self.variables[index]]

    def hints(self, x: Vector) -> list[str]:
        return self.advice
