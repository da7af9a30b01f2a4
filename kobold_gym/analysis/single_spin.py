"""One spin in a field, the paper's Zener example."""

import numpy as np

from ..game import Game, require_game
from ..support.arrays import Floats


def single_spin_values(game: Game) -> Floats:
    """`V*` of a one-spin game in closed form, by state index: spin up, then spin down.

    With `E = h s`, the kobold flips when `s` and `h` have the same sign, and otherwise waits.
    The upper state is worth `2|h| p / (1 − γ + γp)`, where `p` accepts the drop, and the lower 0.
    """
    require_game(game)
    if game.n_spins != 1:
        raise ValueError(f"this closed form is for one spin, and the game has {game.n_spins}")
    drops = np.maximum(-game.model.energy_changes([[1], [-1]])[:, 0], 0.0)
    accepted = game.acceptance_probability(-drops)
    return np.asarray(drops * accepted / (1 - game.gamma + game.gamma * accepted) + 0.0)
