"""Formulas and numbers as text."""

import math

from ....support.arrays import Floats
from ..estimates import rows
from ..estimates.returns import Return
from ..estimates.rows import REWARD, VALUE, Kind
from ..estimates.targets import SMALLEST_MARGIN, Target
from ..trace import Ending

ENDINGS = {
    Ending.TERMINATION: "a termination",
    Ending.TIME_LIMIT: "a time limit",
    Ending.ROLLOUT_END: "the end of a rollout",
}
_OTHER_TERMS = {
    rows.PREVIOUS_REWARD: "r[t-1]",
    rows.PREVIOUS_VALUE: "V[t-1]",
    rows.EARLIER_REWARDS: "(earlier rewards)",
    rows.NEXT_EPISODE_REWARD: "r(next episode)",
    rows.NEXT_EPISODE_VALUE: "V(next episode)",
    rows.NEXT_EPISODE_SECOND_VALUE: "V(next episode, second)",
}


def place(kind: Kind) -> str:
    """Where a kind of step lies, as the start of a sentence."""
    if kind.distance == 0:
        return f"At {ENDINGS[kind.ending]}"
    steps = "One step" if kind.distance == 1 else f"{kind.distance} steps"
    return f"{steps} before {ENDINGS[kind.ending]}"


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


def side_by_side(target: Target, found: Return) -> tuple[str, str]:
    """The formula that the rule gives for this kind of step, and the one that was found."""
    expected, weights = found.rule.expected(target), target.significant()
    if found.rule.is_critic:  # its target does not subtract the value
        expected[VALUE] += 1
        weights[VALUE] = weights[VALUE] + 1 if target.differs({VALUE: 1}, -1) else 0
    start = f"{place(target.kind)}: {'' if found.is_exact else 'about '}"
    return start + spell(expected, target.kind), start + spell(weights, target.kind)


def number(value: float, margin: float = 0.0) -> str:
    """A number to three digits, with its margin if it is an estimate."""
    if margin > 0:
        decimals = max(0, -math.floor(math.log10(margin)))
        rounded_up = math.ceil(margin * 10**decimals) / 10**decimals
        return f"{value:.{decimals + 1}f} ± {rounded_up:.{decimals}f}"
    return f"{value:.3g}" if abs(value) < 0.1 else f"{round(value, 3):g}"
