"""Leaderboards and commands that run in the test's own process, where all is imported already."""

import io
import os
import pickle
import runpy
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from unittest import mock

import pytest

from kobold_gym.baselines import cli
from kobold_gym.baselines.leaderboard import run
from kobold_gym.baselines.leaderboard.plan.agents import FILE_MODULE
from kobold_gym.baselines.leaderboard.report import chart_files
from kobold_gym.baselines.leaderboard.runs.building import mistake_in
from kobold_gym.baselines.leaderboard.runs.fit_and_score import fit_and_score
from kobold_gym.baselines.leaderboard.runs.job import Outcome
from kobold_gym.baselines.leaderboard.runs.process import ThisMachine
from kobold_gym.support.processes import guarded


@contextmanager
def importing_from(search_path, folder):
    """Use this `sys.path`, and afterwards forget the modules that came from `folder`."""
    path, before = sys.path[:], set(sys.modules)
    sys.path[:] = search_path
    try:
        yield
    finally:
        sys.path[:] = path
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            is_installed = "site-packages" in file or name.startswith("kobold_gym")
            if name == FILE_MODULE or (Path(file).is_relative_to(folder) and not is_installed):
                del sys.modules[name]


def run_here(job, progress):
    """What a worker does, less its watch on the files and libraries that the agent reads."""
    job = pickle.loads(pickle.dumps(job))
    folder = job.agent.folder or Path.cwd()
    with importing_from(job.agent.search_path, folder), redirect_stdout(sys.stderr):
        if job.check_only:
            return Outcome({"status": "checked", "mistake": mistake_in(job.agent)})
        return pickle.loads(pickle.dumps(fit_and_score(job, progress)))


def executor(stays, run_job=run_here):
    """A class like `ThisMachine`, which starts a process only for the jobs that do not stay."""

    class ThisProcess(ThisMachine):
        def run(self, jobs, monitor):
            for job in filter(stays, jobs):
                yield job, run_job(job, partial(monitor.report, job))
            yield from super().run([job for job in jobs if not stays(job)], monitor)

    return ThisProcess


def running_here(stays=lambda job: True, run_job=run_here):
    """A context in which leaderboards hand their runner that executor."""
    return mock.patch.object(run, "ThisMachine", executor(stays, run_job))


@contextmanager
def forking_worker():
    """Gives a function like `run_here`, which runs each job in a fork of one clean process."""
    command = [sys.executable, "-c", "import forking_worker; forking_worker.serve()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with guarded(command, cwd=Path(__file__).parent, **pipes) as server, server.stdout:

        def run_in_fork(job, progress):
            server.stdin.write(pickle.dumps((os.getcwd(), sys.path, job)))
            server.stdin.flush()
            return pickle.load(server.stdout)

        yield run_in_fork


def without_drawing():
    """Reports get their charts' data, but empty files. Drawing takes longer than a small run."""

    def rendered(name, chart):
        return {f"{name}.svg": b"", f"{name}.pdf": b""}

    return mock.patch.object(chart_files, "rendered", rendered)


def script(path):
    """Run a script as `python` would, and undo what it did to the path and the environment."""
    search_path = [str(path.parent), *sys.path]
    with importing_from(search_path, path.parent), mock.patch.dict(os.environ):
        runpy.run_path(str(path), run_name="__main__")


def kobold(*arguments):
    """Like `plain.kobold`, but it calls the command."""
    command, output, errors = ["kobold", *map(str, arguments)], io.StringIO(), io.StringIO()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", command)
        with redirect_stdout(output), redirect_stderr(errors), pytest.raises(SystemExit) as stop:
            cli.main()
    return subprocess.CompletedProcess(
        command, stop.value.code, output.getvalue(), errors.getvalue()
    )
