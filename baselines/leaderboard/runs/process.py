"""Running jobs on this machine, each in a new Python process.

`subprocess` starts the process, and not `multiprocessing`, which would import the user's main
script again and could not set the environment before NumPy loads.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

from kobold_gym.support.machine import available_memory
from kobold_gym.support.processes import guarded
from kobold_gym.support.threads import Progress

from .job import Job, Outcome
from .monitor import Monitor

INTERRUPTED = "interrupted before it finished"
# A worker writes this before its replies, as Python's start-up may have printed something.
READY = b"kobold: ready\n"

# Collecting garbage while libraries load finds none, and takes a third of a worker's start.
_WORKER = f"import gc; gc.disable(); from {__package__}.worker import main; main()"
_THREAD_LIMITS = ("KOBOLD", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_SECONDS_BETWEEN_CHECKS = 0.1
# For an interrupted agent to give up, and for its exit handlers, which may upload a log.
_SECONDS_TO_STOP, _SECONDS_TO_EXIT = 2, 30


class ThisMachine:
    """Takes jobs as a `Cluster` does, and runs as many at once as its cores and memory allow."""

    def __init__(self, workers: int) -> None:
        self._workers = workers

    def run(self, jobs: list[Job], monitor: Monitor) -> Generator[tuple[Job, Outcome], None, None]:
        """Yield each job with its outcome as it finishes. Closing the generator ends the rest."""
        waiting, memory, stop = list(jobs), available_memory(), threading.Event()
        running: dict[Future[Outcome], Job] = {}
        with ThreadPoolExecutor(self._workers) as threads:
            try:
                while waiting or running:
                    while waiting and self._has_room(waiting[0], list(running.values()), memory):
                        job = waiting.pop(0)
                        progress = partial(monitor.report, job)
                        running[threads.submit(run_in_process, job, progress, stop.is_set)] = job
                    for future in wait(running, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done:
                        yield running.pop(future), future.result()
                    if running:
                        monitor.tick()
            finally:
                stop.set()

    def close(self) -> None:
        """Nothing stays open between calls of `run`."""

    def _has_room(self, job: Job, running: list[Job], memory: int) -> bool:
        if not running:
            return True
        needed = job.memory + sum(other.memory for other in running)
        return len(running) < self._workers and needed <= memory


def run_in_process(job: Job, progress: Progress, is_cancelled: Callable[[], bool]) -> Outcome:
    """Give the job a process of its own, and wait for it to finish, crash or be stopped."""
    replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        with _worker_for(job) as worker:
            # A thread reads, because no system offers a portable way to wait on a pipe for a while.
            reader = threading.Thread(target=_read, args=[worker.stdout, replies], daemon=True)
            reader.start()
            _send(job, worker)
            outcome = _wait(job, worker, replies, progress, is_cancelled)
            if isinstance(outcome, str):
                _interrupt(worker, replies)
                return Outcome.failure(outcome)
    except OSError as error:
        return Outcome.failure(f"the agent's process could not start: {error}")
    reader.join(timeout=1)
    while not replies.empty():
        if isinstance(reply := replies.get(), Outcome):  # it finished at the last moment
            return reply
    return outcome


@contextmanager
def _worker_for(job: Job) -> Iterator[subprocess.Popen[bytes]]:
    """A worker's process, which ends with the block, together with all that it has started."""
    with tempfile.TemporaryDirectory(prefix="kobold-", ignore_cleanup_errors=True) as scratch:
        job.agent.make_importable(Path(scratch))
        path = [str(folder) for folder in [*sys.path, scratch]]
        with guarded(
            [sys.executable, "-c", f"import sys; sys.path[:] = {path!a}; {_WORKER}"],
            scratch=scratch,
            seconds_to_exit=_SECONDS_TO_EXIT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment(),
        ) as worker:
            yield worker


def _environment() -> dict[str, str]:
    # Sums in torch and BLAS depend on the number of threads, so one thread makes runs repeatable.
    environment = os.environ | {f"{name}_THREADS": "1" for name in _THREAD_LIMITS}
    encoding = os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
    return environment | {
        "PYTHONHASHSEED": "0",
        "PYTHONIOENCODING": f"{encoding}:backslashreplace",  # no character makes a print fail
        "PYTHONUNBUFFERED": "1",  # a crash loses no prints
        "PYTHONFAULTHANDLER": "1",  # and says where it happened
    }


def _send(job: Job, worker: subprocess.Popen[bytes]) -> None:
    assert worker.stdin is not None
    with suppress(OSError):  # the worker has died, and `_wait` will say how
        # Pickled twice, so that the worker reads all of it even if it cannot unpickle the job.
        pickle.dump(pickle.dumps(job), worker.stdin)
        worker.stdin.flush()


def _read(pipe: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
        for line in pipe:
            if line.endswith(READY):
                break
        while True:
            replies.put(pickle.load(pipe))


def _wait(
    job: Job,
    worker: subprocess.Popen[bytes],
    replies: queue.SimpleQueue[Any],
    progress: Progress,
    is_cancelled: Callable[[], bool],
) -> Outcome | str:
    """The run's outcome, or why it must be stopped."""
    deadline, has_begun = math.inf, False
    while (status := worker.poll()) is None:
        with suppress(queue.Empty):
            reply = replies.get(timeout=_SECONDS_BETWEEN_CHECKS)
            if isinstance(reply, Outcome):
                return reply
            progress(*reply)
            # The clock starts at the first reply, so Python's own start does not count.
            if job.timeout is not None and not has_begun:
                deadline = time.monotonic() + job.timeout
            has_begun = True
        if is_cancelled():
            if not has_begun:  # there is nothing to clean up, and Ctrl-C would print a traceback
                worker.kill()
            return INTERRUPTED
        if time.monotonic() > deadline:
            return f"timed out after {job.timeout:g} s"
    if status < 0:
        return Outcome.failure(f"the agent's process was killed by signal {-status}")
    return Outcome.failure(f"the agent's process exited with status {status}")


def _interrupt(worker: subprocess.Popen[bytes], replies: queue.SimpleQueue[Any]) -> None:
    """Press Ctrl-C for the agent, so that it can clean up. Kill it if it does not give up."""
    if sys.platform != "win32":
        worker.send_signal(signal.SIGINT)
        deadline = time.monotonic() + _SECONDS_TO_STOP
        while worker.poll() is None and time.monotonic() < deadline:
            with suppress(queue.Empty):
                if isinstance(replies.get(timeout=_SECONDS_BETWEEN_CHECKS), Outcome):
                    return
    worker.kill()
