"""The search over branches, and the price that keeps a path from drifting."""

import numpy as np
import pytest
from scipy.optimize import nnls
from support import Data, Map, assert_solved

from socmpcc import multistart, solve


def sparse_fit(seed, pairs=8):
    """Least squares in which at most one member of each pair is positive, and its minimum by enumeration."""
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(pairs + 2, 2 * pairs))
    b = A @ rng.uniform(0.5, 1.5, 2 * pairs)
    data = Data(
        -A.T @ b, A.T @ A, Map(np.eye(pairs, 2 * pairs)), Map(np.eye(pairs, 2 * pairs, pairs)), [1] * pairs
    )
    branches = (np.arange(pairs) + pairs * np.array(bits) for bits in np.ndindex(*[2] * pairs))
    return data, (min(nnls(A[:, branch], b)[1] for branch in branches) ** 2 - b @ b) / 2


def test_flips_reach_minima_that_the_path_misses():
    plain = searched = 0
    for seed in range(20):
        data, least = sparse_fit(seed)
        first, second = (solve(data.problem(), _search_steps=steps) for steps in (0, 300))
        assert_solved(data, second)
        assert least - 1e-6 <= second.fun <= first.fun + 1e-6
        plain += first.fun <= least + 1e-5
        searched += second.fun <= least + 1e-5
    assert searched >= plain + 3


@pytest.mark.parametrize("limit", [{"max_iter": 25}, {"max_iter": 40}])
def test_search_never_costs_a_solve_its_status(limit):
    data, _ = sparse_fit(0)
    result = solve(data.problem(), _search_steps=10**6, **limit)
    assert result.success and "search" in {record.route for record in result.history}


def test_multistart_searches_from_its_best_point(monkeypatch):
    def minima_found():
        cases = map(sparse_fit, range(20))
        return sum(multistart(data.problem(), starts=2).fun <= least + 1e-5 for data, least in cases)

    searched = minima_found()
    monkeypatch.setattr("socmpcc._solve._multistart._SEARCH_STEPS", 0)
    assert searched > minima_found()


def test_slack_that_nothing_limits_stays_near():
    """Any toll x₁ >= 0 is optimal, and a barrier alone would send it off without end."""
    data = Data(np.array([1.0, 0]), None, Map(np.eye(1, 2)), Map(np.eye(1, 2, 1)), [1])
    result = solve(data.but(lower=np.zeros(2)).problem(), [1.0, 1.0])
    assert result.success and result.x[0] == pytest.approx(0, abs=1e-8) and result.x[1] < 10


def test_search_follows_wider_paths_only_until_two_agree():
    """The narrow path and the broad one are known by their first barriers."""
    agreed = differed = 0
    for seed in range(20):
        data, _ = sparse_fit(seed)
        plain, searched = (solve(data.problem(), _search_steps=steps) for steps in (0, 300))
        search = [record for record in searched.history if record.route == "search"]
        if not search:
            continue
        narrow_end = next(record.fun for record in search if record.complementarity <= 1e-8)
        went_wider = any(record.barrier == 1e-2 for record in search)
        agrees = narrow_end == pytest.approx(plain.fun, rel=1e-6)
        assert not (agrees and went_wider)
        agreed += agrees
        differed += went_wider
    assert agreed and differed
