"""What looks wrong with a learner, but is no fault that has a name. Each keeps it from passing."""

from collections.abc import Iterator

import numpy as np

from ..estimates.heads import Role
from ..estimates.reading import Reading
from ..estimates.regression import EXACT
from .reasons import BY_TRAINING, unknown_outputs
from .results import NotChecked


def doubts_about(reading: Reading) -> Iterator[NotChecked]:
    """The doubts that a reading leaves."""
    if reading.has_frozen_layer:
        yield NotChecked(
            "an output layer got gradients, but its weights never changed",
            "See that an optimiser holds it, and that `step` follows `backward` with no "
            "`zero_grad` between them. A line search, as in TRPO, finds no gain on made-up "
            f"outputs. {BY_TRAINING}",
        )
    climbed = {use.layer: use.line for use in reading.heads.uses if use.role == Role.OBJECTIVE}
    fitted = {critic.use.layer for critic in reading.critics}
    for use in reading.heads.uses:
        if use.layer not in fitted and climbed.get(use.layer, use.line) != use.line:
            reason = "the actor follows a critic whose gradient follows no reward"
            yield NotChecked(reason, BY_TRAINING, needs_more=True)
    for critic in reading.critics:
        is_alike = np.ptp(critic.rows.gradients, axis=1) == 0
        if critic.use.width > 1 and 2 * np.count_nonzero(is_alike) > len(is_alike):
            yield NotChecked(
                "the values of all of a state's actions are fitted to the same target",
                "Select the value of the action that was taken, as with `gather`.",
            )
    if not reading.critics:
        yield from _doubts_without_critic(reading)


def _doubts_without_critic(reading: Reading) -> Iterator[NotChecked]:
    """Reading the actor must not pass for reading the whole learner."""
    advantage = reading.advantage
    if reading.actor is None or advantage is None:
        return
    others = [use for use in reading.heads.uses if use.layer != reading.actor.layer]
    if reading.trace.environment.n_actions and any(use.role == Role.UNKNOWN for use in others):
        reason = "a layer of values is trained, but its gradient follows no reward"
        yield NotChecked(reason, BY_TRAINING, needs_more=True)
    elif advantage.rule.has_critic:
        yield NotChecked(
            "the advantage uses a critic, but that critic was not seen to be trained",
            "See that the critic's loss is part of a call of `backward`.",
            needs_more=True,
        )
    elif all(target.noise > EXACT for target in advantage.targets):
        reason = (
            "the advantage has a term that the rewards do not explain, such as a moving baseline"
        )
        yield NotChecked(reason + unknown_outputs(reading.trace), BY_TRAINING, needs_more=True)
