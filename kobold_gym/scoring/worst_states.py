"""The states in which a policy loses most."""

from typing import Any

import numpy as np

from ..policies.adapt import Player
from ..policies.answers import one_hot
from ..states import as_signs, state_spins
from .evaluate import Evaluation


def worst_states(player: Player, result: Evaluation, count: int) -> list[dict[str, Any]]:
    """Up to `count` states of largest regret, with the player's likeliest move and the optimal one.

    The player's move is the one that it makes when no spin is misread.
    """
    model, n, best = player.model, player.model.n_spins, result.optimum
    regrets = best.values - result.values
    states = np.argpartition(-regrets, min(64, len(regrets) - 1))[:64]
    states = states[np.lexsort((states, -regrets[states]))][:count]
    spins = state_spins(states, n)
    answers = player.answers(spins)
    chances = answers if answers.ndim == 2 else one_hot(answers, n)
    changes = np.pad(model.energy_changes(spins), ((0, 0), (0, 1)))
    taken, optimal = chances.argmax(axis=1), best.action(spins)
    return [
        {
            "spins": as_signs(spins[k]),
            "regret": float(regrets[state]),
            "action": int(taken[k]),
            "chance": float(chances[k, taken[k]]),
            "change": float(changes[k, taken[k]]),
            "optimal_action": int(optimal[k]),
            "optimal_change": float(changes[k, optimal[k]]),
        }
        for k, state in enumerate(states)
        if regrets[state] > result.error_bound
    ]
