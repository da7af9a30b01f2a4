"""Scoring agents on tasks: which runs are needed, which are stored, and the rows they make."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import kobold_gym as kg
from kobold_gym.support.checks import whole_number
from kobold_gym.support.machine import default_threads

from .board import Leaderboard, require_own_folder
from .rows import describe_task, make_row
from .runs.cluster import run_on_cluster
from .runs.entrants import INSTALL_RL, Entrant, make_entrant
from .runs.job import Job, Outcome, versions
from .runs.local import run_locally
from .runs.store import store_run, stored_run
from .suite import Suite, Task, load_suite

EXACT_UP_TO = 24
EPISODES = 256


def run_leaderboard(
    tasks: Any = "paper",
    agents: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    seeds: int = 1,
    budget: int | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    exact_up_to: int = EXACT_UP_TO,
    episodes: int = EPISODES,
    horizon: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Leaderboard:
    """Fit every agent on every task with every seed, and score it.

    Args:
        tasks: A suite's name or path, or a list of model names, `IsingModel`s and `Game`s.
        agents: Installed names, `file.py:Class`, `module:name`, paths of saved agents, or agent
            classes and objects; or a dict of those by the names to show. By default, the suite's.
        seeds: Runs use the seeds 0 to `seeds − 1`.
        budget: The environment steps that each run may take. By default, the suite's.
        out: A folder for runs, trained agents and the report. Runs found there are not repeated.
        workers: How many runs at once on this machine. By default, one for each core.
        scheduler: The address of a Dask scheduler to send the runs to.
        exact_up_to: Tasks with more spins are estimated by simulation.
        episodes: The episodes of an estimate.
        horizon: The steps in each of them. By default it follows from γ.
        progress: Called as `progress(stage, fraction_done)`.
    """
    suite = _suite(tasks, horizon)
    budget = whole_number(suite.budget if budget is None else budget, "budget")
    seeds, episodes = whole_number(seeds, "seeds"), whole_number(episodes, "episodes", least=2)
    limit = whole_number(exact_up_to, "exact_up_to", least=0)
    _require_horizons(task for task in suite.tasks if task.game.n_spins > limit)
    entrants, notes = _entrants(suite.agents if agents is None else agents), [*suite.notes]
    if out is not None:
        require_own_folder(out)
    if agents is None and (lacking := [one.name for one in entrants if one.lacks_extra]):
        entrants = [one for one in entrants if one.name not in lacking]
        notes.append(f"To run {' and '.join(lacking)}, {INSTALL_RL}")
    runner = _Runner(
        None if out is None else Path(out),
        default_threads() if workers is None else whole_number(workers, "workers"),
        scheduler,
        progress or (lambda stage, done: None),
    )

    def jobs_of(entrant: Entrant, seed: int) -> list[Job]:
        return [
            Job(task, entrant, seed, budget, task.game.n_spins <= limit, episodes, out is not None)
            for task in suite.tasks
        ]

    greedy = make_entrant("greedy")  # every row is compared with it, whether it is listed or not
    runner.run([job for one in (greedy, *entrants) for job in jobs_of(one, 0)], seeds)

    rows = []
    for place, yardstick in enumerate(jobs_of(greedy, 0)):
        for entrant in entrants:
            first = jobs_of(entrant, 0)[place]
            if agents is None and runner.outcome(first, 0).too_large:
                notes.append(f"{entrant.name} is left out of {first.task.name}: it is too large")
                continue
            rows += [
                make_row(
                    first.task,
                    entrant.name,
                    seed,
                    runner.outcome(first, seed).row,
                    runner.outcome(yardstick, seed).row,
                )
                for seed in range(seeds)
            ]
    about = {"name": suite.name, "version": suite.version, "questions": suite.questions}
    about |= {"budget": budget, "seeds": seeds}
    board = Leaderboard(
        rows, [describe_task(task) for task in suite.tasks], about, versions(), notes
    )
    if out is not None:
        board.write(out)
    return board


@dataclass
class _Runner:
    """Runs each job that is not stored, and stores it at once."""

    out: Path | None
    workers: int
    scheduler: str | None
    progress: Callable[[str, float], None]
    outcomes: dict[str, Outcome] = field(default_factory=dict)

    def outcome(self, first: Job, seed: int) -> Outcome:
        outcome = self.outcomes[first.key]
        return outcome if outcome.seedless else self.outcomes[replace(first, seed=seed).key]

    def run(self, firsts: list[Job], seeds: int) -> None:
        """Seed 0 goes first, because only then is it known which agents need the others."""
        if self.out is not None:
            self.out.mkdir(parents=True, exist_ok=True)
        self._finish(firsts, 0.0, 1 / seeds)
        again = [job for job in firsts if not self.outcomes[job.key].seedless]
        later = [replace(job, seed=seed) for job in again for seed in range(1, seeds)]
        self._finish(later, 1 / seeds, 1.0)

    def _finish(self, jobs: list[Job], start: float, end: float) -> None:
        needed = []
        for key, job in {job.key: job for job in jobs}.items():
            if job.entrant.lacks_extra and self.scheduler is None:
                self.outcomes[key] = Outcome.failure(INSTALL_RL)
            elif self.out is not None and (stored := stored_run(self.out, job)):
                self.outcomes[key] = stored
            else:
                needed.append(job)
        if needed:
            self.progress(f"{len(needed)} runs to do", start)
        if self.scheduler is None:
            finished = run_locally(needed, self.workers)
        else:
            finished = run_on_cluster(needed, self.scheduler)
        with closing(finished):
            for count, (job, outcome) in enumerate(finished, 1):
                if self.out is not None and outcome.row["status"] != "failed":
                    store_run(self.out, job, outcome)
                self.outcomes[job.key] = replace(outcome, saved_agent=None)
                stage = f"{count}/{len(needed)} {job.entrant.name} on {job.task.name}"
                self.progress(stage, start + (end - start) * count / len(needed))


def _suite(tasks: Any, horizon: int | None) -> Suite:
    if isinstance(tasks, str | os.PathLike):
        tasks = load_suite(tasks)
    if not isinstance(tasks, Suite):
        items = tasks if isinstance(tasks, Iterable) else [tasks]
        games = [item if isinstance(item, kg.Game) else kg.Game(item) for item in items]
        made = [Task.of(game) for game in games]
        for k, task in enumerate(made):  # models built in Python may share the default name
            if any(other.name == task.name and other.game != task.game for other in made[:k]):
                made[k] = replace(task, name=f"{task.name} #{k + 1}")
        tasks = Suite("custom", tuple(made))
    suite: Suite = tasks
    if horizon is None:
        return suite
    horizon = whole_number(horizon, "horizon")
    return replace(suite, tasks=tuple(replace(task, horizon=horizon) for task in suite.tasks))


def _require_horizons(tasks: Iterable[Task]) -> None:
    for task in tasks:
        if task.horizon is None:
            from kobold_gym.scoring.estimate import automatic_horizon

            try:
                automatic_horizon(task.game)
            except ValueError as error:
                raise ValueError(
                    f"{task.name} must be simulated, and {error} (--horizon)"
                ) from None


def _entrants(agents: Iterable[Any] | Mapping[str, Any]) -> list[Entrant]:
    if isinstance(agents, str):
        agents = [part.strip() for part in agents.split(",") if part.strip()]
    if not isinstance(agents, Iterable):
        raise ValueError(f"agents must be a list or a dict of agents, not {agents!r}")
    if isinstance(agents, Mapping):
        entrants = [make_entrant(agent, str(name)) for name, agent in agents.items()]
    else:
        entrants = [make_entrant(agent) for agent in agents]
    names = [entrant.name for entrant in entrants]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"name at least one agent, and each only once, not {names}")
    return entrants
