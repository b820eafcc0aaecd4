"""Frictional contact beside Siconos: from `W, q, mu` to forces with an error of 1e-8.

python -m bench.contact call                # one contact, against numpy.linalg.solve
python -m bench.contact batch [DATA/fclib]  # 1,000 problems of one to five contacts in one call
python -m bench.contact fclib DATA/fclib
python -m bench.contact piles [--sizes 700 2300 8300 50000] [--mu 0.1 0.4 0.8]
python -m bench.contact memory [--sizes ...] [--mu ...]
python -m bench.contact steps               # the simulation in examples/

Siconos runs in a Python of its own. On Debian or Ubuntu: apt install python3-siconos.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import runpy
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from socmpcc import NoDerivativeError, solve
from socmpcc.models import frictional_contact

from .problems import load
from .problems._contact import ContactCase, contact_case
from .problems.few_contacts import Batch, random_contacts, rigid_bodies
from .problems.piles import pile

SOLVERS = ("NSGS", "ADMM", "NSN_AC")
PILES = {700: (7, 7, 4), 2300: (10, 10, 6), 8300: (16, 16, 8), 50000: (32, 32, 12)}
INSTALL = "On Debian or Ubuntu: apt install python3-siconos. Name another Python with --siconos."
_REPEAT_SECONDS = 0.2
_MOST_REPEATS = 200
_TIGHTENINGS = 4
_BATCH, _FEW = 1000, 5  # problems in a batch, and contacts in each at most


def _first_forces(case: ContactCase) -> np.ndarray:
    """Only cases with friction at every contact have a start, so `x0` begins with all the forces."""
    return case.x0[: case.q.size] if case.x0.any() else np.zeros(case.q.size)


def error(case: ContactCase, forces: np.ndarray) -> float:
    """The benchmark's own measure of some forces."""
    unknown = (case.mu[:, None] > 0) | (np.arange(case.dim) == 0)
    x = np.zeros(case.x0.size)
    x[: unknown.sum()] = forces.reshape(unknown.shape)[unknown]
    return float(case.judge(x).residual)


def run_socmpcc(case: ContactCase, limit: float, repeats: int = _MOST_REPEATS) -> float:
    """The least CPU time to build, solve and read the forces; infinite if they fail the check."""
    guess = _first_forces(case)
    is_warm = guess.any()
    times: list[float] = []
    while not times or (sum(times) < _REPEAT_SECONDS and len(times) < repeats):
        start = time.thread_time()
        problem = frictional_contact(case.W, case.q, case.mu)
        x0 = problem.start(guess) if is_warm else None
        forces = problem.forces(solve(problem, x0, tol=case.tolerance, time_limit=limit))
        times.append(time.thread_time() - start)
    return min(times) if error(case, forces) <= case.tolerance else np.inf


def write_for_siconos(case: ContactCase, path: Path) -> None:
    """Siconos's text format, with W in sparse 3 × 3 blocks, which is its fastest form."""
    W = sp.bsr_array(case.W, blocksize=(3, 3))
    W.sort_indices()
    contacts, blocks, ends = case.mu.size, len(W.data), 3 * np.arange(1, case.mu.size + 1)
    head = [3, contacts, 1, *W.shape, blocks, contacts, contacts, *ends, *ends, contacts + 1, blocks]
    with path.open("w") as file:
        np.savetxt(file, np.concatenate([head, W.indptr, W.indices]), "%d")
        by_columns = W.data.transpose(0, 2, 1).reshape(blocks, 9)
        np.savetxt(file, np.column_stack([np.arange(blocks), by_columns]), "%.17g")
        np.savetxt(file, np.concatenate([case.q, case.mu]), "%.17g")


def run_siconos(case: ContactCase, python: str, limit: float) -> tuple[float, str]:
    """The time and name of its fastest solver. Each is stopped once it is slower than an earlier one."""
    best = (np.inf, "")
    with tempfile.TemporaryDirectory() as folder:
        problem, output = Path(folder) / "problem.dat", Path(folder) / "forces.npy"
        write_for_siconos(case, problem)
        for solver in SOLVERS:
            tolerance = case.tolerance
            for _ in range(_TIGHTENINGS):  # its own test is not quite ours; only the run that passes is timed
                np.save(output, _first_forces(case))
                arguments = (problem, solver, tolerance, min(limit, best[0] + 0.01), output)
                command = [python, Path(__file__).with_name("siconos_driver.py"), *arguments]
                run = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
                if run.returncode not in (0, -signal.SIGPROF):  # that signal is the time limit
                    reason = run.stderr.strip().rpartition("\n")[2]
                    print(f"Siconos's {solver} ended with code {run.returncode}: {reason}", file=sys.stderr)
                missed_by = np.inf if run.returncode else error(case, np.load(output)) / case.tolerance
                if missed_by <= 1:
                    best = min(best, (float(run.stdout.split()[-1]), solver))
                if not 1 < missed_by < 1e5:
                    break
                tolerance *= 0.8 / missed_by
    return best


def find_siconos(python: str) -> str | None:
    """Why that Python cannot run Siconos, or None if it can."""
    try:
        run = subprocess.run([python, "-c", "import siconos.numerics"], capture_output=True, check=False)
    except OSError as fault:
        return f"{python} does not start ({fault.strerror})"
    return f"{python} cannot import siconos.numerics" if run.returncode else None


def compare(cases: Iterable[ContactCase], python: str, limit: float, tolerance: float) -> None:
    """Print a line per problem, and the geometric mean of the ratios."""
    absent = find_siconos(python)
    if absent:
        print(f"Siconos is skipped: {absent}. {INSTALL}")
    print(f"{'problem':<38}{'contacts':>9}{'socmpcc, ms':>13}{'Siconos, ms':>13}  {'by':<7}{'speed-up':>9}")
    rows = []
    for case in (replace(given, tolerance=tolerance) for given in cases):
        ours = run_socmpcc(case, limit)
        theirs, solver = (np.inf, "") if absent else run_siconos(case, python, limit)
        rows.append((ours, theirs))
        cells = [f"{1e3 * t:13.3f}" if t < np.inf else f"{'-':>13}" for t in rows[-1]]
        ratio = f"{theirs / ours:9.2f}" if max(ours, theirs) < np.inf else ""
        print(f"{case.name:<38}{case.mu.size:>9}{''.join(cells)}  {solver:<7}{ratio}", flush=True)
    times = np.array(rows).reshape(-1, 2)
    passed = np.isfinite(times)
    print(f"Of {len(times)}, socmpcc solves {passed[:, 0].sum()}", end="")
    print("." if absent else f" and Siconos {passed[:, 1].sum()}.")
    ratios = np.divide(*times[passed.all(axis=1)].T[::-1])
    if ratios.size:
        print(
            f"Speed-up on the {ratios.size} that both solve: {np.exp(np.log(ratios).mean()):.2f} "
            f"({ratios.min():.2f} to {ratios.max():.2f}); faster on {(ratios > 1).sum()}."
        )


def _batches(cases: Iterable[ContactCase]) -> Iterable[tuple[str, Batch]]:
    for family, contacts in itertools.product((random_contacts, rigid_bodies), range(1, _FEW + 1)):
        yield family.__name__, family(_BATCH, contacts, 1)
    for case in cases:
        if case.mu.size <= _FEW:
            data = sp.csr_array(case.W).toarray(), case.q, case.mu
            yield f"{case.name}, repeated", tuple(np.repeat(part[None], _BATCH, axis=0) for part in data)


def _siconos_on_batch(batch: Batch, cases: list[ContactCase], python: str) -> np.ndarray:
    """Each member's time with each solver; infinite where the forces fail the check."""
    times = np.full((len(SOLVERS), len(cases)), np.inf)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{k}.dat" for k in range(len(cases))]
        for case, path in zip(cases, paths, strict=True):
            write_for_siconos(case, path)
        for row, solver in zip(times, SOLVERS, strict=True):
            arguments = ("--batch", folder, solver, cases[0].tolerance, *batch[1].shape)
            command = [python, Path(__file__).with_name("siconos_driver.py"), *arguments]
            if subprocess.run(list(map(str, command)), capture_output=True, check=False).returncode == 0:
                output = np.load(Path(folder) / "output.npy")
                passed = [
                    error(case, r) <= case.tolerance for case, r in zip(cases, output[:, 1:], strict=True)
                ]
                row[passed] = output[passed, 0]
    return times


def compare_batches(fclib: Iterable[ContactCase], python: str, tolerance: float) -> None:
    """The PyTorch layer's whole call on one thread, beside Siconos's fastest solver on each member.

    The backward time is nan if some member has no derivative, as when a body spins on four sliding points.
    """
    import torch

    from socmpcc.torch import contact_forces

    torch.set_num_threads(1)
    absent = find_siconos(python)
    if absent:
        print(f"Siconos is skipped: {absent}. {INSTALL}")
    print(f"{'µs for each member':<40}contacts  forward  backward  passed   Siconos  passed  speed-up")
    for name, batch in _batches(fclib):
        W, q, mu = (torch.tensor(part, requires_grad=True) for part in batch)
        forward, backward = [], []
        for _ in range(5):
            start = time.process_time()
            forces = contact_forces(W, q, mu, tol=tolerance)
            forward.append(time.process_time() - start)
            with contextlib.suppress(
                NoDerivativeError
            ):  # the velocities are unique more often than the forces
                weights, start = W.detach().sum(-2), time.process_time()
                torch.autograd.grad(forces, (W, q, mu), weights)
                backward.append(time.process_time() - start)
        # Copies of one problem need to be judged, and given to Siconos, only a few times.
        batch = tuple(part[:20] for part in batch) if name.endswith("repeated") else batch
        cases = [
            replace(contact_case(name, sp.csr_array(W), q, mu, 3, "coulomb"), tolerance=tolerance)
            for W, q, mu in zip(*batch, strict=True)
        ]
        passed = np.mean(
            [error(case, r) <= tolerance for case, r in zip(cases, forces.detach().numpy(), strict=False)]
        )
        ours, back = (1e6 * min(times, default=np.nan) / _BATCH for times in (forward, backward))
        line = f"{name:<40}{mu.shape[1]:>8}{ours:9.2f}{back:10.2f}{passed:8.1%}"
        best = np.full(1, np.inf) if absent else 1e6 * _siconos_on_batch(batch, cases, python).min(axis=0)
        if (solved := np.isfinite(best)).any():
            line += f"{best[solved].mean():10.2f}{solved.mean():8.1%}{best[solved].mean() / ours:10.1f}"
        print(line, flush=True)


def piles(sizes: Iterable[int], coefficients: Iterable[float]) -> Iterable[ContactCase]:
    """Each pile with each friction coefficient."""
    for size in sizes:
        W, q = pile(PILES[size])
        for mu in coefficients:
            yield contact_case(f"pile, mu = {mu}", W, q, np.full(q.size // 3, mu), 3, "coulomb")


def time_one_contact() -> None:
    """The whole call for one sliding contact, in calls of `numpy.linalg.solve`."""
    W, q = np.array([[2.0, 0.3, 0.1], [0.3, 3.0, 0.2], [0.1, 0.2, 3.5]]), np.array([-2.0, 3.0, 4.0])

    def call() -> np.ndarray:
        problem = frictional_contact(W, q, 0.5)
        return problem.forces(solve(problem))

    assert error(contact_case("", W, q, np.array([0.5]), 3, "coulomb"), call()) <= 1e-8
    runs = [
        [timeit.timeit(f, number=50) / 50 for f in (call, lambda: np.linalg.solve(W, q))] for _ in range(99)
    ]
    ours, unit = 1e6 * np.min(runs, axis=0)
    print(f"One contact: {ours:.1f} µs, which is {ours / unit:.1f} times numpy.linalg.solve ({unit:.1f} µs).")


def _peak_mib() -> float:
    import resource  # Windows has none

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def measure_pile(size: int, mu: float, limit: float) -> str:
    """A line on one solve. In a fresh process, its peak memory is Python's, the data's and the solve's."""
    (case,) = piles([size], [mu])
    before, matrix = _peak_mib(), (case.W.data.nbytes + case.W.indices.nbytes) / 2**20
    seconds = run_socmpcc(case, limit)
    outcome = f"{seconds:.3f} s" if seconds < np.inf else "not solved"
    memory = f"{_peak_mib():.0f} MiB at peak, {before:.0f} before the solve; W takes {matrix:.0f}"
    return f"{case.mu.size} contacts, mu = {mu}: {outcome}, {memory}"


def time_steps(limit: float) -> list[ContactCase]:
    """Time the example's steps at its own tolerance, warm and cold. Returns them, with their starts."""
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "spheres_in_a_bowl.py"))
    cold, warm = [], []
    for index, step in enumerate(example["simulate"]()):
        mu = np.full(len(step.guess), example["MU"])
        case = contact_case(f"step {index + 1}", step.W, step.q, mu, 3, "coulomb")
        cold.append(replace(case, tolerance=example["TOLERANCE"]))
        warm.append(replace(cold[-1], x0=np.append(step.guess, 0 * mu)))
    for name, cases in (("the last step's forces", warm), ("zero", cold)):
        times = np.array([run_socmpcc(case, limit, repeats=1) for case in cases])
        print(
            f"From {name}, {np.isfinite(times).sum()} of {times.size} steps reach {example['TOLERANCE']:g}, "
            f"in {times[np.isfinite(times)].sum():.2f} s."
        )
    return warm


def main(argv: Sequence[str] | None = None) -> None:
    """Run one of the benchmarks."""
    parser = argparse.ArgumentParser(
        prog="python -m bench.contact", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("benchmark", choices=["call", "batch", "fclib", "piles", "memory", "steps"])
    add("folder", nargs="?", type=Path, help="the FCLIB problems")
    add("--sizes", nargs="+", type=int, choices=list(PILES), default=[700, 2300, 8300])
    add("--mu", nargs="+", type=float, default=[0.1, 0.4, 0.8])
    add("--error", type=float, default=1e-8, help="to be reached beside Siconos")
    add("--time-limit", type=float, default=10.0, metavar="SECONDS")
    add("--siconos", default="/usr/bin/python3", metavar="PYTHON", help="the Python that has Siconos")
    arguments = parser.parse_args(argv)
    limit = arguments.time_limit
    if not (limit > 0 and arguments.error > 0 and min(arguments.mu) >= 0):
        parser.error("--time-limit and --error must be positive, and --mu must be 0 or more")
    beside_siconos = partial(compare, python=arguments.siconos, limit=limit, tolerance=arguments.error)
    if arguments.benchmark == "call":
        time_one_contact()
    elif arguments.benchmark in ("batch", "fclib"):
        if arguments.folder is None and arguments.benchmark == "fclib":
            parser.error("fclib needs the folder of its problems")
        try:
            cases = load("contact-coulomb", arguments.folder) if arguments.folder else []
        except (OSError, ValueError) as fault:
            parser.error(str(fault))
        cases = [case for case in cases if case.dim == 3]
        if arguments.benchmark == "fclib":
            beside_siconos(cases)
        else:
            compare_batches(cases, arguments.siconos, arguments.error)
    elif arguments.benchmark == "piles":
        beside_siconos(piles(arguments.sizes, arguments.mu))
    elif arguments.benchmark == "memory":
        for size, mu in itertools.product(arguments.sizes, arguments.mu):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                print(process.submit(measure_pile, size, mu, limit).result(), flush=True)
    else:
        beside_siconos(time_steps(limit)[9::10])


if __name__ == "__main__":
    main()
