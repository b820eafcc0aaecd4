"""Importing this module registers `SolverFactory("socmpcc")` with Pyomo. It needs the extra `pyomo`."""

from .._extras import require

require("pyomo.environ", "pyomo")

from pyomo.opt import SolverFactory  # noqa: E402

from ._solver import Solver  # noqa: E402

__all__ = ["Solver"]

SolverFactory.register("socmpcc", doc="A local solver for problems with complementarity constraints")(Solver)
