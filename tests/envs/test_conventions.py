"""What other libraries expect of a Gymnasium environment."""

import gymnasium as gym
import pytest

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
