"""Running jobs on a Dask cluster whose workers have this package installed."""

from collections.abc import Generator

from .job import Job, Outcome
from .worker import run_alone


def run_on_cluster(jobs: list[Job], address: str) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome as it finishes. Dask reruns the job of a lost worker."""
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs the cluster extra: kobold-gym[cluster]") from None
    if not jobs:
        return
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        futures = {client.submit(_run, _Sealed(job), pure=False): job for job in jobs}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Outcome.failure(f"the cluster could not run it: {error!r}")
            yield futures.pop(future), outcome
            future.release()


class _Sealed:
    """Dask takes dataclasses apart to look for futures in them."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _run(sealed: _Sealed) -> Outcome:
    return run_alone(sealed.job)
