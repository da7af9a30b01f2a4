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
from .premises import response_to_nudges, with_columns_as_actions
from .regression import (
    EXACT,
    fit_by_kind,
    is_same_within,
    regress_by_group,
    rms,
    signs_of_weights,
)
from .returns import Return, read_return
from .rows import PREVIOUS_REWARD, REWARD, VALUE, Rows, rows_of
from .unread import Unread, Why

_ROWS_TO_SHOW_REWARD = 250  # with as many, an advantage's own reward shows beyond doubt
_SCORE_CORRELATION = 0.3  # a gradient grows with |a − μ| by more than this if it has the score
_LATER_WEIGHS_MORE = 1.01  # than an earlier reward, beyond rounding
_CLEAR_ADVANTAGE = 0.5  # of the root mean square; dividing by a smaller one magnifies the noise


@dataclass(frozen=True)
class Actor:
    """A layer that a policy gradient trains.

    Attributes:
        tables: The episodes, with the actions as this actor numbers them.
        gaussian: None for discrete actions.
        rows: Its rows that have a gradient and a known score, each step once.
        signals: Their gradients, with the score divided out.
        direction: 1 if the signals rise with the rewards, −1 if they fall, and 0 if neither.
    """

    records: list[Record]
    tables: Tables
    gaussian: Gaussian | None
    rows: Rows
    signals: Floats
    direction: int
    advantage: Return | Unread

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


def chosen_columns(table: Floats, rows: Rows) -> Floats:
    """The entry of each row that belongs to the action taken."""
    actions = np.clip(rows.actions.astype(np.int64), 0, table.shape[1] - 1)
    return np.asarray(table[np.arange(len(rows)), actions])


def find_actor(policies: list[Record], trace: Trace) -> Actor:
    """Of the layers that may be an actor, the one that follows the rewards best, still unread."""
    groups = defaultdict(list)
    for record in policies:
        groups[record.layer, record.line].append(record)
    candidates = []
    for group in groups.values():
        tables = trace.tables
        if trace.environment.n_actions and group[0].outputs.shape[1] > 2:
            tables = with_columns_as_actions(group, tables)
        candidates.append(_candidate(group, tables, trace))
    # Of the two layers of a Beta distribution, one follows the score and one opposes it.
    return min(candidates, key=lambda actor: (1, -1, 0).index(actor.direction))


def read_actor(actor: Actor, trace: Trace, critic: Return | None) -> Actor:
    """Read its advantage.

    A gradient that opposes or ignores the rewards is also what a script gives that changes its
    actions before `step`. So it counts only once the actions have been seen to follow the layer.
    """
    if _is_broadcast(actor.rows, actor.signals):
        return replace(actor, advantage=Unread(Why.SAME_FOR_BATCH))
    if not actor.direction and len(actor.rows) < _ROWS_TO_SHOW_REWARD:
        return replace(actor, advantage=Unread(Why.FEW_STEPS))
    if not actor.direction and (critic is None or not _has_score(actor)):
        return replace(actor, advantage=Unread(Why.NO_REWARD))

    advantage = _advantage(actor, critic)
    if actor.direction > 0 and (isinstance(advantage, Unread) or advantage.unit > 0):
        return replace(actor, advantage=advantage)
    response = response_to_nudges(trace, actor.tables, actor.column)
    if response == -1 and trace.environment.n_actions == 2:
        swapped = replace(actor.tables, actions=1 - actor.tables.actions)
        actor = _candidate(actor.records, swapped, trace)
        advantage = _advantage(actor, critic)
    elif response != 1:
        advantage = Unread(Why.ACTIONS_UNTESTED if response is None else Why.OTHER_ACTIONS)
    return replace(actor, advantage=advantage)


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
    is_clear = np.abs(expected) > _CLEAR_ADVANTAGE * rms(expected[is_fitted])
    is_tested = is_known & is_clipped & is_clear
    return np.asarray(signals[is_tested] / expected[is_tested])


def _candidate(records: list[Record], tables: Tables, trace: Trace) -> Actor:
    rows, gaussian = rows_of(records, tables).with_gradient().distinct(), None
    if trace.environment.n_actions:
        signals = _discrete_signals(rows)
    else:
        gaussian = best_gaussian(rows, trace.environment)
        rows = gaussian.with_known_score(rows)
        signals = gaussian.signals(rows)
    signs = signs_of_weights(rows, signals)
    direction = signs[REWARD] or signs[PREVIOUS_REWARD] or signs[REWARD + 1] or -signs[VALUE]
    return Actor(records, tables, gaussian, rows, signals, direction, Unread(Why.NO_CRITIC_SCALE))


def _advantage(actor: Actor, critic: Return | None) -> Return | Unread:
    if not actor.direction:
        return Unread(Why.UNRELATED)
    return read_return(actor.rows, actor.signals, is_critic=False, critic=critic)


def _discrete_signals(rows: Rows) -> Floats:
    if rows.outputs.shape[1] == 1:  # the logit of a Bernoulli distribution
        return np.asarray(-rows.gradients[:, 0] / (rows.actions - expit(rows.outputs[:, 0])))
    probs = chosen_columns(softmax(rows.outputs, axis=1), rows)
    return np.asarray(-chosen_columns(rows.gradients, rows) / (1 - probs))


def _has_score(actor: Actor) -> bool:
    """Whether the gradient is surely that of a log probability."""
    if actor.gaussian is None:
        return actor.column is None
    gradients = actor.rows.gradients[:, actor.gaussian.column]
    sizes = np.abs(gradients), np.abs(actor.gaussian.deviations(actor.rows))
    return bool(np.corrcoef(*sizes)[0, 1] > _SCORE_CORRELATION)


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
