import json
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from in_process import kobold
from plain import KOBOLD

from kobold_gym.baselines import load_leaderboard, run_leaderboard
from kobold_gym.baselines.leaderboard.runs import process
from kobold_gym.baselines.leaderboard.runs.process import run_in_process

pytestmark = pytest.mark.usefixtures("no_drawing")
DATA = Path(__file__).parents[2] / "data"


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def started():
    """Seed, process and parent process of every run that the slow agent has begun."""
    lines = Path("started").read_text().splitlines() if Path("started").exists() else []
    return [tuple(map(int, line.split())) for line in lines]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def running(*command, **options):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.mark.usefixtures("forked")
def test_a_killed_run_resumes_and_gives_the_same_results(slow_agent, write):
    arguments = ["leaderboard", "spin-glass:5", "--agents", slow_agent, "--seeds", "3", "--json"]
    arguments += ["--workers", "1", "--out"]
    hold = write("hold", "")
    with running(*KOBOLD, *arguments, "out"):
        wait_for(lambda: len(started()) == 2)
    wait_for(lambda: is_gone(started()[1][1]))  # no worker outlives the command
    hold.unlink()
    resumed = kobold(*arguments, "out")
    assert [seed for seed, *_ in started()] == [0, 1, 1, 2]
    assert resumed.stdout == kobold(*arguments, "elsewhere").stdout
    rows = json.loads(resumed.stdout)["results"]
    assert len({row["score"] for row in rows}) == 3
    kept = run_leaderboard(["spin-glass:5"], [f"out/{rows[2]['kept']}"])
    assert kept.results[0]["score"] == rows[2]["score"]


@pytest.mark.usefixtures("forked")
def test_a_change_is_never_served_from_an_old_run(slow_agent, write):
    source = write("helper.py", "SETTING = 1\n").with_name("slow.py")
    source.write_text("import helper\n" + source.read_text())

    def runs(task="spin-glass:5", **options):
        before = len(started())
        run_leaderboard([task], [slow_agent], out="out", **options)
        return len(started()) - before

    assert [runs(), runs()] == [1, 0]
    assert [runs(budget=100), runs("spin-glass:5,field=0.1")] == [1, 1]
    write("helper.py", "SETTING = 22\n")
    kept = len(list(Path("out/agents").iterdir()))
    assert [runs(), runs()] == [1, 0]
    assert len(list(Path("out/agents").iterdir())) == kept + 1
    source.write_text(source.read_text().replace("range(40)", "range(41)"))
    assert runs() == 1
    for record in Path("out/runs").iterdir():
        record.write_bytes(record.read_bytes()[:100])
    assert runs() == 1


@pytest.mark.usefixtures("own_process")
def test_runs_that_do_not_fit_together_take_turns(slow_agent, monkeypatch):
    monkeypatch.setattr(process, "available_memory", lambda: 700 << 20)
    under_way, most = set(), []

    def run(job, *arguments):
        under_way.add(job.label)
        most.append(len(under_way))
        outcome = run_in_process(job, *arguments)
        under_way.remove(job.label)
        return outcome

    monkeypatch.setattr(process, "run_in_process", run)
    run_leaderboard(["chain:4", "chain:5", "chain:6"], [slow_agent], workers=3)
    assert (len(started()), max(most)) == (3, 1)


@pytest.mark.usefixtures("forked")
def test_a_cluster_gives_the_same_numbers_when_a_worker_is_killed(slow_agent, write):
    distributed = pytest.importorskip("distributed")
    dask, hold = [sys.executable, "-m"], write("hold", "")
    arguments = ["leaderboard", "spin-glass:5", "--agents", f"greedy,{slow_agent}", "--seeds", "3"]
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True
            )
        )
        options = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        options += ["--no-nanny", "--nthreads", "1", cluster.scheduler_address]
        workers = [
            stack.enter_context(running(*dask, "distributed.cli.dask_worker", *options))
            for _ in range(2)
        ]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        remote = ["--json", "--scheduler", cluster.scheduler_address]
        client = stack.enter_context(running(*KOBOLD, *arguments, *remote, stdout=subprocess.PIPE))
        (busy,) = wait_for(lambda: [parent for seed, _, parent in started() if seed == 1])
        next(worker for worker in workers if worker.pid == busy).kill()
        wait_for(lambda: [seed for seed, *_ in started()].count(1) == 2)
        hold.unlink()
        printed = client.communicate(timeout=200)[0]
    assert json.loads(printed) == json.loads(kobold(*arguments, "--json").stdout)


def test_results_and_agents_of_format_version_1_still_open(tmp_path):
    pytest.importorskip("stable_baselines3")
    board = load_leaderboard(DATA / "results-v1.json")
    board.write(tmp_path)
    kept = {"dqn": DATA / "dqn-v1.zip", "q-learning": DATA / "q-learning-v1.npz"}
    again = run_leaderboard(["chain:4"], kept)
    assert [row["score"] for row in again.results] == pytest.approx(
        [row["score"] for row in board.results]
    )
    (tmp_path / "results.json").write_text('{"format_version": 2}')
    with pytest.raises(ValueError, match="upgrade"):
        load_leaderboard(tmp_path)


CHOOSES = """
    import pathlib
    import numpy as np
    import kobold_config

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            pathlib.Path(kobold_config.__file__).write_text(kobold_config.NEXT)
            return lambda spins: np.full(len(spins), kobold_config.ACTION)
"""


@pytest.mark.usefixtures("forked")
def test_copied_folders_and_edits_during_a_run_are_told_apart(write, tmp_path):
    for folder, action in (("a", 0), ("b", 1)):
        (tmp_path / folder).mkdir()
        write(f"{folder}/agent.py", CHOOSES)
        write(f"{folder}/kobold_config.py", f"ACTION, NEXT = {action}, 'ACTION, NEXT = 1, str()'")

    def scores():
        agents = ["a/agent.py:Agent", "b/agent.py:Agent"]
        board = run_leaderboard(["single-spin:1,field=1"], agents, out="out")
        return [row["score"] != 0 for row in board.results]

    assert [scores(), scores()] == [[True, False], [False, False]]


@pytest.mark.usefixtures("forked")
def test_a_copied_project_is_not_served_from_the_originals_runs(write, tmp_path, monkeypatch):
    for folder, action in (("a", 0), ("b", 1)):
        (tmp_path / folder).mkdir()
        write(f"{folder}/agent.py", CHOOSES.replace("pathlib.Path(", "# "))
        write(f"{folder}/kobold_config.py", f"ACTION = {action}")
        monkeypatch.chdir(tmp_path / folder)
        board = run_leaderboard(["single-spin:1,field=1"], ["agent:Agent"], out=tmp_path / "out")
        assert (board.results[0]["score"] == 0) == (action == 1)


def test_a_users_own_report_is_not_replaced(write):
    write("report.md", "mine")
    with pytest.raises(ValueError, match=r"report\.md, which would be replaced"):
        run_leaderboard(["chain:4"], ["greedy"], out=".")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"report.md": "mine"}


def test_a_model_that_cannot_be_pickled_is_scored_and_kept_as_a_table(write):
    pytest.importorskip("stable_baselines3")
    text = """
        from stable_baselines3 import A2C

        class Agent:
            knows = "samples"
            def fit(self, b):
                return A2C("MlpPolicy", b.make_env(), lambda _: 1 / (100 + b.steps)).learn(20)
    """
    write("agent.py", text)
    (row,) = run_leaderboard(["chain:4"], ["agent.py:Agent"], out="out").results
    assert row["kept"].endswith(".npz")
    assert run_leaderboard(["chain:4"], [f"out/{row['kept']}"]).results[0]["score"] == row["score"]
