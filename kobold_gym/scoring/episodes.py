"""What the two ways of playing sampled starts share: simulating them, and following their paths."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import IsingModel, couplings_of, energy_change
from ..policies.outputs import checked_output, one_hot
from ..support.arrays import Array, Floats, Ints

_CACHE_BYTES = 1 << 27
_BYTES_PER_ENTRY = 100  # what a dict spends on each key, beside the key's own bytes
# SciPy takes longer to pick a few sparse rows than NumPy takes to multiply dense ones this short.
_DENSE_UP_TO = 512


@dataclass(frozen=True, eq=False)
class Episodes:
    """Each episode's return, regret (given an optimum) and last energy; and the best state seen."""

    returns: Floats
    regrets: Floats | None
    final_energies: Floats
    best_state: Array


class PolicyCache:
    """A memoryless policy's outputs. It is not called again on a state where it gave an action."""

    def __init__(self, policy: Callable[[Array], Any], n_spins: int) -> None:
        self._policy, self._n_spins = policy, n_spins
        self._known: dict[bytes, int] = {}

    def outputs(self, spins: Array) -> Array:
        """Actions for a batch of states, or probabilities if the policy gives any."""
        if len(self._known) * (self._n_spins // 8 + _BYTES_PER_ENTRY) > _CACHE_BYTES:
            self._known.clear()
        packed = np.packbits(spins < 0, axis=1)
        keys = packed.view(f"V{packed.shape[1]}").ravel().tolist()
        actions = np.array([self._known.get(key, -1) for key in keys], np.int64)
        new = np.flatnonzero(actions < 0)
        if not new.size:
            return actions
        fresh = checked_output(self._policy(spins[new]), self._n_spins, new.size)
        if fresh.ndim == 1:
            for row, action in zip(new.tolist(), fresh.tolist(), strict=True):
                self._known[keys[row]] = action
        outputs = actions if fresh.ndim == 1 else one_hot(actions, self._n_spins)
        outputs[new] = fresh
        return outputs


def chosen_changes(model: IsingModel) -> Callable[[Array, Ints], Floats]:
    """A function that gives `Δ` of one flip in each state of a batch, without finding all N."""
    couplings, n = couplings_of(model), model.n_spins
    dense = couplings.listed.toarray() if n <= _DENSE_UP_TO and not couplings.uniform else None

    def changes(spins: Array, flips: Ints) -> Floats:
        signs = spins[np.arange(len(spins)), flips]
        if couplings.uniform:
            fields = couplings.uniform * (spins.sum(axis=1) - signs)
        elif dense is not None:
            fields = np.einsum("bj,bj->b", dense[flips], spins)
        else:
            rows = couplings.listed[flips].tocoo()
            fields = np.bincount(rows.row, rows.data * spins[rows.row, rows.col], len(spins))
        return np.asarray(energy_change(signs, fields + model.fields[flips], model.level_tolerance))

    return changes
