"""Runs one of Siconos's solvers on one problem. It is a script for the Python that has Siconos.

Arguments: the problem in Siconos's text format, the solver, the tolerance, a limit in seconds for the
solver, and a file that holds the first forces and gets the last.
It prints the least CPU time spent inside `fc3d_driver`. After `--batch`, the arguments are those of `batch`.
"""

import signal
import sys
import time

import numpy as np
import siconos.numerics as siconos

REPEAT_SECONDS = 0.2
MOST_REPEATS = 200


def solve(path: str, solver: str, tolerance: str, most_steps: int, forces: np.ndarray, limit: float) -> float:
    """The CPU time of one solve, which overwrites `forces`."""
    problem = siconos.frictionContact_new_from_filename(path)  # a solver may leave its factors in it
    options = siconos.SolverOptions(getattr(siconos, f"SICONOS_FRICTION_3D_{solver}"))
    options.iparam[siconos.SICONOS_IPARAM_MAX_ITER] = most_steps
    options.dparam[siconos.SICONOS_DPARAM_TOL] = float(tolerance)
    velocities = np.zeros_like(forces)
    signal.setitimer(signal.ITIMER_PROF, limit)  # its signal ends this process
    start = time.thread_time()
    siconos.fc3d_driver(problem, forces, velocities, options)
    seconds = time.thread_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    return seconds


def main(path: str, solver: str, tolerance: str, limit: str, output: str) -> None:
    """Solve, repeatedly if that is quick."""
    times: list[float] = []
    began = time.process_time()
    while not times or (time.process_time() - began < REPEAT_SECONDS and len(times) < MOST_REPEATS):
        forces = np.load(output)
        times.append(
            solve(path, solver, tolerance, 1000 if solver == "NSN_AC" else 10**7, forces, float(limit))
        )
    np.save(output, forces)
    print(f"\n{min(times)}")


def batch(folder: str, solver: str, tolerance: str, count: str, size: str) -> None:
    """Solve `0.dat`, `1.dat`, … twice each. A row of `output.npy` gets the lesser time, and the forces."""
    output = np.full((int(count), 1 + int(size)), np.inf)
    for k in 2 * list(range(int(count))):
        forces = np.zeros(int(size))
        seconds = solve(
            f"{folder}/{k}.dat", solver, tolerance, 50 if solver == "NSN_AC" else 2000, forces, 10
        )
        output[k] = np.append(min(seconds, output[k, 0]), forces)
    np.save(f"{folder}/output.npy", output)


if __name__ == "__main__":
    batch(*sys.argv[2:]) if sys.argv[1] == "--batch" else main(*sys.argv[1:])
