"""Planning through Coulomb friction: push a block over a table, by way of a stop, to a target.

Friction f and the velocity v after each step obey `K ∋ (μmg, f) ⊥ (s, v) ∈ K`: either the block sticks,
or it slides at speed s against a force of exactly μmg. The solver decides which, at each step.
"""

import sys

import casadi as ca
import numpy as np

import socmpcc

STEPS, STEP = 60, 0.1  # s
MASS, GRIP = 1.0, 0.3 * 9.81  # kg, and μmg in N
STOP, TARGET = np.array([1.0, 0.0]), np.array([1.5, 1.0])  # m, reached halfway and at the end
SMOOTHNESS = 5.0  # the cost of a change in the push, relative to that of the push


def plan():
    """The pushes and the positions, one row for each step, and the result."""
    step = ca.SX.sym("step", 9, STEPS)
    push, friction, velocity, position, speed = ca.vertsplit(step, [0, 2, 4, 6, 8, 9])

    def change(rows):
        return ca.diff(ca.horzcat(ca.DM.zeros(2), rows), 1, 1)

    equations = ca.veccat(
        MASS * change(velocity) - STEP * (push + friction),
        change(position) - STEP * velocity,
        position[:, STEPS // 2] - STOP,
        position[:, -1] - TARGET,
        velocity[:, -1],
    )
    problem = socmpcc.from_casadi(
        ca.vec(step),
        f=STEP * (ca.sumsqr(push) + SMOOTHNESS * ca.sumsqr(change(push))),
        G=ca.vec(ca.vertcat(GRIP * ca.DM.ones(1, STEPS), friction)),
        H=ca.vec(ca.vertcat(speed, velocity)),
        cones=[3] * STEPS,
        g=equations,
        lbg=0,
        ubg=0,
    )
    result = socmpcc.solve(problem)
    steps = result.x.reshape(STEPS, 9)
    return steps[:, 0:2], steps[:, 6:8], result


def draw(pushes, positions, result):
    import matplotlib.pyplot as plt

    figure, (path, forces, phases) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    path.plot(*np.vstack([[0, 0], positions]).T, ".-")
    path.plot(*np.transpose([STOP, TARGET]), "k*", markersize=12)
    path.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    times = STEP * np.arange(1, STEPS + 1)
    forces.plot(times, np.linalg.norm(pushes, axis=1), label="push")
    forces.plot(times, np.linalg.norm(result.G.reshape(-1, 3)[:, 1:], axis=1), label="friction")
    forces.set(xlabel="time (s)", ylabel="force (N)")
    forces.legend()
    socmpcc.plot.cones(result, phases)
    return figure


if __name__ == "__main__":
    pushes, positions, result = plan()
    print(result)
    draw(pushes, positions, result).savefig(sys.argv[1] if len(sys.argv) > 1 else "push_block.png")
