"""A run's process ends as a script's does, and says what it could not keep."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pytest

from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.report.task_tables import _is_model_free

AGENT = """
    import atexit, gzip, multiprocessing, pathlib, threading, time
    from contextlib import suppress
    import numpy as np

    LOGS, LEAVE = [], pathlib.Path("left").touch

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            LOGS.extend([open("log", "w"), gzip.open("log.gz", "wt"), LOGS])
            for log in LOGS[:2]:
                log.write("trained")
                atexit.register(log.write, " and left")
            atexit.register(LEAVE)
            {more}
            return lambda spins: np.zeros(len(spins), int)
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


def assert_it_left_its_logs():
    logs = Path("log").read_bytes(), gzip.decompress(Path("log.gz").read_bytes())
    assert logs == (b"trained and left",) * 2
    assert Path("left").exists()


@pytest.mark.usefixtures("own_process")
@pytest.mark.parametrize(
    ("more", "status"),
    [
        ("threading.Thread(target=lambda: time.sleep(300), daemon=True).start()", "exact"),
        ("1 / 0", "failed"),
        (
            "upload = threading.Thread(target=time.sleep, args=[2.5]); "
            "atexit.unregister(LEAVE); "
            "atexit.register(lambda: (upload.start(), upload.join(), LEAVE()))",
            "exact",
        ),
        pytest.param(
            "threading.Thread(target=time.sleep, args=[300]).start(); "
            "multiprocessing.Process(target=time.sleep, args=[300]).start()",
            "exact",
            marks=posix,
        ),
    ],
    ids=[
        "with a daemon",
        "after an error",
        "with a slow exit handler",
        "with a thread and a child that never end",
    ],
)
def test_logs_are_flushed_and_exit_handlers_run(write, more, status):
    write("agent.py", AGENT.format(more=more))
    assert run_leaderboard(["chain:2"], ["agent.py:Agent"]).results[0]["status"] == status
    assert_it_left_its_logs()


@posix
@pytest.mark.usefixtures("own_process")
def test_so_they_are_after_ctrl_c(write):
    write("agent.py", AGENT.format(more="open('waiting', 'w'); time.sleep(300)"))

    def progress(stage, done):
        if Path("waiting").exists():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        run_leaderboard(["chain:2"], ["agent.py:Agent"], progress=progress)
    assert stop.value.board.results[0]["error"] == "interrupted before it finished"
    assert_it_left_its_logs()


@posix
@pytest.mark.usefixtures("own_process")
def test_so_they_are_after_a_timeout_whatever_the_agent_then_returns(write):
    more = "with suppress(KeyboardInterrupt): time.sleep(300)\n            return None"
    write("agent.py", AGENT.format(more=more))
    run_leaderboard(["chain:2"], ["bellman"])  # so that no compiling counts against the time
    (row,) = run_leaderboard(["chain:2"], ["agent.py:Agent"], timeout=5).results
    assert row["error"] == "timed out after 5 s"
    assert_it_left_its_logs()


@pytest.mark.usefixtures("no_drawing")
def test_a_trained_agent_that_cannot_be_pickled_is_scored_with_a_remark(tmp_path):
    class Agent:
        knows = "samples"

        def fit(self, briefing):
            env = briefing.make_env()
            env.reset()
            env.step(0)
            self.numbers = (k for k in range(3))
            return self

        def __call__(self, spins):
            return np.zeros(len(spins), int)

    (row,) = run_leaderboard(["chain:3"], [Agent], exact_up_to=0, out=tmp_path).results
    assert (row["status"], row["kept"]) == ("estimate", None)
    (remark,) = row["remarks"]
    assert "is not kept" in remark
    assert "cannot pickle 'generator'" in remark
    assert "is not kept" in (tmp_path / "report.md").read_text("utf-8")
    assert _is_model_free(row)  # so it still counts as the best learner
