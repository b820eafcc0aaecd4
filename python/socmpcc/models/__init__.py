"""Builders that turn an application's own data into a `Problem`."""

from ._bilevel._casadi import BilevelProblem, bilevel
from ._bilevel._cvxpy import CvxpyBilevelProblem, bilevel_cvxpy
from ._bilevel._evaluation import BilevelEvaluation
from ._bilevel._solution import BilevelSolution
from ._contact import ContactProblem, frictional_contact
from ._contact_batch import contact_forces
from ._fclib import read_fclib

__all__ = [
    "BilevelEvaluation",
    "BilevelProblem",
    "BilevelSolution",
    "ContactProblem",
    "CvxpyBilevelProblem",
    "bilevel",
    "bilevel_cvxpy",
    "contact_forces",
    "frictional_contact",
    "read_fclib",
]
