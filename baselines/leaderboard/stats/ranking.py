"""Where each agent stands, over all tasks and seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from statistics import fmean
from typing import Any

import numpy as np

from ..runs.rows import Record, Row
from ..runs.scores import Score, grouped, is_seedless, mean_score, score_of
from .left_out import NO_OPTIMUM, REPEATED, repeated_tasks
from .statistics import Term, Weights, iqm_weights, seed_margin, summarise


@dataclass(frozen=True)
class Standing:
    """One agent's runs, and those that rank it: `counted[task][seed]`, empty if it is unranked."""

    agent: str
    runs: list[Row]
    counted: list[list[Row]]
    finished: int  # the tasks on which each of its runs has a score
    tasks: int
    # An estimate's interval takes a bootstrap, and a report asks for each score several times.
    _known: dict[Any, Score | None] = field(default_factory=dict, repr=False, compare=False)

    def declared(self, key: str) -> Any:
        """What its rows say of it, such as `knows`. A run that failed early may say nothing."""
        return next(filter(None, (row.get(key) for row in self.runs)), None)

    @property
    def remarks(self) -> list[str]:
        return list(dict.fromkeys(chain.from_iterable(row["remarks"] for row in self.runs)))

    @property
    def counted_rows(self) -> list[Row]:
        return list(chain.from_iterable(self.counted))

    @property
    def seeds(self) -> int | None:
        return len(self.counted[0]) if self.counted else None

    @property
    def failed_tasks(self) -> list[str]:
        """The tasks on which any of its runs failed, whether they are ranked or not."""
        return list(dict.fromkeys(row["task"] for row in self.runs if row["status"] == "failed"))

    def score(self, kind: str = "score", weights: Weights = iqm_weights) -> Score | None:
        """The interquartile mean over tasks and seeds, if every run has that kind of score."""
        if (kind, weights) not in self._known:
            self._known[kind, weights] = self._summarised(kind, weights)
        return self._known[kind, weights]

    @property
    def mean(self) -> Score | None:
        """The plain mean of the scores that rank it."""
        return self.score(weights=np.ones)

    @property
    def task_means(self) -> dict[str, Score]:
        """Its mean over seeds on each task that ranks it."""
        return {runs[0]["task"]: mean for runs in self.counted if (mean := mean_score(runs))}

    def _run_scores(self, kind: str) -> list[Score]:
        scores = [score for row in self.counted_rows if (score := score_of(row, kind))]
        return scores if len(scores) == len(self.counted_rows) else []

    def _summarised(self, kind: str, weights: Weights) -> Score | None:
        if not (scores := self._run_scores(kind)):
            return None
        value = float(summarise([score.value for score in scores], weights))
        if any(score.interval for score in scores):
            return Score(value, self._widened(scores, weights))
        return Score(value)

    def with_interval(self, kind: str = "score") -> Score | None:
        """`score`, with an interval also where it is exact but other seeds would move it."""
        score = self.score(kind)
        if score is None or score.interval:
            return score
        low, high = self._widened(self._run_scores(kind))
        return Score(score.value, (low, high)) if low < high else score

    @cached_property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval of an exact `score()` over other seeds.

        One seed gives none, and an estimated `score()` carries its own.
        """
        rows = self.counted_rows
        if (self.seeds or 0) < 2 or any(row["score"] is None for row in rows):
            return None
        return self._widened([Score(row["score"]) for row in rows])

    def _widened(self, scores: list[Score], weights: Weights = iqm_weights) -> tuple[float, float]:
        """The summary of the scores' lower ends, less its margin over seeds, and likewise above.

        Runs with one seed share their episodes, so sampling errors are not assumed to cancel.
        """
        ends = np.transpose([score.ends for score in scores]).reshape(2, len(self.counted), -1)
        low, high = map(float, summarise(ends.reshape(2, -1), weights))
        if ends.shape[2] > 1 and not is_seedless([task[0] for task in self.counted]):
            sources = [source_of(task[0]) for task in self.counted]
            below = above = seed_margin([Term(ends[0], sources)], weights)
            if not np.array_equal(*ends):
                above = seed_margin([Term(ends[1], sources)], weights)
            low, high = low - below, min(high + above, max(high, 1.0))
        return low, high

    @property
    def action_selections(self) -> set[str]:
        """Whether its scores are for its `best` action, for `sample`, or some for each."""
        flags = {row["deterministic"] for row in self.runs} - {None}
        return {"best" if deterministic else "sample" for deterministic in flags}

    def summary(self) -> Record:
        """An entry of the ranking by exact scores."""
        rows = self.counted_rows
        summary = self._about()
        for key, score in self._scores().items():
            summary[key] = score.value if score else None
        summary |= dict.fromkeys(("interval", "gap_closed", "worst_regret", "optimal_share"))
        summary["interval"] = list(self.interval) if self.interval else None
        # A row of release 0.2.0 has only a score for the action selection that it did not declare.
        if rows and all(row["worst_regret"] is not None for row in rows):
            gaps = [row["gap_closed"] for row in rows if row["gap_closed"] is not None]
            summary |= {
                "gap_closed": float(summarise(gaps)) if gaps else None,
                "worst_regret": max(row["worst_regret"] for row in rows),
                "optimal_share": fmean(row["optimal_share"] for row in rows),
            }
        return summary

    def estimated_summary(self) -> Record:
        """An entry of the ranking by estimated scores."""
        summary = self._about()
        for key, score in self._scores().items():
            summary[f"{key}_estimate"] = score.value if score else None
            summary[f"{key}_interval"] = list(score.ends) if score else None
        return summary

    def _about(self) -> Record:
        about = {key: self.declared(key) for key in ("knows", "taught_by", "assumes")}
        return {
            "agent": self.agent,
            **about,
            "remarks": self.remarks,
            "failed": self.failed_tasks,
            "published": bool(self.declared("published")),
            "seeds": self.seeds,
            "play": " and ".join(sorted(self.action_selections)) or None,
        }

    def _scores(self) -> dict[str, Score | None]:
        better = self.score("better")
        return {
            "score": self.score(),
            "mean_score": self.mean,
            "score_best_action": self.score("best_action"),
            "score_probabilities": self.score("probabilities"),
            "headroom": better.regret if better else None,
        }


def source_of(row: Row) -> str:
    """What a run's policy was fitted on. Runs with the same source and seed share that policy."""
    return str(row["trained_on"] or row["task"])


def standings(rows: Sequence[Row], estimated: bool | None = False) -> list[Standing]:
    """Each agent on the tasks with exact scores, those with estimated ones, or (None) on both.

    The best comes first, but agents that assume something come after all that assume nothing.
    """
    tasks = ranked_tasks(rows, estimated)
    if not tasks:
        return []
    accepted = ("exact",) if estimated is False else ("exact", "estimate")
    ranking = []
    for agent, runs in grouped(rows, "agent").items():
        by_task = grouped(runs, "task")
        table = [by_task.get(task, []) for task in tasks]
        finished = 0
        for task_runs in table:
            if task_runs and all(row["status"] in accepted and score_of(row) for row in task_runs):
                finished += 1
        # A mean of only the tasks that it finished would flatter it.
        counted = with_equal_seeds(table) if finished == len(tasks) else []
        ranking.append(Standing(agent, runs, counted, finished, len(tasks)))
    return sorted(ranking, key=_place)


def with_equal_seeds(table: list[list[Row]]) -> list[list[Row]]:
    """As many runs on each task as on every other, so that all tasks weigh the same."""
    seeds = min(map(len, table))
    return [runs[:seeds] for runs in table]


def ranked_tasks(rows: Sequence[Row], estimated: bool | None) -> list[str]:
    """The tasks on which `standings` ranks the agents."""
    statuses = {False: ["exact"], True: ["estimate"], None: ["exact", "estimate"]}[estimated]
    scored = [row for row in rows if row["status"] in statuses and score_of(row)]
    tasks = list(grouped(scored, "task"))
    if tasks:  # leaving out a task that nobody finished would rank them all on the rest
        for task, runs in grouped(rows, "task").items():
            if not any(row["status"] in ("exact", "estimate") for row in runs):
                tasks.append(task)
    repeated = repeated_tasks(rows)
    return [task for task in tasks if task not in repeated]


def unranked_tasks(rows: Sequence[Row], estimated: bool | None) -> dict[str, str]:
    """The tasks that `standings` leaves out, and why."""
    ranked, repeated = ranked_tasks(rows, estimated), repeated_tasks(rows)
    reasons = {}
    for task, runs in grouped(rows, "task").items():
        if task in ranked:
            continue
        if task in repeated:
            reasons[task] = REPEATED
        elif any(map(score_of, runs)):
            reasons[task] = "with exact scores" if estimated else "with estimated scores"
        else:
            reasons[task] = NO_OPTIMUM
    return reasons


def _place(standing: Standing) -> tuple[bool, float]:
    score = standing.score()
    return bool(standing.declared("assumes")), -score.value if score else np.inf


def regret_by_cause(runs: Sequence[Row]) -> tuple[dict[str, float], int]:
    """Each cause's regret as a share of the optimal return, and how many tasks it is a mean of."""
    split = [row for row in runs if row["regret_by_cause"] and row["optimal_value"]]
    tasks = grouped(split, "task")
    shares: dict[str, float] = {}
    for row in split:
        weight = 1 / (len(tasks) * len(tasks[row["task"]]) * row["optimal_value"])
        for cause, regret in row["regret_by_cause"].items():
            shares[cause] = shares.get(cause, 0.0) + weight * regret
    return shares, len(tasks)
