"""The rows of a leaderboard, and the ranking that follows from them."""

import json
from dataclasses import dataclass, field
from typing import Any

from .ranking import standings
from .scores import Row as Row

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Results:
    """The plain data that reports are made from. `Leaderboard` describes the fields."""

    results: list[Row] = field(repr=False)
    tasks: list[Row] = field(repr=False)
    suite: Row
    versions: dict[str, str] = field(repr=False)
    notes: list[str]
    published: list[Row] | None = field(default=None, repr=False)

    def rows(self, **wanted: Any) -> list[Row]:
        """The rows of `results` that have these values, as in `rows(agent="ppo", seed=0)`."""
        return [row for row in self.results if all(row[k] == v for k, v in wanted.items())]

    def ranking(
        self, group: str | None = None, *, estimated: bool = False, published: bool = False
    ) -> list[Row]:
        """Rank the agents on the tasks with exact scores: one dict for each agent, best first.

        `score` and `gap_closed` are interquartile means over tasks and seeds. `gap_closed` is the
        share of the `greedy` agent's regret that an agent avoids. An agent that lacks a score on
        any of the tasks gets None for its figures, because a mean over the other tasks would
        flatter it. Agents that declare `assumes` come last.

        Args:
            group: Use only the tasks of this group of the suite.
            estimated: Use the tasks with estimated scores instead. The keys are then
                `score_estimate`, `score_interval` and so on.
            published: Include the agents of the published results.
        """
        board = with_published(self) if published else self
        found = standings(board.results if group is None else board.rows(group=group), estimated)
        return [one.estimated_summary() if estimated else one.summary() for one in found]

    def to_json(self) -> str:
        """The whole leaderboard and its rankings, as the text of `results.json`."""
        content = {"format_version": FORMAT_VERSION, **vars(self), "ranking": self.ranking()}
        content["estimated_ranking"] = self.ranking(estimated=True)
        return json.dumps(content, allow_nan=False)


def with_published(board: Results) -> Results:
    """What a report shows: the run's own rows, then the published ones under marked names."""
    taken, mark = {row["agent"] for row in board.results}, " (published)"
    while any(row["agent"] + mark in taken for row in board.published or ()):
        mark += "'"
    beside = [
        row | {"agent": row["agent"] + mark, "published": True} for row in board.published or ()
    ]
    return Results(board.results + beside, board.tasks, board.suite, board.versions, board.notes)
