"""Other people's learners, and our own agents, as they are."""

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg

sb3 = pytest.importorskip("stable_baselines3")
import torch  # noqa: E402
from learners import ppo  # noqa: E402
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")


def check(algorithm, make_env, policy="MlpPolicy", **options):
    options.setdefault("policy_kwargs", {"net_arch": [16]})

    def run():
        env = make_env if isinstance(make_env, str) else make_env()
        algorithm(policy, env, seed=0, **options).learn(10**6)

    return kg.check_updates(run)


@pytest.mark.parametrize(
    ("algorithm", "env_id", "options", "expected"),
    [
        (sb3.PPO, "CartPole-v1", {"n_steps": 512}, {"gae_lambda": 0.95, "clip_range": 0.2}),
        (sb3.A2C, "CartPole-v1", {"ent_coef": 0.01}, {"gae_lambda": 1, "entropy": 0.01}),
        (sb3.DQN, "CartPole-v1", {"n_steps": 3, "learning_starts": 500}, {"n_steps": 3}),
        (sb3.TD3, "Pendulum-v1", {"learning_starts": 500}, {"n_steps": 1}),
        (sb3.SAC, "Pendulum-v1", {"learning_starts": 500}, {"n_steps": 1}),
    ],
)
def test_stable_baselines3_passes(algorithm, env_id, options, expected):
    verdict = check(algorithm, env_id, **options)
    assert verdict.status == "passed"
    expected = {"gamma": 0.99, **expected}
    assert {name: verdict.settings[name] for name in expected} == pytest.approx(expected, abs=2e-4)


def test_sac_that_does_not_handle_time_limits_is_named():
    buffer = {"handle_timeout_termination": False}
    verdict = check(sb3.SAC, "Pendulum-v1", learning_starts=500, replay_buffer_kwargs=buffer)
    assert verdict.faults == ("truncation as termination",)
    assert verdict.findings[0].line.startswith("stable_baselines3")


def test_a_recurrent_network_passes():
    contrib = pytest.importorskip("sb3_contrib")
    small = {"policy_kwargs": {"lstm_hidden_size": 8}, "n_steps": 64, "n_epochs": 3}
    verdict = check(
        contrib.RecurrentPPO, lambda: make_vec_env("CartPole-v1", 8), "MlpLstmPolicy", **small
    )
    assert (verdict.status, verdict.settings["gae_lambda"]) == ("passed", 0.95)


def test_an_actor_that_a_line_search_moves_up_its_gradient_is_not_accused(monkeypatch):
    contrib = pytest.importorskip("sb3_contrib")
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_READING", 1000)
    verdict = check(contrib.TRPO, "CartPole-v1", n_steps=512)
    assert (verdict.status, verdict.settings["gamma"]) == ("inconclusive", 0.99)
    assert "which way the weights move" in verdict.unchecked["policy gradient reversed"]


def test_twin_critics_whose_minimum_trains_only_one_are_both_read():
    contrib = pytest.importorskip("sb3_contrib")
    verdict = check(contrib.CrossQ, "Pendulum-v1", learning_starts=300, batch_size=1000)
    assert (verdict.status, verdict.settings["gamma"]) == ("passed", pytest.approx(0.99, abs=1e-3))


def test_a_distributional_critic_is_never_passed():
    contrib = pytest.importorskip("sb3_contrib")
    verdict = check(contrib.QRDQN, "CartPole-v1")
    assert verdict.status == "inconclusive"
    assert "distributional" in verdict.doubts[0].found


def test_stacked_frames_are_recognised():
    verdict = check(sb3.PPO, lambda: VecFrameStack(make_vec_env("CartPole-v1", 8), 3), n_steps=64)
    assert verdict.status == "passed"


def test_normalised_observations_are_read_exactly():
    def make_env():
        return VecNormalize(make_vec_env("CartPole-v1", 8), norm_reward=False)

    verdict = check(sb3.PPO, make_env, n_steps=64)
    assert (verdict.status, verdict.settings["margin"]) == ("passed", None)


def test_normalised_rewards_give_an_estimate_whose_margin_holds_the_truth():
    verdict = check(sb3.PPO, lambda: VecNormalize(make_vec_env("CartPole-v1", 8)), n_steps=256)
    assert verdict.status == "passed"
    assert abs(verdict.settings["gamma"] - 0.99) < verdict.settings["margin"] < 0.2
    assert "±" in verdict.notes[0]


def test_a_fault_shows_through_normalised_rewards():
    def normalised(envs):
        return Rewards(envs)

    class Rewards(gym.vector.VectorRewardWrapper):
        seen = np.array([1.0])

        def rewards(self, rewards):
            self.seen = np.append(self.seen, rewards)
            return rewards / self.seen.std()

    verdict = kg.check_updates(lambda: ppo("truncation as termination", wrap=normalised))
    assert verdict.faults == ("truncation as termination",)


def test_clipped_rewards_are_reported_as_a_scale():
    def signs(envs):
        return gym.wrappers.vector.TransformReward(envs, np.sign)

    verdict = kg.check_updates(lambda: ppo(wrap=signs))
    assert (verdict.status, verdict.settings["reward_scale"]) == ("passed", 10)


def test_compiled_and_vmapped_networks_are_read(monkeypatch):
    import learners

    class Vmapped(torch.nn.Module):
        def __init__(self, n_inputs, n_outputs):
            super().__init__()
            self.layers = torch.compile(plain(n_inputs, n_outputs))

        def forward(self, obs):
            return torch.vmap(self.layers)(obs[None])[0]

    plain = learners.network
    monkeypatch.setattr(learners, "network", Vmapped)
    assert kg.check_updates(ppo).status == "passed"


def test_a_reward_scale_that_drifts_a_little_is_no_wrong_target():
    game, agent = kg.Game("spin-glass:8"), kg.make_agent("signed-ppo")
    verdict = kg.check_updates(lambda: agent.fit(kg.Briefing(agent, game, budget=200_000)))
    assert verdict.faults == ()
    assert abs(verdict.settings["gamma"] - agent.gamma) < verdict.settings["margin"]
    assert "no actor's output layer" in verdict.doubts[0].found  # its logits come from no layer


@pytest.mark.parametrize("name", ["ppo", "dqn", "recurrent-ppo"])
def test_our_own_agents_pass_on_the_native_batch(name):
    pytest.importorskip("sb3_contrib")
    game, agent = kg.Game("spin-glass:8", gamma=0.9), kg.make_agent(name)
    verdict = kg.check_updates(lambda: agent.fit(kg.Briefing(agent, game, budget=200_000)))
    assert (verdict.status, verdict.settings["gamma"]) == ("passed", 0.9)
