"""What release 0.1.0 offered keeps working, and what it stored opens."""

import json
import pickle
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import record
from gymnasium.envs.registration import EnvSpec

import kobold_gym as kg

pytest.importorskip("stable_baselines3")
import program

DATA = Path(__file__).parents[1] / "data" / "0.1.0"


def stored(name):
    content = (DATA / name).read_bytes()
    return pickle.loads(content) if name.endswith(".pickle") else json.loads(content)


def assert_holds(now, then):
    """`now` is `then`, except that a dict may have gained keys and a sum its last digits."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key])
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == pytest.approx(then, abs=1e-12)


@pytest.mark.parametrize("part", program.PARTS)
def test_a_program_written_for_the_release_runs(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part()


def test_that_program_uses_every_name_and_flag():
    words = set(re.findall(r"--[\w-]+|\w+", Path(program.__file__).read_text("utf-8")))
    names = {name for module in stored("names.json").values() for name in module}
    own = {name for name in names if not name.startswith("KoboldVecEnv.")}  # SB3 calls those
    flags = {flag for command in stored("flags.json").values() for flag in command if "-" in flag}
    assert {name.rpartition(".")[2] for name in own} | flags <= words


@pytest.mark.parametrize("module", record.MODULES)
def test_every_name_takes_the_arguments_that_it_took(module):
    now = record.names(module)
    for name, then in stored("names.json")[module].items():
        assert name in now
        if then is not None:
            # An argument that had to be given may have gained a default.
            required = {p[0] for p in then if p[2] is None}
            takes = [[*p[:2], None if p[0] in required else p[2]] for p in now[name]]
            by_place = [p for p in then if p[1] == "POSITIONAL_OR_KEYWORD"]
            assert takes[: len(by_place)] == by_place, name
            assert all(parameter in takes for parameter in then), name
            added = [p for p in takes if p not in then and not p[1].startswith("VAR_")]
            assert all(default is not None for _, _, default in added), name


def test_every_flag_keeps_its_default():
    assert_holds(record.flags(), stored("flags.json"))


@pytest.mark.parametrize("name", record.SETTINGS)
def test_a_seed_gives_the_trajectory_that_it_gave(name):
    assert_holds(record.trajectories(name), stored("trajectories.json")[name])


def test_a_pickled_environment_goes_on_as_it_would_have():
    made, sequels = stored("environments.pickle"), stored("sequels.json")
    for name, env in made.items():
        assert_holds(record.steps(env, 9), sequels[name])
    assert made["rendered"].render() == sequels["text"]


def test_pickled_games_and_results_open_whole():
    old = stored("results.pickle")
    game = old["game"]
    assert game == kg.Game("spin-glass:6,seed=2,field=0.1", 0.7, 0.9, "metropolis")
    for prefix in ("", "uniform "):
        then, now = old[f"{prefix}solution"], kg.solve(old[f"{prefix}game"])
        assert then.values == pytest.approx(now.values, abs=1e-12)
        assert (then.actions == now.actions).all()
        assert then.q_values(then.ground_state) == pytest.approx(now.q_values(then.ground_state))
    again = kg.evaluate(game, np.arange(64) % 7)
    for name in ("score", "worst_regret", "optimal_share"):
        assert getattr(old["evaluation"], name) == pytest.approx(getattr(again, name))
    assert old["estimate"].returns.mean() == pytest.approx(old["estimate"].estimate)
    assert old["leaderboard"].ranking()[0]["agent"] == "greedy"
    assert all(repr(one) and one._repr_html_() for one in old.values())


def test_a_stored_spec_makes_its_environment():
    spec = EnvSpec.from_json((DATA / "spec.json").read_text())
    env, envs = gym.make(spec), gym.make_vec(spec, 2)
    assert env.unwrapped.game == envs.unwrapped.game == kg.Game("chain:5", gamma=0.8)
    assert env.spec.max_episode_steps == 9
