"""The paper's own two methods, written to be read. `solve` and `evaluate` are far faster."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..game import Game
from ..support.arrays import Floats
from ..support.checks import real_number, whole_number
from .all_states import flip_changes, intended_moves, require_room, sum_to_roots


def value_iteration(
    game: Game, tolerance: float = 1e-5, *, max_sweeps: int = 100_000
) -> tuple[Floats, int]:
    """An approximation to `V*` by state index, and the sweeps that it took from `V = 0`.

    Each sweep sets `V(s) ← max(γV(s), max_i p_i (−Δ_i + γV(s^i)) + (1 − p_i) γV(s))`.

    Args:
        game: The game.
        tolerance: Stop when `‖V_{k+1} − V_k‖² / 2^N` is below this. The default is the paper's.
            It is no bound on the error: a small step can be far from the fixed point.
        max_sweeps: Raise `ValueError` if the rule has not been met after this many sweeps.
    """
    require_room(game, "Value iteration", per_state=48, per_flip=56)
    if real_number(tolerance, "tolerance") <= 0:
        raise ValueError(f"tolerance must be above 0, not {tolerance}")
    max_sweeps = whole_number(max_sweeps, "max_sweeps")
    changes = flip_changes(game)
    accepted = game.acceptance_probability(changes)
    neighbours = np.arange(len(changes))[:, None] ^ (1 << np.arange(game.n_spins))

    values = np.zeros(len(changes))
    for sweep in range(1, max_sweeps + 1):
        staying = game.gamma * values
        flipping = accepted * (staying[neighbours] - changes) + (1 - accepted) * staying[:, None]
        previous, values = values, np.maximum(staying, flipping.max(axis=1))
        if np.mean((values - previous) ** 2) < tolerance:
            return values, sweep
    raise ValueError(
        f"value iteration did not meet tolerance={tolerance:g} in max_sweeps={max_sweeps} sweeps"
    )


def closed_form(game: Game, policy: Any = None, *, observation: str | None = None) -> Floats:
    """The value of a deterministic policy by state index, as `V = (I − γDP)⁻¹ Ũ`.

    `P` is the 0/1 matrix of intended moves, `D = diag(R)` with `R = p / (1 − γ + γp)`, and
    `Ũ = −ΔR`. Waiting counts as a move with `R = 0`, which keeps the matrix regular at γ = 1.

    Args:
        game: The game.
        policy: A deterministic policy in any form that `evaluate` takes; by default the optimum.
        observation: As for `evaluate`.

    Raises:
        ValueError: When the policy is stochastic, or has a cycle at γ = 1.
    """
    require_room(game, "The closed form", per_state=1024)
    targets, changes = intended_moves(game, policy, observation)
    states, gamma = np.arange(len(targets)), game.gamma
    moving = (targets != states).astype(np.float64)
    if gamma == 1:
        sum_to_roots(targets, moving)  # refuses a cycle, which would make the matrix singular
        reach = moving  # R = 1 even where p underflows
    else:
        accepted = game.acceptance_probability(changes) * moving
        reach = accepted / (1 - gamma + gamma * accepted)

    identity = sparse.eye_array(len(states))
    moves = sparse.csr_array((np.ones(len(states)), (states, targets)), shape=identity.shape)
    system = identity - gamma * sparse.diags_array(reach) @ moves
    return np.asarray(spsolve(system.tocsc(), -changes * reach) + 0.0)
