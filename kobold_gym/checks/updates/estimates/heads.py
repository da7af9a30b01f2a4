"""Which output layers are critics and which may be actors, as their gradients show."""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ....support.arrays import Floats
from ..trace import NONE, ROUNDING, Record, Tables, has_gradient
from .regression import (
    EXACT,
    SAME,
    is_same_within,
    regress,
    regress_by_group,
    rms,
    signs_of_weights,
    sum_or_mean,
)
from .rows import CONSTANT, PREVIOUS_REWARD, PREVIOUS_VALUE, REWARD, SEVERAL, VALUE, Rows, rows_of

_SOFTMAX_ROUNDING = 1e-3  # of a row's sum, which adds the errors of many exponentials


class Role(Enum):
    """What a loss does with the values from one place in the learner's code."""

    PREDICTION = auto()  # fits them to a target
    BOOTSTRAP = auto()  # has them in a target, and has not detached them
    BOTH = auto()
    BROADCAST = auto()  # fits each to every row's target
    OBJECTIVE = auto()  # raises or lowers all alike, as DDPG's actor does
    UNKNOWN = auto()


@dataclass(frozen=True)
class Use:
    """The records of one layer, called from one place, and trained from one line."""

    records: list[Record]
    role: Role

    @property
    def layer(self) -> int:
        return self.records[0].layer

    @property
    def line(self) -> str:
        return self.records[0].line

    @property
    def width(self) -> int:
        return int(self.records[0].gradients.shape[1])

    @property
    def n_rows(self) -> int:
        return sum(len(record.ids) for record in self.records)


@dataclass(frozen=True)
class Heads:
    """A learner's output layers, sorted by their work.

    Attributes:
        uses: Those of every layer whose gradient is not surely a policy's.
        critics: The uses that fit a value to a target.
        climbs: The uses in which an actor's loss raises or lowers a critic's values.
        policies: The records that may be an actor's.
        other_layers: The layers that a loss reaches and that hold no values, policies among them.
    """

    uses: list[Use]
    critics: list[Use]
    climbs: list[Use]
    policies: list[Record]
    other_layers: frozenset[int]


def find_heads(records: list[Record], tables: Tables, is_discrete: bool) -> Heads:
    """Sort the records of a learner's output layers."""
    groups, policies = defaultdict(list), []
    for record in records:
        if not record.gradients.any():
            continue
        if _are_logits(record) if is_discrete else record.gradients.shape[1] > 1:
            policies.append(record)
        else:
            groups[record.layer, record.site, record.line].append(record)
    uses = [Use(group, _role(group, tables)) for group in groups.values()]
    # An actor's gradient comes through the critic that it climbs, and may have any pattern.
    lines, climbed = _objectives(uses)
    for k, use in enumerate(uses):
        if use.role == Role.BROADCAST and use.line in lines and use.layer not in climbed:
            uses[k] = Use(use.records, Role.UNKNOWN)
    critics = [use for use in uses if use.role in (Role.PREDICTION, Role.BOTH, Role.BROADCAST)]
    critic_layers = {use.layer for use in critics}
    value_layers = critic_layers | {use.layer for use in uses if use.role == Role.BOOTSTRAP}
    climbs = [use for use in uses if use.role == Role.OBJECTIVE and use.layer in critic_layers]

    # A layer with one output that is no critic may be a Gaussian's mean, or a single logit.
    if not is_discrete or not policies:
        for use in uses:
            if use.width == 1 and use.layer not in value_layers:
                policies += use.records
    other_layers = frozenset(record.layer for record in records) - value_layers
    return Heads(uses, critics, [] if is_discrete else climbs, policies, other_layers)


def errors_of(rows: Rows) -> Floats:
    """The gradient of a squared error is c (V − target), so this is c (target − V)."""
    return np.asarray(-rows.gradients.sum(axis=1))


def unsaturated(rows: Rows) -> Rows:
    """Leave out the rows at which a Huber loss has clipped the error."""
    for factors in sum_or_mean(rows):
        sizes = np.abs(errors_of(rows)) * factors
        is_largest = sizes >= (1 - ROUNDING) * sizes.max(initial=0)
        if len(np.unique(rows.ids[is_largest])) >= SEVERAL:
            return rows.where(~is_largest)
    return rows


def actors_behind_noise(heads: Heads, records: list[Record], tables: Tables) -> list[int] | None:
    """For a learner such as SAC, whose targets have a random term, the layers of its actor."""
    lines, climbed = _objectives(heads.uses)
    for use in heads.uses:
        if use.layer in climbed and use.role != Role.OBJECTIVE:
            rows = rows_of(use.records, tables).with_gradient()
            rows = rows.where(rows.distances > 0)
            one_step = rows.features[:, [REWARD, VALUE, VALUE + 1, CONSTANT]]
            formula = regress(one_step, errors_of(rows))
            if formula is not None and formula.noise > EXACT:
                return sorted(_layers_reached(records, lines) - climbed)
    return None


def _objectives(uses: list[Use]) -> tuple[set[str], set[int]]:
    """The lines whose loss raises or lowers all of a layer's values alike, and those layers."""
    objectives = [use for use in uses if use.role == Role.OBJECTIVE]
    return {use.line for use in objectives}, {use.layer for use in objectives}


def _layers_reached(records: list[Record], lines: set[str]) -> set[int]:
    """Only answered rows count. In a real one, the smaller of twin critics may be the other."""
    reached = [record for record in records if record.gradients[record.ids != NONE].any()]
    return {record.layer for record in reached if record.line in lines}


def _are_logits(record: Record) -> bool:
    """Whether a gradient has come through a softmax, which makes each row add up to 0."""
    gradients = record.gradients
    if gradients.shape[1] == 1:
        return False
    return bool(np.abs(gradients.sum(axis=1)).max() <= _SOFTMAX_ROUNDING * np.abs(gradients).max())


def _role(records: list[Record], tables: Tables) -> Role:
    if _is_objective(records):
        return Role.OBJECTIVE
    all_rows = rows_of(records, tables).with_gradient()
    if _is_broadcast(all_rows):
        return Role.BROADCAST
    rows = unsaturated(all_rows).distinct()
    signs = signs_of_weights(rows, errors_of(rows))
    if signs[PREVIOUS_REWARD] < 0 and signs[REWARD] <= 0 and signs[VALUE] <= 0:
        return Role.BOOTSTRAP
    if signs[PREVIOUS_REWARD] > 0 and signs[REWARD] >= 0 and signs[VALUE] > 0:
        return Role.BOOTSTRAP  # in a loss with the wrong sign
    if signs[PREVIOUS_REWARD] < 0 < signs[PREVIOUS_VALUE] and signs[REWARD] > 0:
        return Role.BOTH
    if signs[REWARD] or (signs[VALUE] and (signs[PREVIOUS_REWARD] or signs[REWARD + 1])):
        return Role.PREDICTION
    if signs[VALUE] < 0 < signs[VALUE + 1]:
        return Role.PREDICTION
    return Role.UNKNOWN


def _is_objective(records: list[Record]) -> bool:
    """Whether all the rows of each update have the same gradient."""
    by_update = defaultdict(list)
    for record in records:
        is_answered = has_gradient(record.gradients) & (record.ids != NONE)
        by_update[record.update].extend(record.gradients[is_answered].sum(axis=1))
    batches = [batch for batch in by_update.values() if len(batch) > 1]
    if not batches:  # one row at a time
        batches = [[gradient for batch in by_update.values() for gradient in batch]]
    if sum(len(batch) for batch in batches) <= SEVERAL:
        return False
    return all(np.ptp(batch) <= SAME * np.abs(batch).max() for batch in batches)


def _is_broadcast(rows: Rows) -> bool:
    """Whether a row's gradient follows from its value and its update, whatever its own reward.

    That is so for any loss over all pairs of values and targets, clipped or not.
    """
    if not len(rows):
        return False
    _, first = np.unique(np.column_stack([rows.updates, rows.ids]), axis=0, return_index=True)
    rows = rows.where(first)  # a step that was drawn twice would agree with itself
    errors, levels = errors_of(rows), np.unique(rows.features[:, VALUE], return_inverse=True)[1]
    if not is_same_within(rows.updates * (levels.max() + 1) + levels, errors):
        return False
    weights = regress_by_group(rows.features[:, [VALUE, CONSTANT]], errors, rows.updates)[0]
    # Fitting a value to itself, or to 0, would leave no constant.
    return bool(rms(weights[:, 1]) > SAME * rms(errors) and np.median(weights[:, 0]) < 0)
