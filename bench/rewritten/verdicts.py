"""Judges what `solve` and `certify` say of a restated problem."""

from typing import NamedTuple

import numpy as np

from socmpcc import Problem, certify, solve

from .known import FAMILIES, Known
from .rewritings import rewrite

ACCURACY = 1e-4  # in the first units
_CLEARLY_WRONG = 0.05


class Case(NamedTuple):
    """A restated problem, which is feasible and bounded."""

    name: str
    known: Known
    problem: Problem

    def error(self, x: np.ndarray) -> float:
        """How far a point is from a local minimum, in the first units."""
        return self.known.error(self.known.program.original(x))


def instance(seed: int) -> Case:
    """The seeds go through the families in turn."""
    rng = np.random.default_rng(seed)
    family = list(FAMILIES)[seed % len(FAMILIES)]
    known = FAMILIES[family](rng)
    return Case(f"{family}: {', '.join(rewrite(known.program, rng))}", known, known.program.problem())


def solve_verdict(case: Case) -> str:
    """`right`, `wrong` with a false status, or else the status."""
    result = solve(case.problem, np.zeros(case.known.program.n))
    if result.success and case.error(result.x) <= ACCURACY:
        return "right"
    is_claim = result.status in ("solved", "locally_infeasible", "unbounded")
    return f"wrong {result.status}" if is_claim else str(result.status)


def certificate_verdict(case: Case) -> str:
    """What `certify` says of the program's feasible point, if that is clearly no minimum."""
    program = case.known.program
    x = program.points[0, : program.n]
    if case.error(x) < _CLEARLY_WRONG:
        return "no decoy"
    return "wrong certificate" if certify(case.problem, x).b_stationary else "decoy refused"
