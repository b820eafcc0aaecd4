"""The benchmarks read each collection as its repository publishes it. The files here are made up."""

import gzip
import io
import json
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from bench.problems import COLLECTIONS, _published, load

DATA = Path(__file__).parents[1] / ".." / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public collections are not in ../shared/data")


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def test_lpcc(tmp_path):
    text = """[1,2,1]\n[ 9.0 ]\n[3, 5]\n[-4.0e+00]\n[7,8]
        [[1,1,1],\n[0 ],\n[1 ],\n[0 ],\n[2.0 ]\n]
        [[1,2,1],\n[0],\n[1],\n[1],\n[6]\n]
        [[2,1,1],\n[0,0],\n[0,1],\n[0],\n[-1]\n]
        [[2,2,0],\n[0,0],\n[0,0],\n[],\n[]\n]\n"""
    write(tmp_path / "bilevel_no_seed" / "bil50_25_50_50.txt", "another problem of the same name")
    write(tmp_path / "bilevel43254seed" / "bil50_25_50_50.txt", text)
    with pytest.warns(UserWarning, match="lacks 29 problems"):
        (case,) = load("lpcc", tmp_path)
    assert (case.name, case.best_known, case.q.tolist()) == ("bilevel-bil50_25_50_50", 0.897356, [9, 3, 5])
    z = np.array([1.0, 10, 100])
    assert [*case.ineq(z), *case.G(z), *case.H(z)] == [-606, 10, 100, 7, 7]


def test_qpec(tmp_path):
    tables = {"Pxx": [[1]], "Pxy": [[2, 3]], "Pyy": [[4, 5], [5, 6]], "Ax": [[7]], "N": [[8], [9]]}
    for name, rows in (tables | {"M": [[1, 2], [3, 4]]}).items():
        lines = [f"({i + 1},)," + ",".join(map(str, row)) for i, row in enumerate(rows)]
        write(tmp_path / "jump" / "qpec-100-1" / f"{name}.csv", "\n".join(["index,1", *lines, ""]))
    for name, values in {"a": "-1", "c": "1", "d": "2\n3", "q": "5\n6"}.items():
        write(tmp_path / "jump" / "qpec-100-1" / f"{name}.csv", f"value\n{values}\n")
    (case,) = load("qpec", tmp_path, ["*100-1"])
    x = np.array([1.0, 0, 1])
    assert [case.objective(x), *case.ineq(x), *case.H(x)] == [10.5, 6, 15, 19]


@pytest.mark.parametrize("key", ["A", "At"])
def test_sedumi(tmp_path, key):
    A, file = sp.csc_matrix([[0.0, 0, 1, 0], [2, 0, 0, 1]]), io.BytesIO()
    vectors = {"b": np.array([[3], [4]], np.uint8), "c": sp.csc_matrix([[0.0], [1], [0], [0]])}
    savemat(file, {key: A if key == "A" else A.T, "K": {"l": 1, "q": [3], "s": []}} | vectors)
    write(tmp_path / "ANTENNA" / "nb.mat.gz", gzip.compress(file.getvalue()))
    (case,) = load("dimacs", tmp_path, ["nb"])
    assert case.cones == [1, 3]
    assert case.judge([0, 5, 3, 4, 0.6, 0.8]).feasibility == 0
    assert_allclose(case.H(np.array([0, 5, 3, 4, 0.6, 0.8])), [-1.6, 1, -0.6, -0.8])


@pytest.mark.parametrize(
    "matrix",
    [
        "0\n4\n4\n4\t4\n 1 2 5 6\n 3 4 7 8\n 0 0 0 0\n 0 0 0 0",
        "1\n4\n4\n2\n2\n2\n2\t4\n2\t4\n3\n2\n0\t1\t2\n0\t0\n0\n1\n2\n3\n4\n1\n5\n6\n7\n8",
    ],
    ids=["dense", "blocks"],
)
def test_siconos(tmp_path, matrix):
    write(tmp_path / "Rover4144.dat", f"2\n2\n{matrix}\n-1 -2 -3 -4e0\n0.5 0.7\n1\n")
    (case,) = load("contact-convex", tmp_path, ["Rover4144"])
    assert_array_equal(case.W.toarray(), [[1, 3, 0, 0], [2, 4, 0, 0], [5, 7, 0, 0], [6, 8, 0, 0]])
    assert (case.q.tolist(), case.mu.tolist(), case.dim) == ([-1, -2, -3, -4], [0.5, 0.7], 2)
    write(tmp_path / "Rover4144.dat", f"2\n2\n{matrix}\n-1")
    with pytest.raises(ValueError, match=r"Rover4144\.dat is not in .* ends too soon"):
        load("contact-convex", tmp_path, ["Rover4144"])


def test_a_program_in_ampls_format(tmp_path):
    """Maximise 3x subject to x² <= 4, from x = 1."""
    counts = "g3 1 1 0\n1 1 1 0 0\n1 0\n0 0\n1 0 0\n0 0 0 1\n0 0 0 0 0\n1 1\n0 0\n0 0 0 0 0\n"
    segments = "C0\no5\nv0\nn2\nO0 1\nn0\nx1\n0 1\nr\n1 4\nb\n3\nk0\nJ0 1\n0 0\nG0 1\n0 3\n"
    write(tmp_path / "cute" / "beale.nl", counts + segments)
    (case,) = load("nl", tmp_path, ["beale"])
    assert case.x0.tolist() == [1]
    assert (case.judge([2]).objective, case.judge([2]).passed, case.judge([3]).feasibility) == (-6, True, 5)


def test_problems_of_one_name_in_two_collections(tmp_path):
    w = ca.SX.sym("w", 2)
    for collection, weight in (("macmpec", 1), ("mpeclib", 2)):
        parts = {"f": weight * w[0], "G": w[0], "H": w[1]}
        data = {f"{name}_fun": ca.Function(name, [w], [value]).serialize() for name, value in parts.items()}
        data |= {"g_fun": None, "w0": [0, 0], "lbw": [0, 0], "ubw": [1e20] * 2, "lbg": [], "ubg": []}
        write(tmp_path / f"{collection}-json" / "bard3.nl.json", json.dumps(data))
    cases = [load(collection, tmp_path, ["bard3"])[0] for collection in ("macmpec", "mpeclib")]
    assert [case.judge([3, 0]).objective for case in cases] == [3, 6]
    assert np.isinf(cases[1].limits["ubw"]).all()


@needs_data
@pytest.mark.parametrize("name", ["Box_Stacks*", "Spheres-i099*"])
def test_hdf5_gives_the_converted_problem(name):
    (published,), (converted,) = (load("contact-coulomb", DATA / f, [name]) for f in ("fclib/hdf5", "fclib"))
    assert abs(published.W - converted.W).max() <= 1e-12 * abs(converted.W).max()
    assert_allclose(published.q, converted.q, atol=1e-12)


@needs_data
@pytest.mark.parametrize("collection", COLLECTIONS)
def test_the_selection_is_that_of_the_converted_data(collection):
    rows = _published.selection(collection)
    lines = (DATA / rows[0]["source"] / "index.csv").read_text(encoding="utf-8").splitlines()[1:]
    assert [row["name"] for row in rows] == [line.split(",")[0] for line in lines]
    assert all(row["best_known"] in line for row, line in zip(rows, lines, strict=True))
