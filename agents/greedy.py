"""The agent `greedy`: steepest descent on the energy."""

from typing import Any

import numpy as np

from kobold_gym import Briefing, Policy


class Greedy:
    """Tries the flip with the largest positive reward, and waits if there is none.

    In a tie it takes the lowest spin. It can be worse than optimal even in a game whose
    `Solution.strategy` is `greedy`, because optimal play there may use flips with a reward of 0.
    """

    knows = "model"
    seedless = True

    def fit(self, briefing: Briefing) -> Policy:
        model = briefing.game.model

        def policy(spins: Any) -> Any:
            changes = model.energy_changes(spins)
            steepest = changes.min(axis=1, keepdims=True)
            best = (changes <= steepest + model.level_tolerance) & (changes < 0)
            return np.where(steepest[:, 0] < 0, best.argmax(axis=1), model.n_spins)

        return policy
