"""Where each agent stands, over all tasks and seeds."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np

from .scores import Row, Score, grouped, score_of
from .statistics import bootstrap_interval, interquartile_mean, interval_of_estimates


@dataclass(frozen=True)
class Standing:
    """One agent's runs, and those that rank it: `counted[task][seed]`, empty if it is unranked."""

    agent: str
    runs: list[Row]
    counted: list[list[Row]]
    finished: int  # the tasks on which each of its runs has a score
    tasks: int

    def declared(self, key: str) -> Any:
        """What its rows say of it, such as `knows`. A run that failed early may say nothing."""
        return next((row[key] for row in self.runs if row.get(key)), None)

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(one for row in self.runs for one in row.get("remarks") or ()))

    @property
    def seeds(self) -> int | None:
        return len(self.counted[0]) if self.counted else None

    def score(self, kind: str = "score") -> Score | None:
        """The interquartile mean over tasks and seeds, if every run has that kind of score."""
        scores = [score_of(row, kind) for task in self.counted for row in task]
        found = [one for one in scores if one]
        if not found or len(found) < len(scores):
            return None
        value = float(interquartile_mean([one.value for one in found]))
        if not any(one.interval for one in found):
            return Score(value)
        lows, highs = np.transpose([one.ends for one in found]).reshape(2, len(self.counted), -1)
        return Score(value, interval_of_estimates(lows, highs))

    def summary(self) -> Row:
        """An entry of the ranking by exact scores."""
        rows = [row for task in self.counted for row in task]
        summary = self._about() | {key: one and one.value for key, one in self._scores().items()}
        summary |= dict.fromkeys(("interval", "gap_closed", "worst_regret", "optimal_share"))
        if rows:
            gaps = [row["gap_closed"] for row in rows if row["gap_closed"] is not None]
            summary |= {
                "interval": bootstrap_interval([[r["score"] for r in t] for t in self.counted]),
                "gap_closed": float(interquartile_mean(gaps)) if gaps else None,
                "worst_regret": max(row["worst_regret"] for row in rows),
                "optimal_share": fmean(row["optimal_share"] for row in rows),
            }
        return summary

    def estimated_summary(self) -> Row:
        """An entry of the ranking by estimated scores."""
        summary = self._about()
        for key, one in self._scores().items():
            summary[f"{key}_estimate"] = one and one.value
            summary[f"{key}_interval"] = one and list(one.ends)
        return summary

    def _about(self) -> Row:
        about = {key: self.declared(key) for key in ("knows", "taught_by", "assumes")}
        return {
            "agent": self.agent,
            **about,
            "remarks": self.remarks,
            "published": bool(self.declared("published")),
            "seeds": self.seeds,
        }

    def _scores(self) -> dict[str, Score | None]:
        better = self.score("better")
        return {
            "score": self.score(),
            "score_best_action": self.score("best_action"),
            "score_probabilities": self.score("probabilities"),
            "headroom": better and better.regret,
        }


def standings(rows: Sequence[Row], estimated: bool = False) -> list[Standing]:
    """Each agent on the tasks with exact scores, or on those with estimated ones, best first.

    Agents that assume something come after all that assume nothing.
    """
    status = "estimate" if estimated else "exact"
    tasks = dict.fromkeys(row["task"] for row in rows if row["status"] == status and score_of(row))
    found = []
    for agent, runs in grouped(rows, "agent").items() if tasks else ():
        by_task = grouped(runs, "task")
        table = [by_task.get(task, []) for task in tasks]
        finished = sum(
            all(row["status"] in ("exact", status) and score_of(row) for row in task)
            for task in filter(None, table)
        )
        seeds = min(map(len, table))  # so that every task weighs the same
        # A mean of only the tasks that an agent finished would flatter it.
        counted = [task[:seeds] for task in table] if finished == len(tasks) else []
        found.append(Standing(agent, runs, counted, finished, len(tasks)))

    def place(one: Standing) -> tuple[bool, float]:
        score = one.score()
        return bool(one.declared("assumes")), -score.value if score else np.inf

    return sorted(found, key=place)


def regret_by_cause(runs: Sequence[Row]) -> tuple[dict[str, float], int]:
    """Each cause's regret as a share of the optimal return, and how many tasks it is a mean of."""
    split = [row for row in runs if row.get("regret_by_cause") and row["optimal_value"]]
    tasks = grouped(split, "task")
    shares: dict[str, float] = {}
    for row in split:
        weight = 1 / (len(tasks) * len(tasks[row["task"]]) * row["optimal_value"])
        for cause, regret in row["regret_by_cause"].items():
            shares[cause] = shares.get(cause, 0.0) + weight * regret
    return shares, len(tasks)
