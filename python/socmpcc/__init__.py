"""A solver for optimisation problems with second-order cone complementarity constraints."""

from ._backend import build_info
from ._blocks import Affine, Function, Objective, Quadratic
from ._casadi import from_casadi
from ._problem import Problem
from ._projections import project_complementarity, project_cone, project_polar
from ._result import Iteration, Multipliers, Residuals, Result, Status
from ._solve import solve

__version__ = build_info()["version"]

__all__ = [
    "Affine",
    "Function",
    "Iteration",
    "Multipliers",
    "Objective",
    "Problem",
    "Quadratic",
    "Residuals",
    "Result",
    "Status",
    "build_info",
    "from_casadi",
    "project_complementarity",
    "project_cone",
    "project_polar",
    "solve",
]
