"""A formula in the units of the rule, and in words."""

import math
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from . import records
from .episodes import Ending
from .records import N_FEATURES, REWARD, VALUE, WINDOW, Kind
from .regression import EXACT, Fit, Formula

SMALLEST_MARGIN = 5e-4  # γ = 0.999 in place of γ² still shows
_NOISE_MARGIN = 0.2  # noise may also bias a weight, by at most about this much

_VALUE_COLUMNS = [
    *range(VALUE, VALUE + WINDOW + 1),
    records.PREVIOUS_VALUE,
    records.NEXT_EPISODE_VALUE,
    records.NEXT_EPISODE_SECOND_VALUE,
]
_OTHER_TERMS = {
    records.PREVIOUS_REWARD: "r[t-1]",
    records.PREVIOUS_VALUE: "V[t-1]",
    records.EARLIER_REWARDS: "(earlier rewards)",
    records.NEXT_EPISODE_REWARD: "r(next episode)",
    records.NEXT_EPISODE_VALUE: "V(next episode)",
    records.NEXT_EPISODE_SECOND_VALUE: "V(next episode, second)",
}
_ENDINGS = {
    Ending.TERMINATION: "a termination",
    Ending.TIME_LIMIT: "a time limit",
    Ending.ROLLOUT_END: "the end of a rollout",
}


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
        factors = np.full(N_FEATURES, 1 / (own if own / unit > 0.2 else unit))
        factors[_VALUE_COLUMNS] *= reward_scale
        spread = formula.spread * np.outer(factors, factors)
        return cls(kind, formula.weights * factors, spread, formula.noise, fit.noise)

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
        columns, factors = list(terms), np.array(list(terms.values()))
        variance = factors @ self.spread[np.ix_(columns, columns)] @ factors
        # A little noise often has a pattern, such as a reward scale that drifts. That can move the
        # weights of one kind by several times as much, even if that kind's own rows fit exactly.
        bias = min(max(self.noise, 10 * min(self.overall_noise, EXACT)), _NOISE_MARGIN)
        return max(SMALLEST_MARGIN, bias, float(np.sqrt(variance)))

    def differs(self, terms: dict[int, float], expected: float = 0.0) -> bool:
        """Whether that sum is surely not the expected one."""
        return abs(self.total(terms) - expected) > self.margin(terms)

    def significant(self) -> Floats:
        """The weights, with 0 for any that noise could explain."""
        is_clear = [self.differs({column: 1}) for column in range(N_FEATURES)]
        return np.where(is_clear, self.weights, 0.0)


def place(kind: Kind) -> str:
    """Where a kind of step lies, as the start of a sentence."""
    if kind.distance == 0:
        return f"At {_ENDINGS[kind.ending]}"
    steps = "One step" if kind.distance == 1 else f"{kind.distance} steps"
    return f"{steps} before {_ENDINGS[kind.ending]}"


def spell(weights: Floats, kind: Kind) -> str:
    """A formula as text, such as `r[t] + 0.99 V(last)`."""
    names = {REWARD: "r[t]"}
    for k in range(1, kind.distance + 1):
        names |= {REWARD + k: f"r[t+{k}]", VALUE + k: f"V[t+{k}]"}
    names |= {VALUE + kind.distance + 1: "V(last)", **_OTHER_TERMS, VALUE: "V[t]"}
    text = ""
    for column, name in names.items():
        if abs(weights[column]) > SMALLEST_MARGIN:
            size = number(abs(weights[column]))
            text += " + " if weights[column] > 0 else " − "
            text += name if size == "1" else f"{size} {name}"
    return text.removeprefix(" + ").strip() or "0"


def number(value: float, margin: float = 0.0) -> str:
    """A number to three digits, with its margin if it is an estimate."""
    if margin > 0:
        decimals = max(0, -math.floor(math.log10(margin)))
        rounded_up = math.ceil(margin * 10**decimals) / 10**decimals
        return f"{value:.{decimals + 1}f} ± {rounded_up:.{decimals}f}"
    return f"{value:.3g}" if abs(value) < 0.1 else f"{round(value, 3):g}"
