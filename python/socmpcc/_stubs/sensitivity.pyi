# The part of the compiled core that serves the derivatives of a solution.
from typing import Any

from numpy.typing import NDArray

from .._core import Contacts, Followers, Model, Reuse
from .._problem._arrays import Vector

class Refusal(Exception): ...

class Derivative:
    def __init__(
        self,
        model: Model,
        x: Vector,
        multipliers: Vector,
        lower: Vector,
        upper: Vector,
        barriers: Vector,
        followers: Followers | None,
        alone: bool,
        smoothing: float,
        tolerated: float,
        reuse: Reuse | None,
        /,
    ) -> None: ...
    def x(self) -> Vector: ...
    def multipliers(self) -> Vector: ...
    def loose(self) -> NDArray[Any]: ...
    def refuse_kinks(self) -> None: ...
    def forward(self, slope: Vector, rows: Vector, /) -> Vector: ...
    def backward(self, weights: Vector, /) -> tuple[Vector, Vector]: ...

class ContactBatch:
    def __init__(
        self,
        W: Vector,
        q: Vector,
        mu: Vector,
        forces: Vector,
        dim: int,
        coulomb: bool,
        tol: float,
        time_limit: float,
        smoothing: float,
        noise: float,
        differentiable: bool,
        threads: int,
        /,
    ) -> None: ...
    def solve(self) -> tuple[int, int, int, int] | None: ...
    def backward(self, weights: Vector, /) -> tuple[tuple[int, int, int, int] | None, Vector, Vector]: ...

def contact_barriers(contacts: Contacts, /) -> Vector: ...
def raise_speeds(contacts: Contacts, velocities: Vector, x: Vector, /) -> Vector: ...
def contact_change(contacts: Contacts, x: Vector, of_velocities: Vector, of_mu: Vector, /) -> Vector: ...
def contact_gradient(contacts: Contacts, x: Vector, of_pairs: Vector, /) -> tuple[Vector, Vector]: ...
