"""A worker's process: it checks each job that arrives, runs it, and replies.

The replies to a job are any number of `(stage, fraction)` pairs, and then an `Outcome`.
"""

import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from typing import IO

from .failures import failure_reason
from .fit_and_score import fit_and_score
from .job import Job, Outcome
from .sources import SourceWatch
from .versions import conflicts, versions

_SECONDS_BETWEEN_REPORTS = 0.5


def serve() -> None:
    """Run one agent's jobs until the harness goes away."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # an agent's prints go to standard error
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    server = _Server(replies)
    with suppress(EOFError, BrokenPipeError):
        while True:
            server.answer(pickle.load(requests))


class _Server:
    def __init__(self, replies: IO[bytes]) -> None:
        self._replies, self._lock, self._pid = replies, threading.Lock(), os.getpid()
        self._stage, self._reported_at = "", 0.0
        self._watch: SourceWatch | None = None

    def answer(self, request: bytes) -> None:
        outcome = self._run(request)
        if os.getpid() != self._pid:  # a child that the agent forked has returned from `fit`
            os._exit(0)
        try:
            reply = pickle.dumps(outcome)
        except Exception as error:
            reply = pickle.dumps(Outcome.failure(f"its result cannot be sent: {error!r}"))
        self._send(reply)

    def _run(self, request: bytes) -> Outcome:
        try:
            job: Job = pickle.loads(request)
        except Exception as error:
            return Outcome.failure(f"the worker cannot unpickle the job: {failure_reason(error)}")
        if self._watch is None:
            if objection := _objection(job):
                return Outcome.failure(objection)
            self._watch = SourceWatch(job.entrant)
            sys.path[:] = job.entrant.search_path
        self._stage = ""
        self._progress("running", 0.0)
        outcome = fit_and_score(job, self._progress)
        outcome.sources = self._watch.sources()
        return outcome

    def _progress(self, stage: str, fraction: float) -> None:
        now = time.monotonic()
        is_due = stage != self._stage or now - self._reported_at > _SECONDS_BETWEEN_REPORTS
        if is_due and os.getpid() == self._pid:
            self._stage, self._reported_at = stage, now
            self._send(pickle.dumps((str(stage), float(fraction))))

    def _send(self, reply: bytes) -> None:
        with self._lock:
            self._replies.write(reply)
            self._replies.flush()


def _objection(job: Job) -> str | None:
    """Why a run here would not be the run that the job describes."""
    if different := conflicts(versions(), job.versions):
        return f"the worker has {', '.join(different)}: install the same releases on both sides"
    entrant = job.entrant
    # A module that is missing here either travels inside the job or fails to import.
    if entrant.revision and entrant.revision_here() not in ("", entrant.revision):
        return (
            f"the worker's copy of {entrant.module} differs from the one that this leaderboard "
            "started with: give both the same code, and run again"
        )
    return None
