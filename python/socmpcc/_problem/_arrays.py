"""Turns whatever array-like a user passes into a checked float64 copy."""

from collections import deque
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._backend import core

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = Any  # a two-dimensional float64 array, or a SciPy CSR array in canonical form

MAX_INDEX = 2**31 - 1  # the core indexes with 32-bit integers
_SMALL = 1_000_000  # this many entries fit on any machine
_BYTES_PER_ENTRY = 24  # our copy, the core's copy, and one temporary
_BYTES_PER_DIMENSION = 400  # a solve keeps about fifty vectors
_PLAIN = frozenset({float, int, np.float64, np.ndarray})  # types that hide no mask


class TooLargeError(ValueError, MemoryError):
    """Data that is refused for its size."""


def check_size(
    name: str, shape: tuple[int, ...], entries: int, remedy: str = "use sparse matrices or a vjp"
) -> None:
    """Refuse data that the core cannot index, or that does not fit in the memory left to this process."""
    longest = max(shape, default=0)
    needed = entries * _BYTES_PER_ENTRY + longest * _BYTES_PER_DIMENSION
    if max(entries, longest) > MAX_INDEX:
        raise TooLargeError(
            f"{name} has shape {shape} and {entries} stored entries, but the limit for each is {MAX_INDEX}, "
            f"and it would need {needed / 2**30:.3g} GiB of memory; {remedy}"
        )
    if needed > _SMALL * _BYTES_PER_ENTRY and needed > (available := core.available_memory("")):
        raise TooLargeError(
            f"{name} with shape {shape} and {entries} stored entries needs about {needed / 2**30:.3g} GiB "
            f"of memory, but {available / 2**30:.3g} GiB are available; {remedy}"
        )


def _check_kind(dtype: Any, name: str) -> None:
    if dtype.kind == "c":
        raise ValueError(f"{name} is complex ({dtype}), but must be real")
    if dtype.kind not in "biufO":
        raise ValueError(f"{name} must hold real numbers, but has dtype {dtype}")


def _check_unmasked(value: Any, name: str, depth: int = 3) -> None:
    """NumPy drops the masks of the arrays in a list, and keeps whatever lies under them."""
    if isinstance(value, list | tuple | deque):
        if depth and not _PLAIN.issuperset(map(type, value)):
            for entry in value:
                _check_unmasked(entry, name, depth - 1)
    elif np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries")


def as_array(value: Any, name: str, finite: bool = True) -> Vector:
    """A new C-ordered float64 array of any shape."""
    if value is None:
        raise ValueError(f"{name} is None, but must hold real numbers")
    if type(value) is not np.ndarray:
        if sp.issparse(value):
            check_size(name, value.shape, int(np.prod(value.shape, dtype=object)))
            value = value.toarray()
        if isinstance(value, range):  # which takes no memory until it is listed
            length = max(0, -((value.start - value.stop) // value.step))
            check_size(name, (length,), length, "check the ends of the range")
        _check_unmasked(value, name)
        try:
            value = np.asanyarray(value)  # a container such as netCDF's may hand over a masked array
        except ValueError as error:
            raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from None
        except MemoryError:
            raise TooLargeError(f"{name} is too large for memory") from None
        _check_unmasked(value, name)
        value = np.asarray(value)
    _check_kind(value.dtype, name)
    if max((value.size, *value.shape)) > _SMALL:
        check_size(name, value.shape, value.size)
    if value.dtype.kind == "O":
        _check_unmasked(list(value.flat), name)
        if any(isinstance(entry, complex | np.complexfloating) for entry in value.flat):
            raise ValueError(f"{name} is complex, but must be real")
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    if finite and not np.isfinite(array).all():
        where = tuple(np.argwhere(~np.isfinite(np.atleast_1d(array)))[0])
        raise _not_finite(name, where, np.atleast_1d(array)[where])
    return array


def _not_finite(name: str, where: tuple[Any, ...], value: float) -> ValueError:
    return ValueError(f"{name}[{', '.join(str(int(i)) for i in where)}] is {value}, but must be finite")


def as_vector(value: Any, name: str, size: int | None = None, finite: bool = True) -> Vector:
    """A new one-dimensional array. Scalars, rows and columns are all vectors."""
    # Every start and every callback's answer passes here, and most need only the copy.
    plain = type(value) is np.ndarray and value.dtype == np.float64 and value.ndim == 1
    if plain and value.size <= _SMALL and size in (None, value.size):
        copy: Vector = value.copy()
        if not finite or np.count_nonzero(np.isfinite(copy)) == copy.size:
            return copy
    array = as_array(value, name, finite)
    if array.ndim != 1:
        if array.size not in (0, max(array.shape, default=1)):
            raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
        array = array.reshape(-1)
    if size is not None and array.size != size:
        raise ValueError(f"{name} has length {array.size}, but must have length {size}")
    return array


def as_matrix(value: Any, name: str, finite: bool = True) -> Matrix:
    """A new dense matrix, or a CSR one with sorted, distinct indices. A vector is one row."""
    if sp.issparse(value):
        return _as_csr(value, name, finite)
    array = as_array(value, name, finite)
    if array.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return array.reshape(0, 0) if array.shape == (0,) else np.atleast_2d(array)


def _as_csr(value: Any, name: str, finite: bool) -> Matrix:
    _check_kind(value.dtype, name)
    check_size(name, value.shape, value.nnz)
    if value.ndim > 2:
        raise ValueError(f"{name} must be a matrix, but has shape {value.shape}")
    try:
        # SciPy's conversions trust the index arrays, so check them first, on a copy.
        value = value.copy()
        if value.format in ("csr", "csc", "bsr"):
            value.check_format(full_check=True)
        if hasattr(value, "data") and value.format != "lil":
            value.data = value.data.astype(np.float64, copy=False)  # before duplicates are summed
        matrix = sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    matrix.sum_duplicates()
    if finite and not np.isfinite(matrix.data).all():
        entry = np.flatnonzero(~np.isfinite(matrix.data))[0]
        row = np.searchsorted(matrix.indptr, entry, side="right") - 1
        raise _not_finite(name, (row, matrix.indices[entry]), matrix.data[entry])
    return matrix


def as_cones(cones: Any) -> NDArray[np.int32]:
    """Cone sizes as an array of positive integers."""
    whole = type(cones) in (list, tuple) and set(map(type, cones)) <= {int}
    if whole and min(cones, default=1) >= 1 and sum(cones) <= MAX_INDEX:
        return np.array(cones, dtype=np.int32)
    sizes = cones
    if not (type(cones) is np.ndarray and cones.ndim == 1 and cones.dtype.kind == "i"):
        sizes = as_vector(cones, "cones")
    bad = sizes < 1 if sizes.dtype.kind == "i" else (sizes < 1) | (sizes != np.floor(sizes))
    if bad.any():
        index = np.flatnonzero(bad)[0]
        raise ValueError(f"cones[{index}] is {sizes[index]:g}, but a cone's size is an integer of at least 1")
    total = sizes.sum(dtype=np.float64)
    if total > MAX_INDEX:
        raise ValueError(f"cones add up to {total:.0f}, but the limit is {MAX_INDEX}")
    return np.array(sizes, dtype=np.int32)


def freeze(array: Matrix) -> Matrix:
    """Make a dense or CSR array read-only, and return it."""
    for part in (array,) if isinstance(array, np.ndarray) else (array.data, array.indices, array.indptr):
        part.setflags(write=False)
    return array


def for_core(matrix: Matrix) -> Any:
    """The form in which the core reads a matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return (*matrix.shape, matrix.indptr, matrix.indices, matrix.data)


def from_core(matrix: Any) -> Matrix:
    """The inverse of `for_core`."""
    if isinstance(matrix, np.ndarray):
        return matrix
    rows, columns, starts, indices, values = matrix
    return sp.csr_array((values, indices, starts), shape=(rows, columns))


def if_plain(value: Any) -> Any:
    """`for_core` of an unchecked array or CSR matrix that is sure to fit in memory; otherwise None."""
    if type(value) is np.ndarray:
        return value if 0 < value.size <= _SMALL else None
    if type(value) in (sp.csr_array, sp.csr_matrix) and len(shape := value.shape) == 2:
        fits = len(value.data) <= _SMALL and shape[0] + shape[1] <= _SMALL
        return (*shape, value.indptr, value.indices, value.data) if fits else None
    return None


def read_back(parts: tuple[Any, Any, Any], columns: int, dense: bool) -> Matrix:
    """A read-only matrix from the core's `(data, indices, indptr)`."""
    shape = (parts[2].size - 1, columns)
    full = parts[0].size == shape[0] * columns  # the core stores the zeros of a matrix that has few
    matrix = parts[0].reshape(shape) if full else sp.csr_array(parts, shape=shape)
    if dense != full:
        matrix = matrix.toarray() if dense else sp.csr_array(matrix)
    return freeze(matrix)
