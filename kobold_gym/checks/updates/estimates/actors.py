"""Reading an actor's advantage from the gradient at its logits, or at a Gaussian's mean.

The gradient at an output is −c A times the score, which is ∂ log π(a) / ∂ output. For the logit of
the action taken, the score is 1 − π(a). For a Gaussian's mean, it is (a − μ) / σ².
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, softmax

from ....support.arrays import Floats
from ..trace import Record, Tables, Trace
from .gaussians import Gaussian, best_gaussian, is_at_bound
from .premises import own_numbering, response_to_nudges
from .regression import (
    EXACT,
    correlation,
    fit_by_kind,
    is_same_within,
    rank_correlation,
    regress_by_group,
    rms,
    signs_of_weights,
)
from .returns import Return, read_return
from .rows import PREVIOUS_REWARD, REWARD, VALUE, Rows, rows_of
from .unread import Unread, Why

_ROWS_TO_SHOW_REWARD = 250  # with as many, an advantage's own reward shows beyond doubt
_SCORE_CORRELATION = 0.3  # a gradient grows with |a − μ| by more than this if it has the score
_FAINT = 0.5  # of the critic's correlation with the reward, which a right advantage about equals
_STANDARD_ERRORS = 3  # in the margin of that correlation
_LATER_WEIGHS_MORE = 1.01  # than an earlier reward, beyond rounding
# Of the root mean square. A smaller advantage magnifies noise, and standardising may flip its sign.
CLEAR_ADVANTAGE = 0.5


@dataclass(frozen=True)
class Candidate:
    """A layer that a policy gradient may train.

    Attributes:
        tables: The episodes, with the actions as this layer numbers them.
        gaussian: None for discrete actions.
        rows: Its rows that have a gradient and a known score, each step once.
        signals: Their gradients, with the score divided out.
        direction: 1 if the signals rise with the rewards, −1 if they fall, and 0 if neither.
        unsure_actions: Why the numbers of the actions in `tables` may be wrong, if they may.
    """

    records: list[Record]
    tables: Tables
    gaussian: Gaussian | None
    rows: Rows
    signals: Floats
    direction: int
    unsure_actions: Why | None

    @property
    def layer(self) -> int:
        return self.records[0].layer

    @property
    def line(self) -> str:
        return self.records[0].line

    @property
    def column(self) -> int | None:
        """The one column that the action follows, or None for a logit of each action."""
        if self.gaussian is not None:
            return self.gaussian.column
        return 0 if self.records[0].outputs.shape[1] == 1 else None


@dataclass(frozen=True)
class Actor(Candidate):
    """The layer that a policy gradient does train."""

    advantage: Return | Unread


def chosen_columns(table: Floats, rows: Rows) -> Floats:
    """The entry of each row that belongs to the action taken."""
    actions = np.clip(rows.actions.astype(np.int64), 0, table.shape[1] - 1)
    return np.asarray(table[np.arange(len(rows)), actions])


def read_actor(
    policies: list[Record], trace: Trace, critic: Return | None, has_one_reward: bool
) -> Actor:
    """Of the layers that may be an actor, read the one that follows the rewards best.

    A gradient that opposes or ignores the rewards is also what a script gives that changes its
    actions before `step`. So it counts only once the actions have been seen to follow the layer.

    Args:
        has_one_reward: Whether every critic learns from the environment's rewards. Otherwise the
            advantage may rightly be mostly that of another reward, such as curiosity.
    """
    layer = _best_candidate(policies, trace)
    advantage = _advantage(layer, critic, has_one_reward)
    is_reversed = isinstance(advantage, Return) and advantage.unit < 0
    is_reversed |= layer.direction < 0 and advantage != Unread(Why.SAME_FOR_BATCH)
    if is_reversed and not trace.layers[layer.layer].descent:
        advantage = Unread(Why.UNKNOWN_DIRECTION)
    elif layer.unsure_actions is not None:
        advantage = Unread(layer.unsure_actions)
    elif is_reversed or advantage == Unread(Why.UNRELATED):
        response = response_to_nudges(trace, layer.tables, layer.column)
        if response == -1 and trace.environment.n_actions == 2:
            swapped = replace(layer.tables, actions=1 - layer.tables.actions)
            layer = _candidate(layer.records, swapped, trace)
            advantage = _advantage(layer, critic, has_one_reward)
        elif response != 1:
            advantage = Unread(Why.ACTIONS_UNTESTED if response is None else Why.OTHER_ACTIONS)
    return Actor(**vars(layer), advantage=advantage)


def stretches_of_clipped(actor: Actor, advantage: Return) -> Floats | None:
    """For steps whose action was clipped, the gradient over the one that the bound would give.

    The score must use the sample, which lies beyond the bound. None if no action was clipped.
    """
    assert actor.gaussian is not None
    fit, rows = advantage.fit, rows_of(actor.records, actor.tables).distinct()
    is_clipped = is_at_bound(rows.actions)
    if not is_clipped.any():
        return None
    advantages, signals = fit.predict(rows), actor.gaussian.signals(rows)
    is_known = np.isfinite(advantages) & np.isfinite(signals)
    # The unclipped rows give each update's factor and offset, and so what a clipped row should be.
    columns = np.column_stack([np.nan_to_num(advantages), np.ones(len(rows))])
    is_fitted = is_known & ~is_clipped
    if fit.factors is None:
        groups = rows.updates
    else:
        groups = np.zeros_like(rows.updates)
        signals = signals * (rows.batch_sizes if np.ptp(fit.factors) else 1)
    fitted = columns * is_fitted[:, None], np.where(is_fitted, signals, 0)
    expected = (columns * regress_by_group(*fitted, groups)[0]).sum(axis=1)
    is_clear = np.abs(expected) > CLEAR_ADVANTAGE * rms(expected[is_fitted])
    is_tested = is_known & is_clipped & is_clear
    return np.asarray(signals[is_tested] / expected[is_tested])


def _best_candidate(policies: list[Record], trace: Trace) -> Candidate:
    groups = defaultdict(list)
    for record in policies:
        groups[record.layer, record.line].append(record)
    candidates = []
    for group in groups.values():
        tables, unsure = trace.tables, None
        if trace.environment.n_actions and group[0].outputs.shape[1] > 2:
            tables, unsure = own_numbering(group, trace)
        candidates.append(replace(_candidate(group, tables, trace), unsure_actions=unsure))
    # Of the two layers of a Beta distribution, one follows the score and one opposes it.
    return min(candidates, key=lambda c: ((1, -1, 0).index(c.direction), -_likeness_to_score(c)))


def _candidate(records: list[Record], tables: Tables, trace: Trace) -> Candidate:
    rows, gaussian = rows_of(records, tables).with_gradient().distinct(), None
    if trace.environment.n_actions:
        signals = _discrete_signals(rows)
    else:
        gaussian = best_gaussian(rows, trace.environment)
        rows = gaussian.with_known_score(rows)
        signals = gaussian.signals(rows)
    signs = signs_of_weights(rows, signals)
    direction = signs[REWARD] or signs[PREVIOUS_REWARD] or signs[REWARD + 1] or -signs[VALUE]
    return Candidate(records, tables, gaussian, rows, signals, direction, None)


def _advantage(layer: Candidate, critic: Return | None, has_one_reward: bool) -> Return | Unread:
    rows, signals = layer.rows, layer.signals
    if _is_broadcast(rows, signals):
        return Unread(Why.SAME_FOR_BATCH)
    found = read_return(rows, signals, False, critic) if layer.direction else Unread(Why.NO_REWARD)
    if found != Unread(Why.NO_REWARD):
        return found
    if len(rows) < _ROWS_TO_SHOW_REWARD:
        return Unread(Why.FEW_STEPS)
    if critic is None or not has_one_reward or _likeness_to_score(layer) < _SCORE_CORRELATION:
        return found
    most = abs(correlation(signals, rows.features[:, REWARD])) + _STANDARD_ERRORS / len(rows) ** 0.5
    is_faint = most < _FAINT * abs(critic.reward_correlation)
    return Unread(Why.UNRELATED) if is_faint or not layer.direction else found


def _discrete_signals(rows: Rows) -> Floats:
    if rows.outputs.shape[1] == 1:  # the logit of a Bernoulli distribution
        return np.asarray(-rows.gradients[:, 0] / (rows.actions - expit(rows.outputs[:, 0])))
    probs = chosen_columns(softmax(rows.outputs, axis=1), rows)
    return np.asarray(-chosen_columns(rows.gradients, rows) / (1 - probs))


def _likeness_to_score(layer: Candidate) -> float:
    """How surely the gradient is that of a log probability. A mean's grows with |a − μ|."""
    if layer.gaussian is None:
        return float(layer.column is None)
    rows = rows_of(layer.records, layer.tables).with_gradient().distinct()
    gradients = rows.gradients[:, layer.gaussian.column]
    return rank_correlation(np.abs(gradients), np.abs(layer.gaussian.deviations(rows)))


def _is_broadcast(rows: Rows, signals: Floats) -> bool:
    """Whether all the rows of each update have the same advantage."""
    if not is_same_within(rows.updates, signals):
        return False
    if np.count_nonzero(rows.distances == 0) >= 2 * len(np.unique(rows.updates)):
        return True
    # Each update is one episode. Its steps may rightly share the episode's whole return, whereas
    # the mean of their returns weighs a later reward more than an earlier one.
    for kind, formula in fit_by_kind(rows, signals).formulas.items():
        if kind.distance and formula.noise <= EXACT:
            own, later = np.abs(formula.weights[[REWARD, REWARD + 1]])
            return bool(later > _LATER_WEIGHS_MORE * own)
    return False
