"""Random numbers for named models, which must never change.

NumPy keeps the raw output of PCG64 stable, but not the distributions that it builds on it.
"""

import numpy as np

from .support.arrays import Array, Floats


def coarse(values: Floats) -> Floats:
    """Round to 32 binary places, so that a platform's last digit cannot change a model."""
    return np.asarray(np.round(values * 2.0**32) / 2.0**32)


class Stream:
    """Draws that depend on the seed alone."""

    def __init__(self, seed: int) -> None:
        self._bits = np.random.PCG64(seed)

    def signs(self, count: int) -> Floats:
        """+1 or -1, from the top bit of each little-endian 32-bit word."""
        words = np.asarray(self._bits.random_raw((count + 1) // 2), dtype="<u8").view("<u4")
        return np.where(words[:count] >> 31, 1.0, -1.0)

    def normals(self, count: int) -> Floats:
        """Standard normal numbers, by the Box-Muller transform."""
        uniform = ((self._bits.random_raw(2 * count) >> np.uint64(12)) + 0.5) / 2.0**52
        return coarse(np.sqrt(-2 * np.log(uniform[::2])) * np.cos(2 * np.pi * uniform[1::2]))

    def shuffled(self, items: Array) -> Array:
        """The items in a random order."""
        return items[np.argsort(self._bits.random_raw(len(items)), kind="stable")]
