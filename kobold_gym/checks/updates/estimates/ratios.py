"""Reading PPO's clipping and the entropy bonus, once the advantage is known.

Both vanish while the policy is uniform and has not changed since it acted. So the actor's outputs
are now shifted at random. With the ratio π(a) / π_old(a), the gradient at a logit is

    −c A ratio (1 − π(a)) − β ∂H/∂logit,

except that PPO drops the first term where A > 0 and the ratio is high, or A < 0 and it is low.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import log_softmax

from ....support.arrays import Array, Floats
from ..scenario import Stage
from ..trace import Trace
from .actors import CLEAR_ADVANTAGE, Actor, chosen_columns
from .gaussians import Gaussian, is_at_bound
from .regression import residuals_by_group, rms
from .returns import Return
from .rows import VALUE, Rows, rows_of

_FEWEST_ROWS = 40  # whose advantage has a clear sign; fewer may all lie within the clip range
_CLIP_RANGES = np.arange(2, 61) / 100  # from the smallest in use to twice the largest
_HAS_MOVED = 0.01  # a smaller spread of ratios is rounding
_ROWS_FOR_OWN_FIT = 16  # an update of fewer would spend too many on its three parameters
_SPARE_ROWS = 20  # beyond those parameters, so that a good fit is no accident
_STANDARD_ERRORS = 6  # in the margin of the entropy's weight
_TIE = 1.02  # clip ranges whose errors are this close cannot be told apart
_WORST_ERROR = 0.25  # of the gradient, for a rule that is said to explain it
_NEXT_BEST = 1.5  # times the best rule's error, which every other rule must have
_SELDOM, _MOSTLY = 0.1, 0.5  # of a Gaussian's far ratios; σ is unknown, so some are misjudged
_SAME_FACTOR, _SAME_SIZE = 0.05, 0.25  # an advantage's weight is exact, but a sample's size is not


class Clipping(Enum):
    """Where the loss drops the gradient of a ratio that is out of range."""

    OUTWARD = auto()  # as in PPO
    INWARD = auto()
    ALWAYS = auto()
    NEVER = auto()
    NO_RATIO = auto()  # the loss has none, or the policy that is trained is the one that acted
    UNCLEAR = auto()


@dataclass(frozen=True)
class Ratios:
    """How a loss weighs by the ratio, and its entropy term.

    Attributes:
        clip_ranges: Those that fit equally well, because no ratio lies between them.
        error: The share of the gradients that this leaves unexplained.
        entropy: The weight of the entropy bonus, or None if it cannot be read from this layer.
        has_entropy_scale: Otherwise that weight is known only up to a positive factor.
    """

    clipping: Clipping
    clip_ranges: tuple[float, ...] = ()
    error: float = 0.0
    entropy: float | None = None
    entropy_margin: float = np.inf
    has_entropy_scale: bool = False


def read_ratios(actor: Actor, advantage: Return, trace: Trace) -> Ratios | None:
    """Read the rows whose outputs were shifted. None if there are too few."""
    shifted = []
    for record in trace.records:
        if record.stage >= Stage.SHIFTED and (record.layer, record.line) == (
            actor.layer,
            actor.line,
        ):
            shifted.append(trace.as_descent(record))
    if not shifted or not all(np.isfinite(record.gradients).all() for record in shifted):
        return None
    rows = rows_of(shifted, actor.tables)
    advantages = advantage.fit.predict(rows) * np.sign(advantage.unit)
    is_clear = _has_clear_sign(advantages, rows)
    if actor.gaussian is not None:
        is_clear &= ~is_at_bound(rows.actions)
    rows, advantages = rows.where(is_clear), advantages[is_clear]
    if len(rows) < _FEWEST_ROWS:
        return None
    old_outputs = _acting_outputs(rows, trace)
    if actor.gaussian is not None:
        return Ratios(_gaussian_clipping(actor.gaussian, rows, old_outputs, advantages))
    if actor.column is not None:
        return Ratios(Clipping.UNCLEAR)
    return _read_logits(actor, advantage, rows, old_outputs, advantages)


def _acting_outputs(rows: Rows, trace: Trace) -> Floats:
    """What the layer answered when each row's action was chosen."""
    outputs = np.zeros_like(rows.outputs)
    if outputs.shape[1] == 1 and trace.scenario.actor_layers is None:
        outputs[:, 0] = rows.features[:, VALUE]
    acting = dict(zip(trace.acting.ids.tolist(), trace.acting.outputs, strict=True))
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
    threshold = CLEAR_ADVANTAGE * rms(known[is_known])
    return np.asarray(
        (np.minimum(known, centred) > threshold) | (np.maximum(known, centred) < -threshold)
    )


def _gaussian_clipping(
    gaussian: Gaussian, rows: Rows, old_outputs: Floats, advantages: Floats
) -> Clipping:
    """σ is unknown, so the ratio is too. But it is above 1 if the mean has moved towards a."""
    old_deviations = gaussian.deviations(replace(rows, outputs=old_outputs))
    gains = old_deviations**2 - gaussian.deviations(rows) ** 2
    has_vanished = rows.gradients[:, gaussian.column] == 0
    if not gains.any():
        return Clipping.NO_RATIO
    if not has_vanished.any():
        return Clipping.NEVER
    is_far, is_outward = np.abs(gains) >= np.median(np.abs(gains)), (gains > 0) == (advantages > 0)
    if not (is_far & is_outward).any() or not (is_far & ~is_outward).any():
        return Clipping.UNCLEAR
    outward = np.mean(has_vanished[is_far & is_outward])
    inward = np.mean(has_vanished[is_far & ~is_outward])
    if inward < _SELDOM * outward:
        return Clipping.OUTWARD
    if inward > _MOSTLY and outward > _MOSTLY:
        return Clipping.ALWAYS
    return Clipping.INWARD if inward > _MOSTLY and outward < _SELDOM * inward else Clipping.UNCLEAR


def _read_logits(
    actor: Actor, advantage: Return, rows: Rows, old_outputs: Floats, advantages: Floats
) -> Ratios:
    log_probs = log_softmax(rows.outputs, axis=1)
    probs, entropies = np.exp(log_probs), -(np.exp(log_probs) * log_probs).sum(axis=1)
    ratios = np.exp(chosen_columns(log_probs - log_softmax(old_outputs, axis=1), rows))
    scores = 1 - chosen_columns(probs, rows)
    entropy_slopes = chosen_columns(-probs * (log_probs + entropies[:, None]), rows)
    signals, reduction = -chosen_columns(rows.gradients, rows), _reduction(actor, advantage)
    if reduction != "sum":
        signals *= rows.batch_sizes
    is_large = np.median(rows.batch_sizes) >= _ROWS_FOR_OWN_FIT
    groups = rows.updates if advantage.fit.factors is None or is_large else 0 * rows.updates
    terms = np.column_stack([advantages, rows.features[:, VALUE], np.ones(len(rows))])

    def try_weights(weights: Floats, clipping: Clipping, *clip_ranges: float) -> Ratios:
        columns = terms * (weights * scores)[:, None]
        (left, slopes), n_spare = residuals_by_group(columns, [signals, entropy_slopes], groups)
        if n_spare < _SPARE_ROWS or not signals.any():
            return Ratios(clipping, clip_ranges, np.inf)
        entropy = float(slopes @ left / (slopes @ slopes))
        error = np.sqrt(np.sum((left - entropy * slopes) ** 2) / n_spare)
        margin = _STANDARD_ERRORS * error / np.sqrt(slopes @ slopes)
        return Ratios(clipping, clip_ranges, error / rms(signals), entropy, margin, bool(reduction))

    unclipped = [try_weights(np.ones(len(rows)), Clipping.NO_RATIO)]
    if has_ratios := np.ptp(ratios) > _HAS_MOVED:
        unclipped.append(try_weights(np.minimum(ratios, 1), Clipping.NO_RATIO))  # V-trace
        unclipped.append(try_weights(ratios, Clipping.NEVER))
    readings = [min(unclipped, key=_error)]
    if has_ratios:
        is_outward = (ratios > 1) == (advantages > 0)
        sides = {Clipping.OUTWARD: is_outward, Clipping.INWARD: ~is_outward, Clipping.ALWAYS: True}
        for clipping, may_vanish in sides.items():
            options = []
            for clip_range in _CLIP_RANGES.tolist():
                is_clipped = may_vanish & (np.abs(ratios - 1) > clip_range)
                options.append(try_weights(np.where(is_clipped, 0, ratios), clipping, clip_range))
            closest = min(options, key=_error)
            ties = [option for option in options if option.error <= _TIE * closest.error]
            readings.append(replace(closest, clip_ranges=tuple(tie.clip_ranges[0] for tie in ties)))
    best, *others = sorted(readings, key=_error)
    if best.error > _WORST_ERROR or any(other.error < _NEXT_BEST * best.error for other in others):
        return Ratios(Clipping.UNCLEAR)
    return best


def _error(reading: Ratios) -> float:
    return reading.error


def _reduction(actor: Actor, advantage: Return) -> str | None:
    """`mean` or `sum`, whichever the loss takes over its rows, or None if it has another factor.

    The advantage's own weight tells which. If it is standardised, the size of the signals does.
    """
    factors, n_rows = advantage.fit.factors, actor.rows.batch_sizes
    if factors is not None:
        weight = abs(advantage.unit) / (advantage.reward_scale or 1.0) * np.median(factors)
        if abs(weight * np.median(n_rows) - 1) < _SAME_FACTOR:
            return "mean"
        if abs(weight - 1) < _SAME_FACTOR:
            return "sum"
    if abs(rms(actor.signals * n_rows) - 1) < _SAME_SIZE:
        return "mean"
    return "sum" if abs(rms(actor.signals) - 1) < _SAME_SIZE else None
