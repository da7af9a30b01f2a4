"""Where episodes start, as users give it: uniformly, from some states, or by a distribution."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..states import MAX_INDEXED_SPINS, as_spins, state_index, state_spins
from ..support.arrays import Array, Floats
from ..support.checks import real_array

_SUM_TOLERANCE = 1e-6  # probabilities in float32 sum to 1 only this closely


@dataclass(frozen=True, eq=False)
class Starts:
    """Either `states`, which are equally likely, or `weights`, a probability for each index."""

    n_spins: int
    states: Array | None = None
    weights: Floats | None = None

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """The spins of `count` independent starts."""
        if self.states is not None:
            return np.asarray(random.choice(self.states, count))
        return state_spins(random.choice(1 << self.n_spins, count, p=self.weights), self.n_spins)


def checked_starts(n_spins: int, start: ArrayLike) -> Starts:
    """From one state's spins, a batch of states, or a probability for each state index."""
    given = real_array(start, "start")
    if given.ndim in (1, 2) and given.shape[-1] == n_spins and given.size:
        return Starts(n_spins, as_spins(given, n_spins).reshape(-1, n_spins).astype(np.int8))
    if given.shape != (1 << n_spins,):
        size = f"{1 << n_spins:,}" if n_spins <= MAX_INDEXED_SPINS else f"2^{n_spins}"
        raise ValueError(
            f"start must be {n_spins} spins or {size} probabilities, or a batch of states with one "
            f"in each row, not of shape {given.shape}"
        )
    if given.min() < 0 or abs(given.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError("the probabilities in start must be 0 or more, and sum to 1")
    return Starts(n_spins, weights=given / given.sum())


def start_weights(n_spins: int, start: ArrayLike | None) -> Floats | None:
    """The probability of each state index, or None where the start is uniform."""
    if start is None:
        return None
    starts = checked_starts(n_spins, start)
    if starts.states is None:
        return starts.weights
    return np.bincount(state_index(starts.states), minlength=1 << n_spins) / len(starts.states)


def mean_over(weights: Floats | None, values: Floats) -> float:
    """The mean of a table over the states, from the result of `start_weights`."""
    return float(values.mean() if weights is None else np.einsum("s,s->", weights, values))
