"""Getting an outcome for each job: from the store if it is there, or else from a worker."""

import logging
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path

from kobold_gym.support.threads import Progress

from ..plan.agents import INSTALL_RL
from ..plan.suite import Suite
from .cluster import Cluster
from .job import Job, Outcome
from .monitor import Monitor
from .process import INTERRUPTED, ThisMachine
from .store import prepare_store, store_run, stored_run

_log = logging.getLogger(__name__)


@dataclass
class Runner:
    """Runs each job that is not stored, and stores it at once."""

    suite: Suite
    seeds: int
    out: Path | None
    workers: ThisMachine | Cluster
    progress: Progress
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    store_error: OSError | ValueError | None = None  # the first, if a run could not be stored

    def run(self, jobs: list[Job]) -> None:
        """Run these jobs, which are all of seed 0, with every seed.

        Seed 0 goes first, because only then is it known which agents need the others. A fit that
        the tasks of a group share goes before those tasks.
        """
        jobs = _distinct(jobs)
        fits = [job.shared_fit() for job in jobs if job.task.train]
        first, others = range(1), range(1, self.seeds)
        with closing(self.workers):
            self._refuse_mistakes(jobs)
            if self.out is not None:
                prepare_store(self.out)
            if runs := self._runs_left(jobs):
                monitor = Monitor(self.progress, runs)
                self._finish(self._to_do(fits, first), monitor)
                monitor.runs_left = self._runs_left(jobs)
                self._finish(self._to_do(fits, others) + self._to_do(jobs, first), monitor)
                monitor.runs_left = self._runs_left(jobs)
                self._finish(self._to_do(jobs, others), monitor)

    def outcome(self, job: Job, seed: int) -> Outcome:
        """The outcome of a job of seed 0 under any seed, or a failure if that run never ended."""
        return self._known(self._with_seed(job, seed)) or Outcome.failure(INTERRUPTED)

    def _refuse_mistakes(self, jobs: list[Job]) -> None:
        """Load each agent once, so that a misspelt class or setting shows before any training."""
        checks: dict[str, Job] = {}
        for job in jobs:
            agent = job.agent
            if agent.may_be_misspelt and self._known(self._with_seed(job, 0)) is None:
                checks[agent.name] = replace(job, check_only=True)
        if not checks:
            return
        silent = Monitor(lambda stage, done: None, len(checks))
        with closing(self.workers.run(list(checks.values()), silent)) as finished:
            for job, outcome in finished:
                if mistake := outcome.row.get("mistake"):
                    raise ValueError(f"{job.agent.name}: {mistake}")

    def _runs_left(self, jobs: list[Job]) -> int:
        left = 0
        for job, seed in product(jobs, range(self.seeds)):
            if self._known(self._with_seed(job, seed)) is None:
                left += 1
        return left

    def _to_do(self, jobs: list[Job], seeds: range) -> list[Job]:
        """The jobs with these seeds that can run now, and have no outcome yet."""
        to_do = []
        for job, seed in product(jobs, seeds):
            seeded = self._with_seed(job, seed)
            if seeded is not None and self._known(seeded) is None:
                to_do.append(seeded)
        return _distinct(to_do)

    def _with_seed(self, job: Job, seed: int) -> Job | None:
        """The job that serves for this seed, or None while the fit that it scores is missing."""
        if seed != 0:
            first = self._with_seed(job, 0)
            known = self._known(first)
            if known is not None and known.seedless:
                return first
        seeded = replace(job, seed=seed)
        if job.fit_only or job.task.train is None:
            return seeded
        fit = self._known(self._with_seed(job.shared_fit(), seed))
        return replace(seeded, fit=fit) if fit else None

    def _known(self, job: Job | None) -> Outcome | None:
        if job is None:
            return None
        key = job.key_in_place
        if key not in self.outcomes:
            if job.agent.lacks_extra and isinstance(self.workers, ThisMachine):
                self.outcomes[key] = Outcome.failure(INSTALL_RL)
            elif job.fit and job.fit.failed:
                self._keep(job, replace(job.fit))
            elif self.out is not None and (stored := stored_run(self.out, job)):
                self.outcomes[key] = stored
        return self.outcomes.get(key)

    def _finish(self, jobs: list[Job], monitor: Monitor) -> None:
        if not jobs:
            return
        with closing(self.workers.run(jobs, monitor)) as finished:
            for job, outcome in finished:
                self._keep(job, outcome)
                runs = self.seeds if outcome.seedless else 1
                monitor.finished(job, outcome, 0 if job.fit_only else runs)

    def _keep(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job.key_in_place] = outcome
        if job.fit:  # the run depends on all that its fit read
            outcome.sources = job.fit.sources | outcome.sources
            outcome.versions = job.fit.versions | outcome.versions
            outcome.libraries = job.fit.libraries | outcome.libraries
        if self.out is not None:
            try:
                store_run(self.out, job, outcome, self.suite)
            except (OSError, ValueError) as error:  # its row is still good
                if self.store_error is None:
                    self.store_error = error
                    _log.warning("A run is not stored, and will not resume: %s", error)
        outcome.saved_agent = None


def _distinct(jobs: list[Job]) -> list[Job]:
    return list({job.key_in_place: job for job in jobs}.values())
