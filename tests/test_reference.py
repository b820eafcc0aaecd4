"""`method="reference"` against a plain transcription of the paper's Algorithm 1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import Data, Map, assert_solved, largest, polar

from bench.problems.paper import example_45, examples
from socmpcc import solve

PAPER = {
    "initial_penalty": 2.0,
    "penalty_growth": 3.0,
    "progress_ratio": 0.2,
    "inner_tol": [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6],
    "ineq_max": 1e20,
    "eq_range": (-1e20, 1e20),
    "product_range": (-1e20, 1e20),
    "cone_radius": 1e20,
    "initial_multipliers": {},
}
CASES = {case.name: case for case in [*examples(), example_45(5, "threes"), example_45(4, "ones")]}


def algorithm_1(data, iterates, settings):
    """Follow Steps 1 to 3 along given iterates, yielding ‖∇L‖ and (ρ, ‖ζ‖, |δ|, ‖V‖, ‖U‖) at each."""
    empty = Map(np.zeros((0, data.q.size)))
    maps = (data.ineq or empty, data.eq or empty, data.G, data.H)
    start = {"ineq": 1.0, "eq": 1.0, "product": 1.0}
    for side, second in (("G", 1.0), ("H", -1.0)):
        start[side] = np.concatenate([np.append([-1, second], np.zeros(m))[:m] for m in data.cones])
    start |= settings["initial_multipliers"]
    lam, mu, eta, Lam, Gam = (np.array(start[name]) for name in ("ineq", "eq", "product", "G", "H"))
    rho, before = settings["initial_penalty"], None

    def into_ball(v):
        return v / max(1.0, np.linalg.norm(v) / settings["cone_radius"])

    for z in iterates:
        g, h, G, H = (function(z) for function in maps)
        lam, mu = np.clip(lam, 0, settings["ineq_max"]), np.clip(mu, *settings["eq_range"])
        eta, Lam, Gam = np.clip(eta, *settings["product_range"]), into_ball(Lam), into_ball(Gam)

        V, U = Lam / rho - polar(G + Lam / rho, data.cones), Gam / rho - polar(H + Gam / rho, data.cones)
        lam, mu, eta = np.maximum(lam + rho * g, 0), mu + rho * h, max(eta + rho * G @ H, 0)
        Lam, Gam = rho * polar(G + Lam / rho, data.cones), rho * polar(H + Gam / rho, data.cones)
        zeta, delta = largest(np.minimum(lam, -g)), abs(min(eta, -G @ H))
        weights = (lam, mu, Lam + eta * H, Gam + eta * G)
        gradient = data.gradient(z) + sum(w @ m.jacobian(z) for w, m in zip(weights, maps, strict=True))
        progress = np.array([max(zeta, delta, largest(h)), np.linalg.norm(V), np.linalg.norm(U)])
        yield np.linalg.norm(gradient), (rho, zeta, delta, *progress[1:])

        if before is not None and np.any(progress > settings["progress_ratio"] * before):
            rho *= settings["penalty_growth"]
        before = progress


def run(case, form="matrices", **options):
    seen = []
    result = solve(case.problem(form), case.x0, method="reference", callback=seen.append, **options)
    return result, [record.x for record in seen]


def assert_follows_the_paper(case, form="matrices", **options):
    settings = PAPER | options
    result, iterates = run(case, form, max_iter=8, **options)
    assert len(iterates) >= 3
    steps = algorithm_1(Data.of(case), iterates, settings)
    for k, (record, (gradient, figures)) in enumerate(zip(result.history, steps, strict=True)):
        reported = (record.penalty, record.zeta, record.delta, record.V, record.U)
        assert_allclose(reported, figures, rtol=1e-7, atol=1e-11, err_msg=f"iteration {k}")
        assert gradient <= 1.01 * settings["inner_tol"][min(k, len(settings["inner_tol"]) - 1)]


@pytest.mark.parametrize("form", ["matrices", "jacobians", "matrix-free"])
@pytest.mark.parametrize("name", CASES)
def test_defaults_follow_the_paper(name, form):
    assert_follows_the_paper(CASES[name], form)


@pytest.mark.parametrize(
    "options",
    [
        {"initial_penalty": 0.5},
        {"penalty_growth": 1.5},
        {"progress_ratio": 0.9},
        {"inner_tol": [1e-5, 1e-7]},
        {"ineq_max": 0.01},
        {"eq_range": (-0.01, 0.02)},
        {"product_range": (0.0, 0.1)},
        {"cone_radius": 0.1},
        {"initial_multipliers": {"ineq": 3.0, "eq": np.arange(5.0), "product": 0.0}},
        {"initial_multipliers": {"G": [-2.0, 1, 1, -1, 0], "H": np.zeros(5)}},
    ],
    ids=lambda options: next(iter(options)),
)
def test_each_parameter_is_settable(options):
    assert_follows_the_paper(CASES["m5-threes-0"], **options)


@pytest.mark.parametrize("step_tol", [1e-2, 1e-4, None])
def test_stops_at_the_first_short_step(step_tol):
    options = {} if step_tol is None else {"step_tol": step_tol}
    _, iterates = run(CASES["m4-ones-0"], **options)
    steps = np.linalg.norm(np.diff(iterates, axis=0), axis=1)
    assert steps[-1] <= (step_tol or 1e-6) < steps[:-1].min()


def test_step_test_short_of_the_tolerance_is_not_a_success():
    case = CASES["m5-threes-0"]
    result, iterates = run(case, step_tol=1e-2)
    assert Data.of(case).violation(result.x) > 1e-8
    assert result.status == "stalled"
    assert "step test" in result.message
    assert np.array_equal(result.x, iterates[-1])


def test_solved_result_has_multipliers_for_the_original_problem():
    case = CASES["4.3"]
    assert_solved(Data.of(case), run(case, tol=1e-5)[0], 1e-5)


def test_inner_iterations_are_limited():
    result, _ = run(CASES["m5-threes-0"], max_inner_iter=3, max_iter=4)
    assert [record.inner_iterations for record in result.history] == [3] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_growth": 1.0}, "penalty_growth"),
        ({"progress_ratio": 1.0}, "progress_ratio"),
        ({"inner_tol": []}, "inner_tol"),
        ({"eq_range": (1, -1)}, "eq_range"),
        ({"initial_multipliers": {"G": [1, 2, 3]}}, "G.*3.*2"),
        ({"initial_multipliers": {"produkt": 1}}, "'product'"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        run(CASES["4.1"], **options)
