"""The leader's objective and its gradient as functions of the choice, by cvxpylayers over Moreau."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
import torch
from cvxpy.reductions.solvers.conic_solvers.moreau_conif import MOREAU
from cvxpylayers.torch import CvxpyLayer

from .judge import FEASIBLE
from .model import Model

# Moreau would give a small problem to its active-set method, which was no faster and ended no lower. Nor did
# warm starts save time, and smoothed derivatives stall L-BFGS-B's line search.
_SETTINGS = {"solver": "ipm"}


def moreau_layer(follower: cp.Problem, parameter: cp.Parameter, outputs: list[cp.Variable]) -> CvxpyLayer:
    """A follower as a layer of cvxpylayers, with Moreau behind it."""
    # CVXPY 1.9.4 gives Moreau constraints such as x >= 0 apart from the rows, as "direct cones".
    # cvxpylayers 1.2 silently drops those, and solves another problem, so they must remain rows.
    with patch.object(MOREAU, "DIR_CONE_KINDS", frozenset(), create=True):
        return CvxpyLayer(follower, [parameter], outputs, solver="MOREAU", solver_args=_SETTINGS)


def _jacobian(slopes: dict[cp.Variable, Any], variable: cp.Variable) -> np.ndarray:
    """An entry of CVXPY's `grad`, with a column for each of the variable's entries in Fortran order."""
    entry = slopes[variable]
    return np.reshape(entry.toarray() if sp.issparse(entry) else entry, (variable.size, -1)).T


class Layers:
    """A layer for each follower. The leader's constraints must be inequalities in the choice alone.

    `leader_seconds` is the time that CVXPY has spent on the leader's functions and their derivatives. It is
    not held against the method, since a user would write them in PyTorch, where they cost next to nothing.
    """

    def __init__(self, model: Model) -> None:
        torch.set_num_threads(1)
        parameter = cp.Parameter(model.count, nonneg=True)
        statement = model.state(parameter)
        self._choice = cp.Variable(model.count)
        as_variable = {id(parameter): self._choice}
        self._objective = statement.objective.tree_copy(as_variable)
        self._slacks = [-row.expr.tree_copy(as_variable) for row in statement.constraints]
        self.constrained = bool(self._slacks)
        self.leader_seconds = 0.0

        began = time.process_time()
        wanted = {variable.id for variable in self._objective.variables()}
        self._layers, self._outputs = [], []
        for follower in statement.followers:
            primal = [variable for variable in follower.variables() if variable.id in wanted]
            priced = [row for row in follower.constraints if row in statement.duals]
            outputs = primal + [row.dual_variables[0] for row in priced]
            self._layers.append(moreau_layer(follower, parameter, outputs))
            self._outputs += primal + [statement.duals[row] for row in priced]
        self.building = time.process_time() - began

    @contextmanager
    def _leader_at(self, choice: np.ndarray) -> Iterator[None]:
        began = time.process_time()
        self._choice.value = choice
        yield
        self.leader_seconds += time.process_time() - began

    def objective(self, choice: np.ndarray) -> tuple[float, np.ndarray]:
        """One solve of each follower, and one pass back through it."""
        given = torch.tensor(choice, requires_grad=True)
        answers = [answer for layer in self._layers for answer in layer(given)]
        with self._leader_at(choice):
            for variable, answer in zip(self._outputs, answers, strict=True):
                entries = answer.detach().numpy().reshape(variable.shape)
                # CVXPY gives no gradient of an odd power at zero.
                variable.value = np.maximum(entries, 1e-30) if variable.is_nonneg() else entries
            value, slopes = float(self._objective.value), self._objective.grad
            direct = _jacobian(slopes, self._choice)[0] if self._choice in slopes else 0.0
            pulls = [
                torch.tensor(_jacobian(slopes, variable).reshape(answer.shape, order="F"))
                for variable, answer in zip(self._outputs, answers, strict=True)
            ]
        (through_followers,) = torch.autograd.grad(answers, given, pulls)
        return value, direct + through_followers.numpy()

    def slack(self, choice: np.ndarray) -> np.ndarray:
        with self._leader_at(choice):
            return np.concatenate([np.ravel(slack.value, order="F") for slack in self._slacks])

    def slack_jacobian(self, choice: np.ndarray) -> np.ndarray:
        with self._leader_at(choice):
            return np.vstack([_jacobian(slack.grad, self._choice) for slack in self._slacks])

    def feasible(self, choice: np.ndarray) -> bool:
        return not self.constrained or bool(self.slack(choice).min() >= -FEASIBLE)
