"""Between tensors of any type and device, and the core's arrays of doubles."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import numpy as np
import torch

from .._problem._arrays import Vector, as_array


def as_tensor(value: Any, name: str) -> Any:
    """A dense real tensor, through which gradients still reach `value`."""
    if not isinstance(value, torch.Tensor):
        return torch.from_numpy(as_array(value, name))
    if value.is_complex():
        raise ValueError(f"{name} is complex, but must hold real numbers")
    return value if value.layout is torch.strided else value.to_dense()


def result_type(values: Iterable[Any]) -> tuple[Any, Any]:
    """The dtype and the device of a layer's output. Only tensors of floating type have a say."""
    tensors = [value for value in values if isinstance(value, torch.Tensor) and value.is_floating_point()]
    if not tensors:
        return torch.float64, torch.device("cpu")
    leading = [tensor for tensor in tensors if tensor.ndim] or tensors  # as in PyTorch's own promotion
    return reduce(torch.promote_types, (tensor.dtype for tensor in leading)), leading[0].device


def to_array(tensor: Any) -> Vector:
    """Doubles, which may share the tensor's memory."""
    return np.asarray(tensor.detach().cpu().double().numpy(force=True))


def to_tensor(array: Vector, dtype: Any, device: Any) -> Any:
    """A tensor with memory of its own."""
    return torch.tensor(array, dtype=dtype, device=device)
