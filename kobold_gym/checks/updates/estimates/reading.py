"""Everything that a trace shows of a learner's critics and its actor."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ..scenario import Stage
from ..trace import Record, Stop, Trace
from .actors import Actor, read_actor
from .critics import Critic, read_critics
from .heads import Heads, actors_behind_noise, find_heads
from .premises import skips_steps
from .ratios import Ratios, read_ratios
from .returns import Return
from .rows import SEVERAL
from .unread import Unread, Why

# About one row in 25 is the last observation before a time limit. If more than this share lacks
# its value, that could look like a missing bootstrap.
_UNRECOGNISED_SHARE = 0.01


class Obstacle(Enum):
    """Why nothing at all was read."""

    LEARNER_RAISED = auto()
    NO_ANSWER = auto()
    UNREADABLE_ENVIRONMENT = auto()
    OTHER_SCENARIO = auto()
    NO_STEPS = auto()
    NO_TORCH = auto()
    UNRECOGNISED = auto()
    NO_UPDATE = auto()
    NOT_FINITE = auto()
    RANDOM_TARGETS = auto()
    SKIPS_STEPS = auto()
    NO_HEADS = auto()


class ActorKind(Enum):
    """How the learner's actor is trained."""

    POLICY_GRADIENT = auto()
    THROUGH_CRITIC = auto()  # as in DDPG and SAC
    FROM_ACTION_VALUES = auto()  # as in discrete SAC
    NONE = auto()  # as in DQN
    NOT_FOUND = auto()  # although a critic of states cannot act by itself


@dataclass(frozen=True)
class Reading:
    """The estimates from one trace.

    Attributes:
        records: Those that were made while the actor was neither shifted nor nudged. Where an
            optimiser maximises, their gradients are negated.
        noisy_actor_layers: For `RANDOM_TARGETS`, the layers of the actor.
        actor: The one that a policy gradient trains, if there is one.
    """

    trace: Trace
    records: list[Record]
    heads: Heads
    obstacle: Obstacle | None = None
    noisy_actor_layers: list[int] | None = None
    critics: tuple[Critic, ...] = ()
    actor_kind: ActorKind = ActorKind.NOT_FOUND
    actor: Actor | None = None
    ratios: Ratios | None = None

    @property
    def target(self) -> Return | None:
        """The first critic's target that could be read."""
        targets = [critic.target for critic in self.critics if isinstance(critic.target, Return)]
        return targets[0] if targets else None

    @property
    def advantage(self) -> Return | None:
        """The actor's advantage, if it could be read."""
        found = None if self.actor is None else self.actor.advantage
        return found if isinstance(found, Return) else None

    @property
    def untested_layer(self) -> int | None:
        """The layer that must be nudged, to see whether the actions follow it."""
        if self.actor is not None and self.actor.advantage == Unread(Why.ACTIONS_UNTESTED):
            return self.actor.layer
        for critic in self.critics:
            if critic.unsure_actions == Why.ACTIONS_UNTESTED:
                return critic.use.layer
        return None

    @property
    def has_frozen_layer(self) -> bool:
        """Whether a critic or the actor has had gradients, but has never changed."""
        layers = [critic.use.layer for critic in self.critics]
        layers += [] if self.actor is None else [self.actor.layer]
        return any(self.trace.layers[layer].is_frozen for layer in layers)


def read(trace: Trace) -> Reading:
    """Make every estimate that the trace allows."""
    records = []
    for record in trace.records:
        if record.stage == Stage.PLAIN and not trace.layers[record.layer].is_hidden:
            records.append(trace.as_descent(record))
    if obstacle := _obstacle(trace, records):
        return Reading(trace, records, find_heads([], trace.tables, True), obstacle)

    is_discrete = trace.environment.n_actions > 0
    heads = find_heads(records, trace.tables, is_discrete)
    reading = Reading(trace, records, heads)
    if skips_steps(records, trace.tables):
        return replace(reading, obstacle=Obstacle.SKIPS_STEPS)
    if not is_discrete and trace.scenario.actor_layers is None:
        layers = actors_behind_noise(heads, records, trace.tables)
        if layers is not None:
            return replace(reading, obstacle=Obstacle.RANDOM_TARGETS, noisy_actor_layers=layers)
    if not heads.critics and not heads.policies:
        return replace(reading, obstacle=Obstacle.NO_HEADS)

    critics = [
        replace(critic, target=_if_premises_hold(critic, trace))
        for critic in read_critics(heads, trace)
    ]
    reading = replace(reading, critics=tuple(critics), actor_kind=_actor_kind(heads, trace))
    return _with_actor(reading) if reading.actor_kind == ActorKind.POLICY_GRADIENT else reading


def _obstacle(trace: Trace, records: list[Record]) -> Obstacle | None:
    run = trace.run
    if (stop := Stop(run.stop).name) in Obstacle.__members__:
        return Obstacle[stop]
    if not run.n_steps:
        return Obstacle.NO_STEPS
    if not run.has_run_a_module:
        return Obstacle.NO_TORCH
    if run.n_unrecognised > _UNRECOGNISED_SHARE * run.n_recognised:
        return Obstacle.UNRECOGNISED
    if not records:
        return Obstacle.NO_HEADS if run.n_optimiser_steps else Obstacle.NO_UPDATE
    if not all(np.isfinite(record.gradients).all() for record in records):
        return Obstacle.NOT_FINITE
    return None


def _actor_kind(heads: Heads, trace: Trace) -> ActorKind:
    if any(use.width > 1 for use in heads.critics):
        # A loss may reach a target network too, but no optimiser holds that.
        has_actor = any(trace.layers[layer].is_optimised for layer in heads.other_layers)
        return ActorKind.FROM_ACTION_VALUES if has_actor else ActorKind.NONE
    if heads.climbs:
        return ActorKind.THROUGH_CRITIC
    return ActorKind.POLICY_GRADIENT if heads.policies else ActorKind.NOT_FOUND


def _with_actor(reading: Reading) -> Reading:
    trace, heads = reading.trace, reading.heads
    actors = {record.layer for record in heads.policies}
    has_one_reward = heads.other_layers <= actors and all(
        isinstance(critic.target, Return) for critic in reading.critics
    )
    actor = read_actor(heads.policies, trace, reading.target, has_one_reward)
    for critic in reading.critics[1:]:  # each may have a γ of its own
        found = actor.advantage
        if isinstance(found, Unread) or found.has_one_discount:
            break
        if isinstance(critic.target, Return):
            actor = read_actor(heads.policies, trace, critic.target, has_one_reward)
    if trace.scenario.states and trace.environment.n_actions <= 2:
        actor = replace(actor, advantage=Unread(Why.UNKNOWN_ACTIONS))
    if reading.target is None:
        actor = replace(actor, advantage=_unless_acting_late(actor.advantage, trace))
    if isinstance(actor.advantage, Unread):
        return replace(reading, actor=actor)
    return replace(reading, actor=actor, ratios=read_ratios(actor, actor.advantage, trace))


def _if_premises_hold(critic: Critic, trace: Trace) -> Return | Unread:
    is_reversed = isinstance(critic.target, Return) and critic.target.unit < 0
    if is_reversed and not trace.layers[critic.use.layer].descent:
        return Unread(Why.UNKNOWN_DIRECTION)
    return _unless_acting_late(critic.target, trace)


def _unless_acting_late(found: Return | Unread, trace: Trace) -> Return | Unread:
    """A return that starts late is right for a learner that is shown each observation late."""
    starts_late = isinstance(found, Unread) and found.why == Why.STARTS_LATE
    return Unread(Why.ACTS_LATE) if starts_late and trace.run.n_newest_seen < SEVERAL else found
