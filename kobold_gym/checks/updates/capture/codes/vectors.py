"""Vectors, which are recognised by their numbers, or by their signs if they are normalised."""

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

_ROWS_SAMPLED = 7  # to tell whether a batch holds observations: some may be padding, but hardly all


class Vectors(Code):
    """Random numbers between two bounds. Each environment has its own, and they share their ids."""

    def __init__(self, episodes: Episodes, low: Array, high: Array) -> None:
        super().__init__(episodes)
        self._low, self._high = low, high
        self._n_drawn, self._last_shares = 0, np.zeros(low.shape)
        self._ids: dict[bytes, int] = {}
        if isinstance(episodes.code, Vectors):
            self._ids = episodes.code._ids

    def draw(self, observation_id: int) -> Array:
        shares = self.episodes.observation_random.random(self._low.shape)
        if self.episodes.scenario.signs:
            # A normaliser keeps a sign only once it has seen both, so the first two are opposites.
            shares = 1 - self._last_shares if self._n_drawn == 1 else shares.round()
            self._last_shares = shares
        self._n_drawn += 1
        observation = (self._low + shares * (self._high - self._low)).astype(np.float32)
        observation = np.asarray(observation, self._low.dtype)
        self._ids[self._keys(observation.reshape(1, -1))[0]] = observation_id
        return observation

    def note_real(self, observation: Array) -> None:
        if observation.any():  # zeros would match padding, and many hidden layers
            self._ids[self._keys(observation.reshape(1, -1))[0]] = REAL

    def may_hold(self, module: nn.Module, inputs: Tensor) -> bool:
        own, shape = self._low.shape, tuple(inputs.shape)
        return bool(shape) and (shape[-1] >= math.prod(own) or shape[-len(own) :] == own)

    def identify(self, inputs: Tensor) -> Ints:
        """A row may hold more than the observation: earlier frames before it, an action after."""
        array, size = to_numpy(inputs), self._low.size
        if array.shape[-1] < size:
            array = array.reshape(*array.shape[: -self._low.ndim], size)
        rows = array.reshape(-1, array.shape[-1])
        for columns in (rows[:, -size:], rows[:, :size]):
            sample = columns[:: 1 + len(columns) // _ROWS_SAMPLED]
            if any(key in self._ids for key in self._keys(sample)):
                ids = np.array([self._ids.get(key, UNKNOWN) for key in self._keys(columns)])
                if ids.min() < NONE:
                    ids[(ids == UNKNOWN) & ~columns.any(axis=1)] = NONE
                return ids.reshape(array.shape[:-1])
        return np.where(array.any(axis=-1), UNKNOWN, NONE)

    def _keys(self, rows: Array) -> list[bytes]:
        codes = rows > 0 if self.episodes.scenario.signs else rows.astype(np.float32, copy=False)
        return [code.tobytes() for code in codes]
