"""What a release offers and stores. Run under release 0.1.0, it wrote tests/data/0.1.0/.

python tests/released/record.py FOLDER
"""

import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from typer.main import get_command

import kobold_gym as kg
from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.cli import app

MODULES = ("", ".analysis", ".plots", ".sb3", ".baselines")
SETTINGS = {
    "default": {},
    "gains": {"model": "lattice:3x4,field=0.2", "observation": "gains", "temperature": 3.0},
    "index": {"model": "curie-weiss:9", "observation": "index", "acceptance": "metropolis"},
    "uniform gains": {"model": "curie-weiss:5", "observation": "gains", "temperature": 0.0},
    "sparse": {"model": "edwards-anderson:8x9", "discount_rewards": True, "gamma": 0.8},
    "faulty": {"model": "gaussian-glass:7", "noise": 0.2, "hidden": [1, 4]},
    "family": {"family": "spin-glass:5", "observation": "graph"},
    "family gains": {"family": "random-field:2x3", "observation": "gains", "split": "test"},
    "family spins": {"family": "max-cut:8"},
}


def parameters(item):
    """Each parameter's name, kind and default, or None where Python cannot tell them."""
    try:
        found = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in found]


def names(suffix):
    module = importlib.import_module(f"kobold_gym{suffix}")
    found = {}
    for name in module.__all__:
        item = getattr(module, name)
        found[name] = parameters(item)
        for owner in item.__mro__ if inspect.isclass(item) else ():
            if owner.__module__.startswith("kobold_gym"):
                members = (member for member in vars(owner) if not member.startswith("_"))
                found |= {f"{name}.{one}": parameters(getattr(item, one)) for one in members}
    return found


def flags():
    return {
        name: {option.opts[0]: repr(option.default) for option in command.params}
        for name, command in get_command(app).commands.items()
    }


def plain(value):
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    return [plain(part) for part in value] if isinstance(value, tuple) else np.array(value).tolist()


def steps(env, count):
    """Fixed actions, and a reset after each truncation of a single environment."""
    batch, seen = getattr(env, "num_envs", None), []
    n_actions = (env.single_action_space if batch else env.action_space).n
    for step in range(count):
        action = (7 * step + 3 * np.arange(batch or 1)) % n_actions
        seen.append(plain(result := env.step(action if batch else int(action[0]))))
        if not batch and result[3]:
            seen.append(plain(env.reset()))
    return seen


def trajectories(name):
    options = {"max_episode_steps": 5, **SETTINGS[name]}
    both = gym.make("KoboldIsing-v0", **options), gym.make_vec("KoboldIsing-v0", 3, **options)
    return [[plain(env.reset(seed=11)), *steps(env, 13)] for env in both]


def environments():
    game = kg.Game("spin-glass:6,seed=2,field=0.1", 0.7, 0.9, "metropolis")
    made = {
        "single": gym.make("KoboldIsing-v0", game=game, observation="gains"),
        "family": gym.make("KoboldIsing-v0", family="spin-glass:5", max_episode_steps=6),
        "rendered": gym.make("KoboldIsing-v0", model="lattice:2x3", render_mode="ansi"),
        "batch": gym.make_vec("KoboldIsing-v0", 3, game=game, observation="gains"),
        "family batch": gym.make_vec(
            "KoboldIsing-v0", 2, family="spin-glass:5", max_episode_steps=6
        ),
    }
    for env in made.values():
        env.reset(seed=5)
        steps(env, 3)
    return made


def results():
    game = kg.Game("spin-glass:6,seed=2,field=0.1", 0.7, 0.9, "metropolis")
    best = kg.solve(game)
    return {
        "game": game,
        "uniform game": kg.Game("curie-weiss:7"),
        "solution": best,
        "uniform solution": kg.solve(kg.Game("curie-weiss:7")),
        "evaluation": kg.evaluate(game, np.arange(64) % 7),
        "estimate": kg.estimate(game, best, episodes=8),
        "leaderboard": run_leaderboard(["chain:4"], ["greedy"]),
    }


def main(folder):
    made = environments()
    (folder / "environments.pickle").write_bytes(pickle.dumps(made))
    (folder / "results.pickle").write_bytes(pickle.dumps(results()))
    spec = gym.make("KoboldIsing-v0", model="chain:5", gamma=0.8, max_episode_steps=9).spec
    (folder / "spec.json").write_text(spec.to_json())
    records = {
        "names": {suffix: names(suffix) for suffix in MODULES},
        "flags": flags(),
        "trajectories": {name: trajectories(name) for name in SETTINGS},
        "sequels": {name: steps(env, 9) for name, env in made.items()}
        | {"text": made["rendered"].render()},
    }
    for name, record in records.items():
        (folder / f"{name}.json").write_text(json.dumps(record, separators=(",", ":")))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
