"""States as spins and as indices: bit `i` of an index is set when spin `i` is -1."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .support.arrays import Array

MAX_INDEXED_SPINS = 62


def require_indexable(n_spins: int) -> None:
    """Refuse a model whose states do not fit a 64-bit index."""
    if n_spins > MAX_INDEXED_SPINS:
        raise ValueError(
            f"states have an index up to {MAX_INDEXED_SPINS} spins, and this model has {n_spins}"
        )


def as_spins(spins: ArrayLike, n_spins: int) -> Array:
    """Check that `spins` is one state, shape `(N,)`, or a batch, `(..., N)`, of +1 and -1."""
    array = np.asarray(spins)
    if array.ndim == 0 or array.shape[-1] != n_spins:
        raise ValueError(f"expected {n_spins} spins in the last axis, got shape {array.shape}")
    if array.dtype.kind not in "iuf" or not (np.abs(array) == 1).all():
        raise ValueError("every spin must be +1 or -1")
    return array


def lowest_bits(numbers: Array, count: int) -> Array:
    """A row of `count` booleans for each number, the least significant first."""
    octets = np.ascontiguousarray(numbers, dtype="<i8").reshape(-1, 1).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=count, bitorder="little").view(np.bool_)


def state_spins(index: ArrayLike, n_spins: int, dtype: DTypeLike = np.int8) -> Array:
    """Convert a state index, or an array of them, to spins. It is the inverse of `state_index`.

    The result has the shape of `index`, plus a last axis of length `n_spins`.
    """
    require_indexable(n_spins)
    index = np.asarray(index)
    if index.dtype.kind not in "iu" or (
        index.size and (index.min() < 0 or int(index.max()) >> n_spins)
    ):
        raise ValueError(f"a state index must be an integer from 0 to {2**n_spins - 1}")
    bits = lowest_bits(index, n_spins).view(np.int8)
    return (1 - 2 * bits).astype(dtype, copy=False).reshape(*index.shape, n_spins)


def state_index(spins: ArrayLike) -> Any:
    """Convert spins to a state index, which is the state's row in every table over the states.

    Bit `i` of the index is set when spin `i` is −1. One state gives an int, and a batch gives an
    int64 array. It works for up to 62 spins.
    """
    array = np.atleast_1d(spins)
    n_spins = array.shape[-1]
    require_indexable(n_spins)
    index = (as_spins(array, n_spins) < 0) @ (1 << np.arange(n_spins, dtype=np.int64))
    return int(index) if array.ndim == 1 else index


def as_signs(spins: Iterable[int]) -> str:
    """One state as text, such as `++-+`."""
    return "".join("+" if spin > 0 else "-" for spin in spins)
