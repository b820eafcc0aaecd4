"""The benchmarks of the front ends run, and their own models are sound."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from bench import front_ends, run
from socmpcc import read_nl

DATA = Path(__file__).parents[2] / "shared" / "data"


def test_the_chain_is_what_it_says(tmp_path):
    front_ends.write_chain(tmp_path / "chain.nl", 3)
    problem, start = read_nl(tmp_path / "chain.nl")
    assert problem.objective(start) == 5
    assert problem.ineq[0]([2, 1, 0, 0, 0]) == pytest.approx([2 * np.e - 1, 0, -1])


def test_lubrication_is_solved(capsys):
    pytest.importorskip("pyomo")
    front_ends.main(["pyomo", "--points", "20"])
    assert capsys.readouterr().out.endswith("optimal\n")


def test_reading_is_measured(capsys, monkeypatch):
    pytest.importorskip("resource")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    front_ends.main(["reading", "--megabytes", "0.1"])
    assert len(capsys.readouterr().out.splitlines()[1].split()) == 5


@pytest.mark.skipif(not DATA.is_dir(), reason="the public collections are not in ../shared/data")
def test_the_public_collections_run(capsys):
    front_ends.main(["casadi", str(DATA / "macmpec"), "--names", "bard3"])
    front_ends.main(["files", str(DATA / "nl"), "--names", "hs06*"])
    assert run.main(["macmpec", str(DATA / "macmpec"), "--names", "bard3", "--building", "--once"]) == 0
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("0 of 1 solves call", "objective on 4", "times as fast"))
