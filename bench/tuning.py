"""What each constant of the method is worth: solves problems again with each one halved and doubled."""

import re
from pathlib import Path

_HEADER = Path(__file__).parents[1] / "cpp" / "socmpcc" / "tuning.hpp"
_PROXIMAL = ("softness", "damping", "restraint")


def constants() -> dict[str, float]:
    """The members of the core's `Tuning`, in their order, as its header states them."""
    body = re.sub("//.*", "", _HEADER.read_text(encoding="utf-8").partition("struct Tuning {")[2])
    found: dict[str, float] = {}
    for name, value, parts in re.findall(r"(\w+)(?: = ([\d.e+-]+)|\{(.*?)\})", body):
        if value:
            found[name] = float(value)
        else:
            found |= {f"{name}.{part}": float(v) for part, v in zip(_PROXIMAL, parts.split(","), strict=True)}
    return found
