"""Getting an outcome for each job: from the store if it is there, or else from a worker."""

import logging
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..suite import Suite
from .cluster import Cluster
from .entrants import INSTALL_RL
from .job import Job, Outcome
from .local import run_locally
from .monitor import Monitor
from .store import prepare_store, store_run, stored_run
from .worker import INTERRUPTED

_log = logging.getLogger(__name__)


@dataclass
class Runner:
    """Runs each job that is not stored, and stores it at once."""

    suite: Suite
    out: Path | None
    workers: int
    cluster: Cluster | None
    progress: Callable[[str, float], None]
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    store_error: OSError | ValueError | None = None  # the first, if a run could not be stored

    def run(self, firsts: list[Job], seeds: int) -> None:
        """Seed 0 goes first, because only then is it known which agents need the others."""
        if self.out is not None:
            prepare_store(self.out)
        try:
            self._finish(firsts, 0.0, 1 / seeds)
            again = [job for job in firsts if not self.outcome(job, 0).seedless]
            later = [replace(job, seed=seed) for job in again for seed in range(1, seeds)]
            self._finish(later, 1 / seeds, 1.0)
        finally:
            if self.cluster is not None:
                self.cluster.close()

    def outcome(self, first: Job, seed: int) -> Outcome:
        """The outcome of a seed-0 job under any seed, or a failure if that run never ended."""
        outcome = self._known(first)
        if outcome is None or not outcome.seedless:
            outcome = self._known(replace(first, seed=seed))
        return outcome or Outcome.failure(INTERRUPTED)

    def _known(self, job: Job) -> Outcome | None:
        key = job.key_in_place
        if key not in self.outcomes:
            if job.entrant.lacks_extra and self.cluster is None:
                self.outcomes[key] = Outcome.failure(INSTALL_RL)
            elif self.out is not None and (stored := stored_run(self.out, job)):
                self.outcomes[key] = stored
        return self.outcomes.get(key)

    def _finish(self, jobs: list[Job], start: float, end: float) -> None:
        needed = list({job.key_in_place: job for job in jobs if not self._known(job)}.values())
        if not needed:
            return
        monitor = Monitor(self.progress, len(needed), start, end)
        if self.cluster is None:
            finished = run_locally(needed, self.workers, monitor)
        else:
            finished = self.cluster.run(needed, monitor)
        with closing(finished):
            for job, outcome in finished:
                self.outcomes[job.key_in_place] = outcome
                self._store(job, outcome)
                outcome.saved_agent = None
                monitor.finished(job, outcome)

    def _store(self, job: Job, outcome: Outcome) -> None:
        if self.out is not None and not outcome.failed:
            try:
                store_run(self.out, job, outcome, self.suite)
            except (OSError, ValueError) as error:  # the figures are still good
                if self.store_error is None:
                    self.store_error = error
                    _log.warning("A run is not stored, and will not resume: %s", error)
