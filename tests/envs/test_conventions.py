"""What other libraries expect of a Gymnasium environment."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from plain import python

import kobold_gym as kg

ID = "KoboldIsing-v0"
KEYS = {"energy", "accepted", "discounted_return"}


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_argument_is_a_type_error_and_a_value_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(ID, frameskip=1)
    assert isinstance(caught.value, ValueError)


def infos(env):
    found = [env.reset(seed=0)[1]]
    return found + [env.step(env.action_space.sample())[4] for _ in range(5)]


@pytest.mark.parametrize("options", [{}, {"family": "spin-glass:4"}])
def test_every_info_has_the_same_keys(options):
    keys = KEYS | ({"model_seed"} if options else set())
    first, *rest = infos(gym.make(ID, **options))
    assert (first["accepted"], first["discounted_return"]) == (False, 0.0)
    for info in rest:
        assert set(info) == keys
        assert [(k, type(v)) for k, v in info.items()] == [(k, type(v)) for k, v in first.items()]
        assert info.get("model_seed") == first.get("model_seed")
    for info in infos(gym.make_vec(ID, 3, max_episode_steps=2, **options)):
        assert set(info) == keys | {f"_{key}" for key in keys}


def test_a_metered_environment_has_those_keys_but_the_energy():
    briefing = kg.Briefing(kg.make_agent("q-learning"), kg.Game("chain:3"))
    for info in infos(briefing.make_env()) + infos(briefing.make_vec(2, 2)):
        assert {key.lstrip("_") for key in info} == KEYS - {"energy"}


def native_and_sync(spec=ID, **options):
    return [gym.make_vec(spec, 2, mode, **options) for mode in ("vector_entry_point", "sync")]


@pytest.mark.parametrize("options", [{}, {"max_episode_steps": None}, {"max_episode_steps": 4}])
@pytest.mark.parametrize("limit", [None, 150])
def test_a_batch_takes_its_time_limit_from_the_spec_as_a_sync_batch_does(limit, options):
    ends = []
    for envs in native_and_sync(replace(gym.spec(ID), max_episode_steps=limit), **options):
        envs.reset(seed=0)
        ends.append([t for t in range(1, 210) if envs.step(np.array([0, 1]))[3].any()])
    assert ends[0] == ends[1]
    assert next(iter(ends[0]), None) == (options.get("max_episode_steps") or limit)


def test_a_batch_takes_lists_of_seeds_as_a_sync_batch_does():
    for envs in native_and_sync():
        starts = []
        for seed in (None, [None, None]):
            envs.reset(seed=[1, 2])
            starts.append(envs.reset(seed=seed)[0])
        assert np.array_equal(*starts)
        assert np.array_equal(envs.reset(seed=[5, None])[0][0], envs.reset(seed=[5, None])[0][0])
        # Gymnasium 1.1's own batch refuses with an assertion.
        theirs = isinstance(envs, gym.vector.SyncVectorEnv)
        for seeds in ([], [1], [1, 2, 3], [None]):
            with pytest.raises(
                (ValueError, AssertionError) if theirs else ValueError, match="num_envs=2"
            ):
                envs.reset(seed=seeds)


def test_a_batch_needs_no_autoreset_mode_which_gymnasium_1_0_lacks():
    python("""
        import gymnasium as gym
        vars(gym.vector).pop("AutoresetMode", None)
        from kobold_gym.envs.batch import KoboldVectorEnv
        assert KoboldVectorEnv(2).reset()[0].shape == (2, 12)
    """)
