"""Families with several followers, constraints of the leader, a linear follower and duals."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .model import Model, Statement


def storage_tariffs(homes: int, seed: int) -> Model:
    """A retailer prices six periods of a day, under a cap on their mean. Each home is a follower.

    A home bends its consumption and runs a battery. The retailer pays for energy and for the day's peak.
    """
    random = np.random.default_rng(seed)
    hour = np.arange(24)
    evening = np.exp(-(((hour - random.normal(19, 1, (homes, 1))) / 2.5) ** 2))
    habit = random.uniform(0.4, 0.8, (homes, 24)) + random.uniform(1, 2, (homes, 1)) * evening
    reluctance, battery = random.uniform(15, 40, homes), random.uniform(2, 8, homes)
    wholesale = 12 + 6 * np.sin((hour - 12) * np.pi / 12) + random.normal(0, 1, 24)

    def state(tariff: cp.Expression) -> Statement:
        price, load, followers = tariff[hour // 4], 0, []
        for home in range(homes):
            used, charged, drawn = (cp.Variable(24, nonneg=True) for _ in range(3))
            stored, bought = cp.cumsum(0.9 * charged - drawn), used + charged - drawn
            discomfort = reluctance[home] * cp.sum_squares(used - habit[home])
            wear = cp.sum_squares(charged) + cp.sum_squares(drawn)
            limits = [stored >= 0, stored <= battery[home], charged <= battery[home] / 4, bought >= 0]
            followers.append(cp.Problem(cp.Minimize(price @ bought + discomfort + wear), limits))
            load += bought / homes
        return Statement((wholesale - price) @ load + 20 * cp.max(load), followers, [cp.mean(tariff) <= 22])

    return Model(state, 6, lower=5, upper=45, first=20)


def truss_sizing(bays: int, seed: int) -> Model:
    """The bars' areas in a braced cantilever of given volume that moves least under its loads.

    The follower is the equilibrium: bars yield and then harden, and the nodes minimise the energy.
    """
    random = np.random.default_rng(seed)
    place = np.array([(k // 2, k % 2) for k in range(2 * bays + 2)], dtype=float)
    place[2:] += random.uniform(-0.1, 0.1, (2 * bays, 2))
    pattern = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])
    first, second = np.vstack([pattern + 2 * bay for bay in range(bays)]).T
    span, bars = place[second] - place[first], np.arange(5 * bays)
    length = np.linalg.norm(span, axis=1)
    stretch = np.zeros((len(bars), len(place), 2))
    stretch[bars, second], stretch[bars, first] = span, -span
    to_strain = sp.csr_array(stretch[:, 2:].reshape(len(bars), -1) / length[:, None] ** 2)  # two are fixed
    force = (random.normal([0, -1], 0.3, (2 * bays, 2)) * 2 / bays**2).ravel()

    def state(area: cp.Expression) -> Statement:
        moved = cp.Variable(4 * bays)
        strain = to_strain @ moved
        density = 0.45 * cp.huber(strain, 1) + 0.05 * cp.square(strain)
        equilibrium = cp.Problem(cp.Minimize(cp.multiply(length, area) @ density - force @ moved))
        return Statement(cp.norm(moved) / bays, [equilibrium], [length @ area <= length.sum()])

    return Model(state, len(bars), lower=0.05, upper=10, first=0.9)


def freight_inspections(ports: int, seed: int) -> Model:
    """Customs share out inspections among ports, so that a smuggler's cheapest plan costs most.

    The follower is a linear program. Its plan has ties, but the leader cares only for its cost.
    """
    random = np.random.default_rng(seed)
    towns = 3 * ports
    quays, markets = random.random((ports, 1, 2)), random.random((towns, 2))
    haulage = 10 * np.linalg.norm(quays - markets, axis=2)
    orders = random.uniform(1, 3, towns)
    throughput = random.uniform(1.2, 2.5, ports) * orders.sum() / ports
    fine = random.uniform(2, 6, ports)

    def state(effort: cp.Expression) -> Statement:
        shipped = cp.Variable((ports, towns), nonneg=True)
        landed = cp.sum(shipped, axis=1)
        cost = cp.sum(cp.multiply(haulage, shipped)) + cp.multiply(fine, effort) @ landed
        smuggler = cp.Problem(cp.Minimize(cost), [cp.sum(shipped, axis=0) >= orders, landed <= throughput])
        return Statement(-cost, [smuggler], [cp.sum(effort) <= 0.3 * ports])

    return Model(state, ports, lower=0, upper=1, first=0.2)


def water_quotas(farms: int, seed: int) -> Model:
    """An agency sets eight monthly quotas of water, which farms trade. The prices are the quotas' duals.

    It weighs the harm to the river against prices above what farms can bear.
    """
    random = np.random.default_rng(seed)
    months = 8
    thirst = 1 + np.sin(np.linspace(0.2, 3, months))
    fertility = random.uniform(2, 6, (farms, 1)) * thirst * random.uniform(0.7, 1.3, (farms, months))
    pumping, licence = random.uniform(0.2, 1, farms), random.uniform(5, 14, farms)
    harm = random.uniform(0.5, 1.5, months) * thirst

    def state(quota: cp.Expression) -> Statement:
        water, price = cp.Variable((farms, months), nonneg=True), cp.Variable(months)
        taken, yearly = cp.sum(water, axis=0) / farms, cp.sum(water, axis=1)
        income = cp.sum(cp.multiply(fertility, cp.sqrt(water))) - pumping @ yearly
        rationed = taken <= quota
        market = cp.Problem(cp.Maximize(income / farms), [rationed, yearly <= licence])
        regret = harm @ cp.square(taken) + cp.sum_squares(cp.pos(price - 1)) + 0.2 * price @ quota
        return Statement(regret, [market], duals={rationed: price})

    return Model(state, months, lower=0.05, upper=3, first=0.5)
