import json
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from plain import random_model

import kobold_gym as kg

ID = "KoboldIsing-v0"
LABELS = ["1", 1, (0, ("a", 2.5)), frozenset({3, "b"}), None, np.int64(7)]
MODELS = [
    random_model(6, 0),
    kg.make_model("curie-weiss:6,field=0.1"),
    kg.IsingModel(np.zeros((6, 6)), 1 / 3),
    kg.IsingModel.from_pairs(6, 0, [1, 5], [0.1, 1e-90], offset=1 / 7, labels=LABELS, name='é"\n'),
]


def remade(make, **options):
    env = make(ID, **options)
    return env, make(EnvSpec.from_json(env.spec.to_json()))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("model", MODELS)
def test_json_gives_back_the_same_game(make, model):
    game = kg.Game(model, 0.1 + 0.2, 1 / 3, "metropolis")
    for options, expected in (({"game": game}, game), ({"model": model}, kg.Game(model))):
        env, twin = remade(make, **options)
        again = twin.unwrapped.game
        assert again.fingerprint == expected.fingerprint
        assert (again.model.labels, again.model.name) == (model.labels, model.name)
        assert twin.spec.to_json() == env.spec.to_json()
        assert options.items() <= env.spec.kwargs.items()


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("hidden", [np.array([1, 4]), {1, 4}, range(2), [np.int8(3)]])
def test_json_takes_arrays_and_numpys_numbers(make, hidden):
    options = {"noise": np.linspace(0, 0.4, 12, dtype=np.float32), "hidden": hidden}
    options |= {"temperature": np.float32(0.7), "gamma": Fraction(1, 3)}
    traces = []
    for env in remade(make, max_episode_steps=5, **options):
        env.action_space.seed(0)
        traces.append((env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(5))))
    assert data_equivalence(*traces, exact=True)


def test_a_spec_of_plain_arguments_equals_its_copy():
    spec = gym.make(ID, model="chain:3").spec
    assert EnvSpec.from_json(spec.to_json()) == spec != gym.make(ID).spec


def test_what_json_cannot_hold_or_did_not_write_is_refused():
    env = gym.make(ID, model=kg.IsingModel([[0]], labels=[b"x"]))
    with pytest.raises(ValueError, match="label b'x'"):
        env.spec.to_json()
    game = json.loads(gym.make(ID, game=kg.Game("chain:3")).spec.to_json())["kwargs"]["game"]
    assert game["format_version"] == game["model"]["format_version"] == 1
    with pytest.raises(ValueError, match="format version 2"):
        gym.make(ID, game=game | {"format_version": 2})
    del game["model"]["fields"]
    with pytest.raises(ValueError, match=r"damaged.*fields"):
        gym.make(ID, game=game)


def test_a_sync_batch_writes_its_game_too():
    game = kg.Game(kg.IsingModel([[0, 0.3], [0, 0]], 0.1), gamma=0.5)
    envs = gym.make_vec("KoboldIsing-v0", 2, vectorization_mode="sync", game=game)
    assert gym.make_vec(EnvSpec.from_json(envs.spec.to_json())).get_attr("game") == (game, game)
