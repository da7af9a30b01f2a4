"""The probes with a continuous action."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import kobold_gym as kg

LOW, HIGH = -1.75, 0.25
GRID = np.linspace(-1, 1, 9)  # what a tanh might give


def rescaled(tanh):
    return LOW + (tanh + 1) / 2 * (HIGH - LOW)


def check(to_env=rescaled, returned=None, sign=1, stops_at_time_limit=False):
    """Check Q-learning on a grid of actions, whose critic takes observations and actions."""

    def train(probe):
        env, q = probe.make_env().unwrapped, np.zeros((16, len(GRID)))
        state = env.reset(seed=probe.seed)[0].argmax()
        for index in np.random.default_rng(probe.seed).integers(len(GRID), size=probe.steps):
            obs, reward, terminated, truncated, _ = env.step([to_env(GRID[index])])
            if not (terminated or (truncated and stops_at_time_limit)):
                reward += probe.gamma * q[obs.argmax()].max()
            q[state, index] += 0.7 * (reward - q[state, index])
            state = (env.reset()[0] if terminated or truncated else obs).argmax()

        def policy(obs):
            return (returned or to_env)(GRID[(sign * obs @ q).argmax(axis=1)])[:, None]

        def critic(obs, actions):
            return q[obs.argmax(axis=1), np.abs(to_env(GRID) - actions).argmin(axis=1)]

        return policy, critic

    return kg.check_learner(train, actions="continuous", steps=12_000)


@pytest.mark.parametrize("name", ["choices", "mirror", "values", "bootstrap"])
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_a_continuous_probe_has_bounds_that_are_not_symmetric(name):
    env = kg.Probe(name, 0.8, 100, 0, "continuous").make_env().unwrapped
    assert env.action_space == gym.spaces.Box(LOW, HIGH, (1,), np.float32)
    check_env(env)
    for action in [np.nan], [0, 0]:
        with pytest.raises(ValueError, match="one number"):
            env.step(action)


def test_the_reward_falls_with_the_distance_from_the_best_action():
    env = kg.Probe("choices", 0.8, 100, 0, "continuous").make_env()
    seed = next(seed for seed in range(200) if env.reset(seed=seed)[0][0])  # −1.5 is best there
    rewards = []
    for action in -9, -1.75, -1.5, -0.75, 0:
        env.reset(seed=seed)
        rewards.append(env.step(np.float32([action]))[1])
    assert rewards == pytest.approx([2 / 3, 2 / 3, 1, 0, -1])


def test_a_correct_learner_passes_and_faults_are_named():
    assert check().status == "passed"
    assert check(stops_at_time_limit=True).faults == ("truncation as termination",)
    assert check(sign=-1).faults == ("policy does not improve",)


@pytest.mark.parametrize(
    "settings",
    [
        {"to_env": lambda tanh: tanh},
        {"to_env": lambda tanh: HIGH * tanh},
        {"returned": lambda tanh: tanh},
    ],
    ids=["not rescaled", "times the upper bound", "rescaled only in training"],
)
def test_a_wrong_rescaling_shows(settings):
    verdict = check(**settings)
    assert verdict.status == "inconclusive"
    assert "Check how actions are rescaled" in verdict.doubts[-1].advice
