"""Thousands of small problems whose nature is known by construction: no status may be false."""

from collections import Counter

import numpy as np
import pytest
from scipy.optimize import nnls
from support import CALLBACK_FORMS, Data, Map, assert_solved, largest, nearest_pair, polar, reflect, slices

from socmpcc import solve

# For each kind: the status that it should get, and the least share of problems that must get it.
# The solver is local, so it may miss a feasible point, or stop at a local minimum of an unbounded problem.
KINDS = {
    "feasible": (("solved",), 0.95),
    "degenerate": (("solved",), 0.9),
    "infeasible": (("locally_infeasible",), 0.9),
    "unbounded": (("unbounded", "solved"), 0.9),
}
MATRIX_PROBLEMS, CALLBACK_PROBLEMS = 500, 16  # of each kind


def complementary_pair(rng, size, degenerate):
    axis = rng.normal(size=size - 1)
    edge = np.append(1.0, axis / np.linalg.norm(axis) if size > 1 else axis)
    inside, zero = np.append(1.0, rng.uniform(0, 0.8) * edge[1:]), np.zeros(size)
    choices = [(inside, zero), (zero, inside)]
    choices += [(edge, reflect(edge))] if size > 1 else []
    choices += [(zero, zero), (zero, zero), (edge, zero), (zero, edge)] if degenerate else []
    return [rng.uniform(0.2, 2) * side for side in choices[rng.integers(len(choices))]]


def planted(rng, degenerate, nonlinear):
    """A problem with a strictly convex objective, and a feasible point of it."""
    cones = rng.integers(1, 5, rng.integers(1, 4)).tolist()
    equalities, inequalities = rng.integers(0, 3), rng.integers(0, 4)
    n = sum(cones) + equalities + rng.integers(1, 4)
    point = rng.normal(size=n)

    def through(values):
        shape = (len(values), n)
        A = rng.integers(-2, 3, shape) if degenerate else rng.normal(size=shape)
        C = 0.3 * rng.normal(size=shape) if nonlinear else None
        return Map(A, values - Map(A, 0.0, C)(point), C) if len(values) else None

    def slack(count):
        return rng.uniform(0.1, 2, count) * (rng.random(count) > (0.3 if degenerate else 0))

    G, H = np.hstack([complementary_pair(rng, size, degenerate) for size in cones])
    root = rng.normal(size=(n, n))
    data = Data(
        q=rng.normal(size=n),
        P=root @ root.T / n + 0.1 * np.eye(n),
        G=through(G),
        H=through(H),
        cones=cones,
        ineq=through(-slack(inequalities)),
        eq=through(np.zeros(equalities)),
        lower=np.where(rng.random(n) < 0.2, point - slack(n), -np.inf),
        upper=np.where(rng.random(n) < 0.2, point + slack(n), np.inf),
    )
    return data, point


def joined(block, other):
    if block is None:
        return other
    C = None if block.C is None else np.vstack([block.C, 0 * other.A if other.C is None else other.C])
    return Map(np.vstack([block.A, other.A]), np.append(block.b, other.b), C)


def row(block, index, factor=1.0, shift=0.0):
    C = None if block.C is None else factor * block.C[[index]]
    return Map(factor * block.A[[index]], factor * block.b[index] + shift, C)


def make_degenerate(rng, data, point):
    """Adds repeated and empty rows, and may swap the objective for a flat or indefinite one in a box."""
    n = point.size
    if data.eq:
        data = data.but(eq=joined(data.eq, row(data.eq, 0, -2.0)))
    data = data.but(ineq=joined(data.ineq, row(data.G, 0, rng.choice([0.0, -1.0]))))
    if rng.random() < 0.5:
        root = rng.normal(size=(n, 2))
        P = root * rng.choice([-1.0, 0.0, 1.0], 2) @ root.T
        data = data.but(P=P, lower=np.maximum(data.lower, point - 3), upper=np.minimum(data.upper, point + 3))
    return data


def make_infeasible(rng, data, point):
    gap, cause = rng.uniform(0.1, 2), rng.integers(4)
    if cause == 0:  # two half-spaces that do not meet
        side = Map(rng.normal(size=point.size), rng.normal(), None if data.G.C is None else data.G.C[:1])
        return data.but(ineq=joined(joined(data.ineq, side), row(side, 0, -1.0, gap)))
    if cause == 1:  # the head of a cone must be negative
        return data.but(eq=joined(data.eq, row(data.G, 0, 1.0, gap)))
    if cause == 2:  # G = H, which leaves only the apex, with a positive head
        return data.but(H=data.G, ineq=joined(data.ineq, row(data.G, 0, -1.0, gap)))
    normal = rng.normal(size=point.size)  # a plane that misses the box
    plane = Map(normal, -normal @ point - np.abs(normal).sum() - gap)
    return data.but(eq=joined(data.eq, plane), lower=point - 1, upper=point + 1)


def make_unbounded(rng, data, point):
    """Adds a variable along which `point` stays feasible and the objective falls linearly."""

    def widened(block, column):
        C = None if block.C is None else np.column_stack([block.C, 0 * block.b])
        return Map(np.column_stack([block.A, column]), block.b, C)

    blocks = {}
    for name, block in data.blocks.items():
        # Each side of a pair grows along itself, and the slack of an inequality grows.
        growth = [rng.integers(2) for _ in data.cones]
        factors = np.repeat(growth, data.cones) if name in "GH" else float(name == "ineq")
        values = block(point)
        blocks[name] = widened(block, factors * np.where(np.abs(values) > 1e-12, values, 0.0))
    return data.but(
        q=np.append(data.q, -rng.uniform(0.1, 2)),
        P=np.pad(data.P, (0, 1)),
        lower=np.append(data.lower, rng.choice([0.0, -np.inf])),
        upper=np.append(data.upper, np.inf),
        **blocks,
    )


def generate(kind, seed, nonlinear=False):
    """The data, its form, and a start."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind), nonlinear])
    data, point = planted(rng, kind == "degenerate", nonlinear)
    change = {"degenerate": make_degenerate, "infeasible": make_infeasible, "unbounded": make_unbounded}
    if kind in change:
        data = change[kind](rng, data, point)
    forms = ("matrices", "sparse")
    if nonlinear:
        # Without Jacobians, ruling out a solution takes seconds of callbacks.
        forms = CALLBACK_FORMS if kind in ("feasible", "degenerate") else ("hessians", "jacobians")
    return data, forms[seed % len(forms)], rng.normal(size=data.q.size) * rng.choice([0, 1, 5])


def violation_gradients(data, x):
    """The gradients of the terms that a measure of infeasibility may have, under any scaling of rows."""
    gradients = []
    for block, sign in ((data.ineq, 1), (data.eq, 1), (data.eq, -1)):
        if block:
            gradients += list(sign * block.jacobian(x)[sign * block(x) > 1e-10])
    for rows in slices(data.cones):
        G, H = data.G(x)[rows], data.H(x)[rows]
        jacobian = np.vstack([data.G.jacobian(x)[rows], data.H.jacobian(x)[rows]])
        normals = [(polar(G, [G.size]), 0 * H), (0 * G, polar(H, [H.size]))]
        normals += [(H, G)] if G @ H > 1e-10 else []
        for ratio in np.geomspace(0.1, 10, 9):
            a, b = nearest_pair(G, ratio * H)
            normals.append((G - a, ratio * (ratio * H - b)))
        gradients += [np.append(*pair) @ jacobian for pair in normals if largest(*pair) > 1e-10]
    return np.array(gradients)


def assert_no_direction_lowers_every_violation(data, x):
    """By Gordan's theorem, a convex combination of their gradients is then held by the bounds."""
    gradients = violation_gradients(data, x)
    gradients /= np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), 0.1)
    walls = np.vstack([np.eye(x.size)[x >= data.upper - 1e-8], -np.eye(x.size)[x <= data.lower + 1e-8]])
    total = np.repeat([1.0, 0.0], [len(gradients), len(walls)])
    matrix = np.vstack([np.vstack([gradients, walls]).T, total])
    assert nnls(matrix, np.append(0 * x, 1.0), maxiter=10_000)[1] <= 1e-2


def check(kind, data, result):
    x, status = result.x, result.status
    assert np.all(np.isfinite(x) & (data.lower <= x) & (x <= data.upper))
    assert result.success == (status == "solved")
    rounding = 1e-13 * (1 + largest(x))
    reported = (result.residuals.feasibility, result.residuals.complementarity)
    assert reported == pytest.approx(data.residuals(x), rel=1e-9, abs=rounding)
    if status == "solved":
        assert_solved(data, result)
    elif status == "feasible":
        assert data.violation(x) <= 1e-8 + rounding
    elif status == "unbounded":
        assert kind == "unbounded"
        assert data.violation(x) <= 1e-8 + rounding
        assert data.objective(x) < -1e5
    elif status == "locally_infeasible":
        assert data.violation(x) > 1e-6
        assert_no_direction_lowers_every_violation(data, x)
    else:
        assert status in ("stalled", "max_iter")


@pytest.mark.parametrize("nonlinear", [False, True], ids=["matrices", "callbacks"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_false_status(kind, nonlinear, capsys):
    count = CALLBACK_PROBLEMS if nonlinear else MATRIX_PROBLEMS
    statuses, false = Counter(), []
    for seed in range(count):
        data, form, x0 = generate(kind, seed, nonlinear)
        result = solve(data.problem(form), x0)
        statuses[str(result.status)] += 1
        try:
            check(kind, data, result)
        except AssertionError as error:
            false.append(f"seed {seed}, {form}, {result.status}: {str(error).splitlines()[0]}")
    shares = ", ".join(f"{status} {number / count:.1%}" for status, number in statuses.most_common())
    with capsys.disabled():
        print(f"\n{count} {kind} problems from {'callbacks' if nonlinear else 'matrices'}: {shares}")
    assert not false, "\n".join(false)
    wanted, share = KINDS[kind]
    # A small sample may be three problems short by chance.
    assert sum(statuses[status] for status in wanted) >= min(share * count, count - 3), shares
