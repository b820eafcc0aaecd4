"""A CVXPY bilevel model as a layer."""

import contextlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from .._problem._arrays import Vector, as_array
from .._problem._expressions import join
from .._sensitivity._bilevel import LevelDerivative, columns_of, lacks_derivative
from .._sensitivity._failures import NoDerivativeError
from .._sensitivity._local import as_smoothing
from .._solve._batch import run
from .._solve._result import Result
from ..models._bilevel._cvxpy import CvxpyBilevelProblem
from ..models._bilevel._search import search
from ..models._bilevel._single_level import SingleLevel
from ..models._bilevel._solution import BilevelSolution
from ._tensors import as_tensor, result_type, to_array, to_tensor

if TYPE_CHECKING:
    from ..models._bilevel._cvxpy_model import CvxpyModel

_ROUNDING = 1e-6  # by which a value may lack its parameter's sign or definiteness, relative to its size


class _Member(NamedTuple):
    """One solve, of the model or of its cone form. A derivative that was refused is kept as the refusal."""

    model: "CvxpyModel"
    result: Result
    complaint: str
    derivative: LevelDerivative | NoDerivativeError | None

    @property
    def solution(self) -> BilevelSolution:
        return BilevelSolution({}, {}, {}, self.result, None, self.complaint, self.model.sign)

    @property
    def x(self) -> Vector:
        """The solution, and then a zero."""
        derivative = self.derivative
        return np.append(
            derivative.local.x if isinstance(derivative, LevelDerivative) else self.result.x, 0.0
        )


class BilevelLayer(torch.nn.Module):  # type: ignore[misc]
    """Maps values of some parameters of a `bilevel_cvxpy` model to those of some variables at its solution.

    Args:
        parameters: The `cvxpy.Parameter`s that are the inputs. Others have their `value` at each call.
        variables: The `cvxpy.Variable`s that are the outputs, of any player.
        solver_args: Options for `model.solve`.
        smoothing: If positive, the outputs are those on the central path at this barrier.

    Each solve starts from the variables' values, and changes no `value`.
    """

    def __init__(
        self,
        model: CvxpyBilevelProblem,
        parameters: Sequence[Any],
        variables: Sequence[Any],
        solver_args: Mapping[str, Any] | None = None,
        smoothing: float = 0.0,
    ) -> None:
        super().__init__()
        if not isinstance(model, CvxpyBilevelProblem):
            raise TypeError(f"model must come from bilevel_cvxpy, but is a {type(model).__name__}")
        self._model, self.smoothing = model._model, as_smoothing(smoothing)
        self._inputs, self._outputs = _leaves(parameters, "Parameter"), _leaves(variables, "Variable")
        for parameter in self._inputs:
            if parameter.id not in self._model.parameter_places:
                raise ValueError(f"`{parameter.name()}` is not a parameter of the model")
        for variable in self._outputs:
            columns_of(self._model, variable)
        self._options = dict(solver_args or {})
        self._previous: list[tuple[CvxpyModel, Result]] = []

    def forward(
        self, *values: Any, solver_args: Mapping[str, Any] | None = None, warm_start: bool = False
    ) -> tuple[Any, ...]:
        """The variables, for a value of each parameter. A value may have a leading batch dimension.

        With `warm_start`, each member goes on from its solution in the last call, if that had as many.
        A member that is not solved raises a RuntimeError, and in the backward pass one with no derivative
        raises a NoDerivativeError. Both name the member.
        """
        if len(values) != len(self._inputs):
            raise ValueError(f"The layer has {len(self._inputs)} parameters, but got {len(values)} values")
        tensors = [as_tensor(value, each.name()) for value, each in zip(values, self._inputs, strict=True)]
        opaque = self._model.opaque_parameters
        for tensor, parameter in zip(tensors, self._inputs, strict=True):
            if tensor.requires_grad and parameter.id in opaque:
                raise NoDerivativeError(lacks_derivative(parameter))
        options = self._options | dict(solver_args or {})
        batch = _Batch(self, tensors, options, warm_start)
        return tuple(_Solution.apply(batch, *result_type(values), *tensors))


def _leaves(given: Any, kind: str) -> list[Any]:
    import cvxpy as cp

    leaves, name = [given] if isinstance(given, cp.Expression) else list(given), f"{kind.lower()}s"
    for leaf in leaves:
        if not isinstance(leaf, getattr(cp, kind)):
            raise TypeError(f"{name} must hold whole cvxpy.{kind}s, not a {type(leaf).__name__}")
    if not leaves or len({leaf.id for leaf in leaves}) < len(leaves):
        raise ValueError(f"{name} must list 1 or more, each once")
    return leaves


def _checked(tensor: Any, parameter: Any) -> Vector:
    """The model is convex only for values of the kind that its parameters declare."""
    name, shape = parameter.name(), parameter.shape
    array = as_array(to_array(tensor), name)
    if shape not in (array.shape, array.shape[1:]):
        raise ValueError(
            f"{name} has shape {array.shape}, but must have shape {shape}, or be a batch of that"
        )
    sign = int(parameter.is_nonneg()) - int(parameter.is_nonpos())
    signed: Any = array
    if curvature := int(parameter.attributes["PSD"]) - int(parameter.attributes["NSD"]):
        sign, signed = curvature, np.linalg.eigvalsh(array + np.swapaxes(array, -1, -2))
    wrong = sign * signed < -_ROUNDING * np.abs(signed).max(initial=0.0) * abs(curvature)
    if parameter.bounds and not wrong.any():
        lower, upper = parameter.get_bounds()
        wrong = (array < lower) | (array > upper)
    if wrong.any():
        member = f" in member {np.argwhere(wrong)[0, 0]} of the batch" if array.shape != shape else ""
        raise ValueError(f"The value of {name}{member} lacks the sign or the bounds that it is declared with")
    return array


class _Batch:
    """One call of a layer, solved."""

    def __init__(self, layer: BilevelLayer, tensors: list[Any], options: dict[str, Any], warm: bool) -> None:
        self._inputs, self._outputs, self._smoothing = layer._inputs, layer._outputs, layer.smoothing
        self._starts, self._options = options.pop("starts", 1), options
        self._differentiable = any(tensor.requires_grad for tensor in tensors)
        arrays = [_checked(*both) for both in zip(tensors, self._inputs, strict=True)]
        self._batched = [array.shape != each.shape for array, each in zip(arrays, self._inputs, strict=True)]
        sizes = {len(array) for array, batched in zip(arrays, self._batched, strict=True) if batched}
        if len(sizes) > 1:
            raise ValueError(f"The values have different batch sizes: {sorted(sizes)}")
        self._shape = tuple(sizes)
        parts = list(zip(self._inputs, arrays, self._batched, strict=True))
        values = [
            {each.id: array[k] if batched else array for each, array, batched in parts}
            for k in range(max(sizes, default=1))
        ]
        model, previous = layer._model, layer._previous
        starts = previous if warm and len(previous) == len(values) else [(model, None)] * len(values)
        members = self._solve_all(dict(enumerate(starts)), values)
        # A warm start may be lost, and a power's cones are regular where its derivatives are not.
        for is_cone_form in (False, True):
            failed = [k for k, member in members.items() if not member.solution.success]
            if failed and (model.has_cone_form and model.cone_form if is_cone_form else starts is previous):
                form: Any = model.cone_form if is_cone_form else model
                members |= self._solve_all(dict.fromkeys(failed, (form, None)), values)
        self._members = [members[k] for k in range(len(values))]
        for k, member in enumerate(self._members):
            if not member.solution.success:
                raise RuntimeError(f"{self._name(k)} was not solved. {member.solution.message}")
            if self._smoothing > 0:
                self._derivative(k)
        layer._previous = [(member.model, member.result) for member in self._members]

    def _name(self, k: int) -> str:
        return f"Member {k} of the batch" if self._shape else "The model"

    def _solve_all(self, starts: Mapping[int, Any], values: list[dict[int, Vector]]) -> dict[int, _Member]:
        jobs, keys = [], list(starts)
        for k, (model, start) in starts.items():
            level = model.level_for(model.parameter_values(values[k]))
            guess = model.guess(level) if start is None else None
            jobs.append(partial(self._solve, model, level, guess, **self._options | {"warm_start": start}))
        members = {}
        with contextlib.closing(run(jobs, None, torch.get_num_threads())) as outcomes:
            for index, outcome in outcomes:
                if isinstance(outcome, Exception):
                    raise outcome
                members[keys[index]] = outcome
        return members

    def _solve(self, model: "CvxpyModel", level: SingleLevel, guess: Any, **options: Any) -> _Member:
        member = _Member(model, *search(level, guess, self._starts, options), None)
        if not (member.solution.success and (self._differentiable or self._smoothing > 0)):
            return member
        columns = join(model.columns_of(variable).ravel() for variable in self._outputs)
        try:
            derivative = LevelDerivative(level, member.result, columns[columns >= 0], self._smoothing)
        except NoDerivativeError as refusal:
            return member._replace(derivative=refusal.with_traceback(None))
        return member._replace(derivative=derivative)

    def _derivative(self, k: int) -> LevelDerivative:
        derivative = self._members[k].derivative
        if not isinstance(derivative, LevelDerivative):
            raise self._refusal(k, derivative)
        return derivative

    def _refusal(self, k: int, cause: Any) -> NoDerivativeError:
        return NoDerivativeError(f"{self._name(k)}: {cause}" if self._shape else str(cause))

    def outputs(self) -> list[Vector]:
        """Each variable's values."""
        points = [(member.x, member.model) for member in self._members]
        return [
            np.reshape([x[model.columns_of(variable)] for x, model in points], self._shape + variable.shape)
            for variable in self._outputs
        ]

    def backward(self, weights: list[Vector]) -> list[Vector]:
        """The gradient in each input, from those in the outputs."""
        gradients = [np.zeros((len(self._members), *parameter.shape)) for parameter in self._inputs]
        for k, member in enumerate(self._members):
            pull = np.zeros(member.result.x.size + 1)
            for variable, given in zip(self._outputs, weights, strict=True):
                np.add.at(pull, member.model.columns_of(variable), given[k] if self._shape else given)
            if not pull.any():
                continue
            derivative = self._derivative(k)
            try:
                total = derivative.backward(pull[:-1])
            except NoDerivativeError as refusal:
                raise self._refusal(k, refusal) from None
            places = member.model.parameter_places
            for gradient, parameter in zip(gradients, self._inputs, strict=True):
                gradient[k] = total[places[parameter.id][1]]
        return [
            gradient if batched else np.asarray(gradient.sum(axis=0))
            for gradient, batched in zip(gradients, self._batched, strict=True)
        ]


class _Solution(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, batch: _Batch, dtype: Any, device: Any, *tensors: Any) -> tuple[Any, ...]:
        ctx.batch, ctx.kinds = batch, [(tensor.dtype, tensor.device) for tensor in tensors]
        return tuple(to_tensor(output, dtype, device) for output in batch.outputs())

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, *weights: Any) -> tuple[Any, ...]:
        gradients = ctx.batch.backward(
            [as_array(to_array(each), "the output's gradient") for each in weights]
        )
        needed = zip(gradients, ctx.kinds, ctx.needs_input_grad[3:], strict=True)
        return (
            None,
            None,
            None,
            *(to_tensor(each, *kind) if wanted else None for each, kind, wanted in needed),
        )
