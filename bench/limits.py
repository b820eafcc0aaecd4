"""How soon each entry point returns after its time limit, and after Ctrl-C, on the largest problems."""

import argparse
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import socmpcc
from socmpcc import Affine, Problem, Quadratic, models

from .problems import conic, matches, paper, piles

Call = Callable[..., Any]


def _grid(side: int) -> Problem:
    """An obstacle problem on a cube, whose every factorisation takes seconds."""
    n, rng = side**3, np.random.default_rng(0)
    line = sp.diags([-1, 2.01, -1], [-1, 0, 1], shape=(side, side))
    cost = Quadratic(sp.diags(np.repeat([1, 0.01], n)), np.append(rng.standard_normal(n), np.zeros(n)))
    H = Affine(sp.hstack([sp.kronsum(sp.kronsum(line, line), line), -sp.eye(n)]), rng.random(n))
    return Problem(cost, Affine(sp.eye(n, 2 * n)), H, [1] * n)


def _long_cone(size: int) -> Problem:
    target = np.random.default_rng(0).standard_normal(2 * size)
    sides = (Affine(sp.eye(size, 2 * size, k=first)) for first in (0, size))
    return Problem(Quadratic(sp.eye(2 * size), -target), *sides, [size])


def _solve_two(problem: Problem, **options: Any) -> Any:
    return socmpcc.solve_many([problem, problem], **options)


def _picture() -> Call:
    import cvxpy as cp

    from .written.pictures import pixel_tv

    model = pixel_tv(96, 0)
    choice = cp.Variable(model.count, bounds=[model.lower, model.upper], value=model.start)
    statement = model.state(choice)
    built = models.bilevel_cvxpy(
        cp.Problem(cp.Minimize(statement.objective)), list(statement.followers), [choice]
    )
    assert built.problem.n
    return built.solve


_PROBLEMS: dict[str, Callable[[], Problem]] = {
    "grid": lambda: _grid(36),
    "chain": lambda: paper.banded(100_000).problem(),
    "denoising": lambda: conic.denoising(192).problem(),
    "pile": lambda: models.frictional_contact(*piles.pile((19, 19, 19)), 0.8),
    "cone": lambda: _long_cone(1000),
}
_ENTRIES: dict[str, Call] = {
    "solve": socmpcc.solve,
    "reference": partial(socmpcc.solve, method="reference"),
    "multistart": socmpcc.multistart,
    "many": _solve_two,
    "global": socmpcc.solve_global,
}


def delays(call: Call, limit: float) -> tuple[float, float]:
    """The seconds by which a call overruns its limit, and Ctrl-C at that time. Negative if it ends early."""
    began = time.monotonic()
    call(time_limit=limit)
    late = time.monotonic() - began - limit
    while threading.active_count() > 1:  # a search that was left must not slow the next
        time.sleep(0.1)
    timer = threading.Timer(limit, signal.pthread_kill, (threading.get_ident(), signal.SIGINT))
    began = time.monotonic()
    timer.start()
    try:
        call(time_limit=10 * limit)
    except KeyboardInterrupt as interrupt:
        if getattr(interrupt, "result", None) is None and not hasattr(interrupt, "results"):
            return late, np.inf
    finally:
        timer.cancel()
    deaf = time.monotonic() - began - limit
    while threading.active_count() > 1:
        time.sleep(0.1)
    return late, deaf


def main(argv: Sequence[str] | None = None) -> int:
    """Print a line for each entry point and problem. The exit code is 1 if one is late."""
    parser = argparse.ArgumentParser(prog="python -m bench.limits", description=__doc__)
    parser.add_argument("--time-limit", type=float, default=2.0, metavar="SECONDS")
    parser.add_argument("--names", nargs="+", metavar="PATTERN", help="such as grid-solve or *-global")
    arguments = parser.parse_args(argv)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    limit, kept = arguments.time_limit, []

    def report(name: str, call: Call) -> None:
        late, deaf = delays(call, limit)
        kept.append(late <= max(0.2 * limit, 0.5) and deaf <= 1)
        print(
            f"{name:22} limit {late:+6.2f} s   Ctrl-C {deaf:+6.2f} s{'' if kept[-1] else '   LATE'}",
            flush=True,
        )

    for name, build in _PROBLEMS.items():
        entries = [entry for entry in _ENTRIES if matches(f"{name}-{entry}", arguments.names)]
        problem = build() if entries else None
        for entry in entries:
            report(f"{name}-{entry}", partial(_ENTRIES[entry], problem))
    if matches("picture-bilevel", arguments.names):
        report("picture-bilevel", _picture())
    return int(not all(kept))


if __name__ == "__main__":
    sys.exit(main())
