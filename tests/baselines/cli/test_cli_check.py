import json
import shutil
from pathlib import Path

import pytest
from plain import kobold

LEARNER = """
import multiprocessing, os, sys
import gymnasium as gym
import numpy as np
from tabular import q_learning

def look(env_id):
    print("a worker sees", gym.make(env_id).observation_space.shape)

def correct(probe):
    print("training")
    if probe.name == "values":
        worker = multiprocessing.get_context("spawn").Process(target=look, args=[probe.env_id])
        worker.start()
        worker.join()
    return q_learning(probe)

def scaled(probe):
    return q_learning(probe, ["rewards scaled"])

def slow(probe):
    return q_learning(probe, rate=0)

def no_critic(probe):
    return q_learning(probe), None

def continuous(probe):
    env, grid, q = probe.make_env(), np.array([-1.5, -0.75, 0]), np.zeros((16, 3))
    state = env.reset(seed=probe.seed)[0].argmax()
    for index in np.random.randint(3, size=probe.steps):
        obs, reward, terminated, truncated, _ = env.step(grid[[index]])
        target = reward + probe.gamma * (1 - terminated) * q[obs.argmax()].max()
        q[state, index] += 0.5 * (target - q[state, index])
        state = (env.reset()[0] if terminated or truncated else obs).argmax()
    return grid[q.argmax(axis=1)], q.max(axis=1)

def broken(probe):
    raise ValueError("my own mistake")

def quits(probe):
    sys.exit(0)
"""


@pytest.fixture
def check(tmp_path):
    shutil.copy(Path(__file__).parents[2] / "checks" / "probes" / "tabular.py", tmp_path)
    (tmp_path / "mine.py").write_text(LEARNER)
    return lambda *arguments: kobold("check", *arguments, "--steps", 6000, cwd=tmp_path)


def test_standard_output_is_only_the_json_whatever_the_learner_and_its_workers_print(check):
    done = check("mine.py:correct", "--json", "--seed", 3)
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["status"], verdict["seed"]) == (0, "passed", 3)
    assert "a worker sees (16,)" in done.stderr
    assert "training on the probe 'values'" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        (["mine.py:scaled"], 1, "Faulty: rewards scaled."),
        (["mine:scaled", "--deliberate", "rewards scaled"], 0, "multiplied by about 0.1"),
        (["mine.py:slow"], 3, "Inconclusive"),
        (["mine.py:continuous", "--actions", "continuous", "--require-all"], 0, "Passed 10 of"),
        (["mine.py:continuous", "--actions", "box"], 2, "'discrete' or 'continuous', not 'box'"),
        (["mine.py:absent"], 2, "no function called 'absent'"),
        (["mine.py:quits", "--json"], 4, '"status": "error"'),
    ],
)
def test_the_exit_status_tells_the_outcome(check, arguments, status, text):
    done = check(*arguments)
    assert done.returncode == status
    assert text in (done.stderr if status == 2 else done.stdout)


def test_an_exception_is_shown_from_the_users_own_line(check):
    done = check("mine.py:broken")
    assert done.returncode == 4
    assert done.stderr.count('  File "') == 1
    assert "ValueError: my own mistake" in done.stderr
    assert "on the probe 'choices'" in done.stderr


def test_an_unchecked_fault_is_a_warning_unless_every_check_is_required(check):
    done = check("mine.py:no_critic", "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (0, "passed")
    assert "kobold: warning: the check passed without looking for 9" in done.stderr
    assert "UserWarning" not in done.stderr

    done = check("mine.py:no_critic", "--json", "--require-all")
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["status"]) == (3, "inconclusive")
    assert (len(verdict["unchecked"]), verdict["steps_taken"]) == (9, 1200)
    assert "warning" not in done.stderr


def test_a_file_that_is_named_without_its_function_brings_a_hint(tmp_path):
    pytest.importorskip("torch")
    (tmp_path / "mine.py").write_text("def train(probe):\n    pass\n")
    done = kobold("check", "mine.py", cwd=tmp_path)
    assert done.returncode == 3
    assert "kobold check mine.py:train" in done.stderr


def test_a_script_that_lacks_the_function_is_refused_before_it_can_run(tmp_path):
    (tmp_path / "mine.py").write_text("open('model.txt', 'w')\n")
    done = kobold("check", "mine.py:train", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "model.txt").exists()) == (2, False)
