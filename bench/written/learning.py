"""Models whose leader fits to data what the follower takes as given."""

import cvxpy as cp
import numpy as np

from .model import Model, Statement


def svm_folds(samples: int, seed: int) -> Model:
    """Three-fold cross-validation of the penalty C of a linear support vector machine."""
    random = np.random.default_rng(seed)
    features = max(5, samples // 20)
    points = np.column_stack([random.standard_normal((samples, features)), np.ones(samples)])
    scores = points @ random.standard_normal(features + 1) / np.sqrt(features)
    labels = np.sign(scores + 0.6 * random.standard_normal(samples))
    rows, fold = labels[:, None] * points, np.arange(samples) % 3

    def hinge(chosen: np.ndarray, w: cp.Variable) -> cp.Expression:
        return cp.sum(cp.pos(1 - rows[chosen] @ w))

    def state(penalty: cp.Expression) -> Statement:
        planes = list(enumerate(cp.Variable(features + 1) for _ in range(3)))
        training = sum(cp.sum_squares(w) / 2 + penalty[0] * hinge(fold != k, w) for k, w in planes)
        held_out = sum(hinge(fold == k, w) for k, w in planes)
        return Statement(held_out / samples, [cp.Problem(cp.Minimize(training))])

    return Model(state, 1, lower=1e-3, upper=100, first=1)


def _half_mean_square(rows: np.ndarray, targets: np.ndarray, w: cp.Variable) -> cp.Expression:
    return cp.sum_squares(rows @ w - targets) / (2 * len(rows))


def elastic_net(features: int, seed: int) -> Model:
    """Regression on correlated features, with an ℓ₁ weight for each of four groups and one ℓ₂ weight."""
    random = np.random.default_rng(seed)
    samples, group = 3 * features, np.arange(features) % 4
    rows = random.standard_normal((samples, features))
    rows += 0.5 * random.standard_normal((samples, 1))
    planted = random.standard_normal(features)
    planted *= random.random(features) < np.take([0.8, 0.4, 0.1, 0.05], group)
    targets = rows @ planted + 0.3 * np.linalg.norm(planted) * random.standard_normal(samples)

    def state(weights: cp.Expression) -> Statement:
        w = cp.Variable(features)
        training = _half_mean_square(rows[:features], targets[:features], w)
        training += weights[group] @ cp.abs(w) + weights[4] * cp.sum_squares(w)
        held_out = cp.sum_squares(rows[features:] @ w - targets[features:]) / (2 * features)
        return Statement(held_out, [cp.Problem(cp.Minimize(training))])

    return Model(state, 5, lower=1e-3, upper=3, first=0.1)


def weighted_lasso(features: int, seed: int) -> Model:
    """A weight for each coefficient. It trains on half as many rows as that, and validates on as many."""
    random = np.random.default_rng(seed)
    seen = features // 2
    rows = random.standard_normal((seen + features, features))
    planted = random.standard_normal(features) * (random.permutation(features) < features // 10)
    targets = rows @ planted + 0.1 * np.linalg.norm(planted) * random.standard_normal(len(rows))

    def state(weights: cp.Expression) -> Statement:
        w = cp.Variable(features)
        training = _half_mean_square(rows[:seen], targets[:seen], w) + weights @ cp.abs(w)
        held_out = _half_mean_square(rows[seen:], targets[seen:], w)
        return Statement(held_out, [cp.Problem(cp.Minimize(training))])

    return Model(state, features, lower=1e-3, upper=10, first=0.1)


def inverse_portfolio(assets: int, seed: int) -> Model:
    """Infer an investor's aversions to risk and to ambiguity, and five sectors' returns, from holdings."""
    random = np.random.default_rng(seed)
    periods, sector = 4, np.arange(assets) % 5
    loadings, volatilities, news = [], [], []
    for _ in range(periods):
        loadings.append(0.5 * random.standard_normal((3, assets)))
        volatilities.append(random.uniform(0.5, 1.5, assets))
        news.append(0.2 * random.standard_normal(assets))

    def invest(beliefs: cp.Expression, holdings: cp.Variable) -> cp.Problem:
        def utility(t: int) -> cp.Expression:
            w = holdings[t]
            risk = cp.sum_squares(loadings[t] @ w) + cp.sum_squares(cp.multiply(volatilities[t], w))
            return (beliefs[2 + sector] + news[t]) @ w - beliefs[0] * risk - beliefs[1] * cp.norm(w)

        return cp.Problem(cp.Maximize(sum(map(utility, range(periods)))), [cp.sum(holdings, axis=1) <= 1])

    actual = cp.Variable((periods, assets), nonneg=True)
    invest(cp.Constant(np.append([2, 0.5], random.uniform(0.3, 0.8, 5))), actual).solve(cp.CLARABEL)
    # Rounded, so that the data do not depend on Clarabel's last digits.
    reported = (actual.value * (1 + 0.1 * random.standard_normal(actual.shape))).round(4)

    def state(beliefs: cp.Expression) -> Statement:
        holdings = cp.Variable((periods, assets), nonneg=True)
        return Statement(assets * cp.sum_squares(holdings - reported), [invest(beliefs, holdings)])

    return Model(state, 7, lower=0.05, upper=10, first=1)
