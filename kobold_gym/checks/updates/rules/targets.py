"""The faults of a target or an advantage that do not lie at an ending."""

import numpy as np

from ..estimates.critics import Critic
from ..estimates.reading import Reading
from ..estimates.returns import Return
from ..estimates.rows import CONSTANT, SEVERAL, Kind
from ..estimates.targets import SMALLEST_MARGIN, Target
from ..estimates.unread import Unread, Why
from ..trace import Ending
from .endings import has_a_name, uses_own_value
from .formulas import place, side_by_side, spell
from .reasons import LESS_NOISE, not_read
from .results import (
    CRITIC,
    Named,
    NotApplicable,
    NotChecked,
    Part,
    Passed,
    Result,
    in_every_part,
    worst,
)

FIRST_REWARDS = {Why.STARTS_EARLY: "r[t-1]", Why.STARTS_LATE: "r[t+1]"}
OWN_REWARD_FIRST = "The return of step t starts with r[t], the reward for its own action."
_OTHER_ACTIONS = 0.02  # of the rows; a few may be a buffer's blanks
_SMALLEST_CONSTANT = 0.01  # a tenth of a reward; the actor's loss adds far more


def rewards_out_of_step(reading: Reading) -> Result:
    """The return starts a step early or late."""

    def check(part: Part) -> Result:
        if isinstance(part.found, Return) and part.found.has_own_reward:
            return NotChecked(
                "it learns from rewards of its own, and not from the environment's",
                "If it computes them from the observations, move that into a `gymnasium.Wrapper`.",
            )
        if isinstance(part.found, Return) or (part.name != CRITIC and reading.target is not None):
            return Passed()  # the critic has shown that the rewards are stored with their steps
        if part.found.why in FIRST_REWARDS:
            return Named(OWN_REWARD_FIRST, f"It starts with {FIRST_REWARDS[part.found.why]}.")
        return not_read(part.name, part.found)

    return in_every_part(reading, check)


def loss_broadcast(reading: Reading) -> Result:
    """Every row of a batch is paired with every row's target."""

    def check(part: Part) -> Result:
        if isinstance(part.found, Return) or part.found.why in FIRST_REWARDS:
            return Passed()
        if part.found.why != Why.SAME_FOR_BATCH:
            return not_read(part.name, part.found)
        if part.name == CRITIC:
            expected = "Each row's value is fitted to that row's target."
            return Named(expected, "Each row's value is fitted to the targets of the whole batch.")
        expected = "Each action's log probability is weighed by its own advantage."
        return Named(expected, "Every row of a batch has the batch's mean advantage.")

    return in_every_part(reading, check)


def gradient_through_target(reading: Reading) -> Result:
    """The value in the target is not detached."""
    for critic in reading.critics:
        if critic.has_target_gradient:
            expected = "The target is a constant, so only V[t] gets a gradient."
            found = "The value that the target bootstraps from gets one too."
            return Named(expected, found, CRITIC, critic.use.line)
    if reading.critics:
        return Passed()
    if reading.advantage is not None and not reading.advantage.rule.has_critic:
        return NotApplicable("it has no critic to bootstrap from")
    return NotChecked("no critic was seen to be trained")


def wrong_target(reading: Reading) -> Result:
    """The return breaks the rule in a way that has no name of its own."""
    results = [_trained_action(critic, reading) for critic in reading.critics]
    return worst([*results, in_every_part(reading, _formula), _constant(reading)])


def _formula(part: Part) -> Result:
    found = part.found
    if isinstance(found, Unread):
        if found.target is None or not found.is_exact or found.gamma >= -SMALLEST_MARGIN:
            return not_read(part.name, found)
        kind, weights = found.target.kind, found.target.significant()
        expected = "The weights of r[t+1] and V[t+1] add up to a γ between 0 and 1."
        return Named(expected, f"{place(kind)}, less the state's value: {spell(weights, kind)}")
    if part.name == CRITIC and found.unit < 0:
        return Named(
            "The value moves towards the reward.",
            "It moves away from it.",
            cause="The critic's loss has the wrong sign.",
            fix="Minimise `(value - target) ** 2`.",
        )
    if (breach := _first_breach(found)) is not None:
        expected, seen = side_by_side(breach, found)
        if found.is_exact:
            return Named(expected, seen)
        reason = f"the {part.name} could be read only roughly, and seems wrong. {seen}. "
        return NotChecked(f"{reason}Expected: {expected.partition(': ')[2]}", LESS_NOISE, True)
    # The least of these faults is one power of γ too many or too few.
    gamma = found.rule.gamma
    if found.gamma_margin > max(gamma * (1 - gamma), SMALLEST_MARGIN):
        return NotChecked(f"the {part.name} has too much noise for a wrong power of γ to show")
    return Passed()


def _first_breach(found: Return) -> Target | None:
    rule, at_time_limit = found.rule, found.breach_at(Ending.TIME_LIMIT)
    # That puts the last observation's weight on the step before it, in every formula there.
    is_displaced = at_time_limit is not None and uses_own_value(at_time_limit, rule)
    for target in found.targets:
        is_accounted_for = is_displaced and target.kind.ending == Ending.TIME_LIMIT
        if not is_accounted_for and not rule.holds_within_episode(target):
            return target
        if target is found.breach_at(target.kind.ending) and not has_a_name(target, rule):
            return target
    return None


def _trained_action(critic: Critic, reading: Reading) -> Result:
    """Of a state's action values, only that of the action taken has the step's target."""
    if critic.use.width == 1 or critic.target == Unread(Why.ACTS_LATE):
        return Passed()
    if reading.trace.scenario.states:
        return NotChecked("a Discrete observation does not tell which action was taken in it")
    if critic.unsure_actions is not None:
        return not_read(CRITIC, Unread(critic.unsure_actions))
    rows = critic.rows.where(np.count_nonzero(critic.rows.gradients, axis=1) == 1)
    is_other = np.abs(rows.gradients).argmax(axis=1) != rows.actions
    if np.count_nonzero(is_other) < max(SEVERAL, _OTHER_ACTIONS * len(rows)):
        return Passed()
    if reading.trace.scenario.under_wrappers:
        return NotChecked("its wrappers, which had to run, may change its actions")
    return Named(
        "The value of the action that was taken is fitted to the target.",
        f"In {is_other.mean():.0%} of the steps, another action's value is fitted.",
        CRITIC,
        critic.use.line,
        cause="The loss selects the best action's value, or the stored action is not the one that "
        "was passed to `step`.",
        fix="Store the action that was taken, and select its value with `gather`.",
    )


def _constant(reading: Reading) -> Result:
    """A constant in the critic's gradient alone comes from the actor's loss, not from a reward."""
    target, advantage, kind = reading.target, reading.advantage, Kind(Ending.TERMINATION, 0)
    if target is None or advantage is None or advantage.fit.factors is None:
        return Passed()
    in_critic, in_advantage = target.at(kind), advantage.at(kind)
    if in_critic is None or in_advantage is None or in_advantage.differs({CONSTANT: 1}):
        return Passed()
    constant = in_critic.weights[CONSTANT]
    if not (target.is_exact and advantage.is_exact) or constant <= _SMALLEST_CONSTANT:
        return Passed()
    return Named(
        "At a termination: r[t]",
        f"At a termination: r[t] + {constant:.3g}",
        CRITIC,
        reading.critics[0].use.line,
        cause="The advantage is not detached, so the actor's loss trains the critic too.",
        fix="Multiply the log probability by `advantage.detach()`.",
    )
