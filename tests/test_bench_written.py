"""The benchmark of bilevel models as users write them: its data, its judge, its peers and its sums."""

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")
from bench.written import judge, learning, measure, ours, peers, pictures, report  # noqa: E402
from bench.written.__main__ import main  # noqa: E402
from bench.written.measure import Record  # noqa: E402
from bench.written.model import Model, Statement  # noqa: E402
from bench.written.sets import BEST_KNOWN, select  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
NEEDS_LAYERS = pytest.mark.skipif(
    bool(peers.missing_packages()), reason="needs cvxpylayers, moreau and torch"
)


def markets(count, budget=None):
    """Each market buys its supply s at the price 4 − s, which is a dual, and is offered nothing else.

    The revenue s·(4 − s) is greatest at s = 2, or at an equal share of a budget that is less.
    """

    def state(supply):
        revenue, followers, duals = 0, [], {}
        for k in range(count):
            bought, other, price = cp.Variable(), cp.Variable(nonneg=True), cp.Variable()
            scarce = bought <= supply[k]
            surplus = 4 * bought - bought**2 / 2 - (other + 1) ** 2
            followers.append(cp.Problem(cp.Maximize(surplus), [scarce]))
            duals[scarce] = price
            revenue += price * supply[k] + other
        return Statement(-revenue, followers, [cp.sum(supply) <= budget] if budget else [], duals)

    return Model(state, count, lower=0.1, upper=3.5, first=0.5)


def test_the_judge_solves_the_followers_and_refuses_what_the_leader_may_not_choose():
    model = markets(2, budget=4)
    assert judge.true_objective(model, np.array([1.0, 2.0])) == pytest.approx(-7)
    for choice in (None, np.array([2.0, 2.1]), np.array([0.09, 1]), np.array([np.nan, 1])):
        assert judge.true_objective(model, choice) == np.inf


def test_a_choice_that_leaves_the_follower_no_answer_has_no_objective():
    def state(choice):
        y = cp.Variable(nonneg=True)
        return Statement(y, [cp.Problem(cp.Minimize(y), [y <= 1 - choice[0]])])

    assert np.isnan(judge.true_objective(Model(state, 1, 0, 3, 0), np.array([2.0])))


@pytest.mark.parametrize(
    ("method", "count", "budget", "best"),
    [
        (ours.solve, 2, 2, -6),
        (peers.solve, 1, None, -4),
        pytest.param(peers.solve, 2, None, -8, marks=NEEDS_LAYERS),
        pytest.param(peers.solve, 2, 2, -6, marks=NEEDS_LAYERS),
    ],
    ids=["socmpcc", "line search", "L-BFGS-B", "SLSQP"],
)
def test_each_method_reaches_a_derived_optimum(method, count, budget, best):
    model = markets(count, budget)
    answer = method(model, 60)
    assert answer.success
    assert [answer.fun, judge.true_objective(model, answer.choice)] == pytest.approx([best] * 2, rel=1e-3)


def test_a_peer_that_is_out_of_time_keeps_its_best_choice():
    answer = peers.solve(markets(1), -1)
    assert (answer.success, answer.status) == (False, "line search time_limit")
    assert answer.fun == pytest.approx(judge.true_objective(markets(1), answer.choice), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("svm_folds-60-0", 0.364877),
        ("elastic_net-20-0", 1.91915),
        ("feeder_bids-12-0", -11.3403),
        ("road_tolls-3-0", 61.2302),
        ("tgv_weights-8-0", 0.414216),
        ("patch_tv-12-0", 0.511731),
        ("inverse_portfolio-10-0", 0.632194),
    ],
)
def test_the_data_are_those_of_the_best_known_values(name, objective):
    """The objectives at the starts. If one changes, its family's stored values no longer hold."""
    (model,) = (case.model() for case in select(["tuned"]) if case.name == name)
    assert BEST_KNOWN[name] < judge.true_objective(model, model.start) == pytest.approx(objective, rel=1e-4)


def test_the_other_families_have_an_objective_at_their_starts():
    others = [case.model() for case in select(["further", "unseen"], sizes=["small"], seeds=[0])]
    for model in (*others, pictures.pixel_tv(5, 0), learning.weighted_lasso(20, 0)):
        assert np.isfinite(judge.true_objective(model, model.start))


def test_the_sets_have_their_sizes():
    assert [len(list(select([name]))) for name in ("tuned", "many", "further", "unseen")] == [42, 2, 24, 24]


def test_the_summary_counts_failures_and_compares_methods():
    records = [
        Record("tuned", "a", "socmpcc", "solved", True, -2.0, -2.0, -1.0, 9.0, 0.02, 0.01),
        Record("tuned", "a", "peer", "", True, -1.9, -1.99, -1.0, 9.0, 0.05, 0.01),
        Record("tuned", "b", "socmpcc", "stalled", False, 0.0, np.nan, 3.0, 9.0, 0.5, 0.01),
        Record("tuned", "b", "peer", "", True, 3.1, 3.1, 3.0, 9.0, 0.05, 0.01),
    ]
    gaps = [report.gap(record, records) for record in records]
    assert gaps == pytest.approx([0, 0.005, np.inf, 0.1 / 3])
    assert [line.split()[1:] for line in report.summary(records).splitlines()[1:]] == [
        ["socmpcc", "2", "1", "1", "1", "1", "10.0", "50.0"],
        ["peer", "2", "2", "1", "1", "1", "5.0", "5.0"],
    ]


def test_an_exception_is_a_failure(monkeypatch):
    monkeypatch.setitem(measure.METHODS, "socmpcc", lambda model, time_limit: 1 / 0)
    (case,) = select(["tuned"], ["feeder_bids"], ["small"], [0])
    (record,) = measure.measure(case, ["socmpcc"], 60, once=True)
    assert (record.status, record.success, record.objective) == ("ZeroDivisionError", False, np.inf)


def test_the_command_saves_records_and_shows_them_beside_others(tmp_path, capsys):
    path = tmp_path / "records.jsonl"
    arguments = ["--families", "feeder_bids", "--sizes", "small", "--seeds", "0", "--once"]
    assert main([*arguments, "--save", str(path)]) == 0
    (record,) = measure.restore(path)
    assert record.success and not record.above_start
    assert record.objective == pytest.approx(BEST_KNOWN["feeder_bids-12-0"], rel=1e-4)

    measure.save([record._replace(method="peer")], path)
    capsys.readouterr()
    assert main([*arguments, "--beside", str(path)]) == 0
    assert capsys.readouterr().out.count("feeder_bids-12-0") == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--families pixel_tv", "no model"),
        ("--time-limit 0", "must be positive"),
        ("--beside absent.jsonl", "absent.jsonl"),
        ("--methods peer", "pip install moreau"),
    ],
)
def test_the_command_explains_a_mistake(monkeypatch, capsys, arguments, message):
    monkeypatch.setattr(peers, "missing_packages", lambda: ["moreau"])
    with pytest.raises(SystemExit):
        main(arguments.split())
    assert message in capsys.readouterr().err
