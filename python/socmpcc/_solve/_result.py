"""What a solve returns."""

import html
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._problem._arrays import Vector
from .._problem._point import NO_ROWS, Multipliers, Residuals
from .._problem._problem import Problem

if TYPE_CHECKING:
    from .._checks._certificate import Certificate


class Status(str, Enum):
    """How a solve ended. Each member equals its lower-case name as a string."""

    SOLVED = "solved"
    FEASIBLE = "feasible"
    LOCALLY_INFEASIBLE = "locally_infeasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    NOT_FINITE = "not_finite"

    def __str__(self) -> str:
        return str(self.value)


class Iteration(NamedTuple):
    """One outer iteration. Read its fields by name: more may be added.

    `zeta`, `delta`, `V` and `U` are the sizes of the paper's ζ, δ, V and U with `method="reference"`,
    and None otherwise. `x` is given to a callback, and is None in the history. `barrier` is None in a
    stage that has none, and `time` counts seconds since the solve began.
    """

    iteration: int
    stage: str
    fun: float
    feasibility: float
    complementarity: float
    stationarity: float
    penalty: float
    inner_iterations: int
    zeta: float | None = None
    delta: float | None = None
    V: float | None = None
    U: float | None = None
    x: Vector | None = None
    route: str = ""
    barrier: float | None = None
    time: float = 0.0

    # Solves are repeatable and their times are not, so comparisons leave `time` out.
    def __eq__(self, other: object) -> bool:
        return self[:-1] == other[:-1] if isinstance(other, Iteration) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:-1])


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point of a solve, and what is known about it."""

    x: Vector
    fun: float
    status: Status
    message: str
    multipliers: Multipliers
    residuals: Residuals
    G: Vector
    H: Vector
    nit: int
    inner_iterations: int
    evaluations: int
    gradient_evaluations: int
    history: tuple[Iteration, ...]
    _cones: Any
    _penalty: float
    _problem: Problem | None
    alternatives: tuple["Result", ...] = field(default=())
    solve_time: float = 0.0
    F: Vector = field(default_factory=lambda: NO_ROWS)
    _loose: bool = False  # whether a bilevel solution rests on a tie of the followers

    @property
    def success(self) -> bool:
        """Whether the status is `solved`."""
        return self.status is Status.SOLVED

    @property
    def cones(self) -> tuple[int, ...]:
        """The cone sizes that divide `G` and `H`."""
        return tuple(self._cones.tolist())

    @cached_property
    def certificate(self) -> "Certificate":
        """`certify(problem, x)`, computed on first use."""
        if self._problem is None:
            raise ValueError(
                "This result was pickled without its problem, which has callbacks; "
                "call certify(problem, result.x)"
            )
        from .._checks._certificate import certify  # which brings much of SciPy, and so a slow start

        return certify(self._problem, self.x)

    def __getstate__(self) -> dict[str, Any]:
        # Callbacks are often closures, which do not pickle; a result always should.
        if self._problem is not None and self._problem._has_callbacks():
            return {**self.__dict__, "_problem": None}
        return self.__dict__

    def _rows(self) -> list[tuple[str, str]]:
        point = np.array2string(self.x, precision=6, threshold=10, max_line_width=200, suppress_small=True)
        rows = [
            ("status", str(self.status)),
            ("message", self.message),
            ("fun", f"{self.fun:.10g}"),
            ("x", point),
            ("feasibility", f"{self.residuals.feasibility:.1e}"),
            ("complementarity", f"{self.residuals.complementarity:.1e}"),
            ("stationarity", f"{self.residuals.stationarity:.1e}"),
            ("iterations", f"{self.nit} outer, {self.inner_iterations} inner"),
        ]
        if self.alternatives:
            rows.append(("alternatives", f"{len(self.alternatives)} distinct local solutions"))
        return rows

    def __repr__(self) -> str:
        return "\n".join(f"{name:>15}: {text}" for name, text in self._rows())

    def _repr_html_(self) -> str:
        cells = (f"<tr><th>{name}</th><td>{html.escape(text)}</td></tr>" for name, text in self._rows())
        return f"<table>{''.join(cells)}</table>"
