"""Rows of earlier releases, brought up to date as they are loaded. No other file knows them."""

from collections.abc import Mapping
from typing import Any

from .rows import Record, Row, filled
from .scores import ACTION_SELECTIONS, Score, score_of


def upgraded(stored: Mapping[str, Any]) -> Row:
    """A stored row with every key, and with the metrics that follow from those that it has."""
    row = filled(stored)
    if row["seedless"] is None and row["steps"] is not None:  # before 0.3.0
        row["seedless"] = not row["steps"]
    if row["score"] is not None and row["score_best_action"] is row["score_probabilities"] is None:
        row["score_best_action" if row["deterministic"] else "score_probabilities"] = row["score"]
        row["one_selection"] = True  # 0.1.0 did not score the other
    other = score_of(row, ACTION_SELECTIONS["sample" if row["deterministic"] else "best"])
    if other and not row["other_play"]:  # 0.2.0 kept only the score of the other
        row["other_play"] = _from_score(other, row["optimal_value"])
    return row


def _from_score(score: Score, best: float) -> Record:
    if score.interval is not None:
        returns = {"estimate": best * score.value, "interval": [best * end for end in score.ends]}
        return returns | {"score_estimate": score.value, "score_interval": list(score.ends)}
    return {
        "score": score.value,
        "mean_value": best * score.value,
        "regret": best * (1 - score.value),
    }
