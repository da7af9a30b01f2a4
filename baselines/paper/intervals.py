"""95% confidence intervals for what is estimated from a sample of spin glasses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats


def mean_interval(sample: ArrayLike) -> tuple[float, float]:
    """The mean, and the half-width of Student's interval around it."""
    values = np.asarray(sample)
    return float(values.mean()), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's interval for a share."""
    low, high = stats.binomtest(count, total).proportion_ci()
    return float(low), float(high)


def difference_interval(first: Sequence[float], second: Sequence[float]) -> tuple[float, float]:
    """Welch's interval for the mean of `second` less that of `first`."""
    low, high = stats.ttest_ind(second, first, equal_var=False).confidence_interval()
    return float(low), float(high)
