"""Reading a critic's target from the gradient at its values."""

from dataclasses import dataclass, replace

import numpy as np

from ..trace import NONE, Ending, Record, Tables, Trace, has_gradient
from .heads import Heads, Role, Use, errors_of, unsaturated
from .premises import own_numbering
from .returns import Return, read_return
from .rows import SEVERAL, Rows, rows_of
from .unread import Unread, Why

_MAIN_SHARE = 0.5  # of the largest use's rows; a call for first steps alone has too few kinds
_WEIGHING_GAIN = 0.5  # dividing by the rows' weights must cut the noise to this, to be worth rows


@dataclass(frozen=True)
class Critic:
    """One use of a layer that fits values to a target.

    Attributes:
        rows: Its rows that are near an ending, each step once.
        unsure_actions: Why the numbers of the actions in `rows` may be wrong, if they may.
        has_own_target_gradient: Whether these very values are also part of its target, undetached.
        has_target_gradient: Whether any values of its layer are, in the same loss.
    """

    use: Use
    rows: Rows
    target: Return | Unread
    unsure_actions: Why | None
    has_own_target_gradient: bool
    has_target_gradient: bool


def read_critics(heads: Heads, trace: Trace) -> list[Critic]:
    """Read every critic."""
    most_rows = max((use.n_rows for use in heads.critics), default=0)
    tables, critics = trace.tables, []
    for use in heads.critics:
        if use.role == Role.PREDICTION and use.n_rows < _MAIN_SHARE * most_rows:
            continue
        own_tables, unsure = own_numbering(use.records, trace) if use.width > 1 else (tables, None)
        rows = unsaturated(rows_of(use.records, own_tables).with_gradient()).distinct()
        same_loss = [
            rest for rest in heads.uses if (rest.layer, rest.line) == (use.layer, use.line)
        ]
        in_target = [other for other in same_loss if _has_gradient_in_target(other, tables)]
        is_in_target = any(other is use for other in in_target)
        target = _target(use, rows, tables)
        critics.append(Critic(use, rows, target, unsure, is_in_target, bool(in_target)))
    if any(isinstance(critic.target, Return) for critic in critics):
        # Beside a true critic, such a head predicts the reward that led to its observation.
        return [critic for critic in critics if critic.target != Unread(Why.STARTS_EARLY)]
    return critics


def _target(use: Use, rows: Rows, tables: Tables) -> Return | Unread:
    if use.role == Role.BROADCAST:
        return Unread(Why.SAME_FOR_BATCH)
    if use.role == Role.BOTH:
        return Unread(Why.MIXED)
    target = read_return(rows, errors_of(rows), is_critic=True)
    weighed = [
        _unweighted(record) for record in use.records if np.isfinite(record.curvatures).all()
    ]
    if not weighed or (isinstance(target, Return) and target.is_exact):
        return target
    rows = rows_of(weighed, tables).with_gradient().distinct()
    unweighted = read_return(rows, errors_of(rows), is_critic=True)
    noise = target.fit.noise if isinstance(target, Return) else 1.0
    is_better = isinstance(unweighted, Return) and unweighted.fit.noise < _WEIGHING_GAIN * noise
    return unweighted if is_better else target


def _unweighted(record: Record) -> Record:
    """The record with each row's weight divided out. A Huber loss has none where it is straight."""
    weights = np.abs(record.curvatures)
    weights[~has_gradient(weights[:, None])] = np.inf
    return replace(record, gradients=record.gradients / weights[:, None])


def _has_gradient_in_target(use: Use, tables: Tables) -> bool:
    if use.role in (Role.BOOTSTRAP, Role.BOTH):
        return True
    if use.role == Role.OBJECTIVE:
        return False
    # An observation in which no action has been taken yet can have no target of its own.
    newest: set[int] = set()
    for record in use.records:
        ids = record.ids[has_gradient(record.gradients) & (record.ids != NONE)]
        successors = tables.successors[ids]
        is_newest = (successors == NONE) | (successors >= record.clock)
        follows_step = tables.predecessors[ids] != NONE
        newest.update(ids[is_newest & follows_step & (tables.endings[ids] == Ending.ROLLOUT_END)])
    return len(newest) >= SEVERAL
