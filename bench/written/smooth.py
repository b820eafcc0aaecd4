"""Models whose followers have logarithms, exponentials and powers."""

import cvxpy as cp
import numpy as np

from .model import Model, Statement


def labelled(random: np.random.Generator, samples: int, features: int) -> np.ndarray:
    """Points that a plane nearly separates, with a last feature of 1, each times its label."""
    points = np.column_stack([random.standard_normal((samples, features)), np.ones(samples)])
    scores = points @ random.standard_normal(features + 1) / np.sqrt(features)
    return points * np.sign(scores + 0.6 * random.standard_normal(samples))[:, None]


def logistic(rows: np.ndarray, group: np.ndarray) -> Model:
    """Trains on every other row, with a ridge weight for each group of features, and tests on the rest."""

    def state(weights: cp.Expression) -> Statement:
        w = cp.Variable(rows.shape[1])
        training = cp.sum(cp.logistic(-rows[::2] @ w)) + weights[group] @ cp.square(w)
        held_out = cp.sum(cp.logistic(-rows[1::2] @ w)) / len(rows)
        return Statement(held_out, [cp.Problem(cp.Minimize(training))])

    return Model(state, int(group.max()) + 1, lower=1e-2, upper=100, first=1)


def logistic_ridge(samples: int, seed: int) -> Model:
    """Logistic regression with a ridge weight for each third of the features, half of which are noise."""
    random, features = np.random.default_rng(seed), max(6, samples // 20)
    rows = np.column_stack([labelled(random, samples, features), random.standard_normal((samples, features))])
    return logistic(rows, 3 * np.arange(rows.shape[1]) // rows.shape[1])


def logit_prices(classes: int, seed: int) -> Model:
    """Prices of four products with limited stocks. Each class of customers chooses by logit, or buys none."""
    random = np.random.default_rng(seed)
    appeal = np.column_stack([random.normal(3, 1, (classes, 4)), np.zeros(classes)])
    stocks = classes * random.uniform(0.1, 0.3, 4)

    def state(prices: cp.Expression) -> Statement:
        shares = cp.Variable(appeal.shape)
        sales = cp.sum(shares[:, :4], axis=0)
        surplus = cp.sum(cp.multiply(appeal, shares) + cp.entr(shares)) - prices @ sales
        market = cp.Problem(cp.Maximize(surplus), [cp.sum(shares, axis=1) == 1, sales <= stocks])
        return Statement(-prices @ sales / classes, [market])

    return Model(state, 4, lower=0, upper=10, first=2)


def fair_rates(links: int, seed: int) -> Model:
    """Capacity for the four busiest links of a network whose flows share it with proportional fairness."""
    random, flows = np.random.default_rng(seed), 3 * links
    uses = np.column_stack([random.permutation(links) < 3 for _ in range(flows)]).astype(float)
    capacities, priorities = random.uniform(1, 2, links), random.uniform(0.5, 2, flows)
    busiest = np.identity(links)[:, np.argsort(capacities / (1 + uses.sum(axis=1)))[:4]]

    def state(added: cp.Expression) -> Statement:
        rates = cp.Variable(flows)
        sharing = cp.Problem(
            cp.Maximize(priorities @ cp.log(rates)), [uses @ rates <= capacities + busiest @ added]
        )
        return Statement(0.1 * cp.sum_squares(added) - cp.sum(rates), [sharing])

    return Model(state, 4, lower=0, upper=5, first=0.5)


def poisson_deblurring(length: int, seed: int) -> Model:
    """The weight of total variation that best restores a signal from blurred counts of photons."""
    random = np.random.default_rng(seed)
    clean = np.repeat(random.choice([0.5, 5, 20, 60], 10), length // 10)
    blur = np.exp(-0.5 * np.subtract.outer(*[np.arange(length)] * 2) ** 2.0).round(2) / 2.5
    counts = random.poisson(blur @ clean + 0.1)

    def state(weight: cp.Expression) -> Statement:
        signal = cp.Variable(length, nonneg=True)
        rates = blur @ signal + 0.1
        energy = (
            cp.sum(rates) - counts @ cp.log(rates) + weight[0] * cp.tv(signal) + 1e-4 * cp.sum_squares(signal)
        )
        return Statement(cp.sum_squares(signal - clean) / length, [cp.Problem(cp.Minimize(energy))])

    return Model(state, 1, lower=1e-3, upper=10, first=1)


def softmax_lasso(samples: int, seed: int) -> Model:
    """An ℓ₁ and an ℓ₂ weight for a classifier with three classes."""
    random, features = np.random.default_rng(seed), max(4, samples // 20)
    points = random.standard_normal((samples, features))
    planted = random.standard_normal((features, 3)) * (random.random((features, 1)) < 0.5)
    labels = np.identity(3)[(points @ planted + random.gumbel(size=(samples, 3))).argmax(axis=1)]

    def state(weights: cp.Expression) -> Statement:
        W = cp.Variable((features, 3))
        training, held_out = (
            cp.sum(cp.log_sum_exp(points[k::2] @ W, axis=1))
            - cp.sum(cp.multiply(labels[k::2], points[k::2] @ W))
            for k in range(2)
        )
        training += weights[0] * cp.sum(cp.abs(W)) + weights[1] * cp.sum_squares(W)
        return Statement(held_out / samples, [cp.Problem(cp.Minimize(training))])

    return Model(state, 2, lower=1e-2, upper=30, first=1)


def transport_subsidies(places: int, seed: int) -> Model:
    """Subsidies for three routes that bring an entropic transport plan near a wanted one."""
    random = np.random.default_rng(seed)
    sources, sinks = random.random((2, places, 2))
    costs = np.linalg.norm(sources[:, None] - sinks, axis=2)
    supply, demand = places * random.dirichlet(np.full(places, 5), 2)

    def state(subsidies: cp.Expression) -> Statement:
        plan = cp.Variable((places, places))
        chosen = cp.diag(plan)[:3]
        cost = cp.sum(cp.multiply(costs, plan)) - subsidies @ chosen
        cost += 0.05 * cp.sum(cp.kl_div(plan, np.outer(supply, demand) / places))
        margins = [cp.sum(plan, axis=1) == supply, cp.sum(plan, axis=0) == demand]
        return Statement(
            cp.sum_squares(chosen - 0.4) + 0.1 * subsidies @ chosen, [cp.Problem(cp.Minimize(cost), margins)]
        )

    return Model(state, 3, lower=0, upper=2, first=0.4)


def market_impact(assets: int, seed: int) -> Model:
    """Two fees that earn most from an investor whose purchases cost their power 1.5, and are often zero."""
    random = np.random.default_rng(seed)
    returns, factors = random.normal(0.5, 0.5, assets), random.standard_normal((3, assets))
    impact, venue = random.uniform(0.5, 2, assets), np.arange(assets) % 2

    def state(fees: cp.Expression) -> Statement:
        bought = cp.Variable(assets, nonneg=True)
        paid = fees[venue] @ bought
        gain = (
            returns @ bought - impact @ cp.power(bought, 1.5) - 0.1 * cp.sum_squares(factors @ bought) - paid
        )
        return Statement(-paid, [cp.Problem(cp.Maximize(gain), [cp.norm(bought) <= 0.1 * np.sqrt(assets)])])

    return Model(state, 2, lower=0, upper=2, first=0.1)


def power_prices(channels: int, seed: int) -> Model:
    """Prices for three bands, which a sender fills with power to reach a rate at the least cost."""
    random = np.random.default_rng(seed)
    gains, harm, band = (
        random.exponential(2, channels),
        random.uniform(0.2, 2, channels),
        np.arange(channels) % 3,
    )

    def state(prices: cp.Expression) -> Statement:
        power = cp.Variable(channels, nonneg=True)
        rate = cp.sum(cp.log1p(cp.multiply(gains, power)))
        sender = cp.Problem(cp.Minimize((1 + prices[band]) @ power), [rate >= 0.6 * channels])
        return Statement((harm * (1 + band)) @ power / channels + 0.01 * cp.sum_squares(prices), [sender])

    return Model(state, 3, lower=0, upper=10, first=1)


def household_taxes(households: int, seed: int) -> Model:
    """Taxes on three of five goods, for households with Cobb-Douglas and square-root utilities."""
    random = np.random.default_rng(seed)
    incomes, tastes = random.lognormal(3, 1, households), random.uniform(0.5, 2, (households, 2))

    def state(taxes: cp.Expression) -> Statement:
        goods = cp.Variable((households, 5))
        utility = sum(cp.geo_mean(goods[k, :3], [1, 2, 1]) for k in range(households))
        utility += cp.sum(cp.multiply(tastes, cp.sqrt(goods[:, 3:])))
        budgets = cp.sum(goods, axis=1) + goods[:, 1:4] @ taxes <= incomes
        bought = cp.sum(goods[:, 1:4], axis=0) / households
        return Statement(
            3 * cp.sum_squares(taxes) - taxes @ bought, [cp.Problem(cp.Maximize(utility), [budgets])]
        )

    return Model(state, 3, lower=0, upper=3, first=0.2)
