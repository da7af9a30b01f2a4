"""A policy as a table: an action, or a row of action probabilities, for every state."""

from typing import Any

import numpy as np

from ..exact.hypercube import INSTEAD
from ..policies.adapt import Player
from ..policies.answers import PolicyError, checked_answer, one_hot, repeats_itself
from ..states import state_spins
from ..support.arrays import Array, Floats
from ..support.machine import require_memory
from ..support.threads import ThreadPool

# Bytes for each state beside the probabilities: the vectors of the linear solver.
_WORKING_BYTES = 8 * 16


def tabulate(player: Player, pool: ThreadPool) -> Array:
    """What a player does in each true state: `(2^N,)` actions or `(2^N, N + 1)` probabilities."""
    model, policy, view = player.model, player.policy, player.view
    n, size = model.n_spins, 1 << model.n_spins
    table: Array = np.empty(size, np.int8)

    def show(start: int, stop: int) -> Any:
        return view.show(model, state_spins(np.arange(start, stop), n))

    def fill(start: int, stop: int) -> None:
        nonlocal table
        answer = policy[start:stop] if isinstance(policy, np.ndarray) else policy(show(start, stop))
        part = checked_answer(answer, n, stop - start, start)
        if (
            start == 0
            and not isinstance(policy, np.ndarray)
            and not repeats_itself(policy, show(0, stop), part.copy(), n)
        ):
            raise PolicyError(
                "the policy gave two different answers for the same states, so it samples or has "
                "memory. Return action probabilities in place of a sample, or use estimate"
            )
        if part.ndim == 2 and np.count_nonzero(part) == len(part):
            part = part.argmax(axis=1)  # probabilities that are all 0 or 1 are plain actions
        if part.ndim > table.ndim:
            table = _as_probabilities(table, start, n)
        table[start:stop] = one_hot(part, n) if part.ndim < table.ndim else part

    if view.noise is not None:
        table = _as_probabilities(table, 0, n)
    pool.run("asking the policy", fill, size, view.batch_size(n), in_order=True)
    if view.noise is not None:
        for spin in np.flatnonzero(view.noise).tolist():
            pool.report("folding in noise", spin / n)
            _misread(table, spin, view.noise[spin])
    return table


def _as_probabilities(actions: Array, filled: int, n_spins: int) -> Floats:
    require_memory(
        len(actions) * (8 * (n_spins + 1) + _WORKING_BYTES),
        f"Evaluating a stochastic policy on {n_spins} spins",
        INSTEAD,
    )
    table = np.zeros((len(actions), n_spins + 1))
    table[np.arange(filled), actions[:filled]] = 1.0
    return table


def _misread(table: Floats, spin: int, chance: float) -> None:
    """Mix each state's row with that of the state which differs in `spin`."""
    for start in range(0, len(table) // 2, 1 << 13):
        pairs = np.arange(start, min(start + (1 << 13), len(table) // 2))
        up = pairs + (pairs >> spin << spin)
        down = up + (1 << spin)
        seen_up, seen_down = table[up], table[down]
        table[up] = (1 - chance) * seen_up + chance * seen_down
        table[down] = (1 - chance) * seen_down + chance * seen_up


def policy_table(player: Player) -> Array:
    """`tabulate`, for a caller that has no threads of its own."""
    with ThreadPool() as pool:
        return tabulate(player, pool)
