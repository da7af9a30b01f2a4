"""The scores that a row holds, exact or estimated."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any, NamedTuple, TypeVar

from .rows import Record, Row, filled

_Keyed = TypeVar("_Keyed", bound=Mapping[str, Any])
# The two kinds of action selection, as `play` names them and as a row's keys do.
ACTION_SELECTIONS = {"best": "best_action", "sample": "probabilities"}
NO_CHECKPOINT = "no checkpoint"  # the status that `at_checkpoint` gives a run not scored there
_FINAL_METRICS = ("score", "score_estimate", "estimate", "interval", "episode_values")


class Score(NamedTuple):
    """A number, usually a share of the optimal return. An estimate has a 95% interval."""

    value: float
    interval: tuple[float, float] | None = None

    @property
    def ends(self) -> tuple[float, float]:
        return self.interval or (self.value, self.value)

    @property
    def regret(self) -> "Score":
        """The share of the optimal return that is lost."""
        if self.interval is None:
            return Score(1 - self.value)
        low, high = self.interval
        return Score(1 - self.value, (1 - high, 1 - low))


def score_of(row: Mapping[str, Any], kind: str = "score") -> Score | None:
    """A run's score as its agent declared, by one of the `ACTION_SELECTIONS`, or the `better`."""
    if kind == "better":
        candidates = [score_of(row), score_of(row, "best_action"), score_of(row, "probabilities")]
        scores = [score for score in candidates if score]
        return highest(scores) if scores else None
    if (exact := row["score" if kind == "score" else f"score_{kind}"]) is not None:
        return Score(exact)
    if (estimate := row[f"{kind}_estimate"]) is not None:
        return Score(estimate, tuple(row[f"{kind}_interval"]))
    return None


def highest(scores: Sequence[Score]) -> Score:
    """The highest of some scores. It is an estimate if any of them is."""
    value = max(score.value for score in scores)
    if not any(score.interval for score in scores):
        return Score(value)
    lows, highs = zip(*(score.ends for score in scores), strict=True)
    return Score(value, (max(lows), max(highs)))


def mean_score(rows: Sequence[Row], kind: str = "score") -> Score | None:
    """The mean over runs, if they all have that score. Its interval is the mean of theirs."""
    scores = [score for row in rows if (score := score_of(row, kind))]
    return _mean(scores) if scores and len(scores) == len(rows) else None


def mean_estimate(rows: Sequence[Mapping[str, Any]], key: str, interval: str) -> Score | None:
    """Like `mean_score`, for any other estimate of the rows."""
    if any(row[key] is None for row in rows):
        return None
    return _mean([Score(row[key], tuple(row[interval])) for row in rows])


def _mean(scores: Sequence[Score]) -> Score:
    lows, highs = zip(*(score.ends for score in scores), strict=True)
    interval = (fmean(lows), fmean(highs)) if any(score.interval for score in scores) else None
    return Score(fmean(score.value for score in scores), interval)


def grouped(rows: Sequence[_Keyed], key: str) -> dict[Any, list[_Keyed]]:
    """The rows by their value of `key`, in order of first appearance."""
    groups: dict[Any, list[_Keyed]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def is_seedless(rows: Sequence[Row]) -> bool:
    """Whether none of these runs' policies is known to depend on the seed."""
    return all(row["seedless"] is not False for row in rows)


def without_survivors(rows: Sequence[Row]) -> list[Row]:
    """The rows, less an agent's runs on a task where one failed. Their mean would flatter it."""
    broken = {(row["agent"], row["task"]) for row in rows if row["status"] == "failed"}
    return [row for row in rows if (row["agent"], row["task"]) not in broken]


def curve_points(row: Row) -> list[Record]:
    """A run's automatic points and its checkpoints, in order of steps."""
    chosen = row["checkpoints"] or []
    taken = {point["steps"] for point in chosen}
    automatic = [point for point in row["curve"] or () if point["steps"] not in taken]
    return sorted([*automatic, *chosen], key=lambda point: point["steps"])


def row_at(row: Row, point: Record) -> Row:
    """The row that a run would have had, if it had ended at this point of its curve."""
    if point["steps"] == row["steps"]:
        return row
    return filled({**row, **dict.fromkeys(_FINAL_METRICS), **point})


def at_checkpoint(row: Row, checkpoint: int) -> Row:
    """`row_at` a checkpoint. A run that had ended by then, or never trained, stays as it is."""
    if row["status"] not in ("exact", "estimate") or row["steps"] <= checkpoint:
        return row
    for point in row["checkpoints"] or ():
        if point["checkpoint"] == checkpoint:
            return row_at(row, point)
    return row_at(row, {"status": NO_CHECKPOINT, "steps": None})


def checkpoints_of(rows: Sequence[Row]) -> list[int]:
    """The checkpoints at which any of these runs was scored."""
    checkpoints = set()
    for row in rows:
        checkpoints |= {point["checkpoint"] for point in row["checkpoints"] or ()}
    return sorted(checkpoints)
