"""Optional dependencies are imported only on use, and a missing one comes with its install command."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

from socmpcc import Problem, Quadratic, from_casadi, models, plot, solve, solve_global, solve_many

PROBLEM = Problem(Quadratic(np.eye(1)))


def state_bilevel():
    models.bilevel(leader={}, objective=0, follower={}, follower_objective=0)


def register_with_pyomo():
    importlib.reload(importlib.import_module("socmpcc.pyomo"))


@pytest.mark.parametrize(
    ("package", "extra", "use"),
    [
        ("casadi", "casadi", lambda: from_casadi(None)),
        ("casadi", "casadi", state_bilevel),
        ("cvxpy", "cvxpy", lambda: models.bilevel_cvxpy(None, None, [])),
        ("h5py", "hdf5", lambda: models.read_fclib("problem.hdf5")),
        ("matplotlib", "plot", lambda: plot.history(solve(PROBLEM))),
        ("matplotlib", "plot", lambda: plot.cones(solve(PROBLEM))),
        ("pyomo", "pyomo", register_with_pyomo),
        ("pyscipopt", "global", lambda: solve_global(PROBLEM)),
        ("torch", "torch", lambda: importlib.reload(importlib.import_module("socmpcc.torch"))),
        ("tqdm", "progress", lambda: solve_many([PROBLEM], progress=True)),
    ],
)
def test_missing_extra_gives_the_install_command(package, extra, use, monkeypatch):
    for name in [package, *(name for name in sys.modules if name.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"needs {package}.*pip install .*\[{extra}\]"):
        use()


def test_import_needs_no_extra():
    extras = {
        "casadi",
        "cvxpy",
        "clarabel",
        "h5py",
        "matplotlib",
        "tqdm",
        "pandas",
        "dask",
        "pyomo",
        "pyscipopt",
        "torch",
    }
    imports = "import sys, socmpcc.models, socmpcc.plot; from socmpcc import sensitivity"
    script = f"{imports}; print(sorted({extras} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
