"""The master equation: how play moves a distribution over the states."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..game import Game
from ..states import state_index
from ..support.arrays import Floats
from ..support.checks import real_array
from .all_states import flipped


def starting_distribution(game: Game, start: ArrayLike | None) -> Floats:
    """The chance of each state, from nothing (uniform), one state's spins, or such chances."""
    n, size = game.n_spins, 1 << game.n_spins
    if start is None:
        return np.full(size, 1 / size)
    given = real_array(start, "start")
    if given.shape == (n,):
        return np.asarray(np.arange(size) == state_index(given), np.float64)
    if given.shape != (size,):
        raise ValueError(
            f"start must be {n} spins or {size:,} probabilities, not of shape {given.shape}"
        )
    if given.min() < 0 or abs(given.sum() - 1) > 1e-6:
        raise ValueError("the probabilities in start must be 0 or more, and sum to 1")
    return np.asarray(given / given.sum())


def distributions(start: Floats, rates: Floats, steps: int) -> Iterator[Floats]:
    """The distribution at steps 0 to `steps`, when spin `i` flips in `s` with `rates[s, i]`."""
    staying = np.maximum(0.0, 1 - rates.sum(axis=1))
    now = start
    yield now
    for _ in range(steps):
        before, now = now, now * staying
        for spin, rate in enumerate(rates.T):
            now += flipped(before * rate, spin)
        yield now
