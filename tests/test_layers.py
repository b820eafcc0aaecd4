"""`model.gradient` and the PyTorch layers, beside central differences and closed forms."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from test_sensitivity import assert_close, central

from bench.problems.few_contacts import random_contacts, resting_box
from socmpcc import NoDerivativeError, sensitivity
from socmpcc.models import bilevel_cvxpy

cp = pytest.importorskip("cvxpy")
NOTHING = cp.Problem(cp.Minimize(0))


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture
def layers(torch):
    return pytest.importorskip("socmpcc.torch")


def parameter(rng, *shape, **attributes):
    value = rng.uniform(0.5, 1.5, shape) if attributes else rng.standard_normal(shape)
    return cp.Parameter(shape, value=value, **attributes)


# Each model gives the arguments of `bilevel_cvxpy`, and a variable to look at.
def lasso(rng):
    X, y, weight, w = parameter(rng, 8, 4), parameter(rng, 8), parameter(rng, nonneg=True), cp.Variable(4)
    return (NOTHING, cp.Problem(cp.Minimize(cp.sum_squares(X @ w - y) + 2 * weight * cp.norm1(w))), []), w


def ball(rng):
    c, radius, y = parameter(rng, 5), parameter(rng, nonneg=True), cp.Variable(5)
    follower = cp.Problem(cp.Minimize(c @ y + cp.norm(y[:2] - 1)), [cp.norm(y) <= radius, cp.sum(y) == 0.2])
    return (cp.Problem(cp.Minimize(cp.norm1(y - 0.1))), follower, []), y


def softmax(rng):
    """One share is far below any tolerance."""
    scores, y = parameter(rng, 4), cp.Variable(4)
    gain = (scores - [0, 0, 0, 40]) @ y + cp.sum(cp.entr(y))
    return (NOTHING, cp.Problem(cp.Maximize(gain), [cp.sum(y) == 1]), []), y


def image(rng):
    """Within a flat patch the duals are not unique."""
    noisy, u = parameter(rng, 4, 4), cp.Variable((4, 4))
    variation = cp.sum(cp.abs(cp.diff(u, axis=0))) + cp.sum(cp.abs(cp.diff(u, axis=1)))
    return (NOTHING, cp.Problem(cp.Minimize(cp.sum_squares(u - noisy) + 0.8 * variation)), []), u


def squared_hinge(rng):
    """Each sample beyond the margin is a degenerate pair in the cone form, which nothing else depends on."""
    X, w, weight = parameter(rng, 10, 2), cp.Variable(2), cp.Variable(bounds=[0.01, 5], value=1.0)
    margins = cp.multiply(np.sign(X.value[:, 0]), X @ w)
    follower = cp.Problem(cp.Minimize(cp.sum_squares(cp.pos(1 - margins)) + weight * cp.sum_squares(w)))
    return (cp.Problem(cp.Minimize(cp.sum_squares(w - 1))), follower, [weight]), w


def soft_limits(rng):
    target, y, slack = parameter(rng, 5), cp.Variable(5), cp.Variable(5, nonneg=True)
    cost = cp.sum(cp.huber(y - target)) + cp.sum_squares(slack) + 0.1 * cp.sum_squares(y)
    return (NOTHING, cp.Problem(cp.Minimize(cost), [cp.cumsum(y) <= 0.1 + slack]), []), y


def ridge(rng):
    X, held_out, w, level = parameter(rng, 6, 3), parameter(rng, 3), cp.Variable(3), cp.Variable(value=0.0)
    labels = np.array([1, -1, 1, 1, -1, 1])
    loss = cp.sum(cp.logistic(-cp.multiply(labels, X @ w))) + cp.exp(level) * cp.sum_squares(w)
    leader = cp.Problem(cp.Minimize(cp.sum_squares(w - held_out) + 0.3 * level**2))
    return (leader, cp.Problem(cp.Minimize(loss)), [level]), w


def denoising(rng):
    clean, weight, signal = np.repeat([0.0, 2.0], 4), cp.Variable(nonneg=True, value=0.5), cp.Variable(8)
    follower = cp.Problem(
        cp.Minimize(cp.sum_squares(signal - clean - 0.4 * parameter(rng, 8)) + weight * cp.tv(signal))
    )
    return (cp.Problem(cp.Minimize(cp.sum_squares(signal - clean))), follower, [weight]), signal


def market(rng):
    """The leader's offer ends on a bound that is a parameter."""
    offer, price, sold, rest = (
        cp.Variable(nonneg=True),
        cp.Variable(),
        *(cp.Variable(nonneg=True) for _ in "ab"),
    )
    demand = sold + rest >= 9 + parameter(rng, nonneg=True)
    cost = 4 * parameter(rng, nonneg=True) * rest + rest**2 / 2
    leader = cp.Problem(cp.Maximize((price - 2) * sold), [parameter(rng, nonneg=True) * offer <= 2])
    return (leader, cp.Problem(cp.Minimize(cost), [demand, sold <= offer]), [offer], {demand: price}), price


def toll(rng):
    """The best toll is the one at which the traveller no longer cares: a corner that the leader holds."""
    price, flows = cp.Variable(bounds=[0, 10]), cp.Variable(2, nonneg=True)
    cost = (1 + price) * flows[0] + (3 + parameter(rng, nonneg=True)) * flows[1]
    follower = cp.Problem(cp.Minimize(cost), [cp.sum(flows) == parameter(rng, nonneg=True)])
    return (cp.Problem(cp.Maximize(price * flows[0])), follower, [price]), price


def steered(rng):
    """The leader has a cone of its own."""
    target, choice, y = parameter(rng, 3), cp.Variable(3), cp.Variable(3)
    follower = cp.Problem(cp.Minimize(cp.sum_squares(y - choice) + 0.1 * cp.norm(y - 1)))
    limit = cp.norm(choice) <= 0.3 * parameter(rng, nonneg=True)
    return (cp.Problem(cp.Minimize(cp.sum_squares(y - 2 * target)), [limit]), follower, [choice]), y


def worst_case(rng):
    """The leader's maximum is over terms of very different sizes."""
    choice, y = cp.Variable(2), cp.Variable(2)
    follower = cp.Problem(cp.Minimize(cp.sum_squares(y - choice)))
    worst = cp.max(cp.multiply([1, 1e-12], y))
    leader = cp.Problem(cp.Minimize(worst + cp.sum_squares(y - 3 - parameter(rng, 2, nonneg=True))))
    return (leader, follower, [choice]), y


def game(rng):
    """Two firms that each react to the other."""
    a, b, seen_a, seen_b, top = *(cp.Variable() for _ in range(4)), 5 + parameter(rng)
    firms = [
        cp.Problem(cp.Minimize(y**2 + y * (other - top)), [y >= 0]) for y, other in ((a, seen_b), (b, seen_a))
    ]
    return (cp.Problem(cp.Minimize(0), [seen_a == a, seen_b == b]), firms, [seen_a, seen_b]), a


MODELS = [
    lasso,
    ball,
    softmax,
    image,
    squared_hinge,
    soft_limits,
    ridge,
    denoising,
    market,
    toll,
    steered,
    worst_case,
    game,
]


def built(family, seed=0):
    arguments, output = family(np.random.default_rng(seed))
    problems = [arguments[0], *np.ravel(arguments[1])]
    parameters = list({p.id: p for problem in problems for p in problem.parameters()}.values())
    return bilevel_cvxpy(*arguments), parameters, output


@pytest.mark.filterwarnings("ignore:At the leader's choice")
@pytest.mark.parametrize("family", MODELS)
def test_gradient_agrees_with_differences_of_solves(family):
    model, parameters, output = built(family)
    expression = cp.sum(cp.exp(output / 4)) + cp.sum_squares(parameters[0])
    assert model.solve().success
    found, rng = model.gradient(expression), np.random.default_rng(1)
    assert {p.id: g.shape for p, g in found.items()} == {p.id: p.shape for p in parameters}
    starts = [(p, p.value, rng.standard_normal(p.shape)) for p in parameters]

    def value(t):
        for p, start, change in starts:
            p.value = start + t * change
        assert model.solve(tol=1e-11).success
        return expression.value

    assert_close(sum(np.sum(found[p] * change) for p, _, change in starts), central(value, 1e-3))


@pytest.mark.filterwarnings("ignore:At the leader's choice")
@pytest.mark.parametrize("smoothing", [0, 1e-3])
@pytest.mark.parametrize("family", MODELS)
def test_gradcheck_of_the_bilevel_layer(family, smoothing, torch, layers):
    model, parameters, output = built(family, 2)
    layer = layers.BilevelLayer(model, parameters, [output], smoothing=smoothing)
    values = [torch.tensor(p.value, requires_grad=True) for p in parameters]
    assert torch.autograd.gradcheck(layer, values, atol=1e-6, rtol=1e-5, fast_mode=True)


def test_sensitivity_of_the_single_level_problem_spares_the_duals():
    model, _, u = built(image)
    derivative = sensitivity(model.problem, model.solve().result)
    assert derivative.unique[: u.size].all() and not derivative.unique.all()


def shrinkage(size=3):
    """y = max(target, 0) / (1 + weight)"""
    target, weight, y = (
        cp.Parameter(size, name="target"),
        cp.Parameter(nonneg=True, name="weight"),
        cp.Variable(size, name="y"),
    )
    follower = cp.Problem(cp.Minimize(cp.sum_squares(y - target) + weight * cp.sum_squares(y)), [y >= 0])
    return bilevel_cvxpy(NOTHING, follower, []), [target, weight], y


def test_gradient_names_a_degenerate_constraint_and_smooths_in_the_users_units():
    model, (target, weight), y = shrinkage()
    target.value, weight.value = np.array([300.0, 0, -2]), 0
    for error, text, expression in [
        (ValueError, r"solve\(\) first", y[0]),
        (ValueError, "scalar", y),
        (TypeError, "CVXPY", 1),
    ]:
        with pytest.raises(error, match=text):
            model.gradient(expression)
    model.solve()
    with pytest.raises(NoDerivativeError, match=r"y.*is degenerate.*smoothing"):
        model.gradient(cp.sum(y))
    # The first entry does not see that constraint, and the expression may have parameters of its own.
    goal = cp.Parameter(value=100.0)
    found = model.gradient((y[0] - goal) ** 2)
    assert_allclose([*found[target], found[weight], found[goal]], [400, 0, 0, -400 * 300, -400], atol=1e-6)
    with pytest.raises(ValueError, match="`other` is not a variable of the model"):
        model.gradient(cp.Variable(name="other"))
    # On the path, y·2(y − target) = smoothing.
    slopes = (1 + target.value / np.sqrt(target.value**2 + 2 * 0.1)) / 2
    assert_allclose(model.gradient(cp.sum(y), smoothing=0.1)[target], slopes, atol=1e-9)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("warm_start", [False, True])
def test_a_batch_of_bilevel_problems(dtype, warm_start, torch, layers):
    model, parameters, y = shrinkage()
    layer, dtype = layers.BilevelLayer(model, parameters, [y]), getattr(torch, dtype)
    for size in (5, 5, 1, 0):
        target = torch.cos(torch.arange(3 * size, dtype=dtype)).reshape(size, 3).requires_grad_()
        weight = torch.tensor(0.5, dtype=dtype, requires_grad=True)
        (found,), expected = layer(target, weight, warm_start=warm_start), target.relu() / (1 + weight)
        gradients = [torch.autograd.grad((each**3).sum(), (target, weight)) for each in (found, expected)]
        torch.testing.assert_close((found, gradients[0]), (expected, gradients[1]))
    assert y.value is None and parameters[0].value is None


def test_a_warm_start_stays_in_its_basin(torch, layers):
    """The leader has two minima, near ±1. From zero, the tilt decides."""
    tilt, choice, y = cp.Parameter(), cp.Variable(value=0.0), cp.Variable()
    leader = cp.Problem(cp.Minimize((y**2 - 1) ** 2 + tilt * y))
    model = bilevel_cvxpy(leader, cp.Problem(cp.Minimize((y - choice) ** 2)), [choice])
    layer = layers.BilevelLayer(model, [tilt], [y])
    first = torch.tensor([0.1, -0.1])
    assert layer(first)[0].sign().tolist() == [-1, 1]
    assert layer(-first, warm_start=True)[0].sign().tolist() == [-1, 1]
    assert layer(-first)[0].sign().tolist() == [1, -1]


def test_the_bilevel_layer_names_the_member_that_fails(torch, layers):
    limit, y = cp.Parameter(name="limit"), cp.Variable(name="y")
    follower = cp.Problem(cp.Minimize((y - 1) ** 2), [y >= 0, y <= limit])
    layer = layers.BilevelLayer(bilevel_cvxpy(NOTHING, follower, []), [limit], [y])
    with pytest.raises(RuntimeError, match=r"Member 2 of the batch was not solved.*no feasible point"):
        layer(torch.tensor([0.5, 2, -1]))
    (found,) = layer(torch.tensor([0.5, 1, 2], requires_grad=True))
    assert_allclose(found.detach(), [0.5, 1, 1], atol=1e-4)
    with pytest.raises(NoDerivativeError, match=r"Member 1 of the batch.*limit.* is degenerate"):
        found.sum().backward()


def test_bad_input_to_the_bilevel_layer(torch, layers):
    model, parameters, y = shrinkage()
    layer, ones = layers.BilevelLayer(model, parameters, [y]), torch.ones
    for error, text, call in [
        (TypeError, "bilevel_cvxpy", lambda: layers.BilevelLayer(NOTHING, parameters, [y])),
        (TypeError, "whole cvxpy.Variables", lambda: layers.BilevelLayer(model, parameters, [y[0]])),
        (ValueError, "not a parameter", lambda: layers.BilevelLayer(model, [cp.Parameter()], [y])),
        (
            ValueError,
            "`weight` has no value",
            lambda: layers.BilevelLayer(model, parameters[:1], [y])(ones(3)),
        ),
        (ValueError, "got 1 values", lambda: layer(ones(3))),
        (ValueError, r"target has shape \(4,\)", lambda: layer(ones(4), 1.0)),
        (ValueError, "different batch sizes", lambda: layer(ones(2, 3), ones(4))),
        (ValueError, "weight in member 1 of the batch lacks the sign", lambda: layer(ones(3), [1, -1])),
        (ValueError, r"target\[0\] is nan", lambda: layer(ones(3) * np.nan, 1.0)),
        (TypeError, "tolerance", lambda: layer(ones(3), 1.0, solver_args={"tolerance": 1})),
    ]:
        with pytest.raises(error, match=text):
            call()


@pytest.mark.parametrize(
    ("contacts", "options"),
    [(1, {}), (3, {}), (2, {"law": "convex"}), (2, {"dim": 2}), (2, {"smoothing": 1e-3}), (17, {})],
)
def test_gradcheck_of_contact_forces(contacts, options, torch, layers):
    data = [
        torch.tensor(each, requires_grad=True)
        for each in random_contacts(2, contacts, 0, options.get("dim", 3))
    ]
    W, q, mu = (each.detach()[0].clone().requires_grad_() for each in data)
    one = torch.tensor(0.4, dtype=torch.float64, requires_grad=True)
    for inputs in (data, (W, q, mu), (W, data[1], one)):
        assert torch.autograd.gradcheck(
            lambda *x: layers.contact_forces(*x, **options),
            inputs,
            atol=1e-6,
            rtol=1e-5,
            fast_mode=contacts > 3,
        )


@pytest.mark.parametrize("speed", [0.05, 3.0], ids=["sticks", "slides"])
def test_single_precision_keeps_a_box_singular(speed, torch, layers):
    """It loses μ times its vertical speed, or all that it has."""
    J, inverse_mass = (torch.tensor(each, dtype=torch.float32) for each in resting_box())
    free = torch.tensor([0.8 * speed, 0.6 * speed, -1, 0, 0, 0], requires_grad=True)
    mu = torch.tensor(0.5, requires_grad=True)
    forces = layers.contact_forces(J @ inverse_mass @ J.T, J @ free, mu)
    found = (free + inverse_mass @ J.T @ forces)[0]
    expected = free[0] * (1 + mu * free[2] / free[:2].norm()).relu()
    assert forces.dtype == torch.float32
    gradients = [torch.autograd.grad(each, (free, mu)) for each in (found, expected)]
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)
    torch.testing.assert_close(gradients[0][0][:3], gradients[1][0][:3], atol=1e-4, rtol=0)
    torch.testing.assert_close(gradients[0][1], gradients[1][1], atol=1e-4, rtol=0)


def test_contact_forces_start_warm_if_asked(torch, layers):
    """Two contacts in one place share their load as they did before."""
    W, q = torch.kron(torch.ones(2, 2), torch.eye(3)).double(), torch.tensor([-1.0, 0, 0] * 2).double()
    shared = torch.tensor([0.3, 0, 0, 0.7, 0, 0]).double()
    for warm_start in (shared, True):
        torch.testing.assert_close(layers.contact_forces(W, q, 0.5, warm_start=warm_start), shared)
    assert not torch.allclose(layers.contact_forces(W, q, 0.5), shared)
    assert layers.contact_forces(W, q.expand(4, 6), 0.5, warm_start=True).shape == (4, 6)


@pytest.mark.parametrize(("name", "truth"), [("learn_friction", [0.2, 0.45, 0.7]), ("learn_market", [3, 6])])
def test_examples_recover_what_made_their_data(name, truth, torch, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("Agg")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"), run_name="__main__")
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert_allclose(names["history"][-1], truth, rtol=0.05)
    assert (tmp_path / f"{name}.png").stat().st_size > 0
