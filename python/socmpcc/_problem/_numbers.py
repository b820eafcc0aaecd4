"""Checks on single arguments: numbers, counts and names."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or lists them all."""
    word, choices = str(word), list(choices)
    # Short of a slip of the keys, it may spell out what a choice abbreviates: "tolerance" for "tol".
    shortened = [c for c in choices if any(len(part) > 2 and word.startswith(part) for part in c.split("_"))]
    close = (
        difflib.get_close_matches(word, choices, n=1, cutoff=0.7)
        or sorted(shortened, key=len)
        or difflib.get_close_matches(word, choices, n=1, cutoff=0.45)
    )
    return f"Did you mean {close[0]!r}?" if close else f"Choose from {', '.join(map(repr, choices))}."


def number(value: Any, name: str, above: float = 0.0, below: float = math.inf) -> float:
    """A real number strictly between two limits."""
    if type(value) not in (float, int) and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not above < float(value) < below:
        raise ValueError(f"{name} is {value}, but must be above {above:g} and below {below:g}")
    return float(value)


def count(value: Any, name: str) -> int:
    """A whole number, zero or more, capped at what the core can count."""
    if number(value, name, -1.0) != int(value):
        raise ValueError(f"{name} is {value}, but must be a whole number")
    return min(int(value), 2**31 - 1)


def seconds(time_limit: Any) -> float:
    """A time limit, where None means none."""
    if time_limit is None:
        return math.inf
    return float(time_limit) if time_limit in (0, math.inf) else number(time_limit, "time_limit")
