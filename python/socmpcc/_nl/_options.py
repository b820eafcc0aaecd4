"""The options of the command, as AMPL's solvers take them."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from .._problem._numbers import suggest


class Option(NamedTuple):
    """How to read an option's value, and what it means."""

    read: Callable[[str], Any]
    kind: str
    meaning: str


def _whole(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError
    return int(float(text))


def _switch(text: str) -> bool:
    return text.lower() == "true" or (text.lower() != "false" and _whole(text) != 0)


_NUMBER, _WHOLE, _SWITCH = (float, "a number"), (_whole, "a whole number"), (_switch, "0 or 1")
OPTIONS = {
    "initial_penalty": Option(*_NUMBER, "the first penalty"),
    "max_iter": Option(*_WHOLE, "the limit on outer iterations (default 1000)"),
    "method": Option(str, "a name", "auto (the default), or reference"),
    "objno": Option(*_WHOLE, "which objective, from 1; 0 for none (default 1)"),
    "relax": Option(*_SWITCH, "1 takes integer variables as continuous (default 0)"),
    "seed": Option(*_WHOLE, "the seed of the random starts (default 0)"),
    "starts": Option(*_WHOLE, "take the best of this many solves (default 1)"),
    "time_limit": Option(*_NUMBER, "seconds of wall-clock time for the solve (default none)"),
    "tol": Option(*_NUMBER, "the tolerance on feasibility and complementarity (default 1e-8)"),
    "verbose": Option(*_SWITCH, "1 prints a line for each iteration (default 1, but 0 with -AMPL)"),
    "wantsol": Option(*_SWITCH, "1 writes the .sol file also without -AMPL (default 0)"),
}


def parse_options(text: str) -> dict[str, Any]:
    """The values in `key=value key value ...`. Of two for one key, the later counts."""
    words = iter(re.findall(r"""[^\s='"]+""", text))
    options = {}
    for key in words:
        if key not in OPTIONS:
            raise ValueError(f"There is no option {key!r}. {suggest(key, OPTIONS)}")
        value, option = next(words, ""), OPTIONS[key]
        try:
            options[key] = option.read(value)
        except ValueError:
            raise ValueError(f"The option {key} needs {option.kind}, but has {value!r}") from None
    return options
