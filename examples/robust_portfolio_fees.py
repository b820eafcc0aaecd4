"""A bilevel problem: a regulator sets fees on two assets, and a robust investor responds.

The investor knows only that the mean returns lie in an ellipsoid, and maximises the worst return net of
fees. The regulator wants revenue, but loses by what the investor holds of the first, harmful, asset.
"""

import casadi as ca
import numpy as np

from socmpcc.models import bilevel

RETURNS = np.array([9.0, 7.0, 4.0, 3.0])  # per cent
# The mean returns are RETURNS + SHAPE.T @ u for some ‖u‖ <= 1.
SHAPE = np.array([[5.0, 1.0, 0.5, 0.0], [0.0, 4.0, 0.5, 0.2], [0.0, 0.0, 2.5, 0.3], [0.0, 0.0, 0.0, 1.5]])
HARM = 1.0
MAX_FEE = 5.0


def regulate():
    fees, weights, risk = ca.SX.sym("fees", 2), ca.SX.sym("weights", 4), ca.SX.sym("risk")
    revenue = ca.dot(fees, weights[:2])
    model = bilevel(
        leader={"fees": fees},
        objective=HARM * weights[0] - revenue,
        bounds={"fees": (0.0, MAX_FEE)},
        follower={"weights": weights, "risk": risk},
        follower_objective=risk + revenue - ca.dot(RETURNS, weights),
        follower_eq={"budget": ca.sum1(weights) - 1},
        follower_ineq={"no short sales": -weights},
        follower_cones={"worst case": ca.vertcat(risk, ca.mtimes(SHAPE, weights))},
    )
    return model.solve({"fees": 1.0})


if __name__ == "__main__":
    print(regulate())
