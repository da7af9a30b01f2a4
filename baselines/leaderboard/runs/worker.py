"""A process that plays one agent's jobs on one thread.

Whatever the agent does there, a crash included, the harness lives on. The process is started
afresh, not forked, and never imports the user's main script.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from typing import IO, Any

from .job import Job, Outcome

_ONE_THREAD = ("KOBOLD", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_START = (
    f"import sys; sys.path[:], sys.argv[1:] = sys.argv[1:], []; import {__name__} as w; w.serve()"
)


class Worker:
    """The harness's end. The process starts on first use, and again for each new agent."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._agent = ""
        self._lock, self._closed = threading.Lock(), False

    def run(self, job: Job) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome.failure("the leaderboard was interrupted")
            if self._process is None or self._agent != job.entrant.fingerprint:
                self._stop()
                self._process, self._agent = _start(job), job.entrant.fingerprint
            process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            _send(job, process.stdin)
            outcome: Outcome = pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            with self._lock:
                self._stop()
            code = process.returncode
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            return Outcome.failure(f"the agent's process {how}")
        return outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._stop()

    def _stop(self) -> None:
        if self._process is not None:
            with contextlib.suppress(OSError), self._process as process:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.05)  # one that is already ending keeps its own status
                process.kill()
            self._process = None


def run_alone(job: Job) -> Outcome:
    """Run one job in a process of its own."""
    with contextlib.closing(Worker()) as worker:
        return worker.run(job)


def _start(job: Job) -> "subprocess.Popen[bytes]":
    # Sums in torch and BLAS depend on the number of threads, so one thread makes runs repeatable.
    environment = os.environ | {f"{name}_THREADS": "1" for name in _ONE_THREAD}
    path = [*sys.path, *([os.getcwd()] if job.entrant.kind == "module" else [])]
    return subprocess.Popen(
        [sys.executable, "-c", _START, *path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | {"PYTHONHASHSEED": "0"},
        start_new_session=True,  # Ctrl-C reaches the harness, which ends its workers
    )


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def serve() -> None:
    """The process's end: play jobs until the harness goes away."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # an agent's prints go to standard error
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    from .fit_and_score import fit_and_score
    from .sources import users_modules

    jobs: queue.Queue[Job] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(0)  # even in the middle of a run

    threading.Thread(target=listen, daemon=True).start()
    while True:
        outcome = fit_and_score(jobs.get(), lambda stage, fraction: None)
        outcome.sources = users_modules()
        sys.stdout.flush()
        _send(outcome, replies)
