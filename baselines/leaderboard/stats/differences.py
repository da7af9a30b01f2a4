"""The difference between two tables of runs, and how far other seeds and episodes would move it."""

from collections.abc import Hashable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kobold_gym.support.arrays import Floats

from ..runs.rows import Row
from ..runs.scores import Score, is_seedless, score_of
from .statistics import CONFIDENCE, Term, Weights, iqm_weights, seed_margin, summarise


class Side(NamedTuple):
    """`runs[task][seed]`, and what each task's runs share with others, as in `Term`."""

    runs: list[list[Row]]
    sources: Sequence[Hashable]

    @property
    def rows(self) -> list[Row]:
        return list(chain.from_iterable(self.runs))

    @property
    def values(self) -> Floats:
        """The `metric` of each run, by task and seed."""
        return np.array([metric(row).value for row in self.rows]).reshape(len(self.runs), -1)

    @property
    def seeds(self) -> int:
        return len(self.runs[0])

    @property
    def is_seedless(self) -> bool:
        return is_seedless(self.rows)


def metric(row: Row) -> Score:
    """A run's score, or its return on a task whose optimum is unknown."""
    return score_of(row) or Score(row["estimate"], tuple(row["interval"]))


def difference(
    first: Side, second: Side, by_mean: bool = False
) -> tuple[float, tuple[float, float] | None]:
    """The first side's summary minus the second's, and its 95% interval.

    Scores are summarised by their interquartile mean, unless `by_mean`, and returns by their mean.
    There is no interval if a side that depends on the seed has only one.
    """
    weights: Weights = iqm_weights if score_of(first.runs[0][0]) and not by_mean else np.ones
    centre = float(
        summarise(first.values.ravel(), weights) - summarise(second.values.ravel(), weights)
    )
    seeded_sources: set[Hashable] = set()
    for side in first, second:
        if not side.is_seedless:
            if side.seeds < 2:
                return centre, None
            seeded_sources.update(side.sources)

    terms, weighted_runs = [], []
    for sign, side in (1, first), (-1, second):
        # A seedless side varies only by its episodes. Paired with a learner, it cancels their luck.
        if seeded_sources.intersection(side.sources):
            terms.append(Term(side.values, side.sources, sign))
        for row, share in zip(side.rows, _shares(side.values.ravel(), weights), strict=True):
            weighted_runs.append((row, sign * share))
    over_seeds = seed_margin(terms, weights) if terms else 0.0
    margin = float(np.hypot(over_seeds, _episode_margin(weighted_runs)))
    return centre, (centre - margin, centre + margin)


def _shares(values: Floats, weights: Weights) -> Floats:
    """How much each value counts in the summary."""
    shares = np.empty(len(values))
    shares[np.argsort(values, kind="stable")] = weights(len(values))
    return np.asarray(shares / shares.sum())


def _episode_margin(weighted_runs: list[tuple[Row, float]]) -> float:
    """The margin that sampling episodes gives a weighted sum of runs' metrics.

    Runs with the same seed start their episodes alike, so the sum is taken episode by episode,
    and what the runs share cancels. Different seeds have independent episodes.
    """
    from kobold_gym.scoring.intervals import mean_and_margin

    sums: dict[tuple[int, int], Floats] = {}
    margins: dict[int, float] = {}
    for row, weight in weighted_runs:
        if row["status"] != "estimate":
            continue
        if episodes := row["episode_values"]:
            unit = row["optimal_value"] if score_of(row) else 1.0
            key = row["seed"], len(episodes)
            sums[key] = sums.get(key, 0.0) + weight / unit * np.array(episodes)
        else:  # an earlier release kept no episodes, so nothing is known to cancel
            estimate = metric(row)
            wider = max(abs(end - estimate.value) for end in estimate.ends)
            margins[row["seed"]] = margins.get(row["seed"], 0.0) + abs(weight) * wider
    for (seed, _), total in sums.items():
        margins[seed] = margins.get(seed, 0.0) + mean_and_margin(total, CONFIDENCE)[1]
    return float(np.linalg.norm(list(margins.values())))
