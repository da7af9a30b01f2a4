"""`kobold check SCRIPT.py`, which must leave the user's files as they were."""

import json
import os
import shutil
import signal
import subprocess
import sysconfig
import time
import venv
from pathlib import Path

import psutil
import pytest
from plain import KOBOLD, kobold, python
from typer.testing import CliRunner

from kobold_gym.baselines.cli import app
from kobold_gym.checks.updates.script import check_script

pytest.importorskip("torch")

SCRIPT = """
import os, pathlib, shutil, sys
import gym, torch
sys.path.append("..")
from shared.learners import dqn

if __name__ == "__main__":
    assert os.environ["WANDB_MODE"] == "disabled" and "DISPLAY" not in os.environ
    print("training")
    gamma = float(open("../settings/gamma.txt").read())
    assert os.path.exists("best.pt")
    torch.save({}, "best.pt")
    torch.save({}, pathlib.Path(__file__).parent / "beside.pt")
    torch.save({}, sys.argv[2])
    torch.save({}, "../checkpoints/best.pt")
    shutil.rmtree("runs")
    with open("log.txt", "a") as log:
        log.write("nonsense")
    dqn(sys.argv[1], gamma=gamma)
"""


@pytest.fixture
def project(tmp_path):
    files = {
        "rl/train.py": SCRIPT,
        "rl/best.pt": "a week of training",
        "checkpoints/best.pt": "a month of training",
        "rl/log.txt": "so far",
        "rl/runs/first.txt": "a run",
        "settings/gamma.txt": "0.8",
        "shared/__init__.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    shutil.copy(Path(__file__).with_name("learners.py"), tmp_path / "shared")
    return tmp_path


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_script_is_checked_as_it_is_and_its_files_stay_as_they_were(project):
    before, fault = contents(project), "gradient through the target"
    arguments = "--json", "--", fault, project / "checkpoints/best.pt"
    done = kobold("check", "train.py", *arguments, cwd=project / "rl")
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["faults"], verdict["settings"]["gamma"]) == (1, [fault], 0.8)
    assert verdict["findings"][0]["line"].startswith("../shared/learners.py:")
    assert contents(project) == before


def test_a_write_by_an_absolute_path_is_refused_and_shown_from_the_scripts_own_line(project):
    best = project / "rl/best.pt"
    (project / "rl/train.py").write_text(
        "import torch\n"
        f"try:\n    open({str(best)!r}, 'w')\n"
        f"except PermissionError:\n    print('refused')\ntorch.save(1, {str(best)!r})\n"
    )
    done = kobold("check", "train.py", cwd=project / "rl")
    assert done.returncode == 4
    assert done.stderr.startswith("refused\nTraceback")
    assert f'File "{project / "rl/train.py"}", line 6' in done.stderr.splitlines()[2]
    assert "keeps the script from changing" in done.stderr
    assert best.read_text() == "a week of training"


def test_a_script_that_hangs_is_ended(tmp_path, monkeypatch):
    (tmp_path / "hangs.py").write_text("import time\ntime.sleep(600)\n")
    monkeypatch.chdir(tmp_path)
    before = set(psutil.Process().children(recursive=True))
    verdict = check_script(tmp_path / "hangs.py", seconds=1)
    assert verdict.status == "inconclusive"
    assert "stopped after 1 seconds" in verdict.doubts[0].found
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_second_attempt_starts_afresh_and_what_the_script_left_is_listed(project, monkeypatch):
    outside = project / "elsewhere"
    (project / "rl/train.py").write_text(f"""
import multiprocessing, os, sys
import gymnasium as gym
sys.path.append("..")
from shared.learners import actor_critic, network, nn

class Scaled(nn.Sequential):
    def __call__(self, obs):
        return super().__call__(obs / 3)

multiprocessing.set_start_method("spawn")
os.makedirs("new")
os.makedirs({str(outside)!r})
actor_critic(gym.make("CartPole-v1"), build=lambda *sizes: Scaled(network(*sizes)))
""")
    monkeypatch.chdir(project / "rl")
    verdict = check_script(Path("train.py"))
    assert (verdict.status, verdict.files_left) == ("passed", (str(outside),))
    assert str(outside) in str(verdict)


def test_sigterm_ends_the_script_closes_its_environment_and_removes_its_copy(tmp_path):
    (tmp_path / "temporary").mkdir()
    (tmp_path / "work").mkdir()
    (tmp_path / "work/waits.py").write_text(f"""
import os, pathlib, time
import gymnasium as gym

class Robot(gym.Env):
    action_space = gym.spaces.Discrete(2)

    def close(self):
        pathlib.Path({str(tmp_path / "closed")!r}).touch()

Robot().action_space.sample()
pathlib.Path({str(tmp_path / "pid.part")!r}).write_text(str(os.getpid()))
os.rename({str(tmp_path / "pid.part")!r}, {str(tmp_path / "pid")!r})
time.sleep(600)
""")
    environment = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    command = [*KOBOLD, "check", "waits.py"]
    with subprocess.Popen(command, cwd=tmp_path / "work", env=environment) as process:
        while not (tmp_path / "pid").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 128 + signal.SIGTERM
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
    assert (tmp_path / "closed").exists()
    assert not list((tmp_path / "temporary").glob("kobold-*"))


FIRST_CELLS = [
    "!rm best.pt\n%matplotlib inline\nimport multiprocessing, os, shutil, sys",
    "%%writefile settings.py\nFAULT = 'gradient through the target'",
    """\
from settings import FAULT
assert shutil.which("python") == sys.executable and sys.prefix.endswith("their env")
assert os.path.exists("best.pt")
with multiprocessing.Manager() as manager:
    assert manager.list([1])[0] == 1
""",
]


def write_notebook(path, sources):
    cells = [{"cell_type": "code", "source": source} for source in sources]
    path.write_text(json.dumps({"cells": cells}))


def test_a_notebook_is_checked_in_the_users_python_even_under_a_long_tmpdir(project):
    venv.create(project / "their env", symlinks=True)
    (libraries,) = project.glob("their env/lib/*/site-packages")
    (libraries / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    learners = (project / "shared/learners.py").read_text()
    write_notebook(project / "rl/dqn.ipynb", [*FIRST_CELLS, learners, "%time dqn(FAULT)"])
    (temporary := project / ("long" * 30)).mkdir()
    before, environment = contents(project), os.environ | {"TMPDIR": str(temporary)}
    arguments = "rl/dqn.ipynb", "--python", "their env", "--json"
    done = kobold("check", *arguments, cwd=project, env=environment)
    assert done.returncode == 1, done.stderr
    (finding,) = json.loads(done.stdout)["findings"]
    place, _, code = finding["line"].partition(": ")
    cell, _, number = place.rpartition(":")
    assert (cell, code) == ("dqn.ipynb:cell 4", learners.splitlines()[int(number) - 1].strip())
    assert "backward" in code
    assert contents(project) == before


def test_a_missing_module_is_shown_in_its_cell_with_the_advice_to_name_a_python(tmp_path):
    write_notebook(tmp_path / "a.ipynb", ["x = 1", "%pip install absent\nimport absent"])
    done = CliRunner().invoke(app, ["check", str(tmp_path / "a.ipynb")])
    assert done.exit_code == 4
    assert done.stderr.splitlines()[1:] == [
        f'  File "{tmp_path / "a.ipynb"}:cell 2", line 2, in <module>',
        "    import absent",
        "ModuleNotFoundError: No module named 'absent'",
        "If the script has an environment of its own, name it with `--python PATH`.",
    ]


def test_a_python_without_torch_is_named_by_a_command_that_imports_no_torch_itself(project):
    venv.create(project / "bare", symlinks=True)
    code = """
        import sys
        from typer.testing import CliRunner
        from kobold_gym.baselines.cli import app

        done = CliRunner().invoke(app, ["check", "train.py", "--python", "../bare", "--json"])
        assert done.exit_code == 3 and "torch" not in sys.modules
        print(done.stdout)
    """
    verdict = python(code, cwd=project / "rl")
    assert str(project / "bare/bin/python") in verdict
    assert "--python PATH" in verdict


@pytest.mark.parametrize("name", ["_START", "verdict_by_attempts"])
def test_an_error_of_our_own_has_its_own_exit_status(name, project, monkeypatch):
    monkeypatch.setattr(f"kobold_gym.checks.updates.script.{name}", "1 / 0")
    done = CliRunner().invoke(app, ["check", str(project / "rl/train.py"), "--json"])
    assert (done.exit_code, json.loads(done.stdout)["status"]) == (5, "internal error")
    assert done.stderr.endswith("It says nothing about your code.\n")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.py"], "does not exist"),
        (["train.py", "--seed", "1"], "after `--`"),
        (["train.py", "--deliberate", "rewards scaled"], "cannot be declared"),
        (["train.py:train", "--", "--fast"], "only a script takes arguments"),
        (["train.py:train", "--python", "python"], "--python is for a script or a notebook"),
    ],
)
def test_bad_input_has_exit_status_2(project, arguments, message):
    done = kobold("check", *arguments, cwd=project / "rl")
    assert done.returncode == 2
    assert message in done.stderr


SAVES_TORCHSCRIPT = """
import pickle, gymnasium, torch
from learners import actor_critic, network

def build(*sizes):
    scripted = torch.jit.script(network(*map(int, sizes)))
    scripted.save("network.pt")
    assert torch.jit.load("network.pt").code
    return scripted

env = gymnasium.make("CartPole-v1")
env.reset()
actor_critic(pickle.loads(pickle.dumps(env)), "truncation as termination", build)
"""


def test_a_script_that_saves_and_loads_the_compiled_network_that_it_trains_is_read(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).with_name("learners.py"), tmp_path)
    (tmp_path / "train.py").write_text(SAVES_TORCHSCRIPT)
    assert check_script(tmp_path / "train.py").faults == ("truncation as termination",)
