"""What a release offers and stores. Run under a release, it writes that release's test data:

PYTHONPATH=tests python tests/released/record.py tests/data/VERSION

An earlier release's folder holds only what this script recorded at that time.
"""

import contextlib
import gzip
import importlib
import inspect
import json
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import record_checks
import record_training
from public_names import MODULES, member_names
from scrub import scrubbed
from typer.main import get_command

import kobold_gym as kg
from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.cli import app
from kobold_gym.offline import record_dataset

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
    "twins": {"model": "block-glass:3x7,seed=1", "observation": "gains", "temperature": 0.3},
    "faulty family": {"family": "hopfield:6", "observation": "graph", "noise": 0.1, "hidden": [2]},
    "noisy gains": {"family": "wishart:6", "observation": "gains", "noise": 0.3},
}
TWINS = {
    "blocks": ("block-glass:3x7,seed=1", 1.0, 0.95),
    "cold": ("hopfield:24,patterns=2,seed=3", 0.0, 0.9, "metropolis"),
    "undiscounted": ("block-glass:2x12,seed=2", 0.5, 1.0),
}
SUITE = """
name = "released"
version = 1

[[groups]]
name = "small"
question = "Is it scored exactly?"
tasks = ["chain:4", { model = "spin-glass:4", noise = 0.1, hidden = [1] }]

[[groups]]
name = "large"
question = "Is it estimated?"
tasks = ["block-glass:2x5"]
"""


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
        for member in member_names(item) if inspect.isclass(item) else ():
            found[f"{name}.{member}"] = parameters(getattr(item, member, None))
    return found


def flags():
    return {
        name: {option.opts[0]: repr(option.default) for option in command.params}
        for name, command in get_command(app).commands.items()
    }


def plain(value):
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, tuple | list):
        return [plain(part) for part in value]
    return np.array(value).tolist()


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
        "faulty": gym.make("KoboldIsing-v0", **SETTINGS["faulty"]),
        "index": gym.make("KoboldIsing-v0", **SETTINGS["index"]),
        "graph batch": gym.make_vec("KoboldIsing-v0", 2, **SETTINGS["faulty family"]),
        "sparse batch": gym.make_vec("KoboldIsing-v0", 2, **SETTINGS["sparse"]),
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


def later_results():
    """The kinds of result that release 0.2.0 added."""
    game, twins = kg.Game("spin-glass:4,field=0.1"), kg.solve(kg.Game(*TWINS["blocks"]))
    return {
        "twin solution": twins,
        "cold solution": kg.solve(kg.Game("gaussian-glass:6", 0.01)),
        "undiscounted solution": kg.solve(kg.Game("gaussian-glass:6", gamma=1.0)),
        "soft solution": kg.solve_soft(game, 0.3),
        "diagnosis": kg.diagnose(game, np.arange(16) % 5, np.ones(16)),
        "scored estimate": kg.estimate(twins.game, twins, episodes=8, optimum=twins),
        "tables": kg.tabular(game),
    }


def policies():
    """Policies for `chain:4`."""
    game, table = kg.Game("chain:4"), np.sin(np.arange(80.0)).reshape(16, 5)
    made = {"logits": kg.from_logits(table), "q-values": kg.from_q_values(table, gamma=0.9)}
    made["masked"] = kg.with_mask(made["logits"], allowed)
    return made | {"soft": kg.solve_soft(game, 0.3), "optimal": kg.solve(game)}


def allowed(states):
    return np.tile([True, False, True, True, True], (len(states), 1))


def scores(policy):
    game = kg.Game("chain:4")
    return [kg.evaluate(game, policy, deterministic=best).score for best in (True, False)]


def answers(solution):
    """What a solution says, in all and about a few states."""
    n = solution.game.n_spins
    spins = np.where(np.sin(np.arange(6.0 * n) ** 2) > 0, 1, -1).reshape(6, n)
    summary = solution.mean_value, solution.ground_energy, solution.strategy
    return plain((*summary, solution.q_values(spins), solution.action(spins)))


def write_dataset():
    """Minari puts it in the folder that `MINARI_DATASETS_PATH` names."""
    policy, game = np.full((16, 5), 0.2), kg.Game("spin-glass:4,field=0.1", gamma=0.9)
    record_dataset(game, policy, "released-v0", episodes=2, horizon=4, observation="spins")


def write_folders():
    """Write a result folder and a dataset in the working folder."""
    Path("suite.toml").write_text(SUITE)
    options = {"seeds": 2, "budget": 2048, "exact_up_to": 8, "episodes": 8, "workers": 1}
    run_leaderboard("suite.toml", ["greedy", "q-learning"], out="board", **options)
    os.environ["MINARI_DATASETS_PATH"] = str(Path("datasets").absolute())
    write_dataset()


def main(folder):
    made = environments()
    (folder / "environments.pickle").write_bytes(pickle.dumps(made))
    (folder / "results.pickle").write_bytes(pickle.dumps(results()))
    (folder / "later-results.pickle").write_bytes(pickle.dumps(later_results()))
    (folder / "policies.pickle").write_bytes(pickle.dumps(policies()))
    twins = {name: kg.solve(kg.Game(*rules)) for name, rules in TWINS.items()}
    for name, solution in twins.items():
        solution.save(folder / f"{name}.solution")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_folders()
        shutil.make_archive(str(folder / "folders"), "zip")
    spec = gym.make("KoboldIsing-v0", game=kg.Game("chain:5", gamma=0.8), max_episode_steps=9).spec
    (folder / "spec.json").write_text(spec.to_json())
    records = {
        "names": {suffix: names(suffix) for suffix in MODULES},
        "flags": flags(),
        "trained-content": record_training.write(folder),
        **record_checks.write(folder),
        "twins": {name: answers(solution) for name, solution in twins.items()},
        "scores": {name: scores(policy) for name, policy in policies().items()},
        "trajectories": {name: trajectories(name) for name in SETTINGS},
        "sequels": {name: steps(env, 9) for name, env in made.items()}
        | {"text": made["rendered"].render()},
    }
    for name, content in records.items():
        text = json.dumps(content, separators=(",", ":"))
        (folder / f"{name}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    for file in folder.iterdir():
        file.write_bytes(scrubbed(file.read_bytes()))


if __name__ == "__main__":
    import record  # a pickle must name `allowed` by this module, not by `__main__`

    record.main(Path(sys.argv[1]).absolute())
