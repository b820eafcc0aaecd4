"""A solver for optimisation problems with second-order cone complementarity constraints."""

import importlib
from typing import TYPE_CHECKING

from ._backend import build_info

__version__ = build_info()["version"]

if TYPE_CHECKING:
    from ._public import *  # noqa: F403
else:
    # The public names are loaded together, on first use. The command needs few of them, and starts without.
    def __getattr__(name: str) -> object:
        if name == "__all__" or not name.startswith("_"):
            public = importlib.import_module("._public", __name__)
            globals().update({key: getattr(public, key) for key in public.__all__}, __all__=public.__all__)
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
