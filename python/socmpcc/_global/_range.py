"""The error for data that no scaling brings within SCIP's range."""

import numpy as np

from .._problem._arrays import Vector
from ._polynomials import Polynomials

_INFINITY = 1e20  # SCIP's


def check_range(source: Polynomials, *scaled: Vector, limit: float = _INFINITY) -> None:
    """If a scaled number reaches the limit, raise a ValueError that names the most extreme entry."""
    if all((np.abs(values) < limit).all() for values in scaled):
        return
    data = {"objective": np.append(source.P.data, source.q)}
    for name, rows in zip(("ineq", "eq", "G", "H"), source.row_numbers(), strict=True):
        data[name] = np.append(source.table[rows].data, source.offset[rows])
    extremes = []
    for name, values in data.items():
        if (entries := values[values != 0]).size:
            decades = np.abs(np.log10(np.abs(entries)))
            extremes.append((decades.max(), name, entries[decades.argmax()]))
    _, name, entry = max(extremes)
    raise ValueError(
        f"solve_global cannot scale this data to the range of SCIP: {name} has an entry of {entry:.3g}. "
        "Choose other units, or set an entry that is only noise to zero"
    )
