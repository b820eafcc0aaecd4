"""Families that the solver was not tuned on. One that guides a change to the solver must leave this set."""

import cvxpy as cp
import numpy as np

from .model import Model, Statement


def controller_weights(steps: int, seed: int) -> Model:
    """An engineer weighs the positions and speeds of four masses on springs in a predictive controller.

    The follower is a strictly convex quadratic program. Its forces are tried on a plant with other masses.
    """
    random = np.random.default_rng(seed)
    masses, period = 4, 12 / steps
    springs = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    pushed = np.eye(masses)[:, [0, 2]]
    initial = np.concatenate([random.normal(0, 1, masses), np.zeros(masses)])

    def dynamics(mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A semi-implicit Euler step, as matrices of the state and of the forces."""
        speed = np.hstack([-period * springs, np.diag(mass - 0.1 * period), period * pushed]) / mass[:, None]
        step = np.vstack([np.eye(*speed.shape) + period * speed, speed])
        return step[:, : 2 * masses], step[:, 2 * masses :]

    drift, drive = dynamics(np.ones(masses))
    true_drift, true_drive = dynamics(random.uniform(0.85, 1.15, masses))
    powers = [np.linalg.matrix_power(true_drift, k) for k in range(steps + 1)]
    unforced = powers[steps] @ initial
    reach = np.hstack([power @ true_drive for power in reversed(powers[:steps])])

    def state(weight: cp.Expression) -> Statement:
        x, force = cp.Variable((2 * masses, steps + 1)), cp.Variable((2, steps))
        effort = cp.sum_squares(force)
        cost = period * (weight @ cp.sum(cp.square(x), axis=1) + effort)
        limits = [x[:, 0] == initial, x[:, 1:] == drift @ x[:, :-1] + drive @ force, cp.abs(force) <= 0.5]
        final = unforced + reach @ cp.vec(force, order="F")
        return Statement(
            cp.sum_squares(final) + 0.2 * period * effort, [cp.Problem(cp.Minimize(cost), limits)]
        )

    return Model(state, 2 * masses, lower=0.01, upper=20, first=1)


def radiotherapy_priorities(side: int, seed: int) -> Model:
    """A physician ranks three organs against a tumour, and a planner sets the intensities of five beams.

    The follower is piecewise quadratic and strictly convex. The physician minds the worst doses.
    """
    random = np.random.default_rng(seed)
    axis = np.linspace(-1, 1, side)
    voxels = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    offsets, beams = np.linspace(-0.5, 0.5, side // 2), []
    for angle in random.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(5) / 5:
        depth, across = voxels @ [np.cos(angle), np.sin(angle)], voxels @ [-np.sin(angle), np.cos(angle)]
        profile = np.maximum(1 - abs(across[:, None] - offsets) / (offsets[1] - offsets[0]), 0)
        beams.append(np.exp(-0.4 * (depth[:, None] + 1)) * profile)
    influence = np.hstack(beams)
    bearings = 2 * np.pi * np.arange(3) / 3 + random.uniform(0, 1.2, 3)
    centres = 0.6 * np.column_stack([np.cos(bearings), np.sin(bearings)])
    in_tumour = np.linalg.norm(voxels, axis=1) <= 0.4
    organs = [influence[(np.linalg.norm(voxels - centre, axis=1) <= 0.3) & ~in_tumour] for centre in centres]
    tolerated, severity = random.uniform(0.1, 0.3, 3), random.uniform(0.3, 1, 3)

    def state(priority: cp.Expression) -> Statement:
        intensity = cp.Variable(influence.shape[1], nonneg=True)
        target, doses = influence[in_tumour] @ intensity, [organ @ intensity for organ in organs]
        excess = cp.hstack([cp.mean(cp.square(cp.pos(dose - tolerated[k]))) for k, dose in enumerate(doses)])
        penalty = cp.mean(cp.square(target - 1)) + priority @ excess + 0.01 * cp.mean(cp.square(intensity))
        harm = severity @ cp.hstack([cp.square(cp.max(dose)) for dose in doses])
        shortfall = cp.pos(1 - cp.min(target))
        return Statement(10 * cp.square(shortfall) + harm, [cp.Problem(cp.Minimize(penalty))])

    return Model(state, 3, lower=0.001, upper=20, first=1)


def antenna_targets(antennas: int, seed: int) -> Model:
    """An operator promises six users a ratio of signal to interference, and a mast forms their beams.

    The follower is conic, and a choice, the inverse root of a ratio, multiplies its variables. Its beams
    have the least norm, so they are unique. The operator weighs delays against the most loaded antenna.
    """
    random = np.random.default_rng(seed)
    users = 6
    channel = random.normal(0, 1, (users, antennas)) * random.uniform(0.5, 1.5, (users, 1)) / antennas**0.5
    urgency = random.uniform(0.5, 2, users)

    def state(margin: cp.Expression) -> Statement:
        beams = cp.Variable((antennas, users))
        heard = channel @ beams
        disturbance = cp.hstack([cp.multiply(1 - np.eye(users), heard), np.full((users, 1), 0.3)])
        clear = cp.norm(disturbance, axis=1) <= cp.multiply(margin, cp.diag(heard))
        mast = cp.Problem(cp.Minimize(cp.norm(beams, "fro")), [clear])
        peak = antennas * cp.max(cp.sum(cp.square(beams), axis=1))
        return Statement(urgency @ cp.square(margin) + 0.2 * peak, [mast])

    return Model(state, users, lower=0.1, upper=3, first=1)


def filter_ripples(terms: int, seed: int) -> Model:
    """A designer weighs twelve bands of an equiripple low-pass filter, so that it best cleans a signal.

    The follower is a linear program. Its answer is unique by Chebyshev's alternation theorem.
    """
    random = np.random.default_rng(seed)
    bands = 12
    cutoff, gap = random.uniform(0.3, 0.5) * np.pi, 1.5 * np.pi / terms
    passed, stopped = np.linspace(0, cutoff, 2 * terms), np.linspace(cutoff + gap, np.pi, 4 * terms)
    frequency = np.concatenate([passed, stopped])
    wanted, band = (frequency <= cutoff).astype(float), np.arange(6 * terms) * bands // (6 * terms)
    cosines = np.cos(np.outer(frequency, np.arange(terms)))
    power = random.lognormal(0, 1.5, bands)[band] * random.uniform(0.5, 1.5, len(band))

    def state(weight: cp.Expression) -> Statement:
        taps = cp.Variable(terms)
        error = cosines @ taps - wanted
        design = cp.Problem(cp.Minimize(cp.norm_inf(cp.multiply(weight[band], error))))
        return Statement(1000 * (power / power.sum()) @ cp.square(error), [design], [cp.mean(weight) == 1])

    return Model(state, bands, lower=0.1, upper=5, first=1)
