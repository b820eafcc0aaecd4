"""Tunes the two penalties of a logistic classifier on held-out data, and plots the result.

The follower fits the classifier. The leader chooses one weight for the linear features and one for the rest.
Writes `tune_classifier.png`, or the file that you name.
"""

import sys

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from socmpcc.models import bilevel_cvxpy

POWERS = [(i, j) for i in range(7) for j in range(7 - i)]
DEGREES = np.sum(POWERS, axis=1)


def features(points):
    return np.column_stack([points[:, 0] ** i * points[:, 1] ** j for i, j in POWERS])


def sample(random, count):
    """Points whose label is the side of a parabola that they lie on, with noise."""
    points = random.uniform(-1.5, 1.5, (count, 2))
    return points, np.sign(points[:, 1] - points[:, 0] ** 2 + 0.6 + 0.5 * random.standard_normal(count))


def loss(data, w):
    points, labels = data
    return cp.sum(cp.logistic(-cp.multiply(labels, features(points) @ w))) / len(labels)


random = np.random.default_rng(0)
training, held_out = sample(random, 80), sample(random, 300)

w, log_weights = cp.Variable(len(POWERS)), cp.Variable(2, bounds=[-12, 2], value=np.full(2, -2.0))
penalty = cp.exp(log_weights)[(DEGREES > 1).astype(int)] @ cp.square(w)
follower = cp.Problem(cp.Minimize(loss(training, w) + penalty))
model = bilevel_cvxpy(cp.Problem(cp.Minimize(loss(held_out, w))), follower, [log_weights])
solution = model.solve()
print(f"{solution.result.status}: weights {np.exp(log_weights.value)}, held-out loss {solution.fun:.4f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
grid = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 100)] * 2), axis=-1)
scores = (features(grid.reshape(-1, 2)) @ w.value).reshape(100, 100)
left.contourf(*grid.T.swapaxes(1, 2), 1 / (1 + np.exp(-scores)), 10, cmap="coolwarm", alpha=0.5)
left.scatter(*training[0].T, c=training[1], cmap="coolwarm", edgecolors="black")
left.set(title="The tuned classifier and its training data")

tried = np.linspace(-10, 0, 12)
losses = [[model.evaluate({log_weights: [a, b]}).fun for a in tried] for b in tried]
figure.colorbar(right.contourf(tried, tried, losses, 20), label="held-out loss")
right.plot(*log_weights.value, "r*", markersize=15)
right.set(
    title="The leader's choice", xlabel="log weight of the linear terms", ylabel="log weight of the others"
)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "tune_classifier.png")
