"""The faults of an actor."""

import numpy as np

from ..estimates.actors import Actor, stretches_of_clipped
from ..estimates.ratios import Clipping
from ..estimates.reading import ActorKind, Reading
from ..estimates.regression import EXACT
from ..estimates.returns import Return
from ..estimates.unread import Unread, Why
from .reasons import BY_TRAINING, not_read
from .results import ACTOR, ADVANTAGE, Named, NotApplicable, NotChecked, Passed, Result
from .targets import FIRST_REWARDS, OWN_REWARD_FIRST

SMALLEST_ENTROPY = 1e-4  # a smaller weight is in no use, and rounding could give it
_CLIPPED_ROWS = 12  # a median of fewer could be chance
_WIDEST_STRETCH = 0.04  # a typical sample lies further beyond the bound than this share
# PPO drops a row whose stored log probability is still the sample's, as its ratio is far from 1.
_DROPPED_SHARE = 0.15  # more than a correct PPO drops in the update that first sees a step
_UNSHIFTED = NotChecked("the actor was not seen after its policy had changed")
_UNUSUAL = NotChecked("the actor's gradient could not be read once its policy had changed")
_ROUGH = NotChecked("the advantage could be read only roughly")


def advantage_of_another_step(reading: Reading) -> Result:
    """An action is weighed by the advantage of another row."""
    actor = reading.actor
    if actor is None:
        return _without_policy_gradient(reading)
    if not isinstance(actor.advantage, Unread):
        return Passed()
    why = actor.advantage.why
    if reading.target is not None and why in FIRST_REWARDS:
        return Named(
            OWN_REWARD_FIRST, f"It starts with {FIRST_REWARDS[why]}.", ADVANTAGE, actor.line
        )
    if why == Why.UNRELATED:
        expected = "The actor's gradient at step t follows the return of step t."
        found = "It follows none of that step's rewards, though the critic's target does."
        return Named(expected, found, ADVANTAGE, actor.line)
    return not_read(ADVANTAGE, actor.advantage)


def policy_gradient_reversed(reading: Reading) -> Result:
    """The actor descends its objective."""
    actor = reading.actor
    if reading.actor_kind == ActorKind.THROUGH_CRITIC:
        return _direction_through_critic(reading)
    if actor is None:
        return _without_policy_gradient(reading)
    if isinstance(actor.advantage, Unread):
        return not_read(ADVANTAGE, actor.advantage)
    if actor.advantage.unit > 0:
        return Passed()
    expected = "An action with a positive advantage becomes more likely."
    return Named(expected, "It becomes less likely.", ACTOR, actor.line)


def entropy_sign(reading: Reading) -> Result:
    """The loss rewards a narrow policy."""
    actor, ratios = reading.actor, reading.ratios
    has_random_targets = reading.trace.scenario.actor_layers is not None
    if reading.actor_kind == ActorKind.THROUGH_CRITIC and has_random_targets:
        return NotChecked("the check made the rewards so large that they hide its entropy term")
    if actor is None:
        return _without_policy_gradient(reading)
    if actor.gaussian is not None:
        return NotChecked("a Gaussian's entropy does not depend on its mean")
    if ratios is None or ratios.entropy is None:
        return _without_ratios(actor, reading)
    if ratios.entropy < -max(ratios.entropy_margin, SMALLEST_ENTROPY):
        expected = "The loss subtracts the policy's entropy, which keeps it exploring."
        return Named(expected, "The loss adds the entropy.", ACTOR, actor.line)
    is_clear = ratios.entropy_margin < max(ratios.entropy, SMALLEST_ENTROPY)
    return Passed() if is_clear else _ROUGH


def clipping_reversed(reading: Reading) -> Result:
    """PPO's ratio is clipped on the wrong side."""
    actor, ratios = reading.actor, reading.ratios
    if actor is None:
        return _without_policy_gradient(reading)
    if ratios is None or ratios.clipping == Clipping.UNCLEAR:
        return _without_ratios(actor, reading)
    match ratios.clipping:
        case Clipping.OUTWARD:
            return Passed()
        case Clipping.NO_RATIO:
            return NotApplicable("its loss has no ratio of probabilities")
        case Clipping.NEVER:
            return NotChecked("the loss was not seen to clip a ratio")
        case Clipping.INWARD:
            found = "It vanishes where A > 0 and the ratio is low, or A < 0 and it is high."
        case _:
            found = "It vanishes wherever the ratio is out of range, whatever the sign of A."
    expected = (
        "The gradient vanishes only where A > 0 and the ratio is high, or A < 0 and it is low."
    )
    return Named(expected, found, ACTOR, actor.line)


def clipped_action_stored(reading: Reading) -> Result:
    """The log probability is that of the action after it was clipped."""
    actor = reading.actor
    if reading.trace.environment.n_actions:
        return NotApplicable("its actions are discrete")
    if actor is None:
        return _without_policy_gradient(reading)
    if isinstance(actor.advantage, Unread):
        return not_read(ADVANTAGE, actor.advantage)
    stretches = stretches_of_clipped(actor, actor.advantage)
    if stretches is None:
        return NotApplicable("it clipped no action by itself")
    if len(stretches) < _CLIPPED_ROWS:
        return NotChecked("too few actions were clipped", needs_more=True)
    margin = max(EXACT, actor.advantage.fit.noise / 2)
    if margin > _WIDEST_STRETCH:
        return _ROUGH
    if np.median(np.abs(stretches - 1)) < margin or np.mean(stretches == 0) > _DROPPED_SHARE:
        expected = "The log probability is that of the sample, before it is clipped to the bounds."
        return Named(expected, "It is that of the clipped action.", ACTOR, actor.line)
    return Passed()


def _without_policy_gradient(reading: Reading) -> Result:
    match reading.actor_kind:
        case ActorKind.NONE:
            return NotApplicable("it has no actor")
        case ActorKind.THROUGH_CRITIC:
            return NotApplicable("its actor is trained through the critic")
        case ActorKind.FROM_ACTION_VALUES:
            return NotChecked("its actor learns from action values, and not from returns")
    return NotChecked(
        "a critic is trained, but no actor's output layer was found", BY_TRAINING, True
    )


def _without_ratios(actor: Actor, reading: Reading) -> NotChecked:
    if isinstance(actor.advantage, Unread):
        return not_read(ADVANTAGE, actor.advantage)
    if reading.ratios is None:
        return _UNSHIFTED
    is_one_logit = actor.gaussian is None and actor.column is not None
    return NotChecked("the policy has a single logit") if is_one_logit else _UNUSUAL


def _direction_through_critic(reading: Reading) -> Result:
    layers = reading.trace.layers
    actors = {record.line: layers[record.layer] for record in reading.heads.policies}
    climbs = [use for use in reading.heads.climbs if use.line in actors]
    if not climbs:
        return NotChecked(
            "a loss moves the critic's values, but its gradient reaches no actor",
            "Give the critic the actor's own action in that loss, and do not detach it.",
        )
    # Any other critic may be one of costs, which the actor rightly lowers.
    of_rewards = {
        critic.use.layer for critic in reading.critics if isinstance(critic.target, Return)
    }
    climbs = [use for use in climbs if use.layer in of_rewards]
    if not climbs:
        return NotChecked("the actor's direction cannot be read without the critic's target")
    for use in climbs:
        # The critic's records have the sign of its own optimiser, but here the actor's counts.
        slope = sum(record.gradients.sum() for record in use.records)
        slope *= layers[use.layer].descent or 1
        if slope * actors[use.line].descent > 0:
            expected = "The actor moves towards actions that the critic values more."
            found = "It moves towards those that the critic values less."
            return Named(expected, found, ACTOR, use.line)
        if slope > 0 and not actors[use.line].descent:
            return not_read("actor's loss", Unread(Why.UNKNOWN_DIRECTION))
    return Passed()
