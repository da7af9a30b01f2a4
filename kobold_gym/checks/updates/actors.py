"""Reading an actor's advantage from the gradient at its logits, or at a Gaussian's mean.

The gradient at an output is −c A times the score, which is ∂ log π(a) / ∂ output. For the logit of
the action taken, the score is 1 − π(a). For a Gaussian's mean, it is (a − μ) / σ².
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from gymnasium import spaces
from scipy.special import expit, softmax

from ...support.arrays import Array, Floats
from .. import faults
from .critics import check_reset_steps, signs_of_weights
from .episodes import Tables
from .evidence import ACTOR, ADVANTAGE, TRAIN_LONGER, USE_CHECK_LEARNER, Evidence, Source
from .records import CONSTANT, PREVIOUS_REWARD, REWARD, ROUNDING, VALUE, Record, Rows, rows_of
from .regression import EXACT, fit_by_kind, regress_by_group, rms
from .returns import Return, read_return

_ROWS_TO_ACCUSE = 250  # with as many, an advantage's own reward shows beyond doubt
_CLIPPED_ROWS = 12


@dataclass(frozen=True)
class Gaussian:
    """One guess at how a Gaussian's mean and samples are related to the layer and the actions.

    Only the first number of an action is used.
    """

    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of the mean, with respect to the layer's output
    sample: Callable[[Floats], Floats]  # from the action that the environment received
    std: Callable[[Floats], Floats] = np.ones_like  # from the state's value, up to a factor

    def scores(self, rows: Rows) -> Floats:
        """∂ log π(a) / ∂ output, up to a factor that all rows share."""
        variances = self.std(rows.features[:, VALUE]) ** 2
        return self.deviations(rows) * self.slope(rows.outputs[:, 0]) / variances

    def deviations(self, rows: Rows) -> Floats:
        """a − μ."""
        return self.sample(rows.actions) - self.mean(rows.outputs[:, 0])


@dataclass(frozen=True)
class Actor:
    """An actor whose advantage has been read. `gaussian` is None for discrete actions."""

    layer: int
    line: str
    advantage: Return
    gaussian: Gaussian | None
    rows: Rows
    signals: Floats


def are_logits(record: Record) -> bool:
    """Whether a gradient has come through a softmax, which makes each row add up to 0."""
    gradients = record.gradients
    if gradients.shape[1] == 1:
        return False
    return bool(np.abs(gradients.sum(axis=1)).max() <= 1e-3 * np.abs(gradients).max())


def chosen_columns(table: Floats, rows: Rows) -> Floats:
    """The entry of each row that belongs to the action taken."""
    actions = np.clip(rows.actions.astype(np.int64), 0, table.shape[1] - 1)
    return np.asarray(table[np.arange(len(rows)), actions])


def is_at_bound(actions: Floats) -> Array:
    """Whether each action was clipped. A Gaussian gives no other number twice."""
    is_clipped = np.zeros(len(actions), np.bool_)
    for bound in (actions.min(initial=np.inf), actions.max(initial=-np.inf)):
        if np.count_nonzero(actions == bound) > 1:
            is_clipped |= actions == bound
    return is_clipped


def read_actors(
    records: list[Record],
    tables: Tables,
    space: spaces.Space[object],
    critic: Return | None,
    evidence: Evidence,
) -> Actor | None:
    """Judge the policy gradient in these records, which come from layers that are not critics."""
    groups = defaultdict(list)
    for record in records:
        groups[record.layer, record.line].append(record)
    readings = []
    for group in groups.values():
        rows = rows_of(group, tables).with_gradient().distinct()
        if isinstance(space, spaces.Box):
            gaussian = _best_gaussian(rows, space)
            rows, signals = _gaussian_signals(rows, gaussian)
        else:
            gaussian, signals = None, _discrete_signals(rows)
        signs = signs_of_weights(rows, signals)
        sign = signs[REWARD] or signs[PREVIOUS_REWARD] or signs[REWARD + 1] or -signs[VALUE]
        readings.append((sign, group, rows, signals, gaussian))
    if not readings:
        return None

    # Of the two layers of a Beta distribution, one follows the score and one opposes it.
    readings.sort(key=lambda reading: {1: 0, -1: 1, 0: 2}[reading[0]])
    sign, group, rows, signals, gaussian = readings[0]
    source = Source(ADVANTAGE, group[0].line)
    evidence.checked.add(faults.BROADCAST)
    if _is_broadcast(rows, signals):
        expected = "Each action's log probability is weighed by its own advantage."
        found = "Every row of a batch has the batch's mean advantage."
        evidence.accuse(faults.BROADCAST, source, expected, found)
        return None
    if not sign:
        _explain_unrelated(rows, source, critic, gaussian, evidence)
        return None
    advantage = read_return(rows, signals, source, critic, evidence)
    check_reset_steps(group, tables, source, evidence)
    if advantage is None:
        return None
    actor = Actor(group[0].layer, source.line, advantage, gaussian, rows, signals)
    if gaussian is not None:
        _check_clipped_actions(actor, rows_of(group, tables).distinct(), evidence)
    return actor


def _discrete_signals(rows: Rows) -> Floats:
    if rows.outputs.shape[1] == 1:  # the logit of a Bernoulli distribution
        return np.asarray(-rows.gradients[:, 0] / (rows.actions - expit(rows.outputs[:, 0])))
    probs = chosen_columns(softmax(rows.outputs, axis=1), rows)
    return np.asarray(-chosen_columns(rows.gradients, rows) / (1 - probs))


def _gaussians(space: spaces.Box) -> list[Gaussian]:
    """The usual ways to fit a Gaussian to the bounds of the actions."""
    low, high = float(space.low.flat[0]), float(space.high.flat[0])
    centre, radius = ((low + high) / 2, (high - low) / 2) if np.isfinite(high - low) else (0.0, 1.0)

    def unchanged(numbers: Floats) -> Floats:
        return numbers

    def rescaled(actions: Floats) -> Floats:
        return (actions - centre) / radius

    def unsquashed(actions: Floats) -> Floats:
        return np.arctanh(np.clip(rescaled(actions), -1 + 1e-7, 1 - 1e-7))

    def tanh_slope(outputs: Floats) -> Floats:
        return 1 - np.tanh(outputs) ** 2

    return [
        Gaussian(unchanged, np.ones_like, unchanged),
        Gaussian(unchanged, np.ones_like, rescaled),
        Gaussian(unchanged, np.ones_like, unsquashed),
        Gaussian(np.tanh, tanh_slope, unchanged),
        Gaussian(np.tanh, tanh_slope, rescaled),
    ]


def _best_gaussian(rows: Rows, space: spaces.Box) -> Gaussian:
    """The guess that leaves the least unexplained."""

    def noise(gaussian: Gaussian) -> float:
        return fit_by_kind(*_gaussian_signals(rows, gaussian)).noise

    best = min(_gaussians(space), key=noise)
    if space.low.size > 1:
        return best
    # A layer that gives one action's σ looks like a critic, so it has answered with the value.
    stds = np.ones_like, np.exp, lambda outputs: np.logaddexp(0, outputs)
    return min((replace(best, std=std) for std in stds), key=noise)


def _gaussian_signals(rows: Rows, gaussian: Gaussian) -> tuple[Rows, Floats]:
    """Divide out the score, in the rows where it is known and not too small to divide by."""
    sizes = np.abs(gaussian.deviations(rows))
    smallest = 0.2 * np.median(sizes) if len(rows) else 0.0
    rows = rows.where((sizes > smallest) & ~is_at_bound(rows.actions))
    return rows, -rows.gradients[:, 0] / gaussian.scores(rows)


def _is_broadcast(rows: Rows, signals: Floats) -> bool:
    """Whether all the rows of each update have the same advantage."""
    if not len(rows):
        return False
    _, residuals, n_spare = regress_by_group(rows.features[:, [CONSTANT]], signals, rows.updates)
    if n_spare < 30 or rms(residuals) > 10 * ROUNDING * rms(signals):
        return False
    if np.count_nonzero(rows.distances == 0) >= 2 * len(np.unique(rows.updates)):
        return True
    # Each update is one episode. Its steps may rightly share the episode's whole return, whereas
    # the mean of their returns weighs a later reward more than an earlier one.
    for kind, formula in fit_by_kind(rows, signals).formulas.items():
        if kind.distance and formula.noise <= EXACT:
            return bool(abs(formula.weights[REWARD + 1]) > 1.01 * abs(formula.weights[REWARD]))
    return False


def _explain_unrelated(
    rows: Rows, source: Source, critic: Return | None, gaussian: Gaussian | None, evidence: Evidence
) -> None:
    """The actor's gradient follows none of the rewards near its step."""
    if len(rows) < _ROWS_TO_ACCUSE:
        evidence.doubt("The actor was trained on too few steps to be read.", TRAIN_LONGER)
        return
    is_score = rows.outputs.shape[1] > 1
    if gaussian is not None:
        sizes = np.abs(rows.gradients[:, 0]), np.abs(gaussian.deviations(rows))
        is_score = bool(np.corrcoef(*sizes)[0, 1] > 0.3)
    if critic is not None and is_score:
        expected = "The actor's gradient at step t follows the return of step t."
        found = "It follows none of that step's rewards, though the critic's target does."
        evidence.accuse(faults.ANOTHER_STEP, source, expected, found)
    elif not evidence.findings:
        evidence.doubt(
            "The actor's gradient follows none of its step's rewards.", USE_CHECK_LEARNER
        )


def _check_clipped_actions(actor: Actor, rows: Rows, evidence: Evidence) -> None:
    """The score must use the sample. If the action was clipped, that lies beyond the bound."""
    assert actor.gaussian is not None
    fit, is_clipped = actor.advantage.fit, is_at_bound(rows.actions)
    if not is_clipped.any():
        return
    advantages = fit.predict(rows)
    is_known = np.isfinite(advantages)
    signals = -rows.gradients[:, 0] / actor.gaussian.scores(rows)
    # The unclipped rows give each update's factor and offset, and so what a clipped row should be.
    columns = np.column_stack([np.nan_to_num(advantages), np.ones(len(rows))])
    is_fitted = is_known & ~is_clipped
    if fit.factors is None:
        groups = rows.updates
    else:
        groups = np.zeros_like(rows.updates)
        signals = signals * (rows.batch_sizes if np.ptp(fit.factors) else 1)
    weights = regress_by_group(columns * is_fitted[:, None], signals * is_fitted, groups)[0]
    expected = (columns * weights).sum(axis=1)
    is_tested = is_known & is_clipped & (np.abs(expected) > 0.5 * rms(expected[is_fitted]))
    if np.count_nonzero(is_tested) < _CLIPPED_ROWS:
        evidence.unchecked[faults.CLIPPED_ACTION] = "too few actions were clipped"
        evidence.wants_more = True
        return
    # The sample's distance from the mean, over the bound's. PPO gives 0 if the stored log
    # probability is still the sample's, because the ratio is then far from 1.
    stretches = signals[is_tested] / expected[is_tested]
    margin = max(EXACT, fit.noise / 2)
    if margin > 0.04:
        evidence.unchecked[faults.CLIPPED_ACTION] = "the advantage could be read only roughly"
        return
    evidence.checked.add(faults.CLIPPED_ACTION)
    if np.median(np.abs(stretches - 1)) < margin or np.mean(stretches == 0) > 0.15:
        evidence.accuse(
            faults.CLIPPED_ACTION,
            Source(ACTOR, actor.line),
            "The log probability is that of the sample, before it is clipped to the bounds.",
            "It is that of the clipped action.",
        )
