"""The rows of a leaderboard, and the ranking that follows from them."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any, TypeVar, cast

from ..runs.rows import Record, Row, played
from ..runs.scores import ACTION_SELECTIONS, checkpoints_of
from .comparison import Comparison, compare_runs
from .generalisation import generalisation_gaps
from .left_out import mark_repeats
from .ranking import standings, unranked_tasks

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Results:
    """The plain data that reports are made from. `Leaderboard` describes the fields."""

    results: list[Row] = field(repr=False)
    tasks: list[Record] = field(repr=False)
    suite: Record
    versions: dict[str, str] = field(repr=False)
    notes: list[str]
    published: list[Row] | None = field(default=None, repr=False)
    greedy_rows: list[Row] | None = field(default=None, repr=False)

    def rows(self, **wanted: Any) -> list[Row]:
        """The rows of `results` that have these values, as in `rows(agent="ppo", seed=0)`."""
        rows = list(self.results)
        for key, value in wanted.items():
            rows = [row for row in rows if cast(Record, row)[key] == value]
        return rows

    def ranking(
        self, group: str | None = None, *, estimated: bool = False, published: bool = False
    ) -> list[Record]:
        """Rank the agents on the tasks with exact scores: one dict for each agent, best first.

        `score` and `gap_closed` are interquartile means over tasks and seeds, and `mean_score` is
        the plain mean. `gap_closed` is the share of the `greedy` agent's regret that an agent
        avoids. `interval` is the 95% interval of `score` over other seeds, and needs at least two.
        Agents that declare `assumes` come last.

        An agent that lacks a score on any ranked task gets None for its metrics, because a mean
        over the other tasks would flatter it. `failed` lists the tasks on which it failed.
        `left_out` lists the tasks that are not ranked. A game that several tasks play counts once.

        Args:
            group: Use only the tasks of this group of the suite.
            estimated: Use the tasks with estimated scores instead. The keys are then
                `score_estimate`, `score_interval` and so on.
            published: Include the other agents that reports show: the published ones, or `greedy`.
        """
        board = with_published(self) if published else self
        rows = _of_group(board, group)
        entries = []
        for standing in standings(rows, estimated):
            entry = standing.estimated_summary() if estimated else standing.summary()
            entries.append(entry | {"left_out": list(unranked_tasks(rows, estimated))})
        return entries

    def compare(
        self,
        agent: str,
        baseline: str,
        *,
        group: str | None = None,
        play: str | None = None,
        checkpoint: int | None = None,
    ) -> Comparison:
        """Find how much better `agent` is than `baseline`, and whether the seeds show that.

        Args:
            agent: An agent of this leaderboard, or of its published results. If one that ran here
                has the same name, the published one is called `ppo (published)`.
            baseline: Another such agent.
            group: Use only the tasks of this group of the suite.
            play: `best` compares their best actions, and `sample` their sampled ones. An agent
                that has only one of those keeps it.
            checkpoint: Compare the policies after this number of steps, which must be one of the
                `checkpoints` that the leaderboard was run with.
        """
        shown = with_published(as_played(self, play))
        rows = _of_group(shown, group)
        first, second = (agent_name(shown, name) for name in (agent, baseline))
        if checkpoint is not None:
            _require_checkpoint(checkpoint, checkpoints_of(shown.results))
        return compare_runs(rows, first, second, checkpoint)

    def to_json(self) -> str:
        """The whole leaderboard and its rankings, as the text of `results.json`."""
        content = {"format_version": FORMAT_VERSION, **vars(self), "ranking": self.ranking()}
        content["estimated_ranking"] = self.ranking(estimated=True)
        content["comparisons"] = list(map(asdict, comparisons(self)))
        content["checkpoint_comparisons"] = list(map(asdict, checkpoint_comparisons(self)))
        gaps = generalisation_gaps(self.results, self.tasks)
        content["generalisation"] = [gap.as_dict() for gap in gaps]
        return json.dumps(content, allow_nan=False)


Board = TypeVar("Board", bound=Results)


def tested(board: Results) -> Results:
    """The board without its training models, which only the generalisation gap uses."""
    rows = [row for row in board.results if not row["training"]]
    tasks = [task for task in board.tasks if not task.get("training")]
    return Results(mark_repeats(rows, tasks), tasks, board.suite, board.versions, board.notes)


def _of_group(board: Results, group: str | None) -> list[Row]:
    if group is None:
        return tested(board).results
    tasks = [task for task in board.tasks if task["group"] == group]
    return mark_repeats(board.rows(group=group), tasks)


def _require_checkpoint(checkpoint: int, known: list[int]) -> None:
    if checkpoint not in known:
        there = f"there are {', '.join(map(str, known))}" if known else "there are none"
        raise ValueError(
            f"no run here was scored at the checkpoint {checkpoint!r}; {there}. To add one, run "
            "the leaderboard with checkpoints=[...] or --checkpoints"
        )


def require_play(play: str | None) -> None:
    if play is not None and play not in ACTION_SELECTIONS:
        raise ValueError(f"play must be 'best' or 'sample', not {play!r}")


def as_played(board: Board, play: str | None) -> Board:
    """The board with every agent's metrics for one action selection, if it has that one."""
    require_play(play)
    if play is None:
        return board
    return replace(
        board,
        results=[played(row, play) for row in board.results],
        published=board.published and [played(row, play) for row in board.published],
        greedy_rows=board.greedy_rows and [played(row, play) for row in board.greedy_rows],
        suite=board.suite | {"play": play},
    )


def agent_name(shown: Results, name: str) -> str:
    """What `with_published` calls the agent that a user names."""
    names = list(dict.fromkeys(row["agent"] for row in shown.results))
    for known in name, f"{name} (published)":
        if known in names:
            return known
    raise ValueError(f"no agent here is called {name!r}; there are {', '.join(names)}")


def comparisons(board: Results) -> list[Comparison]:
    """Each agent that ran here against the one that the user chose, if they chose one."""
    if not (against := board.suite.get("against")):
        return []
    agents = dict.fromkeys(row["agent"] for row in board.results)
    return [board.compare(agent, against) for agent in agents if agent != against]


def checkpoint_comparisons(board: Results) -> list[Comparison]:
    """`comparisons` at each checkpoint, unless neither agent has been scored there."""
    if not (against := board.suite.get("against")):
        return []
    compared = []
    for agent in dict.fromkeys(row["agent"] for row in board.results):
        if agent != against:
            for checkpoint in checkpoints_of(board.rows(agent=agent) + board.rows(agent=against)):
                compared.append(board.compare(agent, against, checkpoint=checkpoint))
    return compared


def with_published(board: Results) -> Results:
    """What a report shows: the run's own rows, then the published ones under marked names.

    Greedy is run for every leaderboard, so it is shown even if it is neither listed nor published.
    """
    taken, mark = {row["agent"] for row in board.results}, " (published)"
    while any(row["agent"] + mark in taken for row in board.published or ()):
        mark += "'"
    beside = [
        row | {"agent": row["agent"] + mark, "published": True} for row in board.published or ()
    ]
    if "greedy" not in taken | {row["agent"] for row in board.published or ()}:
        beside += board.greedy_rows or ()
    return Results(board.results + beside, board.tasks, board.suite, board.versions, board.notes)
