from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from plain import all_spins, occupancy_of, policy_values, q_of, value_iteration

import kobold_gym as kg

sb3 = pytest.importorskip("stable_baselines3")
torch = pytest.importorskip("torch")
from kobold_gym.sb3 import DiagnosisCallback  # noqa: E402

GAME = kg.Game("spin-glass:5,field=0.2", gamma=0.9)
SPINS = torch.tensor(all_spins(5).copy(), dtype=torch.float32)


def ppo(**options):
    env = gym.make("KoboldIsing-v0", game=GAME)
    return sb3.PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0, **options)


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("gamma", [0.9, 0.99])
def test_ppos_critic_is_held_against_its_probabilities_at_its_own_gamma(gamma, deterministic):
    model, own = ppo(gamma=gamma), replace(GAME, gamma=gamma)
    with torch.no_grad():
        chances = model.policy.get_distribution(SPINS).distribution.probs.double().numpy()
        gaps = model.policy.predict_values(SPINS)[:, 0].numpy() - policy_values(own, chances)
    why, weights = kg.diagnose(GAME, model, deterministic=deterministic), occupancy_of(own, chances)
    assert why.critic_bias == pytest.approx(weights @ gaps, abs=1e-4)
    assert why.critic.error == pytest.approx((weights @ gaps**2) ** 0.5, abs=1e-4)
    assert why.score == kg.evaluate(GAME, model, deterministic=deterministic).score
    assert ("trained with gamma = 0.99, but the game's is 0.9" in str(why)) == (gamma != 0.9)


def test_dqns_critic_is_held_against_its_greedy_policy_and_the_optimum():
    model = sb3.DQN("MlpPolicy", gym.make("KoboldIsing-v0", game=GAME), gamma=0.8, seed=0)
    q, own = model.q_net(SPINS).detach().numpy(), replace(GAME, gamma=0.8)
    actions = q.argmax(axis=1)
    weights, values = occupancy_of(own, actions), policy_values(own, actions)
    errors = kg.diagnose(GAME, model).critic
    assert errors.bias == pytest.approx(weights @ (q.max(axis=1) - values))
    assert errors.uniform_bias == pytest.approx((q - q_of(own, values)).mean())
    best = value_iteration(own)[np.arange(32), actions]
    assert errors.optimum_bias == pytest.approx(weights @ (q.max(axis=1) - best))


def test_a_critic_that_cannot_be_judged_costs_nothing_else():
    why = kg.diagnose(GAME, model := ppo(gamma=1.0))
    assert (why.critic, why.score) == (None, kg.evaluate(GAME, model).score)
    assert "critic is left out: at gamma = 1" in str(why)


def test_the_callback_logs_the_figures_and_leaves_training_as_it_was(tmp_path):
    from stable_baselines3.common.logger import configure

    model, callback = ppo(gamma=0.9), DiagnosisCallback(GAME, every=64)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(128, callback)
    why, last = kg.diagnose(GAME, model), callback.curve[-1]
    assert [point["steps"] for point in callback.curve] == [0, 64, 128]
    assert (last["score"], last["critic_bias"]) == (why.score, why.critic_bias)
    assert last["regret_wrong_flip"] == why.regret_by_cause["the wrong flip"]
    titles = (tmp_path / "progress.csv").read_text().splitlines()[0].split(",")
    assert {f"exact/{name}" for name in last if name != "steps"} <= set(titles)
    assert kg.diagnose(GAME, ppo(gamma=0.9).learn(128)).critic_bias == why.critic_bias
