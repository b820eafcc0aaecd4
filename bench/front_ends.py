"""Times the ways into the solver: from_casadi, the Pyomo plugin, .nl files and the command."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

import socmpcc

from .problems import load
from .records import best_of, timed

# Prints the seconds and the growth of the peak memory (kB on Linux), after reading and after differentiating.
_READER = """
import resource, sys, time
from socmpcc import read_nl
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
before, began = peak(), time.process_time()
problem, x = read_nl(sys.argv[1])
print(time.process_time() - began, peak() - before)
problem.ineq[0].jac(x), problem.ineq[0].hess(x, x[2:])
print(time.process_time() - began, peak() - before)
"""


def _first_solve(build: Callable[[], socmpcc.Problem], x0: Any) -> tuple[socmpcc.Result, float]:
    """The first solve of a problem also finds the patterns of its derivatives."""
    return timed(partial(socmpcc.solve, build(), x0))


def casadi(arguments: argparse.Namespace) -> None:
    """`from_casadi` on MacMPEC, beside the solve."""
    rows = []
    print(f"{'problem':16}{'build ms':>10}{'solve ms':>10}  calls Python")
    for case in load("macmpec", arguments.folder, arguments.names):
        build = case.symbolic().problem
        problem = build()
        building, solving = (
            best_of(partial(timed, build))[1],
            best_of(partial(_first_solve, build, case.x0))[1],
        )
        rows.append((building, solving, type(problem) is not socmpcc.Problem or problem._has_callbacks()))
        print(f"{case.name:16}{1000 * building:10.2f}{1000 * solving:10.2f}  {rows[-1][2]}", flush=True)
    building, solving, calls = zip(*rows, strict=True)
    for name, times in (("building", building), ("solving", solving)):
        print(f"{name}: {1000 * geometric_mean(times):.2f} ms by geometric mean, {sum(times):.2f} s in all")
    print(f"{sum(calls)} of {len(rows)} solves call Python")


def lubrication(points: int) -> Any:
    """Kostreva's elastohydrodynamic lubrication (1984), MCPLIB's ehl_kost: each row holds every pressure."""
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    step, load_, speed = 5 / points, 2.832, 6.057
    model = pyo.ConcreteModel()
    inner = range(1, points + 1)
    model.gap = pyo.Var(initialize=1.6)
    model.p = pyo.Var(inner, initialize=lambda _, i: max(0.0, 1 - abs(i * step - 2) / 2))
    p = {-1: 0, 0: 0, points + 1: 0} | dict(model.p.items())
    weights = [0.5, *[1.0] * (points - 1), 0.5]

    def film(at: float) -> Any:
        distances = ((k - at) * step for k in range(points + 1))
        bending = sum(
            weights[k] * d * math.log(abs(d)) * (p[k + 1] - p[k - 1]) for k, d in enumerate(distances)
        )
        return (at * step - 3) ** 2 + model.gap + 1 + bending / math.pi

    def flow(i: int) -> Any:
        """Between the points i and i + 1."""
        viscosity = pyo.exp(load_ * (p[i] + p[i + 1]) / 2)
        return speed * film(i + 0.5) - film(i + 0.5) ** 3 * (p[i + 1] - p[i]) / (step * viscosity)

    model.carried = pyo.Constraint(expr=2 * step / math.pi * sum(weights[i] * p[i] for i in inner) == 1)
    model.reynolds = Complementarity(
        inner, rule=lambda _, i: complements(p[i] >= 0, (flow(i) - flow(i - 1)) / step >= 0)
    )
    return model


def pyomo(arguments: argparse.Namespace) -> None:
    """The plugin, up to the first derivatives of both orders, beside Pyomo's .nl writer."""
    import pyomo.environ as pyo

    import socmpcc.pyomo

    model, solver = lubrication(arguments.points), pyo.SolverFactory("socmpcc")
    written = pyo.TransformationFactory("mpec.nl").create_using(model)

    def build() -> None:
        translation = socmpcc.pyomo._model.Translation(model)
        x, H = translation.start(), translation.problem.H
        H.jac(x), H.hess(x, x[1:])

    with tempfile.TemporaryDirectory() as folder:
        runs = [(timed(build)[1], timed(lambda: written.write(f"{folder}/model.nl"))[1]) for _ in range(3)]
    ours, theirs = map(min, zip(*runs, strict=True))
    print(f"building {ours:.2f} s, Pyomo's writer {theirs:.2f} s, ratio {ours / theirs:.2f}")
    results, seconds = timed(lambda: solver.solve(model))
    print(f"the whole solve {seconds:.2f} s, {results.solver.termination_condition}")


def write_chain(path: Path, rows: int) -> None:
    """The rows `xᵢ·exp(xᵢ₊₁) + c·xᵢ₊₂ <= 1`, with the least `Σ (xᵢ − 1)²`."""
    n, factors = rows + 2, np.random.default_rng(0).uniform(1, 2, rows).tolist()
    with path.open("w", encoding="ascii") as file:
        file.write(f"g3 1 1 0\n {n} {rows} 1 0 0\n {rows} 1\n 0 0\n {n} {n} {n}\n 0 0 0 1\n 0 0 0 0 0\n")
        file.write(f" {3 * rows} {n}\n 0 0\n 0 0 0 0 0\n")
        file.writelines(f"C{i}\no2\nv{i}\no44\nv{i + 1}\n" for i in range(rows))
        file.write(f"O0 0\no54\n{n}\n")
        file.writelines(f"o5\no0\nv{j}\nn-1\nn2\n" for j in range(n))
        file.write("r\n" + "1 1\n" * rows + "b\n" + "3\n" * n + f"k{n - 1}\n")
        file.writelines(f"{sum(min(j + 1 - k, rows) for k in range(min(j + 1, 3)))}\n" for j in range(n - 1))
        file.writelines(f"J{i} 3\n{i} 0\n{i + 1} 0\n{i + 2} {c}\n" for i, c in enumerate(factors))
        file.write(f"G0 {n}\n")
        file.writelines(f"{j} 0\n" for j in range(n))


def reading(arguments: argparse.Namespace) -> None:
    """`read_nl` on files of growing size, and then with the first Jacobian and Hessian."""
    print(f"{'file MB':>8}" + f"{'seconds':>10}{'memory MB':>11}" * 2)
    with tempfile.TemporaryDirectory() as folder:
        for megabytes in arguments.megabytes:
            write_chain(path := Path(folder, "chain.nl"), int(megabytes * 7300))
            lines = subprocess.check_output([sys.executable, "-c", _READER, path], text=True).splitlines()
            cells = (f"{float(seconds):10.2f}{int(kB) / 1000:11.0f}" for seconds, kB in map(str.split, lines))
            print(f"{path.stat().st_size / 1e6:8.1f}{''.join(cells)}", flush=True)


def start(arguments: argparse.Namespace) -> None:
    """The command, from its start to its end, with nothing or next to nothing to solve."""
    with tempfile.TemporaryDirectory() as folder:
        write_chain(path := Path(folder, "chain.nl"), 2)
        for title, words in (("-v", ["-v"]), ("a tiny file", [str(path), "-AMPL"])):
            times = []
            for _ in range(7):
                began = time.perf_counter()
                subprocess.run([sys.executable, "-m", "socmpcc", *words], check=True, capture_output=True)
                times.append(time.perf_counter() - began)
            print(f"{title}: median {median(times):.2f} s, least {min(times):.2f} s")


def files(arguments: argparse.Namespace) -> None:
    """`read_nl` beside `from_casadi` with CasADi's reader of the same files, which also judges both."""
    counts, same = np.zeros((2, 2), int), 0
    cases = load("nl", arguments.folder, arguments.names)
    for case in cases:
        routes = (
            socmpcc.read_nl(arguments.folder / f"{case.name}.nl", relax=True),
            (case.problem(), case.x0),
        )
        results = [socmpcc.solve(*route, time_limit=10) for route in routes]
        counts += [(r.success, r.success and not case.judge(r.x).passed) for r in results]
        first, second = results
        if first.status == second.status and math.isclose(first.fun, second.fun, rel_tol=1e-6, abs_tol=1e-6):
            same += 1
        else:
            print(f"{case.name}: {first.status} at {first.fun:.9g}, and {second.status} at {second.fun:.9g}")
    for name, (solved, falsely) in zip(("read_nl", "from_casadi"), counts, strict=True):
        print(f"{name}: {solved} of {len(cases)} solved, {falsely} falsely")
    print(f"the same status and objective on {same}")


def main(argv: Sequence[str] | None = None) -> None:
    """Run one of the measurements."""
    parser = argparse.ArgumentParser(prog="python -m bench.front_ends", description=__doc__)
    choices = parser.add_subparsers(required=True)
    parsers = {}
    for run in (casadi, files, pyomo, reading, start):
        parsers[run] = choices.add_parser(run.__name__, help=run.__doc__)
        parsers[run].set_defaults(run=run)
    for run in (casadi, files):
        parsers[run].add_argument("folder", type=Path, help="of the collection (docs/data.md)")
        parsers[run].add_argument("--names", nargs="+", metavar="PATTERN", help="only these problems")
    parsers[pyomo].add_argument("--points", type=int, default=100, help="of the grid (default 100)")
    parsers[reading].add_argument("--megabytes", nargs="+", type=float, default=[1, 10, 100])
    arguments = parser.parse_args(argv)
    arguments.run(arguments)


if __name__ == "__main__":
    main()
