import numpy as np
import pytest
from plain import random_model

import kobold_gym as kg


@pytest.mark.parametrize("n_spins", [1, 15, 16, 17, 40])
def test_lookahead_plans_two_flips_for_any_number_of_spins(n_spins):
    game, agent = kg.Game(random_model(n_spins, 0), 0.7, 0.9), kg.make_agent("lookahead")
    spins = np.random.default_rng(0).choice([-1, 1], (50, n_spins))

    def worth(states, ahead):
        changes = game.model.energy_changes(states)
        accepted = game.acceptance_probability(changes)
        return np.maximum(accepted / (0.1 + 0.9 * accepted) * (0.9 * ahead - changes), 0)

    flipped = spins[:, None] * (1 - 2 * np.eye(n_spins, dtype=int))
    worths = worth(spins, worth(flipped, 0).max(axis=-1))
    expected = np.where(worths.max(axis=1) > 0, worths.argmax(axis=1), n_spins)
    assert np.array_equal(agent.fit(kg.Briefing(agent, game))(spins), expected)
