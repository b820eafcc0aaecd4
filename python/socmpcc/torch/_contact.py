"""Contact forces as a differentiable function."""

import threading
from functools import partial
from typing import Any

import numpy as np
import torch

from ..models._contact_batch import ContactBatch, per_contact
from ._tensors import as_tensor, result_type, to_array, to_tensor

_last = threading.local()  # its `forces` are those of this thread's last call


def contact_forces(
    W: Any,
    q: Any,
    mu: Any,
    dim: int = 3,
    law: str = "coulomb",
    *,
    smoothing: float = 0.0,
    warm_start: Any = False,
    tol: float | None = None,
    time_limit: float | None = None,
) -> Any:
    """The forces `r` of `frictional_contact`, arranged like `q`, and differentiable in `W`, `q` and `mu`.

    Args:
        W, q, mu: Each may have leading batch dimensions, which broadcast. The last dimension of `mu` has an
            entry for each contact, or one for all.
        smoothing: If positive, the forces are those on the central path, where force times velocity is this.
        warm_start: True to start from the forces of this thread's last call, if those have the same shape;
            or a guess of the forces.
        tol: On FCLIB's error: 1e-8, or 1e-6 for data of less than double precision.
        time_limit: Seconds for each member.

    A member that is not solved raises a RuntimeError, and in the backward pass one with no derivative raises
    a NoDerivativeError. Both name the member.
    """
    dtype, device = result_type((W, q, mu))
    q = as_tensor(q, "q")
    tensors = as_tensor(W, "W"), q, per_contact(as_tensor(mu, "mu"), q, dim)
    # Rounding hides that W is singular. Half precision would hide far more, so it counts as single.
    is_rough = any(tensor.is_floating_point() and tensor.dtype != torch.float64 for tensor in tensors[:2])
    solve = partial(
        ContactBatch,
        dim=dim,
        law=law,
        tol=(1e-6 if is_rough else 1e-8) if tol is None else tol,
        time_limit=time_limit,
        start=_start(warm_start, *tensors),
        smoothing=smoothing,
        noise=2 * float(np.finfo(np.float32).eps) if is_rough else 0.0,
        differentiable=any(tensor.requires_grad for tensor in tensors),
        threads=torch.get_num_threads(),
    )
    return _Forces.apply(solve, dtype, device, *tensors)


def _start(warm_start: Any, W: Any, q: Any, mu: Any) -> Any:
    if warm_start is None or isinstance(warm_start, bool | np.bool_):
        last = getattr(_last, "forces", None) if warm_start else None
        if last is None:
            return None
        batch = max(W.shape[:-2], q.shape[:-1], mu.shape[:-1], key=lambda shape: (len(shape), shape))
        return last if last.shape == (*batch, *q.shape[-1:]) else None
    return to_array(as_tensor(warm_start, "warm_start"))


class _Forces(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, solve: Any, dtype: Any, device: Any, *tensors: Any) -> Any:
        ctx.batch = solve(*map(to_array, tensors))
        ctx.kinds = [(tensor.shape, tensor.dtype, tensor.device) for tensor in tensors]
        _last.forces = ctx.batch.forces
        return to_tensor(ctx.batch.forces, dtype, device)

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(ctx: Any, weights: Any) -> tuple[Any, ...]:
        of_q, of_mu = ctx.batch.backward(to_array(weights))
        forces, of_W = ctx.batch.forces, None
        if ctx.needs_input_grad[3]:
            size = forces.shape[-1]
            if len(ctx.kinds[0][0]) == 2:
                of_W = of_q.reshape(-1, size).T @ forces.reshape(-1, size)
            else:
                of_W = of_q[..., :, None] @ forces[..., None, :]
        gradients = (
            torch.from_numpy(gradient).sum_to_size(shape).to(device, dtype) if is_needed else None
            for gradient, (shape, dtype, device), is_needed in zip(
                (of_W, of_q, of_mu), ctx.kinds, ctx.needs_input_grad[3:], strict=True
            )
        )
        return None, None, None, *gradients
