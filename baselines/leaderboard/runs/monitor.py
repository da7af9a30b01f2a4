"""Turning what the workers report into calls of the user's `progress(stage, fraction_done)`."""

import time
from collections.abc import Callable
from datetime import timedelta

from .job import Job, Outcome

# The least time between two calls that describe unfinished runs, and the most.
_SOONEST, _LATEST = 1.0, 5.0
_RUNS_NAMED = 2


class Monitor:
    """Follows one batch of jobs, which takes the whole leaderboard from `start` to `end`.

    Any thread may call `report`. The other methods call `progress`, on the caller's thread.
    """

    def __init__(
        self, progress: Callable[[str, float], None], jobs: int, start: float, end: float
    ) -> None:
        self._progress, self._jobs, self._start, self._end = progress, jobs, start, end
        self._finished: set[str] = set()
        self._running: dict[str, tuple[float, str]] = {}  # when each began, and its stage
        self._has_news = False
        self._say(f"{jobs} run{'s' * (jobs != 1)} to do")

    def report(self, job: Job, stage: str, fraction: float) -> None:
        began, _ = self._running.get(job.label, (time.monotonic(), ""))
        self._running[job.label] = began, f"{stage} {fraction:.0%}" if fraction else stage
        self._has_news = True

    def finished(self, job: Job, outcome: Outcome) -> None:
        self._finished.add(job.label)
        self._has_news = True
        failure = f": {outcome.row['error']}" if outcome.failed else ""
        self._say(f"{len(self._finished)}/{self._jobs} {job.label}{failure}")

    def tick(self, trouble: str | None = None) -> None:
        """Describe the runs under way, or what holds them up, if it is time to."""
        now = time.monotonic()
        if now - self._said_at < (_SOONEST if self._has_news else _LATEST):
            return
        self._has_news = False
        runs = [
            f"{label}: {stage} ({timedelta(seconds=round(now - began))})"
            for label, (began, stage) in self._running.copy().items()
            if label not in self._finished
        ]
        if len(runs) > _RUNS_NAMED:
            runs[_RUNS_NAMED:] = [f"{len(runs) - _RUNS_NAMED} more"]
        doing = trouble or "; ".join(runs) or "waiting for a worker"
        self._say(f"{len(self._finished)}/{self._jobs} done; {doing}")

    def _say(self, stage: str) -> None:
        self._said_at = time.monotonic()
        share = len(self._finished) / self._jobs
        self._progress(stage, self._start + (self._end - self._start) * share)
