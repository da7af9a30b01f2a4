import numpy as np
import pytest
from plain import chain_of, energies, policy_of, random_model
from scipy import stats

import kobold_gym as kg

GAME = kg.Game(random_model(6, 4), 2.0, 0.7)


@pytest.mark.parametrize(
    ("agent", "episodes", "confidence", "faults"),
    [
        ("greedy", 128, 0.95, {}),
        ("metropolis", 64, 0.8, {}),
        ("metropolis", 24, 0.8, {"hidden": [2]}),
        ("bellman", 128, 0.9, {"noise": 0.1}),
    ],
)
def test_intervals_cover_the_exact_value_at_the_stated_rate(agent, episodes, confidence, faults):
    policy, trials = policy_of(agent, GAME), 250
    exact = kg.evaluate(GAME, policy, **faults).mean_value
    options = {"episodes": episodes, "confidence": confidence, **faults}
    intervals = [kg.estimate(GAME, policy, seed=seed, **options).interval for seed in range(trials)]
    covered = sum(low <= exact <= high for low, high in intervals)
    assert stats.binomtest(covered, trials, confidence).pvalue > 0.01


def test_a_policy_with_memory_over_a_given_horizon():
    class InTurn:
        def reset(self, episodes):
            self.step = -1

        def __call__(self, seen):
            self.step += 1
            return np.full(len(seen), self.step % 6)

    expected, spread = 0.0, np.full(64, 1 / 64)
    for step in range(9):
        transitions, rewards = chain_of(GAME, np.full(64, step % 6))
        expected += GAME.gamma**step * spread @ rewards
        spread = spread @ transitions
    result = kg.estimate(GAME, InTurn(), episodes=50_000, horizon=9, confidence=0.999)
    assert result.interval[0] < expected < result.interval[1] < result.interval[0] + 0.1
    assert result.best_energy == pytest.approx(energies(GAME.model).min())
    assert result.best_energy == GAME.model.energy(result.best_state)


@pytest.mark.parametrize("agent", ["greedy", "metropolis", "lookahead"])
def test_remembering_answers_changes_nothing(agent):
    game = kg.Game("spin-glass:40", gamma=0.9)
    plain, quick = (
        kg.estimate(game, policy_of(agent, game), episodes=16, memoryless=m) for m in (False, True)
    )
    assert np.array_equal(plain.returns, quick.returns)


def test_a_model_far_past_any_table():
    game = kg.Game("curie-weiss:300", gamma=0.99)
    best = kg.solve(game)
    low, high = kg.estimate(game, best, episodes=256, confidence=0.999).interval
    assert low < best.mean_value < high


def test_gamma_one_asks_for_a_horizon():
    game = kg.Game("chain:5", gamma=1.0)
    with pytest.raises(ValueError, match="give a horizon"):
        kg.estimate(game, policy_of("greedy", game))
    flat = kg.Game("single-spin:1", gamma=1.0)
    assert kg.estimate(flat, policy_of("metropolis", flat)).interval == (0, 0)


def test_a_policy_that_samples_is_asked_at_every_step():
    random = np.random.default_rng(0)
    result = kg.estimate(GAME, lambda seen: random.integers(0, 6, len(seen)), memoryless=True)
    exact = kg.evaluate(GAME, policy_of("metropolis", GAME)).mean_value
    assert result.interval[0] < exact < result.interval[1]


def test_an_event_too_rare_to_be_seen_does_not_collapse_the_interval():
    best = kg.solve(game := kg.Game("single-spin:1,field=2"))
    intervals = [kg.estimate(game, best, episodes=32, seed=seed).interval for seed in range(100)]
    assert sum(low <= best.mean_value <= high for low, high in intervals) >= 90
