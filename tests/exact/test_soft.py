import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import all_spins, games, moves
from scipy.special import logsumexp, softmax

import kobold_gym as kg


def test_the_reference_figure():
    soft = kg.solve_soft(kg.Game("spin-glass:8,seed=0", gamma=0.9), alpha=0.1)
    assert soft.mean_value == pytest.approx(4.93442235849966, abs=1e-9)


@given(games(gammas=(0.0, 0.5, 0.95, 0.999)), st.sampled_from([1e-4, 0.05, 1.0, 100.0]))
def test_the_values_solve_the_soft_bellman_equation(game, alpha):
    soft, (targets, changes, accepted) = kg.solve_soft(game, alpha), moves(game)
    ahead = game.gamma * soft.values
    q = accepted * (ahead[targets] - changes) + (1 - accepted) * ahead[:, None]
    tolerance = 1e-10 * max(1, soft.values.max()) * (1 - game.gamma)
    assert alpha * logsumexp(q / alpha, axis=1) == pytest.approx(soft.values, abs=tolerance)
    assert soft.q_values == pytest.approx(q, abs=1e-9)
    assert soft(all_spins(game.n_spins)) == pytest.approx(softmax(q / alpha, axis=1), abs=1e-9)


def test_with_no_energy_the_value_is_the_entropy_of_a_uniform_choice():
    soft = kg.solve_soft(kg.Game(kg.IsingModel(np.zeros((3, 3))), gamma=0.8), 0.5)
    assert soft.values == pytest.approx(0.5 * np.log(4) / 0.2)


def test_its_policy_loses_no_more_than_the_largest_bonus():
    game = kg.Game("spin-glass:13")
    regret = kg.evaluate(game, kg.solve_soft(game, 0.01)).regret
    assert 0 < regret < 0.01 * np.log(14) / 0.05


@pytest.mark.parametrize(
    ("game", "alpha", "cause"),
    [
        (kg.Game("chain:3"), 0, "use solve"),
        (kg.Game("chain:3"), float("nan"), "finite"),
        (kg.Game("chain:3", gamma=1.0), 0.1, "without end"),
        (kg.Game("chain:3", gamma=1 - 1e-12), 0.1, "smaller gamma"),
        (kg.Game("chain:60"), 0.1, "memory"),
    ],
)
def test_what_cannot_be_done_is_refused(game, alpha, cause):
    with pytest.raises(ValueError, match=cause):
        kg.solve_soft(game, alpha)
