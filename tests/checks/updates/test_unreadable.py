"""What cannot be read is never passed, and the check leaves nothing behind."""

import sys

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg

torch = pytest.importorskip("torch")
from learners import dqn, ppo  # noqa: E402

from kobold_gym.checks.updates import driver  # noqa: E402
from kobold_gym.checks.updates.capture import attempt  # noqa: E402


def doubt_of(run):
    verdict = kg.check_updates(run)
    assert verdict.status == "inconclusive"
    return verdict.doubts[0].found


def play_for_ever(env, policy=lambda obs: 0):
    obs, _ = env.reset()
    while True:
        obs, _, terminated, truncated, _ = env.step(policy(obs))
        if terminated or truncated:
            obs, _ = env.reset()


def test_dict_observations_are_refused():
    def run():
        env = gym.make("CartPole-v1").unwrapped
        env.reset = lambda: ({"cart": np.zeros(4)}, {})
        env.reset()

    assert "Dict observations" in doubt_of(run)


def test_too_few_discrete_observations_are_refused():
    assert "at least 16" in doubt_of(lambda: gym.make("FrozenLake-v1", desc=["SF", "FG"]).reset())


def test_a_learner_without_torch_is_stopped(monkeypatch):
    monkeypatch.setattr(attempt, "_STEPS_WITHOUT_TORCH", 500)
    assert "no torch module in 500" in doubt_of(lambda: play_for_ever(gym.make("CartPole-v1")))


def test_a_learner_that_never_updates_is_stopped_by_steps_or_by_time(monkeypatch):
    def run():
        layer = torch.nn.Linear(4, 2)
        play_for_ever(gym.make("CartPole-v1"), lambda obs: int(layer(torch.tensor(obs)).argmax()))

    monkeypatch.setattr(attempt, "MOST_STEPS", 300)
    assert "no update in 300 steps" in doubt_of(run)
    monkeypatch.setattr(driver, "CPU_SECONDS", 0)
    assert "no update in 1 steps" in doubt_of(run)


def test_a_step_that_returns_a_score_in_place_of_info_is_of_its_own_design(monkeypatch):
    class Game:
        def reset(self):
            return np.ones(4), {}

        def step(self, action):
            return np.ones(4), 1.0, True, False, 17

    monkeypatch.setattr(gym, "make", lambda env_id: Game())
    assert "a design of its own" in doubt_of(dqn)


def test_observations_that_are_scrambled_accuse_nobody():
    def scrambled(envs):
        weights = np.random.default_rng(0).normal(size=envs.single_observation_space.shape * 2)

        class Scrambled(gym.vector.VectorWrapper):
            def step(self, actions):
                obs, *others = self.env.step(actions)
                return obs @ weights, *others

        return Scrambled(envs)

    assert "recognised" in doubt_of(lambda: ppo(wrap=scrambled))


def test_a_last_observation_that_cannot_be_recognised_is_not_taken_for_a_missing_bootstrap():
    class Blurred(gym.vector.VectorWrapper):
        def step(self, actions):
            *step, truncated, info = self.env.step(actions)
            for k in np.flatnonzero(truncated):
                info["final_obs"][k] = info["final_obs"][k][::-1] + 0.5
            return *step, truncated, info

    assert "recognised" in doubt_of(lambda: ppo(wrap=Blurred))


def test_everything_is_restored_after_an_exception():
    layer, threads = torch.nn.Linear(4, 1), torch.get_num_threads()
    shown, imported = [], []

    def run():
        import gym as old_gym
        from gymnasium.vector import AsyncVectorEnv

        imported.append(AsyncVectorEnv)

        shown.append(torch.tensor(old_gym.make("CartPole-v1").reset()[0]))
        layer(shown[0]).backward()
        raise KeyError("final_observation")

    asynchronous = gym.vector.AsyncVectorEnv
    with pytest.raises(KeyError) as caught:
        kg.check_updates(run)
    assert "Gymnasium 1.0 took `final_observation`" in caught.value.__notes__[0]
    assert type(gym.make("CartPole-v1").unwrapped).__name__ == "CartPoleEnv"
    assert gym.spec("CartPole-v1").max_episode_steps == 500
    assert gym.vector.AsyncVectorEnv is asynchronous
    envs = imported[0]([lambda: gym.make("CartPole-v1")])
    envs.close()
    assert type(envs) is asynchronous
    assert "gym" not in sys.modules
    assert torch.get_num_threads() == threads
    assert layer(shown[0]) == torch.nn.functional.linear(shown[0], layer.weight, layer.bias)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"run": 3}, "must be a function"), ({"run": ppo, "deliberate": "rewards scaled"}, "Choose")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        kg.check_updates(**options)
