"""The faults of the training loop: which steps it stores, when it resets, and its optimiser."""

import numpy as np

from ..estimates.reading import Reading
from ..estimates.returns import Return
from ..estimates.rows import SEVERAL
from ..trace import NONE, Ending, Record, Tables, has_gradient
from .endings import without_time_limit
from .reasons import BY_TRAINING, DETACH
from .results import ADVANTAGE, CRITIC, Named, NotChecked, Passed, Result, parts_of, worst


def reset_step_stored(reading: Reading) -> Result:
    """No action is taken in an episode's last observation, so nothing may be learnt there."""
    tables = reading.trace.tables
    results: list[Result] = []
    for critic in reading.critics:
        if critic.has_own_target_gradient:
            reason = "the gradient through the target reaches each episode's last observation"
            results.append(NotChecked(reason, DETACH))
        else:
            results.append(_last_observations(critic.use.records, tables, CRITIC))
    if reading.actor is not None and reading.actor.direction:
        results.append(_last_observations(reading.actor.records, tables, ADVANTAGE))
    result = worst(results or [NotChecked("neither a critic nor an actor could be read")])
    # A step's state may reach the network under the number that we gave to a last one.
    is_exact = all(
        isinstance(part.found, Return) and part.found.is_exact for part in parts_of(reading)
    )
    if isinstance(result, Named) and reading.trace.scenario.states and not is_exact:
        return NotChecked(
            "it seems to learn from last observations, but its states may be renumbered or its "
            "buffer may hold earlier episodes",
            "Give state k the k-th place in the one-hot vector, and start with an empty buffer.",
        )
    if isinstance(result, Named) and reading.trace.environment.is_reset_assumed:
        return NotChecked(
            "it learns from the step after an ending, and its vector environment does not say "
            "whether that step only resets",
            "Set the environment's `metadata['autoreset_mode']`, and check again.",
        )
    return result


def time_limit_ignored(reading: Reading) -> Result:
    """The learner steps on after an episode has ended, and learns from that episode."""
    trace, tables = reading.trace, reading.trace.tables
    is_trained = np.zeros(len(tables.values), np.bool_)
    for record in reading.records:
        is_trained[record.ids] = True
    is_trained[NONE] = False
    endings = tables.overruns[
        (tables.overruns != NONE) & (is_trained | is_trained[tables.predecessors])
    ]
    if not len(endings):
        if np.count_nonzero(tables.endings == Ending.TIME_LIMIT) >= SEVERAL:
            return Passed()
        if trace.scenario.states:
            return without_time_limit(reading)
        return NotChecked("too few episodes reached a time limit", needs_more=True)

    is_termination = Ending.TERMINATION in endings
    if not is_termination and not trace.environment.time_limit:
        return without_time_limit(reading)
    has_reset = (tables.next_starts[tables.endings != Ending.ROLLOUT_END] != NONE).any()
    if not has_reset and (trace.environment.is_own_class or trace.environment.has_own_wrappers):
        return NotChecked(
            "it never resets, which is right only if its environment does that by itself",
            f"Use `gymnasium.wrappers.Autoreset`, or reset in the training loop. {BY_TRAINING}",
        )
    flag = "terminated" if is_termination else "truncated"
    expected = "After `terminated` or `truncated`, the environment is reset."
    found = f"`step` was called again after `{flag}`, and that episode was learnt from."
    return Named(expected, found, "training loop", reading.records[0].line)


def gradients_accumulate(reading: Reading) -> Result:
    """An optimiser steps on gradients that it has already used."""
    run = reading.trace.run
    if run.accumulating_line is not None:
        expected = "Each optimiser step uses only the gradients since the step before."
        found = "An output layer's `.grad` still held the previous update's gradient."
        return Named(expected, found, "optimiser", run.accumulating_line)
    if run.has_stepped_twice:
        return Passed()
    return NotChecked("no torch optimiser was seen to step twice")


def _last_observations(records: list[Record], tables: Tables, where: str) -> Result:
    ids = np.concatenate([record.ids for record in records])
    ids = np.unique(ids[has_gradient(np.concatenate([record.gradients for record in records]))])
    ends = tables.endings != Ending.ROLLOUT_END
    count = np.count_nonzero(ends[ids] & (tables.successors[ids] == NONE))
    if count >= SEVERAL:
        expected = "An episode's last observation starts no step, so it gets no gradient."
        found = f"The last observations of {count} episodes were trained on."
        return Named(expected, found, where, records[0].line)
    # A stored reset step would be drawn as often as the step before it.
    if np.count_nonzero(ends[tables.successors[ids]]) < SEVERAL**2:
        return NotChecked(f"the {where} was trained on too few episodes", needs_more=True)
    return Passed()
