"""The rows of a leaderboard, and the ranking that follows from them."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .statistics import bootstrap_interval, interquartile_mean

FORMAT_VERSION = 1
Row = dict[str, Any]


@dataclass(frozen=True)
class Results:
    """The plain data that reports are made from. `Leaderboard` describes the fields."""

    results: list[Row] = field(repr=False)
    tasks: list[Row] = field(repr=False)
    suite: Row
    versions: dict[str, str] = field(repr=False)
    notes: list[str]

    def rows(self, **wanted: Any) -> list[Row]:
        """The results that match, as in `rows(agent="ppo", status="exact")`."""
        return [row for row in self.results if all(row[k] == v for k, v in wanted.items())]

    def ranking(self, group: str | None = None) -> list[Row]:
        """A summary of each agent on the tasks with exact scores, or one group's, best first.

        `score` and `gap_closed` are interquartile means over tasks and seeds. An agent that lacks
        an exact score on any of those tasks has no figures: a mean of the rest would flatter it.
        """
        rows = self.results if group is None else self.rows(group=group)
        tasks = dict.fromkeys(row["task"] for row in rows if row["status"] == "exact")
        agents = dict.fromkeys(row["agent"] for row in rows)
        summaries = [
            _summary(agent, [self.rows(agent=agent, task=task) for task in tasks])
            for agent in (agents if tasks else ())
        ]
        return sorted(summaries, key=lambda one: np.inf if one["score"] is None else -one["score"])

    def to_json(self) -> str:
        """Everything, as the text of `results.json`."""
        content = {"format_version": FORMAT_VERSION, **vars(self), "ranking": self.ranking()}
        return json.dumps(content, allow_nan=False)


def _summary(agent: str, by_task: list[list[Row]]) -> Row:
    rows = [row for task in by_task for row in task]
    summary: Row = {"agent": agent}
    summary |= {key: next((r[key] for r in rows if r[key]), None) for key in ("knows", "taught_by")}
    summary |= dict.fromkeys(("score", "interval", "gap_closed", "worst_regret", "optimal_share"))
    if all(by_task) and all(row["status"] == "exact" for row in rows):
        scores = np.array([[row["score"] for row in task] for task in by_task])
        gaps = [row["gap_closed"] for row in rows if row["gap_closed"] is not None]
        summary |= {
            "score": float(interquartile_mean(scores.ravel())),
            "interval": bootstrap_interval(scores),
            "gap_closed": float(interquartile_mean(gaps)) if gaps else None,
            "worst_regret": max(row["worst_regret"] for row in rows),
            "optimal_share": float(np.mean([row["optimal_share"] for row in rows])),
        }
    return summary
