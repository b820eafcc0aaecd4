"""PyTorch layers whose forward pass is a solve. Needs the extra `torch`."""

from .._extras import require

require("torch", "torch")

from ._bilevel import BilevelLayer  # noqa: E402
from ._contact import contact_forces  # noqa: E402

__all__ = ["BilevelLayer", "contact_forces"]
