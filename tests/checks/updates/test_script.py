"""`kobold check SCRIPT.py`, which must leave the user's files as they were."""

import json
import shutil
from pathlib import Path

import psutil
import pytest
from plain import kobold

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


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.py"], "does not exist"),
        (["train.py", "--seed", "1"], "after `--`"),
        (["train.py", "--deliberate", "entropy sign"], "cannot be declared"),
        (["train.py:train", "--", "--fast"], "only a script takes arguments"),
    ],
)
def test_bad_input_has_exit_status_2(project, arguments, message):
    done = kobold("check", *arguments, cwd=project / "rl")
    assert done.returncode == 2
    assert message in done.stderr
