"""Summaries across tasks and seeds, after Agarwal et al., arXiv:2108.13264."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 5000


def interquartile_mean(values: ArrayLike) -> Any:
    """The mean of the last axis without its lowest and highest quarter, rounded down."""
    ordered = np.sort(values, axis=-1)
    cut = ordered.shape[-1] // 4
    return ordered[..., cut : ordered.shape[-1] - cut].mean(axis=-1)


def bootstrap_interval(scores: ArrayLike) -> list[float] | None:
    """A 95% interval for the interquartile mean of `scores[task, seed]`.

    Seeds are resampled within each task. With one seed there is nothing to resample.
    """
    table = np.asarray(scores)
    tasks, seeds = table.shape
    if seeds < 2:
        return None
    picks = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, tasks, seeds))
    resampled = table[np.arange(tasks)[:, None], picks].reshape(_RESAMPLES, -1)
    return [float(end) for end in np.quantile(interquartile_mean(resampled), [0.025, 0.975])]


def interval_of_estimates(lows: ArrayLike, highs: ArrayLike) -> tuple[float, float]:
    """An interval for the interquartile mean of scores that are each known only to an interval.

    It runs from the bootstrap's lower end with every score at its lowest to the upper end with
    every score at its highest. Sampling errors are not assumed to cancel, because runs with the
    same seed share their random numbers. So it covers more often than 95% of the time.
    """
    low, high = (
        bootstrap_interval(ends) or [float(interquartile_mean(np.ravel(ends)))] * 2
        for ends in (lows, highs)
    )
    return low[0], high[1]
