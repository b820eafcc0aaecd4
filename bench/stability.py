"""How much the steps of a solve owe to the way a problem is stated, and how many a warm start saves."""

import argparse
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import socmpcc

from .problems import COLLECTIONS, Case, MatrixCase, Rows, Symbolic, conic, load, paper

_CHANGE = 1e-3
Restated = tuple[Symbolic, np.ndarray]


def permuted(model: Symbolic, x0: np.ndarray, rng: Generator) -> Restated:
    """The variables and the rows in another order."""
    order, rows = rng.permutation(x0.size).tolist(), rng.permutation(model.lbg.size).tolist()
    sides = {"lbx": model.lbx[order], "ubx": model.ubx[order], "lbg": model.lbg[rows], "ubg": model.ubg[rows]}
    return replace(model, x=model.x[order], g=model.g[rows] if rows else model.g, **sides), x0[order]


def _with_rows(model: Symbolic, rows: Any, lower: Any, upper: Any) -> Symbolic:
    import casadi as ca

    sides = {"lbg": np.append(model.lbg, lower), "ubg": np.append(model.ubg, upper)}
    return replace(model, g=ca.vertcat(model.g, rows), **sides)


def idle_row(model: Symbolic, x0: np.ndarray, rng: Generator) -> Restated:
    """With the equation 0 = 0, or the inequality 0 <= 1."""
    return _with_rows(model, 0, *((0, 0) if rng.random() < 0.5 else (-np.inf, 1))), x0


def idle_variable(model: Symbolic, x0: np.ndarray, rng: Generator) -> Restated:
    """With a variable that occurs nowhere, and is free or between 0 and 1."""
    import casadi as ca

    lower, upper = (0, 1) if rng.random() < 0.5 else (-np.inf, np.inf)
    sides = {"lbx": np.append(model.lbx, lower), "ubx": np.append(model.ubx, upper)}
    return replace(model, x=ca.vertcat(model.x, ca.SX.sym("idle")), **sides), np.append(x0, 0)


def bound_as_row(model: Symbolic, x0: np.ndarray, rng: Generator) -> Restated:
    """With one variable's bounds as a row, if any has bounds."""
    bounded = np.flatnonzero(np.isfinite(model.lbx) | np.isfinite(model.ubx))
    if bounded.size == 0:
        return model, x0
    j = int(rng.choice(bounded))
    lower, upper = model.lbx.copy(), model.ubx.copy()
    lower[j], upper[j] = -np.inf, np.inf
    return replace(_with_rows(model, model.x[j], model.lbx[j], model.ubx[j]), lbx=lower, ubx=upper), x0


RESTATEMENTS = (permuted, idle_row, idle_variable, bound_as_row)


def restated_steps(case: Case, rng: Generator, **options: Any) -> Iterator[tuple[str, bool]]:
    """For each restatement of a solved problem, whether it is solved within a factor of 2 in steps."""
    model = case.symbolic()
    x0 = np.resize(case.x0 / model.unit, model.lbx.size)
    plain = socmpcc.solve(model.problem(), x0, **options)
    for restate in RESTATEMENTS if plain.success else ():
        other, start = restate(model, x0, rng)
        if other is not model:
            result = socmpcc.solve(other.problem(), start, **options)
            fewer, more = sorted(max(r.inner_iterations, 1) for r in (plain, result))
            yield restate.__name__, result.success and more < 2 * fewer


def _changed(case: Case, rng: Generator) -> tuple[socmpcc.Problem, socmpcc.Problem, np.ndarray]:
    """The problem, one whose data is changed by 1e-3, and the change of the objective's slope."""
    if isinstance(case, MatrixCase):

        def shaken(values: np.ndarray) -> np.ndarray:
            return values * (1 + _CHANGE * rng.standard_normal(values.shape))

        blocks = {name: getattr(case, name) for name in ("G", "H", "ineq", "eq")}
        moved = {name: Rows(rows.A, shaken(rows.b)) for name, rows in blocks.items() if rows is not None}
        if case.q is None:
            return case.problem(), replace(case, **moved).problem(), np.zeros(case.x0.size)
        q = shaken(case.q)
        return case.problem(), replace(case, q=q, **moved).problem(), q - case.q
    model = case.symbolic()
    tilt = _CHANGE * rng.standard_normal(model.lbx.size)
    return model.problem(), replace(model, f=model.f + model.x.T @ tilt).problem(), tilt


def warm_steps(case: Case, rng: Generator, **options: Any) -> tuple[int, int, bool] | None:
    """The steps of a warm and of a cold solve after a change, and whether the warm one stays in its basin.

    It does if it is solved, and no more than 1% above both the cold solve and the point that it starts from.
    """
    problem, changed, tilt = _changed(case, rng)
    x0 = case.x0 if isinstance(case, MatrixCase) else np.resize(case.x0, case.symbolic().lbx.size)
    first, cold = socmpcc.solve(problem, x0, **options), socmpcc.solve(changed, x0, **options)
    if not (first.success and cold.success):
        return None
    warm = socmpcc.solve(changed, warm_start=first, **options)
    level = max(cold.fun, first.fun + first.x @ tilt)
    return (
        warm.inner_iterations,
        cold.inner_iterations,
        warm.success and warm.fun <= level + 0.01 * (abs(level) + 0.01),
    )


_GENERATED: dict[str, Callable[[], list[Case]]] = {
    "example45": lambda: [paper.example_45(m, layout) for m in (20, 50, 100) for layout in paper.LAYOUTS],
    "large": lambda: [
        *(conic.denoising(side, seed) for side in (12, 24, 48) for seed in range(2)),
        *(conic.portfolios(investors, seed) for investors in (30, 300) for seed in range(2)),
        *(paper.banded(cones) for cones in (1000, 5000)),
    ],
}


def main(argv: Sequence[str] | None = None) -> int:
    """Print each problem that falls short, and a summary."""
    parser = argparse.ArgumentParser(prog="python -m bench.stability", description=__doc__)
    parser.add_argument("test", choices=("restated", "warm"))
    parser.add_argument("collection", choices=(*COLLECTIONS, *_GENERATED))
    parser.add_argument("folder", nargs="?", type=Path, help="of a public collection (docs/data.md)")
    parser.add_argument("--names", nargs="+", metavar="PATTERN", help="only these problems")
    parser.add_argument("--time-limit", type=float, default=5.0, metavar="SECONDS")
    arguments = parser.parse_args(argv)
    name = arguments.collection
    if (name in _GENERATED) != (arguments.folder is None):
        parser.error(f"{name} needs {'no' if arguments.folder else 'a'} folder")
    cases = _GENERATED[name]() if name in _GENERATED else load(name, arguments.folder, arguments.names)

    held, shares = [], []
    for case in cases:
        rng = np.random.default_rng(zlib.crc32(case.name.encode()))
        if arguments.test == "restated":
            outcomes = dict(restated_steps(case, rng, time_limit=arguments.time_limit))
            held += outcomes.values()
            if not all(outcomes.values()):
                print(case.name, *(how for how, holds in outcomes.items() if not holds), flush=True)
        elif steps := warm_steps(case, rng, time_limit=arguments.time_limit):
            warm, cold, stays = steps
            held.append(stays)
            shares.append(warm / max(cold, 1))
            if not stays or warm > cold:
                print(
                    f"{case.name}: {warm} steps against {cold}{'' if stays else '; left its basin'}",
                    flush=True,
                )
    if arguments.test == "restated":
        print(f"{sum(held)} of {len(held)} restatements are solved within a factor of 2 in steps")
    else:
        print(f"{sum(held)} of {len(held)} stay in their basins, in {np.mean(shares):.2f} of the cold steps")
    return 0


if __name__ == "__main__":
    sys.exit(main())
