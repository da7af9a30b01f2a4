"""What the gradients at a layer of values are for, and the faults that show in their pattern."""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto
from itertools import product

import numpy as np

from ...support.arrays import Floats, Ints
from .. import faults
from .episodes import NONE, Ending, Tables
from .evidence import ACTOR, CRITIC, Evidence, Source
from .records import (
    CONSTANT,
    PREVIOUS_REWARD,
    PREVIOUS_VALUE,
    REWARD,
    ROUNDING,
    VALUE,
    Record,
    Rows,
    has_gradient,
    rows_of,
)
from .regression import EXACT, regress, regress_by_group, rms
from .returns import Return, read_return

_SEVERAL = 3  # rows, before a pattern is believed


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
    def is_critic(self) -> bool:
        return self.role in (Role.PREDICTION, Role.BOTH, Role.BROADCAST)

    @property
    def n_rows(self) -> int:
        return sum(len(record.ids) for record in self.records)


def uses_of(records: list[Record], tables: Tables) -> list[Use]:
    """Group the records of value layers, and tell each group's role."""
    groups = defaultdict(list)
    for record in records:
        groups[record.layer, record.site, record.line].append(record)
    return [Use(group, _role(group, tables)) for group in groups.values()]


def signs_of_weights(rows: Rows, signals: Floats) -> dict[int, int]:
    """For the nearest rewards and values: 1, −1, or 0 if noise could explain their weight."""
    columns = [REWARD, REWARD + 1, PREVIOUS_REWARD, VALUE, VALUE + 1, PREVIOUS_VALUE, CONSTANT]
    signs = dict.fromkeys(columns, 0)
    # Rewards that are scaled far down show only in the steps that terminate, which have no others.
    terminates = (rows.endings == Ending.TERMINATION) & (rows.distances == 0)
    for chosen, factors in product((terminates, np.ones_like(terminates)), _sum_or_mean(rows)):
        formula = regress(rows.features[chosen][:, columns], (signals * factors)[chosen])
        if formula is None:
            continue
        # An exact fit has margins of almost 0, which rounding alone can exceed.
        sizes = np.abs(formula.weights)
        floor = max(0.02 * sizes[:3].max(), 1e-5 * sizes.max())
        for column, weight, variance in zip(
            columns, formula.weights, np.diag(formula.spread), strict=True
        ):
            if abs(weight) > max(np.sqrt(variance), floor):
                signs[column] = int(np.sign(weight))
    return signs


def _sum_or_mean(rows: Rows) -> tuple[Ints, Ints]:
    """What a loss has divided each row by, if it is a sum and if it is a mean."""
    return np.ones_like(rows.batch_sizes), rows.batch_sizes


def _role(records: list[Record], tables: Tables) -> Role:
    if _is_objective(records):
        return Role.OBJECTIVE
    all_rows = rows_of(records, tables).with_gradient()
    if _is_broadcast(all_rows):
        return Role.BROADCAST
    rows = _unsaturated(all_rows).distinct()
    signs = signs_of_weights(rows, _errors(rows))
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


def _errors(rows: Rows) -> Floats:
    """The gradient of a squared error is c (V − target), so this is c (target − V)."""
    return np.asarray(-rows.gradients.sum(axis=1))


def _is_objective(records: list[Record]) -> bool:
    """Whether all the rows of each update have the same gradient."""
    by_update = defaultdict(list)
    for record in records:
        by_update[record.update].extend(
            record.gradients[has_gradient(record.gradients)].sum(axis=1)
        )
    batches = [batch for batch in by_update.values() if len(batch) > 1]
    if not batches:  # one row at a time
        batches = [[gradient for batch in by_update.values() for gradient in batch]]
    if sum(len(batch) for batch in batches) <= _SEVERAL:
        return False
    return all(np.ptp(batch) <= 1e-4 * np.abs(batch).max() for batch in batches)


def _is_broadcast(rows: Rows) -> bool:
    """Whether all the rows of each update have the same target."""
    if not len(rows):
        return False
    errors = _errors(rows)
    columns = rows.features[:, [VALUE, CONSTANT]]
    weights, residuals, n_spare = regress_by_group(columns, errors, rows.updates)
    # Fitting a value to itself, or to 0, would leave no constant.
    has_target = rms(weights[:, 1]) > EXACT * rms(errors) and np.median(weights[:, 0]) < 0
    return (
        n_spare > 10 * _SEVERAL
        and rms(residuals) < 10 * ROUNDING * rms(errors)
        and bool(has_target)
    )


def _unsaturated(rows: Rows) -> Rows:
    """Leave out the rows at which a Huber loss has clipped the error."""
    for factors in _sum_or_mean(rows):
        sizes = np.abs(_errors(rows)) * factors
        is_largest = sizes >= (1 - 1e-5) * sizes.max(initial=0)
        if len(np.unique(rows.ids[is_largest])) >= _SEVERAL:
            return rows.where(~is_largest)
    return rows


def has_noisy_targets(uses: list[Use], tables: Tables) -> bool:
    """Whether a critic that an actor climbs has more in its targets than one reward and value."""
    climbed = {use.layer for use in uses if use.role == Role.OBJECTIVE}
    for use in uses:
        if use.layer in climbed and use.role != Role.OBJECTIVE:
            rows = rows_of(use.records, tables).with_gradient()
            rows = rows.where(rows.distances > 0)
            formula = regress(rows.features[:, [REWARD, VALUE, VALUE + 1, CONSTANT]], _errors(rows))
            if formula is not None and formula.noise > EXACT:
                return True
    return False


def read_critics(uses: list[Use], tables: Tables, evidence: Evidence) -> Return | None:
    """Judge every critic, and return the target of the first that could be read."""
    trained = [use for use in uses if use.is_critic]
    most_rows = max((use.n_rows for use in trained), default=0)
    returns = []
    for use in trained:
        source = Source(CRITIC, use.line)
        evidence.checked |= {faults.BROADCAST, faults.THROUGH_TARGET}
        same_loss = [other for other in uses if (other.layer, other.line) == (use.layer, use.line)]
        if any(_has_gradient_at_bootstrap(other, tables) for other in same_loss):
            expected = "The target is a constant, so only V[t] gets a gradient."
            found = "The value that the target bootstraps from gets one too."
            evidence.accuse(faults.THROUGH_TARGET, source, expected, found)
        if use.role == Role.BROADCAST:
            expected = "Each row's value is fitted to that row's target."
            found = "Every row of a batch is fitted to the batch's mean target."
            evidence.accuse(faults.BROADCAST, source, expected, found)
        elif use.role == Role.BOTH:
            evidence.doubt(
                "One call of the critic gives both the values and their targets, so the gradient "
                "through the target hides the target's formula.",
                "Detach the target, and check again.",
            )
        elif use.n_rows >= most_rows / 2:  # a call for first steps alone has too few kinds
            rows = _unsaturated(rows_of(use.records, tables).with_gradient()).distinct()
            _check_chosen_actions(rows, source, evidence)
            returns.append(read_return(rows, _errors(rows), source, None, evidence))
            check_reset_steps(use.records, tables, source, evidence)
    return next((target for target in returns if target is not None), None)


def _has_gradient_at_bootstrap(use: Use, tables: Tables) -> bool:
    if use.role in (Role.BOOTSTRAP, Role.BOTH):
        return True
    # An observation in which no action has been taken yet can have no target of its own.
    n_newest = 0
    for record in use.records:
        ids = record.ids[has_gradient(record.gradients) & (record.ids != NONE)]
        successors = tables.successors[ids]
        is_newest = (successors == NONE) | (successors >= record.clock)
        n_newest += int(np.sum(is_newest & (tables.endings[ids] == Ending.ROLLOUT_END)))
    return n_newest >= _SEVERAL


def check_reset_steps(
    records: list[Record], tables: Tables, source: Source, evidence: Evidence
) -> None:
    """No action is taken in an episode's last observation, so nothing may be learnt there."""
    if {faults.OUT_OF_STEP, faults.THROUGH_TARGET} & evidence.findings.keys():
        return  # either of them would look alike
    evidence.checked.add(faults.RESET_STEP)
    ids = np.concatenate([record.ids for record in records])
    ids = ids[has_gradient(np.concatenate([record.gradients for record in records]))]
    is_last = (tables.endings[ids] != Ending.ROLLOUT_END) & (tables.successors[ids] == NONE)
    if (count := len(np.unique(ids[is_last]))) >= _SEVERAL:
        expected = "An episode's last observation starts no step, so it gets no gradient."
        found = f"The last observations of {count} episodes were trained on."
        evidence.accuse(faults.RESET_STEP, source, expected, found)


def _check_chosen_actions(rows: Rows, source: Source, evidence: Evidence) -> None:
    """Of a state's action values, only that of the action taken has the step's target."""
    if rows.gradients.shape[1] == 1:
        return
    if np.mean(np.ptp(rows.gradients, axis=1) == 0) > 0.5:
        evidence.doubt(
            "The values of all of a state's actions are fitted to the same target.",
            "Select the value of the action that was taken, as with `gather`.",
        )
    rows = rows.where(np.count_nonzero(rows.gradients, axis=1) == 1)
    is_other = np.abs(rows.gradients).argmax(axis=1) != rows.actions
    if np.count_nonzero(is_other) >= max(_SEVERAL, 0.02 * len(rows)):
        expected = "The value of the action that was taken is fitted to the target."
        found = f"In {is_other.mean():.0%} of the steps, another action's value is fitted."
        evidence.accuse(faults.WRONG_TARGET, source, expected, found)


def check_objective(uses: list[Use], evidence: Evidence) -> bool:
    """Judge an actor that is trained through the critic. Return whether there is one."""
    critics = {use.layer for use in uses if use.is_critic}
    climbs = [use for use in uses if use.role == Role.OBJECTIVE and use.layer in critics]
    for use in climbs:
        evidence.checked.add(faults.REVERSED)
        if sum(record.gradients.sum() for record in use.records) > 0:
            expected = "The actor moves towards actions that the critic values more."
            found = "It moves towards those that the critic values less."
            evidence.accuse(faults.REVERSED, Source(ACTOR, use.line), expected, found)
    return bool(climbs)
