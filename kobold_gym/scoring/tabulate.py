"""A policy as a table: an action, or a row of action probabilities, for every state."""

from typing import Any

import numpy as np

from ..exact.action_values import CHUNK
from ..exact.hypercube import INSTEAD
from ..policies.adapt import Player
from ..policies.outputs import PolicyError, checked_output, one_hot, repeats_itself
from ..states import state_spins
from ..support.arrays import Array, Floats
from ..support.machine import require_memory
from ..support.packed import PackedRows
from ..support.threads import ThreadPool

# Bytes for each state beside the probabilities: the vectors of the linear solver.
WORKING_BYTES, _PACKED_WORKING_BYTES = 88, 42


def tabulate(player: Player, pool: ThreadPool, packed: bool = False) -> Any:
    """What a player does in each true state: `(2^N,)` actions or `(2^N, N + 1)` probabilities.

    With `packed`, probabilities come as `PackedRows`.
    """
    model, policy, view = player.model, player.policy, player.view
    n, size = model.n_spins, 1 << model.n_spins
    table: Any = np.empty(size, np.int8)

    def show(start: int, stop: int) -> Any:
        return view.show(model, state_spins(np.arange(start, stop), n))

    def fill(start: int, stop: int) -> None:
        nonlocal table
        output = policy[start:stop] if isinstance(policy, np.ndarray) else policy(show(start, stop))
        part = checked_output(output, n, stop - start, start)
        if (
            start == 0
            and not isinstance(policy, np.ndarray)
            and not repeats_itself(policy, show(0, stop), part.copy(), n)
        ):
            raise PolicyError(
                "the policy gave two different answers for the same states, so it samples or has "
                "memory. Return action probabilities in place of a sample, or use estimate"
            )
        part = as_actions_if_certain(part)
        if part.ndim > table.ndim:
            table = _as_probabilities(table, start, n, packed)
        table[start:stop] = one_hot(part, n) if part.ndim < table.ndim else part

    if view.noise is not None:
        table = _as_probabilities(table, 0, n, packed)
    pool.run("asking the policy", fill, size, view.batch_size(n), in_order=True)
    if view.noise is not None:
        fold_in_noise(table, view.noise, pool)
    return table


def policy_table(player: Player) -> Array:
    """`tabulate`, for a caller that has no threads of its own."""
    with ThreadPool() as pool:
        table: Array = tabulate(player, pool)
    return table


def as_actions_if_certain(outputs: Array) -> Array:
    """Probabilities that are all 0 or 1 are plain actions."""
    certain = outputs.ndim == 2 and np.count_nonzero(outputs) == len(outputs)
    return outputs.argmax(axis=1) if certain else outputs


def _as_probabilities(
    actions: Array, filled: int, n_spins: int, packed: bool
) -> Floats | PackedRows:
    size = len(actions)
    if packed:  # five bytes for each flip's probability
        bytes_per_state = 5 * n_spins + _PACKED_WORKING_BYTES
    else:
        bytes_per_state = 8 * (n_spins + 1) + WORKING_BYTES
    require_memory(
        size * bytes_per_state, f"Evaluating a stochastic policy on {n_spins} spins", INSTEAD
    )
    table = PackedRows(size, n_spins + 1) if packed else np.zeros((size, n_spins + 1))
    for start in range(0, filled, CHUNK):
        rows = slice(start, min(start + CHUNK, filled))
        table[rows] = one_hot(actions[rows], n_spins)
    return table


def fold_in_noise(table: Floats | PackedRows, noise: Floats, pool: ThreadPool) -> Any:
    """Overwrite a table over observed states with its mean for each true state, and return it."""
    for spin in np.flatnonzero(noise).tolist():
        pool.report("folding in noise", spin / len(noise))
        p_wrong = noise[spin]
        for start in range(0, len(table) // 2, CHUNK):
            pairs = np.arange(start, min(start + CHUNK, len(table) // 2))
            up = pairs + (pairs >> spin << spin)  # a 0 put in at bit `spin`
            down = up + (1 << spin)
            if_up, if_down = table[up], table[down]
            table[up] = (1 - p_wrong) * if_up + p_wrong * if_down
            table[down] = (1 - p_wrong) * if_down + p_wrong * if_up
        if isinstance(table, PackedRows):
            table.rewrites += 1
    return table
