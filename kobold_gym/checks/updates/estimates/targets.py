"""A formula in the units of the rule, with its margins."""

import math
from dataclasses import dataclass

import numpy as np

from ....support.arrays import Floats
from . import rows
from .regression import EXACT, Fit, Formula
from .rows import N_FEATURES, REWARD, VALUE, WINDOW, Kind

SMALLEST_MARGIN = 5e-4  # γ = 0.999 in place of γ² still shows
_NOISE_MARGIN = 0.2  # noise may also bias a weight, by at most about this much
# A little noise often has a pattern, such as a reward scale that drifts. That can move the weights
# of one kind by this many times as much, even if that kind's own rows fit exactly.
_PATTERN_FACTOR = 10
_HAS_REWARD = 0.2  # of the usual weight; with less, a kind's own reward has been replaced

_VALUE_COLUMNS = [
    *range(VALUE, VALUE + WINDOW + 1),
    rows.PREVIOUS_VALUE,
    rows.NEXT_EPISODE_VALUE,
    rows.NEXT_EPISODE_SECOND_VALUE,
]


@dataclass(frozen=True)
class Target:
    """A target less the state's own value: the first reward has weight 1, and that value −1.

    Attributes:
        noise: The share of this kind's signal that its formula leaves unexplained.
        overall_noise: The same share for all kinds together.
    """

    kind: Kind
    weights: Floats
    spread: Floats
    noise: float
    overall_noise: float

    @classmethod
    def of(
        cls, kind: Kind, formula: Formula, fit: Fit, unit: float, reward_scale: float
    ) -> "Target":
        """Divide out the weight of the first reward, which is `unit` for most kinds."""
        own = formula.weights[REWARD]
        factors = np.full(N_FEATURES, 1 / (own if own / unit > _HAS_REWARD else unit))
        factors[_VALUE_COLUMNS] *= reward_scale
        weights, slopes = formula.weights * factors, np.diag(factors)
        if own / unit > _HAS_REWARD:  # the error of that divisor moves every weight
            slopes[:, REWARD] -= weights / own
        return cls(kind, weights, slopes @ formula.spread @ slopes.T, formula.noise, fit.noise)

    @property
    def last_reward(self) -> int:
        """The column of the last reward before the ending."""
        return REWARD + self.kind.distance

    @property
    def last_value(self) -> int:
        """The column of the value of the last observation."""
        return VALUE + self.kind.distance + 1

    def total(self, terms: dict[int, float]) -> float:
        """A weighted sum of the weights, given by column."""
        return float(sum(factor * self.weights[column] for column, factor in terms.items()))

    def margin(self, terms: dict[int, float]) -> float:
        """How far noise could have moved that sum."""
        variance = sum(terms[i] * terms[j] * self.spread[i, j] for i in terms for j in terms)
        return max(self._least_margin(), math.sqrt(max(variance, 0)))

    def differs(self, terms: dict[int, float], expected: float = 0.0) -> bool:
        """Whether that sum is surely not the expected one."""
        return abs(self.total(terms) - expected) > self.margin(terms)

    def significant(self) -> Floats:
        """The weights, with 0 for any that noise could explain."""
        margins = np.maximum(self._least_margin(), np.sqrt(np.diag(self.spread)))
        return np.where(np.abs(self.weights) > margins, self.weights, 0.0)

    def _least_margin(self) -> float:
        bias = max(self.noise, _PATTERN_FACTOR * min(self.overall_noise, EXACT))
        return max(SMALLEST_MARGIN, min(bias, _NOISE_MARGIN))
