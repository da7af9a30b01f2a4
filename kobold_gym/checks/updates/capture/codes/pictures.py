"""Pictures, which carry their id as a bar code.

The vertical stripes survive cropping, greying, scaling and resizing. A bright stripe at each end
shows where the bits lie, and a dark margin leaves room to crop.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor, nn

from ...trace import NONE
from ..episodes import REAL, UNKNOWN, Code, Episodes
from ..tensors import to_numpy

if TYPE_CHECKING:
    from .....support.arrays import Array, Ints

SMALLEST_SIDE = 42  # pixels; in a smaller picture the stripes run together
_N_BITS, _MARGIN = 18, 0.12
_N_STRIPES, _N_NUMBERS = _N_BITS + 2, 2**_N_BITS
_FACTOR = 162_013  # odd, so it permutes the numbers; a misread one then seldom gives a known id
_INVERSE = pow(_FACTOR, -1, _N_NUMBERS)
_SUBPIXELS = 8  # averaged in each pixel, so that a narrow picture keeps its stripes' edges
_MIXES_OF_REAL = 4  # different rows that one real picture may give, as in a stack of frames


def width_axis(shape: tuple[int, ...]) -> int | None:
    """The axis along which a picture's rows run, or None if this shape is no picture's."""
    sides = [axis for axis, size in enumerate(shape) if size >= SMALLEST_SIDE]
    return sides[-1] if len(sides) >= 2 else None


class Pictures(Code):
    """Bar codes in the shape and type of a real picture, the same in each channel and frame."""

    def __init__(self, episodes: Episodes, real: Array) -> None:
        super().__init__(episodes)
        axis = width_axis(real.shape)
        assert axis is not None
        self._shape, self._dtype = real.shape, real.dtype
        self._row_shape = (real.shape[axis],) + (1,) * (real.ndim - axis - 1)
        self._bright = 255 if np.issubdtype(real.dtype, np.integer) else 1
        places = (np.arange(real.shape[axis] * _SUBPIXELS) + 0.5) / real.shape[axis] / _SUBPIXELS
        stripes = np.floor((places - _MARGIN) / (1 - 2 * _MARGIN) * _N_STRIPES)
        self._stripes = np.clip(stripes, -1, _N_STRIPES).astype(np.int64)
        self._offset = int(episodes.observation_random.integers(_N_NUMBERS))
        self._n_real, self._real_rows = 0, set[bytes]()
        self._input_shape: tuple[int, ...] | None = None

    def draw(self, observation_id: int) -> Array:
        number = (observation_id * _FACTOR + self._offset) % _N_NUMBERS
        is_bright = np.array([1, *(number >> np.arange(_N_BITS) & 1), 1, 0])  # last, the margins
        row = is_bright[self._stripes].reshape(-1, _SUBPIXELS).mean(axis=1) * self._bright
        return np.broadcast_to(row.astype(self._dtype).reshape(self._row_shape), self._shape)

    def note_real(self, observation: Array) -> None:
        self._n_real += 1

    def may_hold(self, module: nn.Module, inputs: Tensor) -> bool:
        """Only a first layer is asked, whose input has a known layout."""
        if self._n_unchanged_axes(inputs):
            return True
        if isinstance(module, nn.Conv2d):
            shape = tuple(inputs.shape[-3:])
            fits = min(shape[1:]) >= SMALLEST_SIDE
        elif isinstance(module, nn.Linear):  # a flattened square
            shape = tuple(inputs.shape[-1:])
            fits = math.isqrt(shape[0]) ** 2 == shape[0] >= SMALLEST_SIDE**2
        else:
            return False
        return fits and self._input_shape in (None, shape)

    def identify(self, inputs: Tensor) -> Ints:
        """Of the frames in a stack, the newest has the largest id."""
        pictures, shape = to_numpy(inputs), tuple(inputs.shape[-3:])
        if n_axes := self._n_unchanged_axes(inputs):
            pictures = pictures.reshape(*pictures.shape[:-n_axes], 1, *self._shape)
        elif inputs.ndim < 3 or inputs.shape[-1] >= SMALLEST_SIDE**2:
            side, shape = math.isqrt(shape[-1]), shape[-1:]
            pictures = pictures.reshape(*pictures.shape[:-1], 1, side, side)
        height, width = pictures.shape[-2:]
        # Two rows must agree. If the script has swapped the axes, they are columns.
        rows = pictures[..., [height // 4, height // 2], :]
        columns = pictures[..., [width // 4, width // 2]].swapaxes(-1, -2)
        is_upright = np.ptp(rows, axis=-1).sum() >= np.ptp(columns, axis=-1).sum()
        read = self._read(rows if is_upright else columns)
        ids = np.asarray(np.where(read[..., 0] == read[..., 1], read[..., 0], UNKNOWN).max(axis=-1))
        if (ids > NONE).any() and not n_axes:
            self._input_shape = shape
        if self._input_shape is not None or n_axes:
            for index in map(tuple, np.argwhere(ids == UNKNOWN)):
                ids[index] = self._without_code(pictures[index])
        return ids

    def _n_unchanged_axes(self, inputs: Tensor) -> int:
        """A table of floats may be no picture at all, and go into a network as it is, or flat."""
        if len(self._shape) != 2 or not np.issubdtype(self._dtype, np.floating):
            return 0
        if inputs.shape[-1:] == (math.prod(self._shape),):
            return 1
        return 2 if inputs.ndim <= 3 and inputs.shape[-2:] == self._shape else 0

    def _read(self, rows: Array) -> Ints:
        """The id in each row of pixels."""
        low, high = rows.min(axis=-1, keepdims=True), rows.max(axis=-1, keepdims=True)
        shades = np.nan_to_num((rows - low) / np.where(high > low, high - low, 1))
        width = rows.shape[-1]
        start, end = _first_edge(shades), width - 1 - _first_edge(shades[..., ::-1])
        centres = start + (end - start) * (np.arange(_N_BITS) + 1.5) / _N_STRIPES
        left = np.clip(np.floor(centres).astype(np.int64), 0, width - 2)
        before, after = (np.take_along_axis(shades, left + k, axis=-1) for k in (0, 1))
        bits = before + (centres - left) * (after - before) > 0.5
        ids = (bits @ 2 ** np.arange(_N_BITS) - self._offset) * _INVERSE % _N_NUMBERS
        return np.where((high > low)[..., 0] & (ids < len(self.episodes)), ids, UNKNOWN)

    def _without_code(self, picture: Array) -> int:
        """Preprocessing has changed a real picture, so it is known only by how few there are."""
        if not picture.any():
            return NONE
        key = picture[:, ::4, ::4].tobytes()
        if len(self._real_rows) < _MIXES_OF_REAL * self._n_real:
            self._real_rows.add(key)
        return REAL if key in self._real_rows else UNKNOWN


def _first_edge(shades: Array) -> Array:
    """Where each row first turns bright, to a fraction of a pixel."""
    first = np.argmax(shades > 0.5, axis=-1)[..., None]
    inside = np.take_along_axis(shades, first, axis=-1)
    outside = np.take_along_axis(shades, np.maximum(first - 1, 0), axis=-1) * (first > 0)
    return np.asarray(first - (inside - 0.5) / np.maximum(inside - outside, 1e-6))
