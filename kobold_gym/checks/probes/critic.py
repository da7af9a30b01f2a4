"""Judging a critic by its values on the `values` probe.

A fault is named only if a hypothesis with it fits closely, and every hypothesis without it fits
several times worse. That is not enough for the faults that slow learning imitates, because a value
that is still on its way up from 0 looks discounted, scaled, or cut off at the time limit.

The thresholds were set by experiment, on other seeds than those of the published study.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from ...support.arrays import Floats
from .. import faults
from ..faults import Doubt, Finding, finding
from . import misfit
from .hypotheses import CORRECT, MOST_FAULTS, TOLERANCE, Fit, fit_all
from .misfit import TRAIN_LONGER
from .tables import GAMMA, LEADS, LOOP_REWARDS, LOOPS

# How many times worse every hypothesis without a fault must fit, before that fault is named.
_MARGIN = 3.0
# A converged network is still about this far off, so smaller errors count as equal.
_NOISE_FLOOR = 0.06
# A declared fault is expected, so it needs only this share of the evidence of an undeclared one.
_DECLARED_WEIGHT = 0.1
# Noise alone moves a correct critic's fitted scale and discount by less than these.
_SCALE_NOISE, _DISCOUNT_NOISE = 0.13, 0.07
# A fitted discount below this share of the true one means that almost no value has travelled back.
_LEAST_DISCOUNT_SHARE = 0.3
# A lag that looks like the share p of the discount leaves an error of over this times p (1 − p).
_LEAST_LAG_ERROR = 0.25
_DIVERGED = 1e12  # no scaling of the rewards explains a value this large
_CONSTANT = 1e-9  # values that spread less than this differ only by rounding
_LEAST_SCALE = 1e-12  # only to avoid dividing by 0
# Standardised returns give values with a standard deviation this near to 1.
_STANDARDISED_WITHIN = 0.1
_DIVERGED_ADVICE = (
    "Lower the learning rate. If returns are standardised within each episode, an episode of one "
    "step gives NaN: standardise over many episodes."
)


def judge_critic(
    values: Floats, deliberate: Collection[str], has_bootstrapped: Callable[[Fit], bool]
) -> tuple[list[Finding | Doubt], Fit | None]:
    """What is wrong or in doubt, and the best fit if it is certain.

    `has_bootstrapped` says whether the learner's targets have had time to use what it learnt.
    """
    if not (np.abs(values) < _DIVERGED).all():
        return [Doubt("The critic has diverged.", _DIVERGED_ADVICE)], None
    if values.std() < _CONSTANT:
        return [misfit.constant_critic(values, CORRECT)], None
    fits = [fit for fit in fit_all(values) if _is_distinct(fit, deliberate)]
    best = min(fits, key=lambda fit: _penalised_error(fit, deliberate))
    suspects = _undeclared_faults(best, deliberate)
    correct = _best_correct_fit(fits, deliberate)

    # One noisy state must not hide a fault that is several times its size.
    is_noisy = best.error > _tolerance(suspects)
    unsure = _faults_that_a_rival_lacks(best, fits, deliberate)
    if is_noisy and (unsure == suspects or best.bulk_error > _tolerance(suspects)):
        return [misfit.no_fit(values, correct)], None

    advice = f"{TRAIN_LONGER} If more updates leave the finding as it is, it is probably real."
    if faults.DISCOUNT in suspects and _may_be_lag(best):
        if frozen := misfit.frozen_targets(values, correct):
            return [frozen], None
        unsure = suspects
    elif faults.TRUNCATION in suspects and (unsure or not has_bootstrapped(best)):
        unsure = [fault for fault in suspects if fault in unsure or _slowness_imitates(fault, best)]
        advice = (
            "Make sure that it learns from many rollouts, and refreshes any target network many "
            "times. If it does, look at the time limit: even a Monte Carlo return must bootstrap "
            "there."
        )
    if faults.SCALED in unsure and is_standardised(values):
        advice = f"If it standardises its returns, declare {faults.SCALED!r}. {advice}"

    shown = _without_undeclared_bonus(best, deliberate)
    results: list[Finding | Doubt] = [
        describe(fault, shown, values) for fault in suspects if fault not in unsure
    ]
    if unsure:
        doubt = Doubt(_suspicion(unsure, best), advice, misfit.state_rows(values, correct))
        return [*results, doubt], None
    if is_noisy:
        return [*results, _noisy_state(best, values)], None
    if not results and _has_undeclared_bonus(best, deliberate):
        results.append(_undeclared_bonus(best))
    return results, best


def is_standardised(values: Floats) -> bool:
    """Whether these could be returns that were divided by their standard deviation."""
    return bool(abs(values.std() - 1) < _STANDARDISED_WITHIN)


def bonus(fit: Fit) -> float:
    """The larger of what a fit adds to the two kinds of step, in the probe's units of reward."""
    return max(fit.bonuses, key=abs) / max(abs(fit.scale), _LEAST_SCALE)


def _has_undeclared_bonus(fit: Fit, deliberate: Collection[str]) -> bool:
    if faults.ENTROPY in deliberate or abs(bonus(fit)) <= TOLERANCE:
        return False
    if faults.SCALED not in deliberate:
        return True
    # Standardising also subtracts the mean return. Shifting every value by b looks like a bonus of
    # b on a step that ends the return, and of (1 − γ) b on one that bootstraps.
    ending_bonus, bootstrap_bonus = fit.bonuses
    return abs(bootstrap_bonus - (1 - fit.discount) * ending_bonus) > TOLERANCE * abs(fit.scale)


def _without_undeclared_bonus(fit: Fit, deliberate: Collection[str]) -> Fit:
    if faults.ENTROPY in deliberate or faults.SCALED in deliberate:
        return fit
    return replace(fit, bonuses=(0.0, 0.0))


def _best_correct_fit(fits: list[Fit], deliberate: Collection[str]) -> Fit:
    """The best fit that has no faults but those that were declared."""
    allowed = [fit for fit in fits if not _undeclared_faults(fit, deliberate)]
    best = min(allowed, key=lambda fit: _penalised_error(fit, deliberate))
    return _without_undeclared_bonus(best, deliberate)


def _undeclared_faults(fit: Fit, deliberate: Collection[str]) -> list[str]:
    return [fault for fault in fit.hypothesis.faults if fault not in deliberate]


def _penalised_error(fit: Fit, deliberate: Collection[str]) -> float:
    """A fit's error, made `_MARGIN` times larger for each fault that it needs."""
    n_undeclared = len(_undeclared_faults(fit, deliberate))
    n_declared = len(fit.hypothesis.faults) - n_undeclared
    penalty = _MARGIN ** (n_undeclared + _DECLARED_WEIGHT * n_declared)
    return float(max(fit.error, _NOISE_FLOOR) * penalty)


def _faults_that_a_rival_lacks(
    best: Fit, fits: list[Fit], deliberate: Collection[str]
) -> list[str]:
    """A rival fits nearly as well as the best hypothesis, and needs no more faults."""
    suspects = _undeclared_faults(best, deliberate)
    largest_error = _MARGIN * max(best.error, _NOISE_FLOOR)
    lacked: set[str] = set()
    for fit in fits:
        if fit.error < largest_error and len(_undeclared_faults(fit, deliberate)) <= len(suspects):
            lacked |= set(suspects) - set(fit.hypothesis.faults)
    return [fault for fault in suspects if fault in lacked]


def _tolerance(suspects: list[str]) -> float:
    """The largest error at which a hypothesis with these faults still fits."""
    if len(suspects) == MOST_FAULTS:  # so many faults can imitate a bug of another kind
        return _NOISE_FLOOR
    if faults.RESET_STEP in suspects:
        # Stored reset steps make some targets noisy, and a network passes that on to every state.
        return 2 * TOLERANCE
    return TOLERANCE


def _is_distinct(fit: Fit, deliberate: Collection[str]) -> bool:
    """Whether a fitted scale and discount are too far from the right ones to be noise."""
    suspects = _undeclared_faults(fit, deliberate)
    if faults.SCALED in suspects and abs(fit.scale - 1) < _SCALE_NOISE:
        return False
    return not (faults.DISCOUNT in suspects and abs(fit.discount - GAMMA) < _DISCOUNT_NOISE)


def _slowness_imitates(fault: str, fit: Fit) -> bool:
    """Whether values that are still rising from 0 could look like this fault."""
    if fault == faults.SCALED:
        return 0 < fit.scale < 1
    if fault == faults.DISCOUNT:
        return fit.discount < GAMMA
    return fault in (faults.TRUNCATION, faults.CLIPPED)


def _may_be_lag(fit: Fit) -> bool:
    """Whether a small discount could be values that have not yet travelled back.

    A discount takes the same share at every step, and a lag takes more at each step further back.
    So a lag leaves an error, which is smallest when nearly all or nearly nothing has arrived.
    """
    share = fit.discount / GAMMA
    if share >= 1:
        return False
    return share <= _LEAST_DISCOUNT_SHARE or fit.error >= _LEAST_LAG_ERROR * share * (1 - share)


def bootstrapped_share(values: Floats) -> float:
    """On the `bootstrap` probe, the share of the loops' values that has reached their leads."""
    leads = float(values[list(LEADS)] @ LOOP_REWARDS)
    loops = float(values[list(LOOPS)] @ LOOP_REWARDS)
    return leads / loops if loops else 0.0


def describe(fault: str, fit: Fit, values: Floats) -> Finding:
    """Show a fault in the state where it matters most."""
    right_targets = fit.targets(values, fixed=fault)
    state = int(np.abs(right_targets - fit.targets(values)).argmax())
    delay = "before" if fit.hypothesis.delay > 0 else "after"
    rule, breach = {
        faults.TRUNCATION: (
            "A step that reaches the time limit bootstraps from the last observation",
            "That step counts only its reward",
        ),
        faults.NEXT_EPISODE: (
            "A step that reaches the time limit bootstraps from the last observation",
            "That step bootstraps from the first observation of the next episode",
        ),
        faults.RESET_STEP: (
            "Nothing is learnt from a step that only resets the environment",
            "Such steps, which pay 0, count toward the value of each last observation",
        ),
        faults.TERMINATION: (
            "A step that terminates the episode counts only its reward",
            "That step also adds the value of the observation after it",
        ),
        faults.DISCOUNT: (f"The discount is {GAMMA}", f"The discount is about {fit.discount:.2f}"),
        faults.SCALED: (
            "Rewards count as they are given",
            f"Rewards are multiplied by about {fit.scale:.2g}",
        ),
        faults.CLIPPED: (
            "Rewards of up to 3 count in full",
            f"No reward counts for more than about {fit.hypothesis.clip:g} in size",
        ),
        faults.OUT_OF_STEP: (
            "Each step gets its own reward",
            f"Each step gets the reward of the step {delay} it",
        ),
    }[fault]
    return finding(
        fault,
        f"{rule}. The target in state {state} is then {right_targets[state]:z.2f}.",
        f"{breach}. The critic gives state {state} the value {values[state]:z.2f}.",
    )


def _noisy_state(fit: Fit, values: Floats) -> Doubt:
    gaps = np.abs(fit.targets(values) - values)
    state = int(gaps.argmax())
    return Doubt(
        f"State {state}, {misfit.describe_state(state)}, is a further {gaps[state]:.2f} away from "
        "its target. That may be noise, or another bug.",
        "Fix the fault above, and check again.",
    )


def _suspicion(names: list[str], fit: Fit) -> str:
    details = {
        faults.SCALED: f" (by {fit.scale:.2g})",
        faults.DISCOUNT: f" ({fit.discount:.2f}, not {GAMMA})",
    }
    listed = " with ".join(f"{name!r}{details.get(name, '')}" for name in names)
    return (
        f"The critic's values suggest {listed}. But a critic that is noisy, or has not converged, "
        "can look the same."
    )


def _undeclared_bonus(fit: Fit) -> Doubt:
    return Doubt(
        f"The critic's targets are right, except that about {bonus(fit):.2f} is added to each "
        "step's reward.",
        "If your targets include the policy's entropy, or subtract a mean reward, declare "
        f"{faults.ENTROPY!r} as deliberate. Otherwise the critic may not have converged. "
        f"{TRAIN_LONGER}",
    )
