"""From the signals of one loss to the return that it uses: its settings, and its faults."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from .. import faults
from .episodes import Ending
from .evidence import ACTOR, CRITIC, LESS_NOISE, TRAIN_LONGER, USE_CHECK_LEARNER, Evidence, Source
from .records import (
    CONSTANT,
    EARLIER_REWARDS,
    N_FEATURES,
    NEXT_EPISODE_VALUE,
    PREVIOUS_REWARD,
    REWARD,
    VALUE,
    Kind,
    Rows,
)
from .regression import EXACT, Fit, Formula, fit_by_kind, rms
from .rule import FAULTS_AT, WIDEST_MARGIN, Rule, judge, margin_at_ending, replaced_rewards
from .standardised import fit_standardised
from .targets import SMALLEST_MARGIN, Target, number, place, spell

_ROWS_TO_AVERAGE = 3000  # for a signal with noise, more rows than this gain little
_WIDEST_SETTING = 0.2  # a γ with a wider margin says nothing
_SMALL_UPDATE = 10  # rows; subtracting the mean of so few changes every weight


@dataclass(frozen=True)
class Return:
    """The return that one loss uses.

    Attributes:
        unit: The weight of the step's own reward in `fit`.
        reward_scale: None if the returns or the values are standardised, which hides it.
    """

    fit: Fit
    rule: Rule
    unit: float
    reward_scale: float | None
    targets: list[Target]


def read_return(
    rows: Rows, signals: Floats, source: Source, critic: Return | None, evidence: Evidence
) -> Return | None:
    """Read and judge a critic's target or an actor's advantage. None if it cannot be read."""
    rows, fit = _best_fit(rows, signals)
    if Kind(Ending.ROLLOUT_END, 0) not in fit.formulas and not any(
        k.distance for k in fit.formulas
    ):
        evidence.doubt(f"The {source.part} was trained on too few steps to be read.", TRAIN_LONGER)
        return None
    is_small = len(rows) < _SMALL_UPDATE * len(np.unique(rows.updates))
    if fit.noise > 0.1 and is_small and _is_centred(rows, fit.signals):
        evidence.doubt(
            f"The {source.part} is standardised in each update, and follows no λ-return.",
            "Turn the standardising off, and check again.",
        )
        return None
    if _lacks_own_reward(fit, source, critic, evidence):
        return None

    unit = _typical(fit, REWARD)
    _check_direction(unit, source, evidence)
    scale = _reward_scale(fit, unit, source, critic)
    if scale is None:
        evidence.doubt("The critic's gradient has too much noise to be read.", LESS_NOISE)
        return None
    targets = [Target.of(kind, formula, fit, unit, scale) for kind, formula in fit.formulas.items()]
    replaced = replaced_rewards(targets) if critic is None else critic.rule.replaced
    gamma, gamma_margin = _discount(targets, replaced)
    is_exact = fit.noise <= EXACT
    if not min(gamma_margin, WIDEST_MARGIN) < gamma <= 1 + gamma_margin or scale <= 0:
        _refuse_discount(targets, gamma, source, is_exact, evidence)
        return None
    if critic is not None and critic.rule.is_exact and faults.WRONG_TARGET not in evidence.findings:
        gamma = critic.rule.gamma  # one γ throughout

    own_value = -1.0 if source.part == CRITIC else _typical(fit, VALUE) * scale / unit
    has_critic = critic is not None or any(target.differs({VALUE: 1}) for target in targets)
    rule = Rule(source, gamma, own_value, has_critic, is_exact, replaced)
    if not fit.is_standardised:
        targets += _read_rare_endings(rows, fit, rule, unit, scale)
    targets.sort(key=lambda target: target.kind.distance)
    judge(targets, rule, evidence)
    _note_coverage(rows, targets, rule, evidence)
    if gamma_margin > _WIDEST_SETTING and len(rows) < _ROWS_TO_AVERAGE and not evidence.findings:
        evidence.wants_more = True
    if max(kind.distance for kind in fit.formulas) < rows.distances.max() - 1:
        evidence.wants_more |= len(rows) < _ROWS_TO_AVERAGE / 3  # to read the longest returns
    return Return(fit, rule, unit, None if fit.is_standardised else scale, targets)


def _check_direction(unit: float, source: Source, evidence: Evidence) -> None:
    """A reward must raise a value, and an action's probability."""
    if source.part != CRITIC:
        evidence.checked.add(faults.REVERSED)
    if unit > 0:
        return
    if source.part == CRITIC:
        evidence.accuse(
            faults.WRONG_TARGET,
            source,
            "The value moves towards the reward.",
            "It moves away from it.",
            cause="The critic's loss, or the reward in its target, has the wrong sign.",
            fix="Minimise `(value - target) ** 2`.",
        )
    else:
        expected = "An action with a positive advantage becomes more likely."
        evidence.accuse(
            faults.REVERSED, Source(ACTOR, source.line), expected, "It becomes less likely."
        )


def _best_fit(rows: Rows, signals: Floats) -> tuple[Rows, Fit]:
    fit = fit_by_kind(rows, signals)
    if fit.noise <= EXACT and not _has_inflated_values(fit):
        return rows, fit
    if standardised := fit_standardised(rows, signals):
        return rows, standardised
    # A reward normaliser's scale moves most while it has seen little.
    is_late = rows.ids >= np.quantile(rows.ids, 0.4)
    late = fit_by_kind(rows.where(is_late), signals[is_late])
    if late.noise < 0.7 * fit.noise and len(late.formulas) >= 0.7 * len(fit.formulas):
        return rows.where(is_late), late
    return rows, fit


def _has_inflated_values(fit: Fit) -> bool:
    """Whether γ seems to be above 1, as it does if a critic's values are normalised."""
    reward, own_value = _typical(fit, REWARD), _typical(fit, VALUE, range(4))
    if abs(own_value) <= EXACT * abs(reward) or not reward:
        return False
    later_reward = _typical(fit, REWARD + 1, range(1, 3))
    later_value = _typical(fit, VALUE + 1, range(1, 3))
    return later_reward / reward - later_value / own_value > 1 + SMALLEST_MARGIN


def _is_centred(rows: Rows, signals: Floats) -> bool:
    """Whether the signals of each update add up to much less than chance would make them."""
    sums = np.bincount(rows.updates, signals)
    return bool(np.sum(sums**2) < 0.5 * np.sum(signals**2))


def _typical(fit: Fit, column: int, distances: range = range(3)) -> float:
    """The median weight of a feature, over the kinds near an ending."""
    weights = [
        formula.weights[column]
        for kind, formula in fit.formulas.items()
        if kind.distance in distances
    ]
    return float(np.median(weights)) if weights else 0.0


def _typical_margin(fit: Fit, column: int) -> float:
    variances = [formula.spread[column, column] for formula in fit.formulas.values()]
    return float(np.sqrt(np.median(variances)))


def _lacks_own_reward(fit: Fit, source: Source, critic: Return | None, evidence: Evidence) -> bool:
    """Name a return that starts a step early or late, and doubt one that has no reward."""
    own, following = _typical(fit, REWARD), _typical(fit, REWARD + 1, range(1, 3))
    previous, earlier = _typical(fit, PREVIOUS_REWARD), _typical(fit, EARLIER_REWARDS)
    largest = max(own, following, previous, key=abs)
    if abs(largest) <= _typical_margin(fit, REWARD):
        evidence.doubt(
            f"No reward has a clear weight in the {source.part}.",
            f"Let it learn from the environment's own rewards. {USE_CHECK_LEARNER}",
        )
        return True
    fault = faults.OUT_OF_STEP if critic is None else faults.ANOTHER_STEP
    evidence.checked.add(fault)
    # An episode's whole return has all the earlier rewards too, and is a valid advantage.
    if previous / largest > 0.5 and abs(earlier) < 0.2 * abs(previous):
        first = "r[t-1]"
    elif abs(own) < 0.15 * abs(largest) and following == largest:
        first = "r[t+1]"
    else:
        return False
    expected = "The return of step t starts with r[t], the reward for its own action."
    evidence.accuse(fault, source, expected, f"It starts with {first}.")
    return True


def _reward_scale(fit: Fit, unit: float, source: Source, critic: Return | None) -> float | None:
    """How many of the critic's units a reward of 1 is worth, or None if noise hides that."""
    if fit.is_standardised:
        return 1.0
    known = None if critic is None else critic.reward_scale
    if critic is not None and critic.rule.is_exact and known is not None:
        return known
    own_value = _typical(fit, VALUE, range(4))
    if abs(own_value) > max(SMALLEST_MARGIN * abs(unit), _typical_margin(fit, VALUE)):
        return -unit / own_value
    if source.part == CRITIC:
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


def _refuse_discount(
    targets: list[Target], gamma: float, source: Source, is_exact: bool, evidence: Evidence
) -> None:
    """No γ between 0 and 1 explains the step that follows an ordinary one."""
    target = min(targets, key=lambda target: (target.kind.distance == 0, target.kind))
    formula = spell(target.significant(), target.kind)
    found = f"{place(target.kind)}, less the state's value: {formula}"
    if is_exact and gamma < -SMALLEST_MARGIN:
        expected = "The weights of r[t+1] and V[t+1] add up to a γ between 0 and 1."
        evidence.accuse(faults.WRONG_TARGET, source, expected, found)
    else:
        evidence.doubt(
            f"No discount could be read in the {source.part}. {found}.",
            "See that it bootstraps from the next observation, and turn off any normalising of "
            f"its values. {USE_CHECK_LEARNER}",
        )


def _read_rare_endings(rows: Rows, fit: Fit, rule: Rule, unit: float, scale: float) -> list[Target]:
    """Test the last steps of an ending that has too few rows for a regression of its own.

    A rollout may end only once. But the rest of such a step's formula is known from other endings,
    so even one row tells which value it bootstraps from.
    """
    bases = [
        formula
        for kind, formula in fit.formulas.items()
        if kind.distance == 0 and kind.ending not in rule.replaced
    ]
    # A row's factor is known only if rows with a formula show it.
    is_read = np.isfinite(fit.predict(rows))
    if fit.factors is None:
        has_factor = np.bincount(rows.updates, is_read)[rows.updates] >= _SMALL_UPDATE / 2
    else:
        has_factor = np.isin(rows.batch_sizes, rows.batch_sizes[is_read])
    targets = []
    for ending in (Ending.ROLLOUT_END, Ending.TIME_LIMIT):
        kind = Kind(ending, 0)
        chosen = np.flatnonzero(has_factor & (rows.endings == ending) & (rows.distances == 0))
        if kind in fit.formulas or ending in rule.replaced or not bases or not len(chosen):
            continue
        own_value, bootstrap = rule.own_value * unit / scale, rule.gamma * unit / scale
        features, signals = rows.features[chosen], fit.signals[chosen]
        fits = []
        for column in (None, VALUE + 1, VALUE, NEXT_EPISODE_VALUE):
            if column is not None and not features[:, column].any():
                continue
            candidates = [_last_step(base, own_value, column, bootstrap) for base in bases]
            errors = [rms(signals - features @ weights) for weights in candidates]
            fits.append((min(errors), candidates[int(np.argmin(errors))]))
        (error, weights), (next_error, _) = sorted(fits, key=lambda pair: pair[0])[:2]
        usual_error = max(min(base.residual for base in bases), 1e-3 * rms(signals))
        if error > 4 * usual_error and rule.is_exact:  # none fits, so show the bootstrap's weight
            weights = _last_step(bases[0], own_value, None, 0.0)
            values = features[:, VALUE + 1]
            weights[VALUE + 1] = values @ (signals - features @ weights) / (values @ values)
        elif (
            error > 4 * usual_error
            or len(chosen) * (next_error**2 - error**2) < (4 * usual_error) ** 2
        ):
            continue
        formula = Formula(weights, np.zeros((N_FEATURES, N_FEATURES)), error, fit.noise)
        targets.append(Target.of(kind, formula, fit, unit, scale))
    return targets


def _last_step(base: Formula, own_value: float, column: int | None, bootstrap: float) -> Floats:
    """The weights of another ending's last step, but with a bootstrap from this column."""
    weights = np.zeros(N_FEATURES)
    shared = [REWARD, PREVIOUS_REWARD, EARLIER_REWARDS, CONSTANT]
    weights[shared], weights[VALUE] = base.weights[shared], own_value
    if column is not None:
        weights[column] += bootstrap
    return weights


def _note_coverage(rows: Rows, targets: list[Target], rule: Rule, evidence: Evidence) -> None:
    """Record which endings have been checked, and doubt those that could not be."""
    by_kind, part = {target.kind: target for target in targets}, rule.source.part
    for ending, names in FAULTS_AT.items():
        if not rule.has_critic and ending != Ending.TERMINATION:
            continue
        nearest = next((kind for kind in rows.by_kind() if kind.ending == ending), None)
        if ending == Ending.ROLLOUT_END and nearest != Kind(ending, 0):
            # A learner that waits for whole episodes has no such step.
            if faults.ROLLOUT_END in evidence.checked or not rule.is_exact:
                _leave_unchecked(names, f"the {part} was not seen at a rollout's end", evidence)
        elif nearest in by_kind and margin_at_ending(by_kind[nearest], rule) <= WIDEST_MARGIN:
            evidence.checked.update(names)
        elif ending == Ending.ROLLOUT_END:
            _leave_unchecked(names, f"the {part} is too noisy at a rollout's end", evidence)
        elif not evidence.findings:
            where = place(Kind(ending, 0)).lower()
            if nearest in by_kind:
                found = f"The {part} {where} has too much noise to be read."
                advice = LESS_NOISE
            else:
                found, advice = f"The {part} was seldom or never trained {where}.", TRAIN_LONGER
            evidence.doubt(found, advice)


def _leave_unchecked(names: tuple[str, ...], reason: str, evidence: Evidence) -> None:
    for name in names:
        if name not in evidence.findings:
            evidence.unchecked[name] = reason
            evidence.wants_more = True


def describe(found: Return, evidence: Evidence) -> None:
    """Put a return's settings among the evidence, as numbers and in words."""
    rule, settings = found.rule, evidence.settings
    usable = [target for target in found.targets if target.kind.ending not in rule.replaced]
    longest = max(usable or found.targets, key=lambda target: target.kind.distance)
    margin = _discount(found.targets, rule.replaced)[1]
    if margin > _WIDEST_SETTING:
        evidence.descriptions[rule.source.part] = "too noisy for its settings to be read"
        return
    if margin <= SMALLEST_MARGIN:
        margin = 0.0
    distance, gamma = longest.kind.distance, rule.gamma
    steps = range(1, distance + 1)
    n_steps = 1 + sum(longest.differs({REWARD + k: 1}) for k in steps)
    gae_lambda = longest.weights[REWARD + 1] / gamma

    def decays_by(factor: float, count: int) -> bool:
        return not any(longest.differs({REWARD + k: 1}, factor**k) for k in range(count))

    settings["gamma"] = round(gamma, 4)
    text = f"γ = {number(gamma, margin)}"
    if n_steps == 1 and not (longest.weights[REWARD + 1] > 0.05):
        settings["n_steps"], text = 1, f"one-step returns with {text}"
    elif rule.is_exact and decays_by(gamma, n_steps) and n_steps <= distance:
        settings["n_steps"], text = n_steps, f"{n_steps}-step returns with {text}"
    elif rule.is_exact and decays_by(gamma, distance + 1):
        settings["gae_lambda"] = 1.0
        text = f"Monte Carlo returns, or returns of over {distance} steps, with {text}"
    elif decays_by(gamma * gae_lambda, distance + 1):
        settings["gae_lambda"] = round(float(gae_lambda), 4)
        name = "λ-returns" if rule.source.part == CRITIC else "GAE"
        text = f"{name} with {text} and λ = {number(gae_lambda, margin)}"
    else:
        text = f"a mixture of n-step returns with {text}"

    if margin:
        settings["margin"] = round(max(margin, settings["margin"] or 0.0), 4)
    if rule.source.part == CRITIC and found.reward_scale is None:
        text += ", standardised"
    elif rule.source.part == CRITIC and found.reward_scale is not None:
        settings["reward_scale"] = float(f"{found.reward_scale:.4g}")
        scale = number(found.reward_scale, margin * found.reward_scale)
        if abs(found.reward_scale - 1) > max(margin, EXACT):
            text += f", rewards multiplied by {scale}"
    if not rule.has_critic:
        text += ". With no critic to bootstrap from, a time limit cuts its returns short"
    if rule.replaced and rule.source.part == CRITIC:
        text += ", and its own reward for an episode's last step"
    evidence.descriptions[rule.source.part] = text
