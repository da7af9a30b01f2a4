"""Steepest descent."""

from typing import Any

import numpy as np

from kobold_gym import Briefing, Policy


class Greedy:
    """Takes the steepest strictly downhill flip, the lowest index among equals, or else waits.

    An optimum whose strategy is `greedy` can beat it, because that may also make level moves.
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
