"""Whatever an agent or the disk does, the command ends, and says what happened."""

import asyncio
import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from plain import KOBOLD, kobold
from test_resuming import is_gone, wait_for

from kobold_gym.baselines import cli, load_leaderboard, run_leaderboard
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec
from kobold_gym.baselines.leaderboard.plan.suite import load_suite
from kobold_gym.baselines.leaderboard.runs import runner
from kobold_gym.baselines.leaderboard.runs.job import Job
from kobold_gym.baselines.leaderboard.runs.process import run_in_process

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the agents fork")

AGENTS = """
    import ctypes, inspect, multiprocessing, os, pathlib, signal, subprocess, time
    import numpy as np

    def square(x):
        return x * x

    def start_children():
        if not (forked := os.fork()):
            time.sleep(300)
            os._exit(0)
        detached = subprocess.Popen(["sleep", "300"], start_new_session=True)
        pathlib.Path("draft").write_text(f"{os.getpid()} {forked} {detached.pid}")
        os.rename("draft", "pids")

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            if briefing.n_spins == 3:
                print("γ is", 0.95)
                with multiprocessing.get_context("spawn").Pool(1) as pool:
                    assert pool.map(square, [3]) == [9]
            if briefing.n_spins == 4:
                start_children()
                time.sleep(2)
                print("last words", end="")
                os._exit(7)
            if briefing.n_spins == 5:
                signal.signal(signal.SIGINT, signal.SIG_IGN)  # or it would end the sleep below
                start_children()
                frames = [f.frame for f in inspect.stack(0) if f.function == "fit_and_score"]
                frames[0].f_locals["progress"]("pondering", 0.25)
                ctypes.PyDLL(None).sleep(300)  # it holds the interpreter's lock
            return lambda spins: np.full(len(spins), briefing.n_spins)
"""


@pytest.fixture
def agent(write):
    return f"{write('mine.py', AGENTS).name}:Agent"


def assert_all_processes_end():
    for pid in Path("pids").read_text().split():
        wait_for(lambda pid=pid: is_gone(int(pid)))


def test_a_spawned_pool_works_and_a_crash_leaves_its_prints_but_no_children(agent):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = kobold("leaderboard", "chain:3", "chain:4", "--agents", agent, "--json", env=ascii_only)
    pooled, crashed = json.loads(done.stdout)["results"]
    assert pooled["status"] == "exact"
    assert crashed["error"] == "the agent's process exited with status 7"
    assert "\\u03b3 is 0.95" in done.stderr
    assert "last words" in done.stderr
    assert_all_processes_end()


@pytest.mark.usefixtures("own_process")
def test_a_stuck_run_shows_its_progress_and_times_out_alone(agent):
    run_leaderboard(["chain:2"], [agent])  # so that no compiling counts against the time
    calls = []
    board = run_leaderboard(
        ["chain:5", "chain:2"], [agent], timeout=8, workers=1, progress=lambda *c: calls.append(c)
    )
    assert [row["error"] for row in board.results] == ["timed out after 8 s", None]
    assert any("on chain:5, seed 0: pondering 25% (0:00:0" in stage for stage, _ in calls)
    fractions = [done for _, done in calls]
    assert (fractions, fractions[-1]) == (sorted(fractions), 1)
    assert_all_processes_end()


@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_the_command_and_ctrl_c_reports_what_finished(agent, how):
    arguments = ["leaderboard", "chain:2", "chain:5", "--agents", agent, "--workers", "1"]
    with subprocess.Popen(
        [*KOBOLD, *arguments, "--out", "out"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        wait_for(Path("pids").exists)
        command.send_signal(getattr(signal, how))
        table, log = command.communicate(timeout=100)
    assert_all_processes_end()
    assert log.startswith("[0:00:")
    if how == "SIGINT":
        assert command.returncode == 130
        assert "chain:2" in table
        assert "interrupted after 1 of 2 runs" in log
        assert [row["status"] for row in load_leaderboard("out").results] == ["exact", "failed"]


@pytest.mark.parametrize("error", [asyncio.CancelledError, KeyboardInterrupt, GeneratorExit])
def test_an_error_that_is_no_exception_is_reported_with_its_message(error):
    class Agent:
        knows = "model"

        def fit(self, briefing):
            raise error("why")

    job = Job(load_suite("paper").tasks[0], agent_spec(Agent), 0, 1, True, 2, False)
    reason = run_in_process(job, lambda *report: None, lambda: False).row["error"]
    assert reason.startswith(f"{error.__name__}: why (")


class Unreadable:
    def __reduce__(self):
        return int, ("not a number",)


def test_a_job_that_cannot_be_unpickled_says_why():
    job = Job(load_suite("paper").tasks[0], agent_spec("greedy"), Unreadable(), 1, True, 2, False)
    error = run_in_process(job, print, lambda: False).row["error"]
    assert "cannot unpickle the job: ValueError" in error


def fill_disk(monkeypatch):
    def fsync(file):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)


def test_an_unwritable_folder_is_refused_before_any_run(tmp_path, monkeypatch):
    fill_disk(monkeypatch)
    with pytest.raises(OSError, match="cannot write in"):
        run_leaderboard(["chain:2"], ["greedy"], out=tmp_path, progress=pytest.fail)


def test_a_disk_that_fills_costs_no_figures_and_no_old_files(tmp_path, monkeypatch, capsys):
    load_leaderboard(Path(__file__).parents[2] / "data" / "results-v1.json").write(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    monkeypatch.setattr(runner, "prepare_store", lambda out: fill_disk(monkeypatch))
    arguments = ["leaderboard", "chain:3", "--agents", "greedy", "--out", str(tmp_path)]
    monkeypatch.setattr(sys, "argv", ["kobold", *arguments])
    with pytest.raises(SystemExit, match="2"):
        cli.main()
    table, log = capsys.readouterr()
    assert "1.0000" in table
    assert "results.json: No space left" in log
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("timeout", [0, -1, float("nan"), "soon"])
def test_a_timeout_must_be_positive(timeout):
    with pytest.raises(ValueError, match="timeout must be"):
        run_leaderboard(["chain:2"], ["greedy"], timeout=timeout)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_the_command_spells_what_the_encoding_lacks(write, encoding):
    write("suite.toml", '[[groups]]\ntasks = [{model = "chain:2", name = "γ≤1中"}]')
    narrow = os.environ | {"PYTHONIOENCODING": encoding}
    arguments = "leaderboard", "--suite", "suite.toml", "--agents", "greedy"
    done = kobold(*arguments, env=narrow, encoding=encoding)
    assert done.returncode == 0, done.stderr
    assert "gamma<=1\\u4e2d" in done.stdout
