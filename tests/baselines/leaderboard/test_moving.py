"""A stored run follows an agent's code and data, wherever they lie."""

import json
import shutil
from pathlib import Path

import pytest

from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec
from kobold_gym.baselines.leaderboard.plan.suite import load_suite
from kobold_gym.baselines.leaderboard.runs.job import Job
from kobold_gym.baselines.leaderboard.runs.store import stored_run

pytestmark = pytest.mark.usefixtures("no_drawing")
AGENT = """
    import pathlib, sys
    import numpy as np
    import parts.near
    here = pathlib.Path(__file__).parent
    sys.path.append(str(here / "lib"))
    import far

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            (here / "log").write_text((here / "settings.txt").read_text())
            return lambda spins: np.zeros(len(spins), int)
"""
NEIGHBOURS = "parts/near.py", "lib/far.py", "settings.txt"


def job_of(agent):
    return Job(load_suite("suite.toml").tasks[0], agent_spec(agent), 0, 10, True, 256, True)


@pytest.fixture
def project(write, tmp_path, monkeypatch):
    for name in NEIGHBOURS:
        Path("old", name).parent.mkdir(parents=True, exist_ok=True)
        write(f"old/{name}", "1")
    write("old/agent.py", AGENT)
    write("old/suite.toml", 'name = "mine"\nbudget = 10\n[[groups]]\ntasks = ["chain:2"]')
    monkeypatch.chdir("old")
    return tmp_path / "old"


@pytest.mark.parametrize("agent", ["agent.py:Agent", "agent:Agent"])
@pytest.mark.usefixtures("forked")
def test_a_moved_project_resumes_unless_a_neighbour_differs(project, monkeypatch, agent):
    first = run_leaderboard("suite.toml", [agent], out="out")
    assert first.results[0]["status"] == "exact"
    monkeypatch.chdir(shutil.copytree(project, project.with_name("copy")))
    for name in NEIGHBOURS:
        Path(name).write_text("2")
        assert stored_run(Path("out"), job_of(agent)) is None
        Path(name).write_text("1")
    shutil.rmtree(project)
    assert run_leaderboard("suite.toml", [agent], out="out", progress=pytest.fail) == first
    for path in Path("out/runs").iterdir():
        record = json.loads(path.read_text())
        assert (record["task_description"], record["suite"]["name"]) == (first.tasks[0], "mine")
