import os
import textwrap
from contextlib import nullcontext

import pytest
from in_process import forking_worker, running_here, without_drawing

from kobold_gym.baselines.leaderboard.stats import statistics


@pytest.fixture(scope="module", autouse=True)
def _in_process():
    """Runs stay in this process, unless a test asks for one of the next fixtures."""
    with running_here():
        yield


@pytest.fixture(scope="session")
def run_in_fork():
    with forking_worker() if hasattr(os, "fork") else nullcontext() as run:
        yield run


@pytest.fixture
def forked(run_in_fork):
    """Each job gets a clean process, but not a new interpreter if the system can fork."""
    with running_here(lambda job: run_in_fork is not None, run_in_fork):
        yield


@pytest.fixture
def own_process():
    """The test's own agents get processes. Built-in ones, and the check of names, stay here."""
    with running_here(lambda job: job.agent.is_built_in or job.check_only):
        yield


@pytest.fixture
def all_processes():
    """Every job gets a process, as it does for users."""
    with running_here(lambda job: False):
        yield


@pytest.fixture
def no_drawing():
    with without_drawing():
        yield


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file into a fresh working folder."""
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def quick(monkeypatch):
    """Fewer resamples, for tests that simulate hundreds of studies."""
    monkeypatch.setattr(statistics, "_RESAMPLES", 150)


@pytest.fixture
def slow_agent(write, tmp_path):
    """A learner that logs each run, and whose seed 1 waits while the file `hold` exists."""
    write(
        "slow.py",
        f"""
        import os, pathlib, time
        import numpy as np

        class Slow:
            knows, observation = "samples", "index"

            def fit(self, briefing):
                folder = pathlib.Path({str(tmp_path)!r})
                with open(folder / "started", "a") as log:
                    print(briefing.seed, os.getpid(), os.getppid(), file=log)
                while briefing.seed == 1 and (folder / "hold").exists():
                    time.sleep(0.05)
                env, table = briefing.make_env(), np.full(2**briefing.n_spins, briefing.n_spins)
                for _ in range(40):
                    state, action = env.reset()[0], env.action_space.sample()
                    if env.step(action)[1] > 0:
                        table[state] = action
                return lambda states: table[states]
        """,
    )
    return "slow.py:Slow"
