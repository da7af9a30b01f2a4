"""A leaderboard's results, and the ranking that follows from them."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from kobold_gym.atomic import atomic_write

from .statistics import bootstrap_interval, interquartile_mean

FORMAT_VERSION = 1
Row = dict[str, Any]
_FILES = "results.json", "results.csv", "report.md", "report.html"


@dataclass(frozen=True)
class Leaderboard:
    """What `run_leaderboard` returns.

    Attributes:
        results: A dict for each task, agent and seed.
        tasks: A dict for each task: its game's rules and fingerprint, and its view's faults.
        suite: The suite's name, version and questions, and the budget and seeds of this run.
        versions: The releases of Python and the libraries.
        notes: How the suite's files were read, and what was left out.
    """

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

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.json`, `results.csv`, `report.md` and `report.html`."""
        from .report.page import to_html
        from .report.text import to_csv, to_markdown

        require_own_folder(folder)
        Path(folder).mkdir(parents=True, exist_ok=True)
        renderers = Leaderboard.to_json, to_csv, to_markdown, to_html
        for name, render in zip(_FILES, renderers, strict=True):
            with atomic_write(Path(folder) / name) as file:
                file.write(render(self).encode(errors="backslashreplace"))

    def _repr_html_(self) -> str:
        from .report.page import to_fragment

        return to_fragment(self)


def load_leaderboard(path: str | os.PathLike[str]) -> Leaderboard:
    """Open a `results.json`, or the folder that holds one."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(file.read_bytes())
        version = content["format_version"]
        if version == FORMAT_VERSION:
            return Leaderboard(**{name: content[name] for name in Leaderboard.__dataclass_fields__})
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{file} is damaged, or is not a leaderboard's results: {error}") from None
    raise ValueError(f"{file} has format version {version}: upgrade kobold-gym")


def require_own_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder in which the report would replace something other than an earlier one."""
    if present := [name for name in _FILES if Path(folder, name).exists()]:
        try:
            load_leaderboard(folder)
        except (ValueError, OSError):
            raise ValueError(
                f"{folder} holds {', '.join(present)}, which would be replaced, but no leaderboard "
                "that this release can open: choose another folder, or move them"
            ) from None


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
