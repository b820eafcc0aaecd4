"""Builders that turn an application's own data into a `Problem`."""

from ._bilevel import BilevelProblem, bilevel
from ._contact import ContactProblem, frictional_contact
from ._fclib import read_fclib

__all__ = ["BilevelProblem", "ContactProblem", "bilevel", "frictional_contact", "read_fclib"]
