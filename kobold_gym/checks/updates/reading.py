"""Everything that the recorded gradients show of a learner's critics and its actor."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from .. import faults
from .actors import Actor, are_logits, read_actors
from .critics import Role, check_objective, has_noisy_targets, read_critics, uses_of
from .episodes import Ending, Episodes
from .evidence import ACTOR, USE_CHECK_LEARNER, Evidence, Source
from .records import CONSTANT, Kind, Record
from .regression import EXACT
from .returns import Return, describe
from .rule import FAULTS_AT


@dataclass(frozen=True)
class Reading:
    """The evidence, the actor if its advantage could be read, and the layers that must learn."""

    evidence: Evidence
    actor: Actor | None = None
    layers: frozenset[int] = frozenset()


def read(records: list[Record], episodes: Episodes) -> Reading:
    """Judge the gradients that were recorded while the policy was not shifted."""
    evidence, tables, space = Evidence(), episodes.tables(), episodes.action_space
    assert space is not None
    if not all(np.isfinite(record.gradients).all() for record in records):
        evidence.doubt("A gradient was NaN or infinite.", "Find where the loss stops being finite.")
        return Reading(evidence)
    _check_overruns(records, episodes, evidence)

    is_discrete = isinstance(space, spaces.Discrete)
    values, policies = _split(records, is_discrete)
    uses = uses_of(values, tables)
    critic = read_critics(uses, tables, evidence)
    if critic is not None:
        describe(critic, evidence)
    critics = [use for use in uses if use.is_critic]
    layers = frozenset(use.layer for use in critics)
    if any(use.width > 1 for use in critics):  # of actions, as in DQN
        if policies:  # as in discrete SAC
            for fault in (faults.REVERSED, faults.ENTROPY_SIGN):
                evidence.unchecked[fault] = "the actor learns from action values, not from returns"
        return Reading(evidence, None, layers)

    # A layer with one output that is no critic may be a Gaussian's mean, or a single logit.
    value_layers = layers | {use.layer for use in uses if use.role == Role.BOOTSTRAP}
    others = [use for use in uses if use.layer not in value_layers]
    if not is_discrete or not policies:
        policies += [record for use in others if use.width == 1 for record in use.records]
    elif others and not critics:
        _doubt_critic(evidence)
    if not is_discrete and check_objective(uses, evidence):
        _note_actor_that_climbs(bool(policies), episodes, evidence)
        return Reading(evidence, None, layers)
    if critics and critic is None and not evidence.findings:
        return Reading(evidence)  # the advantage cannot be judged without the critic's scale

    actor = read_actors(policies, tables, space, critic, evidence)
    if actor is not None:
        describe(actor.advantage, evidence)
        layers |= {actor.layer}
        if critic is not None:
            _check_same_constant(critic, actor.advantage, evidence)
    if not evidence.findings:
        _doubt_missing_parts(bool(critics), bool(policies), actor, evidence)
    return Reading(evidence, actor, layers)


def _split(records: list[Record], is_discrete: bool) -> tuple[list[Record], list[Record]]:
    """The records that may be of values, and those that are surely of a policy."""
    values, policies = [], []
    for record in records:
        if not record.gradients.any():
            continue
        is_policy = are_logits(record) if is_discrete else record.gradients.shape[1] > 1
        if is_policy:
            policies.append(record)
        else:
            values.append(record)
    return values, policies


def _note_actor_that_climbs(has_gradient: bool, episodes: Episodes, evidence: Evidence) -> None:
    if not has_gradient:
        evidence.doubt(
            "A loss raises the critic's values, but its gradient reaches no actor.",
            "Give the critic the actor's own action in that loss, and do not detach it.",
        )
        return
    evidence.descriptions[ACTOR] = "trained through the critic"
    if episodes.setup.actor_layers:
        evidence.unchecked[faults.ENTROPY_SIGN] = "the actor is trained through the critic"


def _doubt_missing_parts(
    has_critic: bool, has_policy: bool, actor: Actor | None, evidence: Evidence
) -> None:
    """Reading one part must not pass for reading the whole learner."""
    if has_critic:
        if not has_policy:
            evidence.doubt(
                "A critic of states is trained, but no actor's output layer is.", USE_CHECK_LEARNER
            )
    elif actor is None:
        _doubt_critic(evidence)
    elif actor.advantage.rule.has_critic:
        evidence.doubt(
            "The advantage uses a critic, but that critic was not seen to be trained.",
            "See that the critic's loss is part of a call of `backward`.",
        )
    elif all(target.noise > EXACT for target in actor.advantage.targets):
        _doubt_critic(evidence)  # a critic that we did not answer for would leave such noise


def actor_layers_if_noisy(records: list[Record], episodes: Episodes) -> frozenset[int] | None:
    """For a learner such as SAC, whose targets have a random term, the layers of its actor."""
    if not isinstance(episodes.action_space, spaces.Box):
        return None
    tables = episodes.tables()
    uses = uses_of([record for record in records if record.gradients.shape[1] == 1], tables)
    if not has_noisy_targets(uses, tables):
        return None
    climbed = [use for use in uses if use.role == Role.OBJECTIVE]
    lines, critics = {use.line for use in climbed}, {use.layer for use in climbed}
    trained = {
        record.layer for record in records if record.line in lines and record.gradients.any()
    }
    return frozenset(trained - critics)


def _doubt_critic(evidence: Evidence) -> None:
    evidence.doubt(
        "No layer's gradient is that of a value fitted to the rewards. The critic may be "
        "distributional, or the learner may compute rewards of its own.",
        USE_CHECK_LEARNER,
    )


def _check_overruns(records: list[Record], episodes: Episodes, evidence: Evidence) -> None:
    """Name a learner that goes on stepping after an ending, and learns from that episode."""
    evidence.checked.add(faults.IGNORED)
    if not episodes.overruns:
        return
    predecessors = episodes.tables().predecessors
    first_line = records[0].line
    trained = set(np.concatenate([record.ids for record in records]).tolist())
    for step, ending in episodes.overruns.items():
        if step in trained or predecessors[step] in trained:
            flag = "terminated" if ending == Ending.TERMINATION else "truncated"
            expected = "After `terminated` or `truncated`, the environment is reset."
            found = f"`step` was called again after `{flag}`, and that episode was learnt from."
            evidence.accuse(faults.IGNORED, Source("training loop", first_line), expected, found)
            evidence.checked -= set(FAULTS_AT[Ending.TIME_LIMIT])
            return


def _check_same_constant(critic: Return, advantage: Return, evidence: Evidence) -> None:
    """A constant in the critic's gradient alone comes from the actor's loss, not from a reward."""
    if not (critic.rule.is_exact and advantage.rule.is_exact) or advantage.fit.factors is None:
        return
    kind = Kind(Ending.TERMINATION, 0)
    in_critic, in_advantage = (
        next((target for target in found.targets if target.kind == kind), None)
        for found in (critic, advantage)
    )
    if in_critic is None or in_advantage is None or in_advantage.differs({CONSTANT: 1}):
        return
    constant = in_critic.weights[CONSTANT]
    if constant > 0.01:
        evidence.accuse(
            faults.WRONG_TARGET,
            critic.rule.source,
            "At a termination: r[t]",
            f"At a termination: r[t] + {constant:.3g}",
            cause="The advantage is not detached, so the actor's loss trains the critic too.",
            fix="Multiply the log probability by `advantage.detach()`.",
        )
