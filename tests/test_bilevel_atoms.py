"""Random followers from every accepted atom, with the leader fixed, against CVXPY's values and Clarabel."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from socmpcc import check_derivatives
from socmpcc.models import bilevel_cvxpy

cp = pytest.importorskip("cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


class Draw:
    """Random parts of one follower. `x` is the leader's pair of positive numbers, or their values."""

    def __init__(self, seed, x):
        self.random, self.x, self.variables = np.random.default_rng(seed), x, []

    def pick(self, *choices):
        return choices[self.random.integers(len(choices))]

    def shape(self, least=0, most=3):
        return tuple(self.random.integers(1, 4, self.random.integers(least, most + 1)).tolist())

    def numbers(self, shape, low=-1.0):
        """In a shape that broadcasts to this one."""
        shape = [self.pick(size, size, 1) for size in shape[self.random.integers(len(shape) + 1) :]]
        return self.random.uniform(low, 2, shape)

    def variable(self, shape):
        self.variables.append(cp.Variable(shape))
        return self.variables[-1]

    def affine(self, shape=None):
        """An expression that can take any value, and is moved by the leader."""
        shape = self.shape() if shape is None else shape
        size, kind = int(np.prod(shape)), self.random.integers(6)
        if kind == 0:
            return self.variable(shape)
        if kind == 1:
            matrix = self.pick(np.asarray, sp.csr_array)(self.random.normal(size=(size, size + 3)))
            body = cp.reshape(matrix @ self.variable(size + 3), shape, order=self.pick("C", "F"))
        elif kind == 2:
            body = self.variable((2, *shape))[1] if shape else self.variable(3)[-1]
        elif kind == 3:
            body = self.variable(shape[::-1]).T
        else:
            body = cp.multiply(self.variable(shape), self.numbers(shape, 0.5)) / self.x[0]
        return body + self.x[1] * self.numbers(shape)

    def reduced(self, atom, *arguments, most=3, **more):
        argument = self.affine(self.shape(1, most))
        axis = self.pick(None, *range(argument.ndim))
        return atom(argument, *arguments, axis=axis, keepdims=self.pick(True, False), **more)

    def pair(self):
        first = self.affine()
        return first, self.affine(self.numbers(first.shape).shape)

    def vector(self):
        return self.affine((int(self.random.integers(2, 5)),))

    def matrix(self):
        return self.affine((3, 3))

    def weight(self):
        x = self.x
        return self.pick(x[0], cp.exp(-x[1]), x[0] * x[1], 1 / x[0], cp.sqrt(x[1]), 3 - x[0], 0.7)


def quad_form(d):
    root = d.random.normal(size=(3, 3))
    return cp.quad_form(d.affine((3,)), root @ root.T)


CONVEX = {
    "abs": lambda d: cp.abs(d.affine()),
    "pos": lambda d: cp.pos(d.affine()),
    "neg": lambda d: cp.neg(d.affine()),
    "maximum": lambda d: cp.maximum(*d.pair(), 0.2),
    "minimum": lambda d: -cp.minimum(*d.pair()),
    "max": lambda d: d.reduced(cp.max),
    "min": lambda d: -d.reduced(cp.min),
    "ptp": lambda d: d.reduced(cp.ptp),
    "norm1": lambda d: d.reduced(cp.norm1),
    "norm_inf": lambda d: d.reduced(cp.norm_inf),
    "norm2": lambda d: d.reduced(cp.pnorm, 2),
    "pnorm": lambda d: cp.pnorm(d.vector(), d.pick(1.5, 3), approx=d.pick(True, False)),
    "harmonic_mean": lambda d: -cp.harmonic_mean(d.vector()),
    "mixed_norm": lambda d: cp.mixed_norm(d.matrix(), 2, 1),
    "tv": lambda d: cp.tv(d.pick(d.vector, d.matrix)()),
    "huber": lambda d: cp.huber(d.affine(), 0.4),
    "sum_largest": lambda d: d.reduced(cp.sum_largest, d.pick(1, 1.5, 2)),
    "sum_smallest": lambda d: -cp.sum_smallest(d.vector(), 2),
    "dotsort": lambda d: cp.dotsort(d.vector(), np.array([2.0, 0.5])),
    "cummax": lambda d: cp.cummax(d.matrix(), axis=d.pick(0, 1)),
    "square": lambda d: cp.square(d.affine()),
    "sum_squares": lambda d: d.reduced(cp.sum_squares),
    "quad_over_lin": lambda d: d.reduced(cp.quad_over_lin, d.pick(d.x[0], d.affine(()))),
    "quad_form": quad_form,
    "logistic": lambda d: cp.logistic(d.affine()),
    "exp": lambda d: cp.exp(d.affine()),
    "xexp": lambda d: cp.xexp(cp.abs(d.affine())),
    "log": lambda d: -cp.log(d.affine()),
    "log1p": lambda d: -cp.log1p(d.affine()),
    "entr": lambda d: -cp.entr(d.affine()),
    "rel_entr": lambda d: cp.rel_entr(*d.pair()),
    "kl_div": lambda d: cp.kl_div(*d.pair()),
    "log_sum_exp": lambda d: d.reduced(cp.log_sum_exp),
    "power": lambda d: cp.power(d.affine(), d.pick(1.5, 2.5, 3, 4, -2), approx=d.pick(True, False)),
    "sqrt": lambda d: -cp.sqrt(d.affine()),
    "inv_pos": lambda d: cp.inv_pos(d.affine()),
    "inv_prod": lambda d: cp.inv_prod(d.vector()),
    "geo_mean": lambda d: -cp.geo_mean(d.affine((3,)), d.pick(None, [1, 2, 1], [1, 0, 3])),
    "geo_mean_along": lambda d: (
        -cp.geo_mean(d.affine((2, 3, 2)), axis=d.pick(0, 1, 2), keepdims=d.pick(True, False))
    ),
    "long_log_sum_exp": lambda d: cp.log_sum_exp(d.variable(210)),
    "log_of_concave": lambda d: -cp.log(cp.minimum(*d.pair()) + 1),
    "exp_of_norm": lambda d: cp.exp(cp.norm(d.vector())),
    "norm_of_exp": lambda d: cp.norm(cp.exp(d.vector())),
    "power_of_hinge": lambda d: cp.power(cp.pos(d.affine()), d.pick(1.5, 2, 3)),
    "huber_of_square": lambda d: cp.huber(cp.square(d.affine())),
    "sum": lambda d: cp.abs(d.reduced(cp.sum)),
    "cumsum": lambda d: cp.abs(cp.cumsum(d.matrix(), axis=d.pick(0, 1))),
    "diff": lambda d: cp.abs(cp.diff(d.matrix(), axis=d.pick(0, 1))),
    "stacks": lambda d: cp.exp(cp.vstack([cp.hstack([d.affine((2,)), 1]), cp.vec(cp.diag(d.matrix()), "F")])),
    "triangle": lambda d: cp.abs(
        cp.vec(cp.upper_tri(d.matrix() + cp.diag(d.affine((2,)), 1)), "F") + cp.trace(d.matrix())
    ),
    "kron": lambda d: cp.logistic(cp.kron(d.random.normal(size=(2, 1)), d.matrix())),
    "convolve": lambda d: cp.abs(cp.convolve(np.array([1.0, -2, 0.5]), d.vector())),
    "matmul": lambda d: cp.abs(cp.vstack([d.x, d.x[::-1]]) @ d.affine((2, 3)) @ d.random.normal(size=(3, 2))),
    "batched": lambda d: cp.square(d.random.normal(size=(2, 1, 3)) @ d.affine((2, 3, 2))),
}


def follower(names, seed, x):
    """Some terms are costs, and the others are limited. The last part of the cost makes the answer unique."""
    d, cost, constraints = Draw(seed, x), 0, []
    for name in names:
        term = CONVEX[name](d)
        weighted = d.weight() * cp.sum(cp.multiply(d.numbers(term.shape, 0.2), term))
        if d.pick(False, False, True):
            constraints.append(weighted <= 1 + d.variable(()))
        else:
            cost += weighted
    cost += sum(cp.sum_squares(y - d.random.uniform(-1, 2, y.shape)) for y in d.variables)
    return cp.Problem(cp.Minimize(cost), constraints), d.variables


def has_reduction(problem):
    try:
        problem.get_problem_data(cp.CLARABEL)
    except ValueError:
        return False
    return True


def check(names, seed, conic=False):
    """CVXPY's values judge our point. Its reductions, wrong for some atoms of many axes, find a rival one."""
    choice = np.random.default_rng(seed).uniform(0.5, 2, 2)
    x = cp.Variable(2, bounds=[0.5, 2], value=choice)
    problem, variables = follower(names, seed, x)
    model = bilevel_cvxpy(cp.Problem(cp.Minimize(0), [x == choice]), problem, [x])
    solution = model.solve()
    assert solution.success, solution.message
    fixed, copies = follower(names, seed, choice)
    inside = [
        limit for part in (fixed.objective, *fixed.constraints) for a in part.args for limit in a.domain
    ]

    def penalised(values):
        for copy, value in zip(copies, values, strict=True):
            copy.value = value
        excess = sum(np.sum(constraint.violation()) for constraint in fixed.constraints)
        return fixed.objective.value + 1e2 * excess

    ours = [y.value for y in variables]
    if "norm2" not in names and has_reduction(fixed):
        fixed.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        for mine, theirs in zip(ours, copies, strict=True):
            assert_allclose(mine, theirs.value, atol=5e-4)
        for mine, theirs in zip(problem.constraints, fixed.constraints, strict=True):
            assert_allclose(mine.dual_value, theirs.dual_value, atol=2e-3, rtol=2e-3)
    with np.errstate(all="ignore"):
        value = penalised(ours)
        assert all(np.max(limit.violation()) < 1e-7 for limit in inside)
        for step in np.random.default_rng(seed).normal(size=10):
            random = np.random.default_rng(abs(int(1e6 * step)))
            near = penalised([y + 1e-3 * random.normal(size=y.shape) for y in ours])
            assert not near < value - 1e-5 or any(np.max(limit.violation()) > 0 for limit in inside)
    point = np.random.default_rng(seed).uniform(0.5, 1.5, model.problem.n)
    assert check_derivatives(model.problem, point).ok


@pytest.mark.parametrize("name", CONVEX)
def test_each_atom(name):
    check([name], list(CONVEX).index(name))


@pytest.mark.parametrize("seed", range(25))
def test_mixtures(seed):
    check(np.random.default_rng(seed).choice(list(CONVEX), 3).tolist(), seed)
