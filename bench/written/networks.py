"""Models whose leader sets prices on a network, and whose follower finds the flows."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .model import Model, Statement


def _picking(indices: np.ndarray, length: int) -> sp.csr_array:
    """The matrix that takes these entries from a vector."""
    count = len(indices)
    return sp.csr_array((np.ones(count), (np.arange(count), indices)), shape=(count, length))


def feeder_bids(buses: int, seed: int) -> Model:
    """The owner of three generators bids into a radial grid's market, which relaxes power flow to cones.

    Line k feeds bus k + 1, and bus 0 is the substation. Beside each generator is an elastic load without
    limits, whose marginal value is therefore the price that the generator gets.
    """
    random = np.random.default_rng(seed)
    source = _picking(np.array([random.integers(max(k - 3, 0), k + 1) for k in range(buses)]), buses + 1)
    placed = _picking(random.choice(np.arange(buses // 2, buses), 3, replace=False), buses).T
    resistance, reactance = random.uniform(0.05, 0.2, (2, buses)) / buses
    demand = random.uniform(0.5, 1.5, buses) / buses

    def state(bids: cp.Expression) -> Statement:
        p, q, current = (cp.Variable(buses) for _ in range(3))  # the current and the voltage are squared
        voltage, generated, elastic = cp.Variable(buses + 1), cp.Variable(3), cp.Variable(3)
        at_source, p_out, q_out = source @ voltage, source.T @ p, source.T @ q
        fall = 2 * (cp.multiply(resistance, p) + cp.multiply(reactance, q))
        fall -= cp.multiply(resistance**2 + reactance**2, current)
        physics = [
            p - cp.multiply(resistance, current) + placed @ (generated - elastic) == p_out[1:] + demand,
            q - cp.multiply(reactance, current) == q_out[1:] + 0.4 * demand,
            voltage[1:] == at_source - fall,
            cp.SOC(current + at_source, cp.vstack([2 * p, 2 * q, current - at_source])),
            voltage[0] == 1,
        ]
        limits = [voltage >= 0.81, voltage <= 1.21, generated >= 0, generated <= 0.4]
        imports = 30 * p_out[0] + 15 * cp.square(p_out[0])
        offers = bids @ generated + 10 * cp.sum_squares(generated)
        benefit = 45 * cp.sum(elastic) - 250 * cp.sum_squares(elastic)
        market = cp.Problem(cp.Minimize(imports + offers - benefit), physics + limits)
        price = 45 - 500 * elastic
        profit = (price - 20) @ generated - 10 * cp.sum_squares(generated)
        return Statement(-profit, [market])

    return Model(state, 3, lower=0, upper=80, first=30)


def road_tolls(side: int, seed: int) -> Model:
    """Tolls on four central, narrow links of a grid of roads, so that selfish drivers lose least time.

    Trips begin at `side` origins. A link takes `free_time·(1 + 0.15·(flow / capacity)⁴)`, and the
    equilibrium minimises Beckmann's sum of the integrals of those times.
    """
    random = np.random.default_rng(seed)
    nodes = side * side
    roads = [(k, k + 1) for k in range(nodes) if (k + 1) % side]
    roads += [(k, k + side) for k in range(nodes - side)]
    tails, heads = np.transpose(roads + [road[::-1] for road in roads])
    outflow = (_picking(tails, nodes) - _picking(heads, nodes)).T.tocsr()

    trips = -random.uniform(0, 8, (nodes, side)) / nodes
    for column, origin in enumerate(random.choice(nodes, side, replace=False)):
        trips[origin, column] -= trips.sum(axis=0)[column]
    free_time = random.uniform(1, 2, len(tails))
    capacity = random.uniform(0.5, 1.5, len(tails))
    off_centre = np.hypot(*(np.indices((side, side)) - (side - 1) / 2)).ravel()
    tolled = np.argsort(off_centre[tails] + off_centre[heads] + capacity + free_time)[:4]

    def state(tolls: cp.Expression) -> Statement:
        routed = cp.Variable((len(tails), side), nonneg=True)
        flow = cp.sum(routed, axis=1)
        driving, queueing = free_time @ flow, 0.15 * (free_time * capacity) @ cp.power(flow / capacity, 5)
        potential = cp.Minimize(driving + queueing / 5 + tolls @ flow[tolled])
        return Statement(driving + queueing, [cp.Problem(potential, [outflow[1:] @ routed == trips[1:]])])

    return Model(state, 4, lower=0, upper=5, first=0)
