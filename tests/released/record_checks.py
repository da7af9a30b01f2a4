"""What release 0.4.0 began to offer: the script check, continuous probes and gradients' errors.

`record.py` runs this.
"""

import contextlib
import dataclasses
import json
import pickle
import shutil
import tempfile
from pathlib import Path

import checked_learners
import checked_script
import torch
import usage

import kobold_gym as kg
from kobold_gym.gradients import gradient_error

# The arguments of `kobold check`, and the exit status that the script deserves.
COMMANDS = {
    "passed": ("learner.py -- correct", 0),
    "faulty": ("learner.py --require-all -- one-flag", 1),
    "absent": ("absent.py", 2),
    "inconclusive": ("learner.py -- idle", 3),
    "error": ("learner.py -- broken", 4),
    "deliberate": ("learner.py --deliberate 'gradient through the target' -- residual", 0),
    "required": ("learner.py --require-all -- gaussian", 3),
}


def answer(name):
    """What a program can rely on in a command's JSON, when it is run in the working folder."""
    arguments, status = COMMANDS[name]
    shutil.copy(checked_script.__file__, "learner.py")
    printed = json.loads(usage.kobold(f"check --json {arguments}", status) or "{}")
    keys = set(printed)
    for part in "findings", "doubts":
        for entry in printed.get(part, ()):
            keys.update(f"{part}.{key}" for key in entry)
    kept = printed.keys() & {"format_version", "status", "faults", "settings"}
    return {"keys": dict.fromkeys(sorted(keys), True)} | {key: printed[key] for key in sorted(kept)}


def reinforce(rollout):
    return -(rollout.rewards.sum(-1, keepdim=True) * rollout.log_probs).sum(-1).mean()


def probes():
    names, kinds = ("choices", "values"), ("discrete", "continuous")
    return [kg.Probe(name, 0.8, 100, 3, actions) for name in names for actions in kinds]


def probe_steps(env):
    """The rewards and observations of some episodes of one step."""
    action = 1 if env.action_space.shape == () else [-0.5]
    steps = []
    for seed in range(8):
        first, (obs, reward, *_) = env.reset(seed=seed)[0], env.step(action)
        steps.append([int(first.argmax()), int(obs.argmax()), reward])
    return steps


def results():
    torch.manual_seed(0)
    game, actor = kg.Game("chain:3", gamma=1.0), torch.nn.Linear(3, 4)
    with contextlib.chdir(Path(checked_script.__file__).parent):  # a finding's line is relative
        faulty = kg.check_updates(lambda: checked_script.train("one-flag"))
    return {
        "verdicts": {
            "faulty updates": faulty,
            "passed updates": kg.check_updates(lambda: checked_script.train("correct")),
            "unread updates": kg.check_updates(lambda: checked_script.train("idle")),
            "faulty training": kg.check_learner(checked_learners.faulty, steps=6000),
            "slow training": kg.check_learner(checked_learners.slow, steps=6000),
        },
        "gradient error": gradient_error(game, actor, reinforce, 3, episodes=16_384),
        "probes": probes(),
        "probe environments": [probe.make_env() for probe in probes()],
    }


def content(made):
    """What the results say, as plain values."""
    error = made["gradient error"]
    return {
        "verdicts": {name: verdict.to_dict() for name, verdict in made["verdicts"].items()},
        "gradient error": dataclasses.asdict(error),
        "probes": [[dataclasses.asdict(probe), probe.env_id] for probe in made["probes"]],
        "probe steps": [probe_steps(env) for env in made["probe environments"]],
    }


def write(folder):
    """Write the pickle, and return the other records by the names of their files."""
    made = results()
    (folder / "checked-results.pickle").write_bytes(pickle.dumps(made))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        answers = {name: answer(name) for name in COMMANDS}
    return {
        "checked-content": content(made),
        "checked-scripts": answers,
        "probe-specs": [env.spec.to_json() for env in made["probe environments"]],
    }
