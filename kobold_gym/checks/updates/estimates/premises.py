"""What must be true of a learner before its gradients can be held against its steps.

The stand-in lies above the wrappers, but a script may still repeat, delay or renumber by itself.
"""

from dataclasses import replace

import numpy as np

from ..scenario import Stage
from ..trace import NONE, Record, Tables, Trace, has_gradient
from .regression import rank_correlation
from .unread import Why

_POSITIONS = 3  # at the start of an episode, where every position has many steps
_EXPECTED_STEPS = 10  # at a position, before their absence is believed
_MISSING = 0.25  # of the steps expected there; sampling alone does not leave so few
_CONSISTENT = 0.98  # of the rows; a few may be a buffer's blanks
_STANDARD_ERRORS = 4  # by which the actions must follow or oppose a nudge
_FEWEST_NUDGED = 20  # steps; with fewer, even actions that always follow would not show it


def skips_steps(records: list[Record], tables: Tables) -> bool:
    """Whether it learns from one position in the episodes, but not from the next.

    A learner that repeats each action does that: the observations in between reach no loss.
    """
    is_trained = np.zeros(len(tables.values), np.bool_)
    for record in records:
        is_trained[record.ids[has_gradient(record.gradients)]] = True
    is_trained[NONE] = False
    newest = np.flatnonzero(is_trained).max(initial=NONE)
    steps = np.flatnonzero(tables.predecessors[: newest + 1] == NONE)
    rate = 0.0
    for _ in range(_POSITIONS + 1):
        steps = steps[(steps != NONE) & (steps <= newest) & (tables.successors[steps] != NONE)]
        expected, found = rate * len(steps), np.count_nonzero(is_trained[steps])
        if expected >= _EXPECTED_STEPS and found < _MISSING * expected:
            return True
        rate, steps = found / max(len(steps), 1), tables.successors[steps]
    return False


def own_numbering(records: list[Record], trace: Trace) -> tuple[Tables, Why | None]:
    """The tables with the actions as a layer numbers them, and what is unsure about that.

    A learner that stores the wrong action looks like one that has its own numbers for them. Only
    its way of acting tells the two apart.
    """
    renumbered = _with_columns_as_actions(records, trace.tables)
    if np.array_equal(renumbered.actions, trace.tables.actions):
        return trace.tables, None
    for tables in (renumbered, trace.tables):
        response = response_to_nudges(trace, tables, None)
        if response == 1:
            return tables, None
    return renumbered, Why.ACTIONS_UNTESTED if response is None else Why.OTHER_ACTIONS


def _with_columns_as_actions(records: list[Record], tables: Tables) -> Tables:
    """The tables with each action's column in its place, if each has a column of its own.

    The column with the largest gradient is the action that a row is about. That cannot tell apart
    two logits, whose gradients are equal and opposite.
    """
    ids = np.concatenate([record.ids for record in records])
    gradients = np.concatenate([record.gradients for record in records])
    is_step = has_gradient(gradients) & (tables.successors[ids] != NONE)
    actions, columns = tables.actions[ids[is_step]], np.abs(gradients[is_step]).argmax(axis=1)
    renumbered, used, n_agreeing = tables.actions.copy(), [], 0
    for action in np.unique(actions):
        counts = np.bincount(columns[actions == action])
        renumbered[tables.actions == action] = counts.argmax()
        used.append(counts.argmax())
        n_agreeing += counts.max()
    if len(set(used)) < len(used) or n_agreeing < _CONSISTENT * len(actions):
        return tables
    return replace(tables, actions=renumbered)


def response_to_nudges(trace: Trace, tables: Tables, column: int | None) -> int | None:
    """1 if the actions followed the nudged outputs, −1 if they opposed them, and 0 if neither.

    None if too few were nudged. `column` is a Gaussian's mean or a single logit.
    """
    acting = trace.acting
    is_nudged = (acting.stages == Stage.NUDGED) & (tables.successors[acting.ids] != NONE)
    if np.count_nonzero(is_nudged) < _FEWEST_NUDGED:
        return None
    actions, outputs = tables.actions[acting.ids[is_nudged]], acting.outputs[is_nudged]
    if column is None:
        chance = 1 / outputs.shape[1]
        excess = np.mean(actions == outputs.argmax(axis=1)) - chance
        z_score = excess / np.sqrt(chance * (1 - chance) / len(actions))
    else:
        z_score = rank_correlation(actions, outputs[:, column]) * np.sqrt(len(actions))
    return int(np.sign(z_score)) if abs(z_score) > _STANDARD_ERRORS else 0
