"""The public names of the package."""

import socmpcc.plot as plot  # by its full name, since asking the package for it would come back here

from ._backend import build_info
from ._casadi._build import from_casadi
from ._checks._certificate import Certificate, certify
from ._checks._derivatives import DerivativeCheck, check_derivatives
from ._global._solve import GlobalResult, solve_global
from ._nl._model import read_nl
from ._problem._blocks import Affine, Function, Objective, Quadratic
from ._problem._box import Box
from ._problem._point import Multipliers, Residuals
from ._problem._problem import Problem
from ._projections import project_complementarity, project_cone, project_polar
from ._sensitivity._derivative import Sensitivity, sensitivity
from ._sensitivity._failures import NoDerivativeError
from ._sensitivity._gradient import Gradient
from ._solve._batch import solve_many
from ._solve._multistart import multistart
from ._solve._result import Iteration, Result, Status
from ._solve._solve import solve

__all__ = [
    "Affine",
    "Box",
    "Certificate",
    "DerivativeCheck",
    "Function",
    "GlobalResult",
    "Gradient",
    "Iteration",
    "Multipliers",
    "NoDerivativeError",
    "Objective",
    "Problem",
    "Quadratic",
    "Residuals",
    "Result",
    "Sensitivity",
    "Status",
    "build_info",
    "certify",
    "check_derivatives",
    "from_casadi",
    "multistart",
    "plot",
    "project_complementarity",
    "project_cone",
    "project_polar",
    "read_nl",
    "sensitivity",
    "solve",
    "solve_global",
    "solve_many",
]
