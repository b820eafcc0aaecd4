"""Chooses the compiled core that suits this processor."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING


def _module_name() -> str:
    from . import _cpu

    forced = os.environ.get("SOCMPCC_BASELINE", "") not in ("", "0")
    if not forced and _cpu.has_avx2() and importlib.util.find_spec(f"{__package__}._core_avx2"):
        return "_core_avx2"
    return "_core"


if TYPE_CHECKING:
    from . import _core as core
else:
    core = importlib.import_module(f"{__package__}.{_module_name()}")

__all__ = ["build_info", "core"]


def build_info() -> dict[str, str]:
    """Describe the core in use: `version`, `module` ("baseline" or "avx2"), `simd`, `compiler`, `eigen`."""
    return core.build_info()
