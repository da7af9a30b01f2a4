"""Which games can be shown, and the start that shows them best."""

import numpy as np

import kobold_gym as kg
from kobold_gym.analysis.all_states import sum_to_roots
from kobold_gym.protocol import make_policy
from kobold_gym.support.arrays import Array

MAX_SPINS = 14  # the page solves the game again at every move of a slider


def require_small(game: kg.Game) -> None:
    """Refuse a game that is too large to show."""
    if game.n_spins > MAX_SPINS:
        raise kg.TooLargeError(
            f"play and race take up to {MAX_SPINS} spins, and this model has {game.n_spins:,}. "
            "The environment's render modes show a model of any size"
        )


def telling_start(best: kg.Solution) -> Array:
    """The highest state from which the kobold climbs on its way to a lower end than greedy's.

    Where there is none, the highest state of all.
    """
    game = best.game
    spins = kg.state_spins(np.arange(1 << game.n_spins), game.n_spins)
    energies = game.model.energy(spins)
    # Rounding must not choose between equal energies, or the start would vary with the platform.
    heights = np.round((energies - game.model.offset) / (game.model.energy_scale or 1), 9)
    kobold_ends, climbs = _follow(best.actions, heights)
    greedy_ends, _ = _follow(make_policy("greedy", game)(spins), heights)
    telling = climbs & (heights[kobold_ends] < heights[greedy_ends])
    return np.asarray(spins[np.lexsort((-heights, ~telling))[0]])


def _follow(actions: Array, heights: Array) -> tuple[Array, Array]:
    """Where a policy with no cycle comes to rest from each state, and whether it climbs first."""
    states = np.arange(len(actions))
    wait = len(states).bit_length() - 1
    ahead = np.where(actions == wait, states, states ^ (1 << actions))
    ends, climbs = sum_to_roots(ahead, (heights[ahead] > heights).astype(np.int64))
    return ends, climbs > 0
