"""From the signals of one loss to the return that it uses."""

from dataclasses import dataclass, replace

import numpy as np

from ....support.arrays import Floats
from ..trace import Ending
from .rare_endings import read_rare_endings
from .regression import EXACT, SAME, Fit, correlation, fit_by_kind
from .rows import (
    CONSTANT,
    EARLIER_REWARDS,
    NEXT_EPISODE_REWARD,
    PREVIOUS_REWARD,
    REWARD,
    VALUE,
    Kind,
    Rows,
)
from .rule import WIDEST_MARGIN, Rule, replaced_rewards
from .standardised import fit_standardised
from .targets import SMALLEST_MARGIN, Target
from .unread import Unread, Why

WIDEST_SETTING = 0.2  # a γ with a wider margin says nothing
_ROWS_TO_AVERAGE = 3000  # for a signal with noise, more rows than this gain little
_ROWS_FOR_EVERY_KIND = 1000  # with as many, the steps furthest from an ending have formulas too
_SMALL_UPDATE = 10  # rows; subtracting the mean of so few changes every weight
_ROUGH = 0.1  # standardising so few rows leaves more noise than this
_CENTRED = 0.5  # of the square of an update's sum, as a share of what chance would make it
_SETTLING_SHARE = 0.4  # of the steps, in which a reward normaliser's scale moves most
_LATE_GAIN = 0.7  # without them, the noise must fall to this share, and as many formulas remain
# A return has another first reward if that one has at least the first share of the largest weight,
# and those before it, or the step's own, have less than the second.
_FIRST_REWARD, _NO_REWARD = 0.5, 0.2
# The distances from an ending at which every kind has many rows, and those that have a next step.
_NEAR, _NEAR_WITH_NEXT = range(3), range(1, 3)


@dataclass(frozen=True)
class Return:
    """The return that one loss uses.

    Attributes:
        unit: The weight of the step's own reward in `fit`. It is negative if the loss is reversed.
        reward_scale: None if the returns or the values are standardised, which hides it.
        targets: A formula for each kind of step, nearest to its ending first.
        nearest: For each ending, the kind nearest to it that the loss has, read or not.
        reward_correlation: Of the signals with their own steps' rewards.
        wants_more: Whether further updates would show something that these have not.
        has_own_reward: Whether the learner computes the reward itself, from the observations.
    """

    fit: Fit
    rule: Rule
    unit: float
    reward_scale: float | None
    gamma_margin: float
    targets: list[Target]
    nearest: dict[Ending, Kind]
    reward_correlation: float
    wants_more: bool
    has_own_reward: bool = False

    @property
    def is_exact(self) -> bool:
        """Whether the formulas explain the gradients up to rounding."""
        return self.fit.noise <= EXACT

    @property
    def has_one_discount(self) -> bool:
        """Whether the rule's γ accounts for every step within an episode."""
        return all(map(self.rule.holds_within_episode, self.targets))

    def at(self, kind: Kind | None) -> Target | None:
        """The formula of this kind, if it has been read."""
        return next((target for target in self.targets if target.kind == kind), None)

    def breach_at(self, ending: Ending) -> Target | None:
        """The formula nearest to this ending that surely departs from the rule there.

        Those further away repeat its departure in other terms, so they add nothing.
        """
        targets = [target for target in self.targets if target.kind.ending == ending]
        for target in targets:
            # The next episode's reward has a weight that rests on no γ or reward scale. What
            # follows that reward is noise here, so it may be all that can be read.
            if target.significant()[NEXT_EPISODE_REWARD] > 0:
                return target
        for target in targets:
            is_clear = self.rule.margin_at_ending(target) <= WIDEST_MARGIN
            if is_clear and not self.rule.holds_at_ending(target):
                return target
        return None


def read_return(
    rows: Rows, signals: Floats, is_critic: bool, critic: Return | None = None
) -> Return | Unread:
    """Read a critic's target, or an actor's advantage in the units of its critic."""
    reward_correlation = correlation(signals, rows.features[:, REWARD])
    all_rows = rows
    rows, fit = _best_fit(rows, signals)
    has_later_step = any(kind.distance for kind in fit.formulas)
    if not has_later_step and Kind(Ending.ROLLOUT_END, 0) not in fit.formulas:
        return Unread(Why.FEW_STEPS)
    is_small = len(rows) < _SMALL_UPDATE * len(np.unique(rows.updates))
    if fit.noise > _ROUGH and is_small and _is_centred(rows, fit.signals):
        return Unread(Why.STANDARDISED)
    why = _other_first_reward(fit)
    if (
        why == Why.NO_REWARD
        and fit.factors is not None
        and rows is all_rows
        and _has_own_reward(fit)
    ):
        # Put ours in the place of its own, so that the rest of the formula can be judged.
        ours = -_own_value(fit) * fit.factors * rows.features[:, REWARD]
        found = read_return(rows, signals + ours, is_critic, critic)
        return replace(found, has_own_reward=True) if isinstance(found, Return) else found
    if why:
        return Unread(why)

    unit = _typical(fit, REWARD)
    scale = _reward_scale(fit, unit, is_critic, critic)
    if scale is None:
        return Unread(Why.NOISE)
    if is_critic and scale < 0:
        return Unread(Why.COSTS)
    targets = [Target.of(kind, formula, fit, unit, scale) for kind, formula in fit.formulas.items()]
    masked = {target.kind for target in targets if _is_masked(target)}
    targets = [target for target in targets if target.kind not in masked]
    replaced = replaced_rewards(targets) if critic is None else critic.rule.replaced
    gamma, margin = _discount(targets, replaced)
    if not min(margin, WIDEST_MARGIN) < gamma <= 1 + margin or scale <= 0:
        ordinary = min(targets, key=lambda target: (target.kind.distance == 0, target.kind))
        return Unread(Why.NO_DISCOUNT, ordinary, gamma, fit.noise <= EXACT)
    if critic is not None and critic.is_exact and critic.has_one_discount:
        gamma = critic.rule.gamma

    own_value = -1.0 if is_critic else _typical(fit, VALUE) * scale / unit
    has_critic = critic is not None or any(target.differs({VALUE: 1}) for target in targets)
    rule = Rule(is_critic, gamma, own_value, has_critic, replaced)
    if not fit.is_standardised:
        targets += read_rare_endings(rows, fit, rule, unit, scale)
    targets = sorted(map(rule.restored, targets), key=lambda target: target.kind.distance)
    nearest: dict[Ending, Kind] = {}
    for kind in rows.by_kind():
        if kind not in masked:
            nearest.setdefault(kind.ending, kind)

    lacks_kinds = max(kind.distance for kind in fit.formulas) < rows.distances.max() - 1
    rows_wanted = _ROWS_FOR_EVERY_KIND if lacks_kinds or fit.noise > EXACT else 0
    if margin > WIDEST_SETTING:
        rows_wanted = _ROWS_TO_AVERAGE
    return Return(
        fit=fit,
        rule=rule,
        unit=unit,
        reward_scale=None if fit.is_standardised else scale,
        gamma_margin=margin,
        targets=targets,
        nearest=nearest,
        reward_correlation=reward_correlation,
        wants_more=len(rows) < rows_wanted,
    )


def _is_masked(target: Target) -> bool:
    """Whether the learner has left out the step at a time limit, by setting its error to 0."""
    is_blank = not np.delete(target.significant(), CONSTANT).any()
    is_sure = target.margin({REWARD: 1}) < WIDEST_MARGIN
    return target.kind == Kind(Ending.TIME_LIMIT, 0) and is_blank and is_sure


def _best_fit(rows: Rows, signals: Floats) -> tuple[Rows, Fit]:
    fit = fit_by_kind(rows, signals)
    if not len(rows):
        return rows, fit
    if fit.noise <= EXACT and not _has_inflated_values(fit):
        return rows, fit
    if standardised := fit_standardised(rows, signals):
        return rows, standardised
    is_late = rows.ids >= np.quantile(rows.ids, _SETTLING_SHARE)
    late = fit_by_kind(rows.where(is_late), signals[is_late])
    has_formulas = len(late.formulas) >= _LATE_GAIN * len(fit.formulas)
    if late.noise < _LATE_GAIN * fit.noise and has_formulas:
        return rows.where(is_late), late
    return rows, fit


def _has_inflated_values(fit: Fit) -> bool:
    """Whether γ seems to be above 1, as it does if a critic's values are normalised."""
    reward, own_value = _typical(fit, REWARD), _own_value(fit)
    if abs(own_value) <= EXACT * abs(reward) or abs(reward) <= SAME * abs(own_value):
        return False
    later_reward = _typical(fit, REWARD + 1, _NEAR_WITH_NEXT)
    later_value = _typical(fit, VALUE + 1, _NEAR_WITH_NEXT)
    return later_reward / reward - later_value / own_value > 1 + SMALLEST_MARGIN


def _is_centred(rows: Rows, signals: Floats) -> bool:
    """Whether the signals of each update add up to much less than chance would make them."""
    sums = np.bincount(rows.updates, signals)
    return bool(np.sum(sums**2) < _CENTRED * np.sum(signals**2))


def _typical(fit: Fit, column: int, distances: range = _NEAR) -> float:
    """The median weight of a feature, over the kinds near an ending."""
    weights = [
        formula.weights[column]
        for kind, formula in fit.formulas.items()
        if kind.distance in distances
    ]
    return float(np.median(weights)) if weights else 0.0


def _own_value(fit: Fit) -> float:
    """A last step may bootstrap from its own value, so one more distance must outvote it."""
    return _typical(fit, VALUE, range(_NEAR.stop + 1))


def _typical_margin(fit: Fit, column: int) -> float:
    variances = [formula.spread[column, column] for formula in fit.formulas.values()]
    return float(np.sqrt(np.median(variances)))


def _other_first_reward(fit: Fit) -> Why | None:
    """What is amiss, if the return does not start with the step's own reward."""
    own, following = _typical(fit, REWARD), _typical(fit, REWARD + 1, _NEAR_WITH_NEXT)
    previous, earlier = _typical(fit, PREVIOUS_REWARD), _typical(fit, EARLIER_REWARDS)
    largest = max(own, following, previous, key=abs)
    if abs(largest) <= max(_typical_margin(fit, REWARD), SAME * abs(_own_value(fit))):
        return Why.NO_REWARD
    # An episode's whole return has all the earlier rewards too, and is a valid advantage.
    if previous / largest > _FIRST_REWARD and abs(earlier) < _NO_REWARD * abs(previous):
        return Why.STARTS_EARLY
    if abs(own) < _NO_REWARD * abs(largest) and following == largest:
        return Why.STARTS_LATE
    return None


def _has_own_reward(fit: Fit) -> bool:
    """Whether it is exactly a one-step return, with a constant where the reward should be."""
    own_value = abs(_own_value(fit))
    later = [_typical(fit, VALUE + k, range(1, _NEAR.stop + 1)) for k in (1, 2)]
    is_one_step = abs(later[0]) > EXACT * own_value > abs(later[1])
    return fit.noise <= EXACT and is_one_step and abs(_typical(fit, CONSTANT)) > SAME * own_value


def _reward_scale(fit: Fit, unit: float, is_critic: bool, critic: Return | None) -> float | None:
    """How many of the critic's units a reward of 1 is worth, or None if noise hides that."""
    if fit.is_standardised:
        return 1.0
    known = None if critic is None else critic.reward_scale
    if critic is not None and critic.is_exact and known is not None:
        return known
    own_value = _own_value(fit)
    if abs(own_value) > max(SMALLEST_MARGIN * abs(unit), _typical_margin(fit, VALUE)):
        return -unit / own_value
    if is_critic:
        return None
    return known or 1.0  # this advantage has no baseline


def _discount(targets: list[Target], replaced: frozenset[Ending]) -> tuple[float, float]:
    """γ, which is w_1 + b_1, and its margin."""
    terms = {REWARD + 1: 1.0, VALUE + 1: 1.0}
    readings = [
        (target.total(terms), target.margin(terms))
        for target in targets
        if target.kind.distance > (1 if target.kind.ending in replaced else 0)
    ]
    for target in targets:  # a learner that updates at every step has no later step to show it
        if target.kind == Kind(Ending.ROLLOUT_END, 0) and not readings:
            readings = [(target.total(terms), target.margin(terms))]
    if not readings:
        return 0.0, 0.0
    values, margins = np.array(readings).T
    return float(np.median(values)), float(np.median(margins))
