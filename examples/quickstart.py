"""Steer a sliding puck with one push, against Coulomb friction with its exact cone.

The unknowns are x = (push, friction, speed), per unit mass, over one second. Either the puck stops, or
friction is at its limit and opposes the new velocity: K ∋ (limit, friction) ⊥ (speed, velocity) ∈ K.
"""

import numpy as np

from socmpcc import Affine, Problem, Quadratic, solve

before, wanted, limit = np.array([2.0, 0.0]), np.array([1.0, 4.0]), 1.0
push, friction, speed = np.split(np.eye(5), [2, 4])  # each picks its part of x
change = push + friction  # the new velocity is before + change @ x

problem = Problem(
    # ½‖velocity − wanted‖² + ½‖push‖², less a constant
    objective=Quadratic(change.T @ change + push.T @ push, change.T @ (before - wanted)),
    G=Affine(np.vstack([np.zeros(5), friction]), [limit, 0, 0]),
    H=Affine(np.vstack([speed, change]), [0, *before]),
    cones=[3],
)
result = solve(problem)
print(result)
print("push", push @ result.x, "gives the velocity", before + change @ result.x)
