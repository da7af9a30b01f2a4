"""The harness's end of a worker. Whatever the agent does in its process, the harness lives on."""

import math
import pickle
import time
from collections.abc import Callable

from .job import Job, Outcome
from .process import WorkerProcess

INTERRUPTED = "interrupted before it finished"
_SECONDS_BETWEEN_CHECKS = 0.1


class Worker:
    """Runs one job at a time. Its process starts on first use, and again for each new agent."""

    def __init__(self, is_cancelled: Callable[[], bool]) -> None:
        self._is_cancelled = is_cancelled
        self._process: WorkerProcess | None = None
        self._agent = ""

    def run(self, job: Job, progress: Callable[[str, float], None]) -> Outcome:
        """Wait for the job to finish, crash, run out of time or be cancelled."""
        try:
            process = self._process_for(job)
        except OSError as error:
            return Outcome.failure(f"the agent's process could not start: {error}")
        process.send(pickle.dumps(job))
        deadline = math.inf
        while (status := process.status) is None:
            reply = process.receive(_SECONDS_BETWEEN_CHECKS)
            if isinstance(reply, Outcome):
                return reply
            if reply is not None:
                progress(*reply)
                # The clock starts at the first reply, so Python's own start does not count.
                deadline = min(deadline, time.monotonic() + (job.timeout or math.inf))
            if self._is_cancelled():
                return self._abandon(process, INTERRUPTED)
            if time.monotonic() > deadline:
                return self._abandon(process, f"timed out after {job.timeout:g} s")
        how = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
        return self._abandon(process, f"the agent's process {how}")

    def close(self) -> None:
        """End the process, and every process that the agent started."""
        if self._process is not None:
            self._process.end()
            self._process = None

    def _process_for(self, job: Job) -> WorkerProcess:
        agent = job.entrant.fingerprint_in_place
        if self._process is None or self._process.status is not None or self._agent != agent:
            self.close()
            self._process, self._agent = WorkerProcess(job.entrant), agent
        return self._process

    def _abandon(self, process: WorkerProcess, reason: str) -> Outcome:
        self.close()
        while (reply := process.receive(0)) is not None:
            if isinstance(reply, Outcome):  # it finished at the last moment
                return reply
        return Outcome.failure(reason)
