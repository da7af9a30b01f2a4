"""Running jobs on this machine's cores, as many at once as its memory allows."""

from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from kobold_gym.support.machine import available_memory

from .job import Job, Outcome
from .worker import Worker


def run_locally(jobs: list[Job], n_workers: int) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it finishes."""
    workers = [Worker() for _ in range(n_workers)]
    idle, waiting, memory = list(workers), list(jobs), available_memory()
    running: dict[Future[Outcome], tuple[Job, Worker]] = {}
    with ThreadPoolExecutor(n_workers) as threads:
        try:
            while waiting or running:
                while waiting and idle:
                    room = memory - sum(job.memory for job, _ in running.values())
                    if running and waiting[0].memory > room:
                        break
                    job, worker = waiting.pop(0), idle.pop()
                    running[threads.submit(worker.run, job)] = job, worker
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    job, worker = running.pop(future)
                    idle.append(worker)
                    yield job, future.result()
        finally:
            for worker in workers:
                worker.close()
