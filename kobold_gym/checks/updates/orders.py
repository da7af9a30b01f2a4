"""Within one attempt: what to capture next, given what has been read so far."""

from dataclasses import replace

import numpy as np

from .. import faults
from .estimates.actors import Actor
from .estimates.reading import ActorKind, Obstacle, Reading
from .estimates.returns import Return
from .estimates.unread import Unread
from .judgement import Judgement
from .rules.results import parts_of
from .scenario import MOST_OPTIMISER_STEPS, MOST_STEPS, SHORT_EPISODES, Order, Stage
from .trace import NONE, Run, Stop

_FIRST_READING = 300  # different steps that have been learnt from: about 30 of each kind
_LAST_READING = 8000  # if a return has been read, and no fault is certain yet
_LAST_POOR_READING = 2000  # otherwise, when more steps seldom help
_LAST_READING_OF_STATES = 600  # few steps of a rollout are different ones
_FIRST_LOOK = 40  # optimiser steps; by then an output layer has had a gradient, if any ever will
_ACTOR_DELAY = 8  # optimiser steps; an actor is often trained once for every two to four of them
_SHIFTED_ROWS = 400  # of which about half have an advantage whose sign is clear
_LONG_EPISODE_FACTOR = 5  # in long episodes, few rows are near an ending
_SAME_ROLLOUT_FACTOR = 4  # more epochs on the same rollout cost little, and pin the clip range
_LONGEST_REAL_LIMIT = 2000  # steps; a longer episode would take too long
_NUDGED_STEPS = 150  # enough for a correlation of 0.4 to show
_LOGIT_SHIFT = 0.5  # most ratios then lie between 0.5 and 1.6
_NUDGE_FACTOR = 10  # times the shift, so that the nudge decides most actions
# What is ordered may never come, as when a large ratio makes the learner end its update. So a later
# stage ends once the steps have grown by this factor, and this many more.
_PATIENCE_FACTOR, _PATIENCE_STEPS, _PATIENCE_OPTIMISER_STEPS = 3, 2400, 10

FIRST_ORDER = Order(trained_steps=_FIRST_READING, latest_optimiser_step=_FIRST_LOOK)


def next_order(judgement: Judgement, order: Order) -> Order | None:
    """The order that follows this one, or None if the attempt has shown all that it can."""
    reading, run = judgement.reading, judgement.reading.trace.run
    if order.stage == Stage.PLAIN:
        is_first_look = run.stop == Stop.ORDER_OVERDUE and order == FIRST_ORDER
        if is_first_look and _has_started_well(reading):
            return replace(order, latest_optimiser_step=MOST_OPTIMISER_STEPS)
        may_yet_have_actor = reading.actor_kind in (ActorKind.NONE, ActorKind.NOT_FOUND)
        if reading.critics and may_yet_have_actor and 0 < run.n_optimiser_steps < _ACTOR_DELAY:
            if run.stop == Stop.ORDER_MET:
                return Order(optimiser_steps=_ACTOR_DELAY, latest_step=_latest_step(run))
        elif run.stop == Stop.ORDER_MET and _wants_more(judgement):
            n_steps = min(2 * run.n_trained_steps, _LAST_READING)
            return Order(trained_steps=n_steps, weighed_layers=_noisy_critics(reading))
    if reading.obstacle is not None:
        return None

    latest_step = _latest_step(run)
    if order.stage == Stage.PLAIN and _may_count_steps(judgement):
        n_steps = run.n_envs * reading.trace.environment.time_limit
        return Order(Stage.REAL_LIMIT, latest_step=min(MOST_STEPS, latest_step + n_steps))
    is_unsettled = run.n_optimiser_steps and (reading.has_frozen_layer or not run.has_stepped_twice)
    actor = reading.actor
    if order.stage < Stage.SHIFTED and (actor is not None or is_unsettled):
        n_optimiser_steps = run.n_optimiser_steps + 2 if is_unsettled else 0  # one for each network
        following = Order(Stage.SHIFTED, optimiser_steps=n_optimiser_steps, latest_step=latest_step)
        return following if actor is None else _with_shift(following, actor, reading)
    if order.stage == Stage.SHIFTED and is_unsettled and run.stop == Stop.ORDER_MET:
        n_optimiser_steps = 2 * run.n_optimiser_steps + _PATIENCE_OPTIMISER_STEPS
        return replace(order, stage=Stage.WAITING, optimiser_steps=n_optimiser_steps)
    if order.stage == Stage.NUDGED or reading.untested_layer is None:
        return None
    return Order(
        Stage.NUDGED,
        nudged_steps=_NUDGED_STEPS,
        latest_step=latest_step,
        layer=reading.untested_layer,
        column=None if actor is None else actor.column,
        size=_NUDGE_FACTOR * (_LOGIT_SHIFT if actor is None else _shift(actor)),
    )


def _latest_step(run: Run) -> int:
    return min(MOST_STEPS, _PATIENCE_FACTOR * run.n_steps + _PATIENCE_STEPS)


def _may_count_steps(judgement: Judgement) -> bool:
    """Whether it may lack a bootstrap only because it knows a time limit by its real length."""
    trace = judgement.reading.trace
    is_near = trace.scenario.time_limit < trace.environment.time_limit <= _LONGEST_REAL_LIMIT
    is_played = not (trace.run.has_own_time_limit or trace.scenario.states)
    return faults.TRUNCATION in judgement.named and is_near and is_played


def _has_started_well(reading: Reading) -> bool:
    """At the first look, few steps may have been learnt from, so only some obstacles are final."""
    is_early = reading.obstacle in (Obstacle.NO_HEADS, Obstacle.SKIPS_STEPS)
    return reading.obstacle is None or (is_early and reading.trace.run.n_trained_steps > 0)


def _wants_more(judgement: Judgement) -> bool:
    returns = [part.found for part in parts_of(judgement.reading) if isinstance(part.found, Return)]
    enough = _LAST_READING if returns and not judgement.named else _LAST_POOR_READING
    if judgement.reading.trace.scenario.states:
        enough = _LAST_READING_OF_STATES
    n_steps = [judgement.reading.trace.run.n_trained_steps]
    for critic in judgement.reading.critics:  # an actor may have had a whole rollout before it
        n_steps.append(len(np.unique(np.concatenate([item.ids for item in critic.use.records]))))
    if max(n_steps) >= _LAST_READING or min(n_steps) >= enough:
        return False
    has_question = any(question.needs_more for question in judgement.open_questions)
    return has_question or any(found.wants_more for found in returns)


def _noisy_critics(reading: Reading) -> list[int]:
    layers = set()
    for critic in reading.critics:
        if isinstance(critic.target, Unread) or not critic.target.is_exact:
            layers.add(critic.use.layer)
    return sorted(layers)


def _with_shift(order: Order, actor: Actor, reading: Reading) -> Order:
    trace, n_rows = reading.trace, _SHIFTED_ROWS
    has_own_limit = trace.run.has_own_time_limit and (trace.tables.overruns == NONE).all()
    if has_own_limit or trace.scenario.time_limit > SHORT_EPISODES:
        n_rows *= _LONG_EPISODE_FACTOR
    elif len({record.clock for record in actor.records}) == 1:
        n_rows *= _SAME_ROLLOUT_FACTOR
    return replace(
        order, shifted_rows=n_rows, layer=actor.layer, column=actor.column, size=_shift(actor)
    )


def _shift(actor: Actor) -> float:
    """How far to move the actor's outputs, so that many ratios leave any usual clip range.

    For a Gaussian's mean, that is as far as a typical sample lies from it.
    """
    if actor.gaussian is None or not len(actor.rows):
        return _LOGIT_SHIFT
    return float(np.median(np.abs(actor.gaussian.deviations(actor.rows))))
