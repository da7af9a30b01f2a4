"""Running jobs on a Dask cluster whose workers have this package installed."""

import logging
import math
import pickle
import time
import uuid
from collections.abc import Generator
from contextlib import suppress
from typing import Any

from .job import Job, Outcome
from .monitor import Monitor
from .process import run_in_process
from .versions import installed

_SECONDS_TO_CONNECT, _SECONDS_TO_ANSWER = 10, 60
_SECONDS_BETWEEN_CHECKS = 0.25
_log = logging.getLogger(__name__)


class Cluster:
    """A connection to a scheduler, which is made when the first job needs it."""

    def __init__(self, address: str) -> None:
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise ValueError("--scheduler needs the cluster extra: kobold-gym[cluster]") from None
        self._address = address
        self._client: Any = None
        self._empty_since: float | None = None
        self._given_up: str | None = None  # the reason, once no more jobs can run

    def run(self, jobs: list[Job], monitor: Monitor) -> Generator[tuple[Job, Outcome], None, None]:
        """Yield each job with its outcome as it finishes. Dask reruns the job of a lost worker."""
        self._connect()
        futures = self._submit(jobs, monitor)
        unfinished = dict(enumerate(jobs))
        while unfinished and not self._given_up:
            self._check(jobs[0].timeout or math.inf)
            finished = [index for index, future in futures.items() if future.done()]
            for index in finished:
                if (outcome := self._outcome(futures.pop(index), jobs[index])) is not None:
                    yield unfinished.pop(index), outcome
            if unfinished:
                monitor.tick("waiting for a Dask worker to join" if self._empty_since else None)
                time.sleep(_SECONDS_BETWEEN_CHECKS)
        for job in unfinished.values():
            yield job, Outcome.failure(str(self._given_up))

    def close(self) -> None:
        """Disconnect, which makes the scheduler cancel the jobs that are left."""
        if self._client is not None:
            with suppress(OSError):
                self._client.close(timeout=_SECONDS_TO_CONNECT)

    def _connect(self) -> None:
        from distributed import Client

        try:
            if self._client is None:
                self._client = Client(
                    self._address, timeout=_SECONDS_TO_CONNECT, set_as_default=False
                )
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {self._address}: {error}") from None

    def _submit(self, jobs: list[Job], monitor: Monitor) -> dict[int, Any]:
        def on_progress(event: tuple[float, dict[str, Any]]) -> None:
            message = event[1]
            monitor.report(jobs[message["index"]], message["stage"], message["fraction"])

        topic = f"kobold-{uuid.uuid4().hex}"
        calls = [pickle.dumps(_Call(job, topic, index)) for index, job in enumerate(jobs)]
        if not self._given_up:
            try:
                self._client.subscribe_topic(topic, on_progress)
                return {
                    index: self._client.submit(pickle.loads, call, key=f"{topic}-{index}")
                    for index, call in enumerate(calls)
                }
            except Exception:  # a closed client raises errors of several kinds
                self._lose_scheduler()
        return {}

    def _check(self, patience: float) -> None:
        """Give up if the scheduler is gone, or has had no worker for `patience` seconds."""
        try:
            workers = self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER)
        except Exception:
            self._lose_scheduler()
            return
        if workers:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            _log.warning("Waiting: the Dask scheduler at %s has no workers.", self._address)
        elif time.monotonic() - self._empty_since > patience:
            self._given_up = f"timed out: the cluster had no workers for {patience:g} s"

    def _lose_scheduler(self) -> None:
        self._given_up = f"the connection to the Dask scheduler at {self._address} was lost"

    def _outcome(self, future: Any, job: Job) -> Outcome | None:
        """None if the result went with the scheduler."""
        if self._given_up:
            return None
        try:
            outcome: Outcome = pickle.loads(future.result())
        except Exception as error:
            self._check(math.inf)
            if self._given_up:
                return None
            advice = "Its workers need the same kobold-gym as this machine"
            is_setup = isinstance(error, ImportError | AttributeError | TypeError)
            reason = f"the cluster could not run it: {error!r}"
            return Outcome.failure(f"{reason}. {advice}" if is_setup else reason)
        finally:
            future.release()
        names = []
        for source in outcome.sources.values():
            if source.digests_here(job.agent) - {source.digest}:
                names.append(source.name)
        if names:
            return Outcome.failure(
                f"the worker's copy of {', '.join(sorted(names))} differs from this machine's: "
                "give both the same files, and run again"
            )
        outcome.libraries = installed(outcome.libraries, job.agent.search_path)
        return outcome


class _Call:
    """Unpickling this runs a job.

    Dask therefore handles only bytes: its scheduler needs no kobold-gym, and a worker that cannot
    unpickle the job fails that one task.
    """

    def __init__(self, job: Job, topic: str, index: int) -> None:
        self._arguments = job, topic, index

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_dask_worker, self._arguments


def _run_on_dask_worker(job: Job, topic: str, index: int) -> bytes:
    from distributed import Reschedule, get_worker

    host, key = get_worker(), f"{topic}-{index}"

    def is_cancelled() -> bool:
        # Dask cannot interrupt a running task, so the task has to look.
        task = host.state.tasks.get(key)
        is_closing = host.status.name in ("closing", "closed")
        return is_closing or task is None or task.state == "cancelled"

    def progress(stage: str, fraction: float) -> None:
        host.log_event(topic, {"index": index, "stage": stage, "fraction": fraction})

    outcome = run_in_process(job, progress, is_cancelled)
    if is_cancelled():  # should the scheduler want it after all, it must not get this failure
        raise Reschedule
    return pickle.dumps(outcome)
