"""A run's own process: it reads one job from standard input, runs it, and replies.

The replies are pickles on standard output: any number of `(stage, fraction)`, then an `Outcome`.
"""

import gc
import importlib
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from kobold_gym.support.threads import Progress
from kobold_gym.support.tracebacks import failure_reason

from .building import mistake_in
from .ending import begin_exit, flush_files_at_exit
from .job import Job, Outcome
from .process import READY
from .remarks import loaded_libraries, unused_copies
from .sources import SourceWatch
from .versions import conflicts, imported_versions, versions

_SECONDS_BETWEEN_REPORTS = 0.5


def main() -> None:
    """Run one job. Exit only once the input ends, when the guard knows the agent's children."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # even if the command ignores it
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # an agent's prints go to standard error
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):  # the leaderboard wants no more
        replies.write(READY)
        sender = _Sender(replies)
        sender.finish(_run(pickle.load(requests), sender.progress))
        requests.read()
    begin_exit()


def _run(request: bytes, progress: Progress) -> Outcome:
    try:
        job: Job = pickle.loads(request)
    except Exception as error:
        return Outcome.failure(f"the worker cannot unpickle the job: {failure_reason(error)}")
    started, core = time.time(), versions()
    if mismatch := _mismatch(job):
        return Outcome.failure(mismatch)
    if not job.check_only:  # which needs neither numba nor SciPy's solvers
        from .fit_and_score import fit_and_score
    if job.agent.uses_torch:  # it is seeded before the agent's code runs, so it is needed now
        with suppress(Exception):  # the agent's own import will say what is wrong
            importlib.import_module("torch")
    if job.agent.uses_sb3:  # it imports this, which draws from `random` and would move a seed
        importlib.import_module("rich.style")
    gc.freeze()  # so that collections pass over the libraries, which loaded with the collector off
    gc.enable()
    flush_files_at_exit()
    libraries, watch = loaded_libraries(), SourceWatch(job.agent)
    search_path = job.agent.search_path
    sys.path[:] = search_path
    progress("starting", 0.0)
    if job.check_only:
        return Outcome({"status": "checked", "mistake": mistake_in(job.agent)})
    outcome = fit_and_score(job, progress)
    outcome.row["remarks"] += unused_copies(libraries)
    outcome.sources = watch.sources()
    outcome.libraries = imported_versions(search_path, started)
    outcome.versions = outcome.libraries | core
    return outcome


def _mismatch(job: Job) -> str | None:
    """Why a run here would not be the run that the job describes."""
    if different := conflicts(versions(), job.versions):
        return f"the worker has {', '.join(different)}: install the same releases on both sides"
    agent = job.agent
    # A module that is missing here either travels inside the job or fails to import.
    if agent.revision and agent.revision_here() not in ("", agent.revision):
        return (
            f"the worker's copy of {agent.module} differs from the one that this leaderboard "
            "started with: give both the same code, and run again"
        )
    return None


class _Sender:
    """Writes the replies. A child that the agent forks inherits it, and must not write."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe, self._lock, self._pid = pipe, threading.Lock(), os.getpid()
        self._stage, self._reported_at = "", 0.0

    def progress(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        is_due = stage != self._stage or now - self._reported_at > _SECONDS_BETWEEN_REPORTS
        if is_due and os.getpid() == self._pid:
            self._stage, self._reported_at = stage, now
            self._send(pickle.dumps((str(stage), float(fraction))))

    def finish(self, outcome: Outcome) -> None:
        if os.getpid() != self._pid:  # such a child has returned from `fit`
            os._exit(0)
        try:
            reply = pickle.dumps(outcome)
        except Exception as error:
            reply = pickle.dumps(Outcome.failure(f"its result cannot be sent: {error!r}"))
        self._send(reply)

    def _send(self, reply: bytes) -> None:
        with self._lock:
            self._pipe.write(reply)
            self._pipe.flush()
