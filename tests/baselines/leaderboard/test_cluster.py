"""A cluster that is out of date, empty or gone. Everything here listens on loopback only."""

import socket
import sys
from pathlib import Path

import pytest
from test_resuming import is_gone, running, wait_for
from test_training_groups import AGENTS as TRAINED
from test_training_groups import SUITE

from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.runs.versions import combined, conflicts

pytestmark = pytest.mark.usefixtures("no_drawing")
distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
AGENT = """
    import os, pathlib, time
    import numpy as np
    import near

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            if briefing.n_spins == 3:
                pathlib.Path("pid").write_text(str(os.getpid()))
                time.sleep(300)
            return lambda spins: np.zeros(len(spins), int)
"""


@pytest.fixture
def scheduler(write):
    """A scheduler that cannot import this package."""
    Path("bare").mkdir()
    write("bare/kobold_gym.py", "raise ImportError")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", *LOOPBACK]
    options = ["--port", str(port), "--scheduler-file", "../ready"]
    with running(*command, *options, cwd="bare") as process:
        wait_for(Path("ready").exists)
        process.address = f"tcp://127.0.0.1:{port}"
        yield process


@pytest.fixture
def worker(scheduler, write):
    """A worker in the folder `far`, which has its own copy of the agent."""
    Path("far").mkdir()
    for folder in ".", "far":
        write(f"{folder}/agent.py", AGENT)
        write(f"{folder}/near.py", "")
    command = [sys.executable, "-m", "distributed.cli.dask_worker", *LOOPBACK, "--no-nanny"]
    with running(*command, "--nthreads", "1", scheduler.address, cwd="far"):
        yield


def test_a_worker_with_other_code_or_releases_gives_no_score(scheduler, worker, write):
    def error():
        options = {"scheduler": scheduler.address, "out": "out"}
        return run_leaderboard(["chain:2"], ["agent:Agent"], **options).results[0]["error"]

    write("far/near.py", "OLD = True")
    assert "worker's copy of near differs" in error()
    write("far/agent.py", "OLD = True")
    assert "worker's copy of agent differs" in error()
    Path("far/scipy-0.1.dist-info").mkdir()
    write("far/scipy-0.1.dist-info/METADATA", "Name: scipy\nVersion: 0.1\n")
    assert "the worker has scipy 0.1 instead of" in error()
    assert len(list(Path("out/runs").iterdir())) == 1  # greedy's


def test_ctrl_c_frees_the_worker_and_a_lost_scheduler_still_gives_a_report(scheduler, worker):
    pid = Path("far/pid")

    def run(action):
        def progress(stage, done):
            if "agent:Agent on chain:3" in stage and not stage.endswith("lost"):
                wait_for(lambda: pid.exists() and pid.read_text())
                action()

        options = {"scheduler": scheduler.address, "out": "out", "progress": progress}
        return run_leaderboard(["chain:3"], ["greedy", "agent:Agent"], seeds=2, **options)

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(interrupt)
    wait_for(lambda: is_gone(int(pid.read_text())))
    pid.unlink()
    board = run(scheduler.kill)
    assert [row["status"] for row in board.results] == ["exact", "exact", "failed", "failed"]
    assert all("was lost" in row["error"] for row in board.rows(status="failed"))
    wait_for(lambda: is_gone(int(pid.read_text())))


def test_an_empty_cluster_is_announced_and_times_out(scheduler, caplog):
    board = run_leaderboard(["chain:2"], ["greedy"], scheduler=scheduler.address, timeout=0.5)
    assert "had no workers" in board.results[0]["error"]
    assert "has no workers" in caplog.text


def test_builds_of_one_release_may_mix_and_are_all_reported():
    here, there = {"python": "3.11.7", "torch": "2.9+cpu"}, {"python": "3.11.9", "torch": "2.9"}
    assert conflicts(there | {"numba": "1"}, here) == []
    assert conflicts({"python": "3.12.7"}, here) == ["python 3.12.7 instead of 3.11.7"]
    assert combined([here, there, here]) == {"python": "3.11.7, 3.11.9", "torch": "2.9, 2.9+cpu"}


def test_a_fit_made_on_the_cluster_is_scored_there_as_it_is_here(scheduler, worker, write):
    write("agents.py", TRAINED)
    suite = write("suite.toml", SUITE.format('"chain:3"').replace("models = 2", "models = 1"))
    far = run_leaderboard(suite, ["agents.py:Threshold"], scheduler=scheduler.address)
    assert len(Path("far/fits").read_text().splitlines()) == 1
    assert [row["status"] for row in far.results] == ["exact", "exact"]
    assert far.results == run_leaderboard(suite, ["agents.py:Threshold"]).results
