"""An ordinary MPCC by callbacks, and the same problem with a cone of size 2.

(a, b) >= 0 exactly if (a + b, a − b) is in the cone of size 2, and that map keeps right angles. So it turns
two scalar pairs into one pair of size 2.
"""

import numpy as np

from socmpcc import Function, Objective, Problem, check_derivatives, solve

TARGET = np.array([2.0, 0.2, 0.5])
X0 = np.ones(3)
objective = Objective(lambda x: np.cosh(x - TARGET).sum(), grad=lambda x: np.sinh(x - TARGET))
G = Function(lambda x: x[:2], jac=lambda x: np.eye(2, 3))
H = Function(
    lambda x: [x[0] - np.exp(x[2]), 1 + x[1] - x[2] ** 2],
    jac=lambda x: [[1, 0, -np.exp(x[2])], [0, 1, -2 * x[2]]],
)
ball = Function(lambda x: x @ x - 4, jac=lambda x: 2 * x)


def rotated(block):
    rotation = np.array([[1.0, 1.0], [1.0, -1.0]])
    return Function(lambda x: rotation @ block.fun(x), jac=lambda x: rotation @ block.jac(x))


scalar_pairs = Problem(objective, G, H, cones=[1, 1], ineq=ball)
one_cone = Problem(objective, rotated(G), rotated(H), cones=[2], ineq=ball)

if __name__ == "__main__":
    for problem in (scalar_pairs, one_cone):
        print(check_derivatives(problem, X0))
        result = solve(problem, X0)
        print(f"cones {problem.cones}: {result.status} at {result.x.round(6)}, f = {result.fun:.8f}")
