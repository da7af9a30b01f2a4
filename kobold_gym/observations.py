"""What an agent sees of a state."""

from typing import Any

import numpy as np
from gymnasium import spaces

from .arrays import Array
from .model import IsingModel
from .states import require_indexable, state_index

OBSERVATIONS = ("spins", "gains", "index")


def observation_space(model: IsingModel, observation: str) -> spaces.Space[Any]:
    """The space of one observation. It also checks that the mode suits the model."""
    n = model.n_spins
    if observation == "spins":
        return spaces.Box(-1.0, 1.0, (n,), np.float32)
    if observation == "gains":
        if model.flip_scale > 1e38:
            raise ValueError("this model's gains overflow float32; change the unit of energy")
        largest = np.nextafter(np.float32(model.flip_scale), np.float32(np.inf))
        high = np.repeat(np.array([1, largest if model.flip_scale else 1], np.float32), n)
        return spaces.Box(-high, high, dtype=np.float32)
    if observation == "index":
        require_indexable(n)
        return spaces.Discrete(2**n)
    raise ValueError(f"observation must be one of {', '.join(OBSERVATIONS)}, not {observation!r}")


def observe(model: IsingModel, spins: Array, observation: str) -> Any:
    """A new array of what an agent sees of one state, or of each state in a batch."""
    if observation == "index":
        return np.int64(state_index(spins))
    if observation == "gains":
        return np.concatenate([spins, 0.0 - model.energy_changes(spins)], -1, dtype=np.float32)
    return spins.astype(np.float32)
