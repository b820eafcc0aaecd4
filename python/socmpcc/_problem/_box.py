"""Box pairs as the user states them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ._arrays import MAX_INDEX, Vector, as_vector, freeze
from ._blocks import Affine, Function, as_block
from ._graph import GraphRows
from ._limits import as_limits


@dataclass(frozen=True, eq=False)
class Box:
    """The pairs `lower <= x <= upper ⊥ F(x)`: each Fᵢ is >= 0 at the lower limit, <= 0 at the upper, else 0.

    A limit that is left out is infinite. `on` is what the limits hold: all of x by default, or the indices
    of some variables, or any function of x. `F` has a row for each.
    """

    F: Any
    lower: Any = None
    upper: Any = None
    on: Any = None


def checked(box: Any) -> Box:
    """A copy whose limits are arrays, whose `F` is a block, and whose `on` is None, indices or a block."""
    if not isinstance(box, Box):
        raise TypeError(f"box must be a Box(F, lower, upper), not {type(box).__name__}")
    on = box.on
    if on is not None:
        on = as_block(on, "box.on") if callable(on) else as_indices(on)
    copy = Box(as_block(box.F, "box.F"), *as_limits(box.lower, box.upper, ("box.lower", "box.upper")), on)
    count_pairs(copy)
    return copy


def as_indices(on: Any, n: int = MAX_INDEX) -> NDArray[np.int64]:
    """The variables that `Box.on` lists, of `n` at most."""
    indices = as_vector(on, "box.on")
    if np.asarray(on).dtype == bool:
        raise TypeError("box.on holds booleans, but must hold indices: pass np.flatnonzero(mask)")
    for k in np.flatnonzero((indices < 0) | (indices != np.floor(indices)))[:1]:
        raise ValueError(f"box.on[{k}] is {indices[k]:g}, but must be the index of a variable, from 0")
    for k in np.flatnonzero(indices >= n)[:1]:
        raise ValueError(f"box.on[{k}] is {indices[k]:g}, but the problem has {n} variables")
    return np.asarray(freeze(indices.astype(np.int64)))


def count_pairs(box: Box, **evaluated: int) -> int | None:
    """The number of pairs, if the data or the `evaluated` lengths of `F` and `on` tell it."""
    counts = dict(evaluated)
    for name, part in (("box.F", box.F), ("box.on", box.on)):
        if isinstance(part, Affine | GraphRows | np.ndarray):
            counts[name] = part.size if isinstance(part, np.ndarray) else part._core.rows
    if box.lower.size != 1:
        counts["box.lower"] = box.lower.size
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"Each part of a box needs one entry for each pair, but {found}")
    return next(iter(counts.values()), None)


def limited(box: Box, n: int) -> Affine | Function:
    """What the limits hold, as a block in `n` variables."""
    if isinstance(box.on, Affine | Function):
        return box.on
    indices = np.arange(n) if box.on is None else as_indices(box.on, n)
    return Affine(
        sp.csr_array((np.ones(indices.size), indices, np.arange(indices.size + 1)), (indices.size, n))
    )


def plain_variables(box: Box, n: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The pairs whose limits hold a variable itself, and those variables."""
    on = limited(box, n)
    if not isinstance(on, Affine):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    rows, columns, values = sp.find(on.A)
    plain = (np.bincount(rows, minlength=on.b.size)[rows] == 1) & (values == 1) & (on.b[rows] == 0)
    return rows[plain], columns[plain]


def tightened(box: Box, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Bounds that include the box's limits on plain variables."""
    pairs, variables = plain_variables(box, lower.size)
    pairs = pairs if box.lower.size != 1 else np.zeros_like(pairs)
    lower, upper = lower.copy(), upper.copy()
    np.maximum.at(lower, variables, box.lower[pairs])
    np.minimum.at(upper, variables, box.upper[pairs])
    for i in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(f"Together, box and bounds ask for {lower[i]:g} <= x[{i}] <= {upper[i]:g}")
    return lower, upper
