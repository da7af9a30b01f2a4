"""Stable-Baselines3's models are read as they were trained."""

import io
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

import kobold_gym as kg

sb3 = pytest.importorskip("stable_baselines3")
from stable_baselines3.common.env_util import make_vec_env  # noqa: E402
from stable_baselines3.common.vec_env import VecNormalize  # noqa: E402

from kobold_gym.sb3 import KoboldVecEnv  # noqa: E402

PPO = {"n_steps": 8, "batch_size": 256, "n_epochs": 4, "learning_rate": 5e-3}
DQN = {"train_freq": 1, "target_update_interval": 256, "learning_rate": 5e-3, "batch_size": 64}


def check(algorithm, settings, wrap=lambda envs: envs, wrappers=(), steps=12_000, **options):
    def train(probe):
        envs = wrap(KoboldVecEnv(gym.make_vec(probe.env_id, 32, wrappers=wrappers)))
        model = algorithm("MlpPolicy", envs, gamma=probe.gamma, seed=probe.seed, **settings)
        return model.learn(probe.steps)

    return kg.check_learner(train, steps=steps, **options)


@pytest.mark.parametrize("wrap", [lambda envs: envs, VecNormalize], ids=["plain", "normalised"])
def test_ppo_passes_through_our_vec_env(wrap):
    verdict = check(sb3.PPO, PPO, wrap)
    assert (verdict.status, verdict.unchecked) == ("passed", {})


def test_dqn_is_faulty_when_told_not_to_handle_timeouts():
    settings = DQN | {"replay_buffer_kwargs": {"handle_timeout_termination": False}}
    assert check(sb3.DQN, settings).faults == ("truncation as termination",)


def test_a_model_behind_an_observation_wrapper_is_refused():
    with pytest.raises(ValueError, match="changes its observations"):
        check(sb3.PPO, PPO, wrappers=[gym.wrappers.NormalizeObservation], steps=60)


def test_a_recurrent_model_has_only_its_policy_checked():
    contrib = pytest.importorskip("sb3_contrib")

    def train(probe):
        return contrib.RecurrentPPO("MlpLstmPolicy", probe.env_id, seed=0)

    verdict = kg.check_learner(train, steps=60)
    assert (verdict.status, len(verdict.unchecked)) == ("inconclusive", 9)


def test_maskable_ppo_finds_its_masks():
    contrib = pytest.importorskip("sb3_contrib")

    def train(probe):
        model = contrib.MaskablePPO("MlpPolicy", probe.env_id, n_steps=8, batch_size=8, n_epochs=1)
        return model.learn(8)

    assert len(kg.check_learner(train, steps=60).values) == 15


@cache
def saved_behind_normaliser(probe, norm_obs):
    envs = VecNormalize(KoboldVecEnv(gym.make_vec(probe.env_id, 32)), norm_obs=norm_obs)
    model = sb3.PPO("MlpPolicy", envs, gamma=probe.gamma, seed=probe.seed, **PPO)
    file = io.BytesIO()
    model.learn(probe.steps).save(file)
    return file.getvalue()


def check_loaded(norm_obs, make_env, **options):
    def train(probe):
        file = io.BytesIO(saved_behind_normaliser(probe, norm_obs))
        return sb3.PPO.load(file, env=make_env(probe))

    return kg.check_learner(train, steps=12_000, **options)


@pytest.mark.parametrize(
    ("norm_obs", "make_env"), [(False, lambda probe: None), (True, kg.Probe.make_env)]
)
def test_a_model_that_lost_its_normaliser_is_told_so_and_not_accused(norm_obs, make_env):
    verdict = check_loaded(norm_obs, make_env)
    assert verdict.status == "inconclusive"
    assert "VecNormalize.load" in verdict.doubts[0].advice


def test_a_model_that_lost_only_its_reward_scale_passes_if_that_is_declared():
    assert check_loaded(False, lambda probe: None, deliberate=["rewards scaled"])


@pytest.mark.parametrize(
    "make_env", [lambda probe: None, lambda probe: VecNormalize(make_vec_env(probe.env_id))]
)
def test_a_model_that_is_known_to_lack_its_observation_statistics_is_refused(make_env):
    with pytest.raises(ValueError, match=r"VecNormalize\.load"):
        check_loaded(True, make_env)


def test_continuous_ppo_passes_even_behind_a_wrapper_that_rescales_actions():
    wrappers = [lambda env: gym.wrappers.RescaleAction(env, np.float32(-1), np.float32(1))]
    assert check(sb3.PPO, PPO, wrappers=wrappers, steps=18_000, actions="continuous")


def test_sac_is_faulty_when_told_not_to_handle_timeouts():
    settings = {
        "learning_rate": 1e-2,
        "tau": 0.2,
        "batch_size": 128,
        "policy_kwargs": {"net_arch": [32]},
        "replay_buffer_kwargs": {"handle_timeout_termination": False},
    }
    verdict = check(sb3.SAC, settings, steps=18_000, actions="continuous")
    assert verdict.faults == ("truncation as termination",)
    assert "is added to each step's reward" in verdict.deliberate[0]
