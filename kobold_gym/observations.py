"""What an agent sees of a state."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .model import IsingModel, couplings_of, energy_change
from .states import require_indexable, state_index
from .support.arrays import Array, Floats
from .support.checks import real_array, whole_number
from .support.machine import TooLargeError

OBSERVATIONS = ("spins", "gains", "index", "graph")
MAX_GRAPH_SPINS = 2048


@dataclass(frozen=True, eq=False)
class View:
    """A kind of observation, with its `noise` and `hidden` settings.

    Noise is applied to the spins first, and the rest of the observation is computed from them.
    """

    observation: str
    noise: Floats | None  # each spin's chance of being misread, or None if all are 0
    hidden: tuple[int, ...]

    @classmethod
    def checked(
        cls, model: IsingModel, observation: str, noise: ArrayLike = 0.0, hidden: Iterable[int] = ()
    ) -> "View":
        """A view from users' arguments."""
        n = model.n_spins
        if observation not in OBSERVATIONS:
            raise ValueError(
                f"observation must be one of {', '.join(OBSERVATIONS)}, not {observation!r}"
            )
        if observation == "index":
            require_indexable(n)
        if (
            observation in ("gains", "graph")
            and model.flip_scale
            and not (1e-30 < model.flip_scale < 1e30)
        ):
            raise ValueError("this model's energies do not fit float32: change their unit")
        if observation == "graph" and n > MAX_GRAPH_SPINS:
            raise TooLargeError(
                f"the graph observation holds an N × N matrix, and stops at {MAX_GRAPH_SPINS} "
                f"spins; this model has {n:,}"
            )
        chances = real_array(noise, "noise")
        if chances.shape not in ((), (n,)) or chances.min() < 0 or chances.max() > 1:
            raise ValueError(f"noise must be a probability, or one for each of the {n} spins")
        if not isinstance(hidden, Iterable):
            raise ValueError(f"hidden must list the spins to hide, such as [0, 3], not {hidden!r}")
        unseen = tuple(sorted({whole_number(spin, "a hidden spin", least=0) for spin in hidden}))
        if unseen and unseen[-1] >= n:
            raise ValueError(f"cannot hide spin {unseen[-1]}: the spins are 0 to {n - 1}")
        if unseen and observation not in ("spins", "graph"):
            raise ValueError(
                f"the {observation} observation cannot leave a spin out. Use spins or graph, or "
                "give those spins noise 0.5, which shows a coin toss in their place"
            )
        return cls(observation, chances + np.zeros(n) if chances.any() else None, unseen)

    def space(self, model: IsingModel, any_model: bool = False) -> spaces.Space[Any]:
        """The space of one observation. With `any_model`, it holds other models of this size."""
        n = model.n_spins
        spins = spaces.Box(-1.0, 1.0, (n,), np.float32)
        if self.observation == "spins":
            return spins
        if self.observation == "index":
            return spaces.Discrete(2**n)
        # Sampling from a space needs its width, twice the bound, to be finite too.
        bound = np.float32(1e31 if any_model else 1.001 * model.flip_scale + 1)
        if self.observation == "gains":
            high = np.repeat(np.array([1, bound], np.float32), n)
            return spaces.Box(-high, high, dtype=np.float32)
        couplings, fields = (spaces.Box(-bound, bound, s, np.float32) for s in ((n, n), (n,)))
        return spaces.Dict({"spins": spins, "couplings": couplings, "fields": fields})

    def misread(self, spins: Array, random: np.random.Generator) -> Array:
        """The spins as one noisy look reports them."""
        if self.noise is None:
            return spins
        return np.where(random.random(spins.shape) < self.noise, -spins, spins)

    def visible(self, spins: Array) -> Array:
        """A float32 copy of the spins, with 0 for those that are hidden."""
        seen = spins.astype(np.float32)
        if self.hidden:
            seen[..., self.hidden] = 0.0
        return seen

    def show(self, model: IsingModel, spins: Array, local_fields: Floats | None = None) -> Any:
        """A new observation of one state as it was read, or of each state in a batch.

        `local_fields`, where they are known, save computing every gain afresh.
        """
        if self.observation == "index":
            return np.int64(state_index(spins))
        if self.observation == "gains":
            if local_fields is None:
                changes = model.energy_changes(spins)
            else:
                changes = energy_change(spins, local_fields, model.level_tolerance)
            return np.concatenate([spins, 0.0 - changes], -1, dtype=np.float32)
        seen = self.visible(spins)
        if self.observation == "spins":
            return seen
        couplings, fields = couplings_of(model).single_precision, model.fields.astype(np.float32)
        return {
            "couplings": np.tile(couplings, (*spins.shape[:-1], 1, 1)),
            "fields": np.tile(fields, (*spins.shape[:-1], 1)),
            "spins": seen,
        }

    def batch_size(self, n_spins: int) -> int:
        """How many observations to show a policy at once."""
        numbers = n_spins * (n_spins if self.observation == "graph" else 1)
        return max(1, min(1 << 14, (1 << 22) // numbers))
