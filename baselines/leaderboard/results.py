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
        """The results that match, as in `rows(agent="ppo", status="exact")`."""
        return [row for row in self.results if all(row[k] == v for k, v in wanted.items())]

    def ranking(
        self, group: str | None = None, *, estimated: bool = False, published: bool = False
    ) -> list[Row]:
        """A summary of each agent on the tasks with exact scores, or one group's, best first.

        `score` and `gap_closed` are interquartile means over tasks and seeds. An agent that lacks
        an exact score on any of those tasks has no figures: a mean of the rest would flatter it.
        Agents that declare `assumes` come last. With `estimated`, it ranks the tasks with
        estimated scores instead. With `published`, it includes the published agents.
        """
        board = with_published(self) if published else self
        found = standings(board.results if group is None else board.rows(group=group), estimated)
        return [one.estimated_summary() if estimated else one.summary() for one in found]

    def to_json(self) -> str:
        """Everything, as the text of `results.json`."""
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
