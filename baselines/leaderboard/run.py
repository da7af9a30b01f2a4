"""`run_leaderboard`, which takes agents and tasks through the four stages."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from kobold_gym.support.checks import real_number, whole_number
from kobold_gym.support.machine import default_threads, require_memory

from .plan.agents import INSTALL_RL, AgentSpec, agent_spec, agent_specs
from .plan.suite import as_suite
from .plan.tasks import Task
from .published import beside_published
from .report.board import Leaderboard, require_own_folder
from .report.folders import noting_unlisted
from .runs.cluster import Cluster
from .runs.job import Job
from .runs.process import ThisMachine
from .runs.rows import Row, describe_task, make_row
from .runs.runner import Runner
from .runs.versions import combined, forget_installed, versions
from .stats.results import as_played, require_play

EXACT_UP_TO = 24
EPISODES = 256
# Every row is held in memory, and this many take several gigabytes.
_MOST_RUNS = 1_000_000
# A batch of episodes takes at least this much for each spin of each episode.
_BYTES_PER_SIMULATED_SPIN = 80


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a leaderboard. `board` has the finished runs, and the others as failures."""

    board: Leaderboard


class NotWrittenError(OSError, ValueError):
    """The runs ended, but some of their files could not be written. `board` has the results."""

    board: Leaderboard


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
    timeout: float | None = None,
    progress: Callable[[str, float], None] | None = None,
    play: str | None = None,
    against: str | None = None,
    checkpoints: Iterable[int] = (),
) -> Leaderboard:
    """Train every agent on every task with every seed, and score each resulting policy.

    If you press Ctrl-C, or if a file in `out` cannot be written once the runs have begun, the
    exception holds the results so far in its attribute `board`.

    Args:
        tasks: The name of a built-in suite or the path of a suite's TOML file; or a list of Ising
            models' names, `IsingModel`s and `Game`s.
        agents: A list of agents, or a dict from the names to show to agents. Each is the name of an
            installed agent, `file.py:Class`, `module:name`, the path of a saved agent, or an agent
            class or object. A name may start with a label and end in literal settings, as in
            `low=ppo(entropy=0)`. The default is the suite's agents.
        seeds: How many seeds to run. They are 0 to `seeds − 1`.
        budget: The environment steps that each run may take. The default is the suite's budget.
        out: A folder for the runs, the trained agents and the report. Runs that are already stored
            there are not repeated.
        workers: How many runs to do at once on this machine. The default is one for each core.
        scheduler: The address of a Dask scheduler to send the runs to.
        exact_up_to: The largest number of spins for which scores are exact. A larger task gets an
            estimated score if its optimum can be found, and otherwise only an estimated return.
            A suite may set a lower limit.
        episodes: The number of episodes behind each estimate.
        horizon: The steps in each of those episodes. By default it is the task's own horizon, or
            else so many that later rewards hardly matter at the task's γ.
        timeout: The seconds after which a run is stopped and counts as failed. By default there is
            no limit.
        progress: Called as `progress(stage, fraction_done)` when a run ends, and during long runs.
        play: `best` ranks every agent by its best action, and `sample` by sampling from its action
            probabilities, as far as it can play that way. By default each plays as it declares.
        against: An agent that the report compares all the others with. If it is neither among
            `agents` nor published, it is run too.
        checkpoints: Numbers of steps at which to score each learner too. The policy scored is the
            last that it reported at or before each.
    """
    # What to run. Bad input is refused here, before any run starts.
    forget_installed()
    suite = as_suite(tasks, horizon)
    budget = whole_number(suite.budget if budget is None else budget, "budget")
    seeds, episodes = whole_number(seeds, "seeds"), whole_number(episodes, "episodes", least=2)
    exact_up_to = whole_number(exact_up_to, "exact_up_to", least=0)
    if suite.exact_up_to is not None:
        exact_up_to = min(exact_up_to, suite.exact_up_to)
    checkpoints = _checked_checkpoints(checkpoints, budget)
    require_play(play)
    if timeout is not None:
        timeout = real_number(timeout, "timeout")
        if timeout <= 0:
            raise ValueError(f"timeout must be a positive number of seconds, not {timeout:g}")
    workers = default_threads() if workers is None else whole_number(workers, "workers")
    simulated = [task for task in suite.tasks if task.game.n_spins > exact_up_to]
    _require_horizons(simulated)
    if scheduler is None:  # a cluster's workers may have more memory
        _require_room_for_episodes(simulated, episodes)
    specs = agent_specs(suite.agents if agents is None else agents)
    _require_few_enough_runs(len(suite.tasks), len(specs), seeds)
    if out is not None:
        require_own_folder(out)
    notes = list(suite.notes)
    if agents is None and (lacking := [spec.name for spec in specs if spec.lacks_extra]):
        specs = [spec for spec in specs if spec.name not in lacking]
        notes.append(f"To run {' and '.join(lacking)}, {INSTALL_RL}")
    about = {"name": suite.name, "version": suite.version, "questions": suite.questions}
    about |= {"budget": budget, "seeds": seeds}
    descriptions = [describe_task(task) for task in suite.tasks]
    beside = beside_published(Leaderboard([], descriptions, about, {}, []))
    if against is not None:
        if baseline := _missing_baseline(against, specs, beside.published or []):
            specs.append(baseline)
            against = baseline.name
        about["against"] = against

    def job_for(spec: AgentSpec, task: Task) -> Job:
        exact, keep = task.game.n_spins <= exact_up_to, out is not None
        return Job(task, spec, 0, budget, exact, episodes, keep, timeout, checkpoints=checkpoints)

    # Running it.
    runner = Runner(
        suite,
        seeds,
        None if out is None else Path(out),
        ThisMachine(workers) if scheduler is None else Cluster(scheduler),
        progress or (lambda stage, done: None),
    )
    greedy = agent_spec("greedy")  # every row is compared with it, whether it is listed or not
    interrupted = False
    try:
        runner.run([job_for(spec, task) for spec, task in product([greedy, *specs], suite.tasks)])
    except KeyboardInterrupt:
        interrupted = True
    rows, greedy_rows = [], []
    for task, description in zip(suite.tasks, descriptions, strict=True):
        yardsticks = [runner.outcome(job_for(greedy, task), seed).row for seed in range(seeds)]
        for seed, yardstick in enumerate(yardsticks):
            greedy_rows.append(make_row(description, "greedy", seed, yardstick, yardstick))
        for spec in specs:
            job = job_for(spec, task)
            if agents is None and runner.outcome(job, 0).too_large and spec.name != against:
                notes.append(f"{spec.name} is left out of {task.name}: it is too large")
                continue
            for seed, yardstick in enumerate(yardsticks):
                metrics = runner.outcome(job, seed).row
                rows.append(make_row(description, spec.name, seed, metrics, yardstick))

    # The statistics and the report, which a `Leaderboard` makes from its rows.
    succeeded = [outcome for outcome in runner.outcomes.values() if not outcome.failed]
    used = combined(outcome.versions for outcome in succeeded) or versions()
    board = Leaderboard(rows, descriptions, about, used, notes + beside.notes, beside.published)
    if not board.rows(agent="greedy"):
        board = replace(board, greedy_rows=greedy_rows)
    board = as_played(board, play)
    if out is not None:
        board = noting_unlisted(board, Path(out))
    _conclude(board, runner, interrupted)
    return board


def _conclude(board: Leaderboard, runner: Runner, interrupted: bool) -> None:
    """Write the report, and only then raise what went wrong, so that no result is lost."""
    fault = runner.store_error
    # An earlier report is worth more than one that was interrupted before any run finished.
    is_empty = interrupted and board.rows(status="failed") == board.results
    if runner.out is not None and not is_empty:
        try:
            board.write(runner.out)
        except (OSError, ValueError) as error:
            fault = error
    if interrupted:
        stop = Interrupted()
        stop.board = board
        raise stop from fault
    if fault is not None:
        failure = NotWrittenError(str(fault))
        failure.board, failure.errno = board, getattr(fault, "errno", None)
        raise failure from fault


def _checked_checkpoints(given: Iterable[int], budget: int) -> tuple[int, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"checkpoints must be a list of numbers of steps, not {given!r}")
    marks = sorted({whole_number(steps, "a checkpoint") for steps in given})
    if marks and marks[-1] > budget:
        raise ValueError(f"the checkpoint {marks[-1]:,} lies beyond the budget of {budget:,} steps")
    return tuple(marks)


def _missing_baseline(
    against: str, specs: list[AgentSpec], published: list[Row]
) -> AgentSpec | None:
    """The agent to compare with, if it must be run too. A wrong name is refused before any run."""
    names = [spec.name for spec in specs]
    published_names = {row["agent"] for row in published}
    if against in names or against.removesuffix(" (published)") in published_names:
        return None
    try:
        baseline = agent_spec(against)
    except ValueError as error:
        raise ValueError(
            f"cannot compare against {against!r}, which is none of {', '.join(names)}: {error}"
        ) from None
    if baseline.name in names:
        raise ValueError(f"two agents are called {baseline.name!r}: give one another label")
    return baseline


def _require_few_enough_runs(tasks: int, agents: int, seeds: int) -> None:
    runs = tasks * agents * seeds
    if runs >= _MOST_RUNS:
        raise ValueError(
            f"tasks × agents × seeds is {tasks:,} × {agents:,} × {seeds:,} = {runs:,} runs, and a "
            f"leaderboard holds fewer than {_MOST_RUNS:,}. Use fewer seeds (--seeds) or tasks"
        )


def _require_room_for_episodes(tasks: list[Task], episodes: int) -> None:
    n_spins = max((task.game.n_spins for task in tasks), default=0)
    require_memory(
        _BYTES_PER_SIMULATED_SPIN * n_spins * episodes,
        f"Simulating {episodes:,} episodes of {n_spins:,} spins",
        "Use fewer episodes (--episodes).",
    )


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
