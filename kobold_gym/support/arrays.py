"""The array types that signatures use, and what NumPy lacks for working with arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_CACHE_LINE = 64  # bytes


def frozen(array: Array) -> Array:
    """Mark an array read-only and return it."""
    array.flags.writeable = False
    return array


def read_only(array: Array) -> Array:
    """A read-only view. Numba compiles a kernel again for an array that differs only in that."""
    return frozen(np.asarray(array).view())


def aligned_empty(size: int) -> Floats:
    """An array that starts on a cache line, from which vector registers load faster."""
    return _from_cache_line(np.empty(size + _CACHE_LINE // 8), size)


def aligned_zeros(size: int) -> Floats:
    """Zeros that start on a cache line."""
    return _from_cache_line(np.zeros(size + _CACHE_LINE // 8), size)


def _from_cache_line(spare: Floats, size: int) -> Floats:
    start = -spare.ctypes.data % _CACHE_LINE // spare.itemsize
    return spare[start : start + size]


def aligned(table: Floats) -> Floats:
    """A contiguous copy that starts on a cache line."""
    copy = aligned_empty(table.size).reshape(table.shape)
    copy[...] = table
    return copy


def map_parts(function: Callable[[Any], Any], batch: Any) -> Any:
    """Apply `function` to an array, or to each array in a dict such as a `graph` observation."""
    if isinstance(batch, dict):
        return {name: map_parts(function, part) for name, part in batch.items()}
    return function(batch)


def joined(batches: list[Any], join: Callable[[list[Any]], Any] = np.concatenate) -> Any:
    """Arrays, or dicts of arrays, as one array or one dict."""
    if isinstance(batches[0], dict):
        return {name: joined([batch[name] for batch in batches], join) for name in batches[0]}
    return join(batches)
