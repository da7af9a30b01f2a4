"""Reading PPO's clipping and the entropy bonus, once the advantage is known.

Both vanish while the policy is uniform and has not changed since it acted. So the actor's outputs
are now shifted at random. With the ratio π(a) / π_old(a), the gradient at a logit is

    −c A ratio (1 − π(a)) − β ∂H/∂logit,

except that PPO drops the first term where A > 0 and the ratio is high, or A < 0 and it is low.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax

from ...support.arrays import Array, Floats
from .. import faults
from .actors import Actor, chosen_columns, is_at_bound
from .evidence import ACTOR, Evidence, Source
from .records import VALUE, Rows
from .regression import regress_by_group, rms
from .targets import number

ROWS_NEEDED = 400
_LOGIT_SHIFT = 0.5  # most ratios then lie between 0.5 and 1.6
_CLIP_RANGES = np.arange(2, 61) / 100
_SMALLEST_ENTROPY = 1e-4
_EXPECTED_CLIPPING = (
    "The gradient vanishes only where A > 0 and the ratio is high, or A < 0 and it is low."
)
_FOUND_CLIPPING = {
    "inward": "It vanishes where A > 0 and the ratio is low, or A < 0 and it is high.",
    "always": "It vanishes wherever the ratio is out of range, whatever the sign of A.",
}


@dataclass(frozen=True)
class _Reading:
    """How well one way of weighing by the ratio explains the gradients.

    Attributes:
        clipping: `outward` as in PPO, `inward`, `always` or `never`. None if the loss has no ratio.
        clip_ranges: Those that fit equally well, because no ratio lies between them.
    """

    clipping: str | None
    clip_ranges: tuple[float, ...]
    error: float
    entropy: float
    entropy_margin: float


def shift_for(actor: Actor) -> float:
    """How far to move the actor's outputs, so that many ratios leave any usual clip range."""
    if actor.gaussian is None:
        return _LOGIT_SHIFT
    return 0.7 * float(np.median(np.abs(actor.gaussian.deviations(actor.rows))))


def read_ratios(actor: Actor, rows: Rows, acting: dict[int, Floats], evidence: Evidence) -> None:
    """Judge the clipping and the entropy bonus, from rows whose outputs were shifted."""
    old_outputs = _acting_outputs(actor, rows, acting)
    advantages = actor.advantage.fit.predict(rows) * np.sign(actor.advantage.unit)
    is_clear = _has_clear_sign(advantages, rows)
    if actor.gaussian is not None:
        is_clear &= ~is_at_bound(rows.actions)
        evidence.unchecked[faults.ENTROPY_SIGN] = "a Gaussian's entropy does not depend on its mean"
    rows, old_outputs, advantages = (
        rows.where(is_clear),
        old_outputs[is_clear],
        advantages[is_clear],
    )
    if len(rows) < ROWS_NEEDED / 10 or faults.REVERSED in evidence.findings:
        leave_unread("the actor was not seen after its policy had changed", evidence)
    elif actor.gaussian is not None:
        _read_gaussian(actor, rows, old_outputs, advantages, evidence)
    elif rows.outputs.shape[1] > 1:
        _read_logits(actor, rows, old_outputs, advantages, evidence)
    else:
        leave_unread("the policy has a single logit", evidence)


def leave_unread(reason: str, evidence: Evidence) -> None:
    """Record that neither the clipping nor the entropy bonus could be checked."""
    for fault in (faults.CLIPPING, faults.ENTROPY_SIGN):
        evidence.unchecked.setdefault(fault, reason)


def _acting_outputs(actor: Actor, rows: Rows, acting: dict[int, Floats]) -> Floats:
    """What the layer answered when each row's action was chosen."""
    outputs = np.zeros_like(rows.outputs)
    if outputs.shape[1] == 1:
        outputs[:, 0] = rows.features[:, VALUE]
    for row, observation in enumerate(rows.ids.tolist()):
        if observation in acting:
            outputs[row] = acting[observation]
    return outputs


def _has_clear_sign(advantages: Floats, rows: Rows) -> Array:
    """The rows whose advantage has the same sign whether or not it is standardised."""
    is_known = np.isfinite(advantages)
    known = np.nan_to_num(advantages)
    counts = np.bincount(rows.updates, is_known)[rows.updates]
    means = np.bincount(rows.updates, known)[rows.updates] / np.maximum(counts, 1)
    centred = known - np.where(counts > 1, means, 0)
    threshold = 0.5 * rms(known[is_known])
    return np.asarray(
        (np.minimum(known, centred) > threshold) | (np.maximum(known, centred) < -threshold)
    )


def _report_clipping(actor: Actor, clipping: str | None, evidence: Evidence) -> None:
    if clipping == "never":
        evidence.unchecked[faults.CLIPPING] = "the loss has a ratio, but did not clip it"
    elif clipping is not None:
        evidence.checked.add(faults.CLIPPING)
    if clipping in _FOUND_CLIPPING:
        source = Source(ACTOR, actor.line)
        evidence.accuse(faults.CLIPPING, source, _EXPECTED_CLIPPING, _FOUND_CLIPPING[clipping])


def _read_gaussian(
    actor: Actor, rows: Rows, old_outputs: Floats, advantages: Floats, evidence: Evidence
) -> None:
    """σ is unknown, so the ratio is too. But it is above 1 if the mean has moved towards a."""
    assert actor.gaussian is not None
    old_deviations = actor.gaussian.sample(rows.actions) - actor.gaussian.mean(old_outputs[:, 0])
    gains = old_deviations**2 - actor.gaussian.deviations(rows) ** 2
    is_far = np.abs(gains) >= np.median(np.abs(gains))
    is_outward, has_vanished = (gains > 0) == (advantages > 0), rows.gradients[:, 0] == 0
    if not gains.any():
        return  # the policy that is trained is the one that acted
    if not has_vanished.any():
        evidence.unchecked[faults.CLIPPING] = "the loss was not seen to clip a ratio"
        return
    outward = np.mean(has_vanished[is_far & is_outward])
    inward = np.mean(has_vanished[is_far & ~is_outward])
    if inward < 0.1 * outward:
        _report_clipping(actor, "outward", evidence)
        evidence.descriptions[ACTOR] = "a clipped ratio"
    elif inward > 0.5 and (outward > 0.5 or outward < 0.1 * inward):
        _report_clipping(actor, "always" if outward > 0.5 else "inward", evidence)
    else:
        leave_unread("the gradient follows no usual rule once the policy has changed", evidence)


def _read_logits(
    actor: Actor, rows: Rows, old_outputs: Floats, advantages: Floats, evidence: Evidence
) -> None:
    log_probs = log_softmax(rows.outputs, axis=1)
    probs, entropies = np.exp(log_probs), -(np.exp(log_probs) * log_probs).sum(axis=1)
    ratios = np.exp(chosen_columns(log_probs - log_softmax(old_outputs, axis=1), rows))
    scores = 1 - chosen_columns(probs, rows)
    entropy_slopes = chosen_columns(-probs * (log_probs + entropies[:, None]), rows)
    signals = -chosen_columns(rows.gradients, rows)
    if _reduction(actor) != "sum":
        signals *= rows.batch_sizes
    has_own_scales = actor.advantage.fit.factors is None or np.median(rows.batch_sizes) >= 16
    groups = rows.updates if has_own_scales else np.zeros_like(rows.updates)
    terms = np.column_stack([advantages, rows.features[:, VALUE], np.ones(len(rows))])

    def try_weights(weights: Floats, clipping: str | None, *clip_ranges: float) -> _Reading:
        columns = terms * (weights * scores)[:, None]
        _, left, n_spare = regress_by_group(columns, signals, groups)
        slopes = regress_by_group(columns, entropy_slopes, groups)[1]
        if n_spare < 20:
            return _Reading(clipping, clip_ranges, np.inf, 0.0, np.inf)
        entropy = float(slopes @ left / (slopes @ slopes))
        error = np.sqrt(np.sum((left - entropy * slopes) ** 2) / n_spare)
        margin = 6 * error / np.sqrt(slopes @ slopes)
        return _Reading(clipping, clip_ranges, error / rms(signals), entropy, margin)

    unclipped = [try_weights(np.ones(len(rows)), None)]
    if has_ratios := np.ptp(ratios) > 0.01:
        unclipped += [try_weights(np.minimum(ratios, 1), None), try_weights(ratios, "never")]
    readings = [min(unclipped, key=_error)]
    if has_ratios:
        is_outward = (ratios > 1) == (advantages > 0)
        for name, may_vanish in ("outward", is_outward), ("inward", ~is_outward), ("always", True):
            options = []
            for clip_range in _CLIP_RANGES.tolist():
                is_clipped = may_vanish & (np.abs(ratios - 1) > clip_range)
                options.append(try_weights(np.where(is_clipped, 0, ratios), name, clip_range))
            closest = min(options, key=_error)
            ties = [option for option in options if option.error <= 1.02 * closest.error]
            readings.append(replace(closest, clip_ranges=tuple(tie.clip_ranges[0] for tie in ties)))
    best, *others = sorted(readings, key=_error)
    if best.error > 0.25 or any(other.error < 1.5 * best.error for other in others):
        leave_unread("the gradient follows no usual rule once the policy has changed", evidence)
        return
    _report_clipping(actor, best.clipping, evidence)
    _report_entropy(actor, best, evidence)


def _error(reading: _Reading) -> float:
    return reading.error


def _reduction(actor: Actor) -> str | None:
    """`mean` or `sum`, whichever the loss takes over its rows, or None if it has another factor.

    The advantage's own weight tells which. If it is standardised, the size of the signals does.
    """
    advantage, n_rows = actor.advantage, actor.rows.batch_sizes
    factors = advantage.fit.factors
    if factors is not None:
        weight = abs(advantage.unit) / (advantage.reward_scale or 1.0) * np.median(factors)
        if abs(weight * np.median(n_rows) - 1) < 0.05:
            return "mean"
        if abs(weight - 1) < 0.05:
            return "sum"
    if abs(rms(actor.signals * n_rows) - 1) < 0.25:
        return "mean"
    return "sum" if abs(rms(actor.signals) - 1) < 0.25 else None


def _report_entropy(actor: Actor, best: _Reading, evidence: Evidence) -> None:
    words = []
    if best.clip_ranges:
        roundest = min(best.clip_ranges, key=lambda size: abs(size - round(20 * size) / 20))
        evidence.settings["clip_range"] = roundest
        words.append(f"clip {roundest:g}")
        if len(best.clip_ranges) > 1:
            words[-1] += f" ({min(best.clip_ranges):g} to {max(best.clip_ranges):g})"
    is_clear = abs(best.entropy) > max(best.entropy_margin, _SMALLEST_ENTROPY)
    if is_clear:
        evidence.checked.add(faults.ENTROPY_SIGN)
        if _reduction(actor) is None:  # so the weight is known only up to a factor
            words.append("an entropy bonus" if best.entropy > 0 else "an entropy penalty")
        else:
            is_rough = best.entropy_margin > 0.002 * abs(best.entropy)
            evidence.settings["entropy"] = float(f"{best.entropy:.3g}")
            words.append(f"entropy {number(best.entropy, best.entropy_margin if is_rough else 0)}")
        if best.entropy < 0:
            expected = "The loss subtracts the policy's entropy, which keeps it exploring."
            found = "The loss adds the entropy."
            evidence.accuse(faults.ENTROPY_SIGN, Source(ACTOR, actor.line), expected, found)
    elif best.entropy_margin < _SMALLEST_ENTROPY:
        evidence.checked.add(faults.ENTROPY_SIGN)
        evidence.settings["entropy"] = 0.0
        words.append("entropy 0")
    else:
        evidence.unchecked[faults.ENTROPY_SIGN] = "the advantage could be read only roughly"
    if words:
        evidence.descriptions[ACTOR] = ", ".join(words)
