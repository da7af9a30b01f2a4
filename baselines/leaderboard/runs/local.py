"""Running jobs on this machine's cores, as many at once as its memory allows."""

import threading
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing
from functools import partial

from kobold_gym.support.machine import available_memory

from .job import Job, Outcome
from .monitor import Monitor
from .worker import Worker


def run_locally(
    jobs: list[Job], n_workers: int, monitor: Monitor
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it finishes."""
    waiting, memory, stop = list(jobs), available_memory(), threading.Event()
    running: dict[Future[Outcome], tuple[Job, Worker]] = {}
    with ExitStack() as stack:
        idle = [stack.enter_context(closing(Worker(stop.is_set))) for _ in range(n_workers)]
        threads = stack.enter_context(ThreadPoolExecutor(n_workers))
        stack.callback(stop.set)
        while waiting or running:
            while waiting and idle:
                room = memory - sum(job.memory for job, _ in running.values())
                if running and waiting[0].memory > room:
                    break
                job, worker = waiting.pop(0), idle.pop()
                running[threads.submit(worker.run, job, partial(monitor.report, job))] = job, worker
            for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                idle.append(worker)
                yield job, future.result()
            if running:
                monitor.tick()
