"""One independent function for each fault. It takes a `Reading`, and gives a `Result`."""

from collections.abc import Callable

from ... import faults
from ..estimates.reading import Reading
from . import actor, endings, loop, targets
from .results import Result

CHECKS: dict[str, Callable[[Reading], Result]] = {
    faults.TRUNCATION: endings.truncation_as_termination,
    faults.NEXT_EPISODE: endings.bootstrap_from_next_episode,
    faults.RESET_STEP: loop.reset_step_stored,
    faults.TERMINATION: endings.bootstrap_past_termination,
    faults.OUT_OF_STEP: targets.rewards_out_of_step,
    faults.IGNORED: loop.time_limit_ignored,
    faults.SAME_STEP: endings.bootstrap_from_same_step,
    faults.ROLLOUT_END: endings.no_bootstrap_at_rollout_end,
    faults.CROSSES: endings.return_crosses_episodes,
    faults.WRONG_TARGET: targets.wrong_target,
    faults.BROADCAST: targets.loss_broadcast,
    faults.THROUGH_TARGET: targets.gradient_through_target,
    faults.ANOTHER_STEP: actor.advantage_of_another_step,
    faults.REVERSED: actor.policy_gradient_reversed,
    faults.ENTROPY_SIGN: actor.entropy_sign,
    faults.CLIPPING: actor.clipping_reversed,
    faults.CLIPPED_ACTION: actor.clipped_action_stored,
    faults.ACCUMULATE: loop.gradients_accumulate,
}
