"""A run's learning curve: points that are scored as it trains, and those that the user chose."""

from collections.abc import Callable
from typing import Any

import kobold_gym as kg
from kobold_gym.exact.linear_system import InexactError
from kobold_gym.policies.adapt import has_memory

from .fitted import Declared, Fitted
from .job import Job
from .metrics import Scorer, as_point
from .rows import Record
from .snapshots import Snapshot

# A point costs a pass over all states, so larger games get fewer, for only one action selection.
_SMALL_GAME_SPINS = 16
_SMALL_GAME_POINTS, _LARGE_GAME_POINTS = 6, 3
# Copying a policy takes time, so far from a checkpoint it is done at most this often on the way.
_COPIES_PER_CHECKPOINT = 100


class Curve:
    """Scores a reported policy exactly each time that the steps have doubled."""

    def __init__(self, job: Job, scorer: Callable[[], Scorer]) -> None:
        self._budget, self._scorer = job.budget, scorer
        self._is_small = job.task.game.n_spins <= _SMALL_GAME_SPINS
        count = _SMALL_GAME_POINTS if self._is_small else _LARGE_GAME_POINTS
        self._marks = [job.budget // 2**k for k in range(count, 0, -1)] if job.exact else []
        self._points: dict[str, list[Record]] = {}

    def report(self, steps: int, policy: Any) -> None:
        if self._marks and self._marks[0] <= steps < self._budget and not has_memory(policy):
            self._marks = [mark for mark in self._marks if mark > steps]
            scorer = self._scorer()
            plays = scorer.plays(policy)
            for play in plays if self._is_small else plays[:1]:
                try:
                    point = {"steps": steps} | scorer.point(policy, play, exact=True)
                except InexactError:
                    continue
                self._points.setdefault(play, []).append(point)

    def points(self, play: str, steps: int, final: Record) -> list[Record]:
        """The curve of one action selection, which ends with the final policy's metrics."""
        earlier = [point for point in self._points.get(play, ()) if point["steps"] < steps]
        return [*earlier, {"steps": steps} | as_point(final)] if steps else []


class Checkpoints:
    """Keeps a copy of the last report at or before each checkpoint.

    Which report that is shows only afterwards, so each is copied in case. Reports that come close
    together are passed over, until the checkpoint is within twice their spacing.
    """

    def __init__(self, agent: kg.Agent, job: Job, remarks: list[str]) -> None:
        self._agent, self._task, self._remarks = agent, job.task, remarks
        self._wanted = [checkpoint for checkpoint in job.checkpoints if checkpoint < job.budget]
        self._reported_at = self._copied_at = self._spacing = 0
        self._kept: dict[int, Snapshot] = {}
        self.last_reported: Any = None

    def report(self, steps: int, policy: Any) -> None:
        self._spacing = max(self._spacing, steps - self._reported_at)
        self._reported_at, self.last_reported = steps, policy
        ahead = [checkpoint for checkpoint in self._wanted if checkpoint >= steps]
        if not ahead:
            return
        is_near = ahead[0] - steps <= 2 * self._spacing
        is_due = _COPIES_PER_CHECKPOINT * (steps - self._copied_at) >= ahead[0]
        if is_near or is_due or not self._kept:
            conditions = Declared.of(self._agent).conditions(self._task)
            try:
                snapshot = Snapshot.of(policy, steps, self._task.game.model, conditions)
            except ValueError as error:
                self._remarks.append(f"It has no checkpoints, because {error}.")
                self._wanted, self._kept = [], {}
            else:
                self._kept |= dict.fromkeys(ahead, snapshot)
                self._copied_at = steps

    def before(self, steps: int) -> dict[int, Snapshot]:
        """The copies for the checkpoints that came before this many steps."""
        return {checkpoint: copy for checkpoint, copy in self._kept.items() if checkpoint < steps}


def add_checkpoints(by_play: dict[str, Record], fitted: Fitted, scorer: Scorer) -> None:
    """Add to each action selection a point for each checkpoint that some report came before."""
    job = scorer.job
    trained_on = job.task.train.first if job.task.train else job.task
    for metrics in by_play.values():
        metrics["checkpoints"] = []
    for checkpoint in job.checkpoints:
        if checkpoint >= fitted.steps:
            for metrics in by_play.values():
                point = {"checkpoint": checkpoint, "steps": fitted.steps} | as_point(metrics)
                metrics["checkpoints"].append(point)
        elif snapshot := fitted.checkpoints.get(checkpoint):
            try:
                conditions = fitted.declared.conditions(trained_on)
                policy = snapshot.open_checked(trained_on.game.model, conditions)
                for play, metrics in by_play.items():
                    point = {"checkpoint": checkpoint, "steps": snapshot.steps}
                    point |= scorer.point(policy, play, metrics["status"] == "exact")
                    metrics["checkpoints"].append(point)
            except ValueError as error:
                scorer.remarks.append(f"A checkpoint has no score, because {error}.")
