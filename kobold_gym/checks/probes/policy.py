"""Judging a policy by its choices on the `choices` probe, and on its mirror image.

A policy that learns slowly is still mostly its random start. That start is the same in two runs
with one seed, so it cancels when the rewards are swapped between them, and any learning shows.

For a continuous policy, the place of its action between the wrong point (0) and the right one (1)
stands in for the probability of the right action.
"""

import numpy as np

from ...support.arrays import Floats
from .. import faults
from ..faults import Doubt, Finding, finding
from .envs import action_position
from .tables import ACTION_HIGH, ACTION_LOW, ACTION_POINTS, N_IMMEDIATE, RIGHT_ACTIONS

N_CHOICES = len(RIGHT_ACTIONS)
# Only a little above chance, because an entropy bonus rightly keeps a policy soft.
_CLEAR_PREFERENCE = 0.55
# A policy opposes the rewards if they lower the better action's probability by this in every state.
_CLEAR_OPPOSITION = 0.1
# A policy that tries its other action less often than this may never find out that it pays.
_LEAST_EXPLORATION = 0.02
# Shifts of random sign have a sum of about their Euclidean norm. This many times that is a trend.
_TREND = 1.5
# A tanh that is not rescaled stops at −1, which is only 0.67 of the way to the lower point.
_LEAST_REACH = 0.7
_AT_BOUND = 0.02  # a tanh this near to its bound passes almost no gradient
_TRAIN_LONGER = "Make more updates, and shorten any warm-up."


def correct_action_probs(probs: Floats) -> Floats:
    """The probability, in each state of `choices`, of the action that is right there."""
    return np.asarray(probs[np.arange(N_CHOICES), RIGHT_ACTIONS])


def progress_to_correct_action(actions: Floats) -> Floats:
    """How far each continuous action is from the point that is wrong on `choices` to the right."""
    positions = action_position(actions)
    return np.where(np.array(RIGHT_ACTIONS) == 1, positions, 1 - positions)


def has_improved(p_correct: Floats, is_continuous: bool) -> bool:
    """Whether the policy clearly prefers the right action in every state."""
    if is_continuous:  # where the reward comes later, all of the nearer half pays the same
        return _reaches_both_points(p_correct) and bool((p_correct >= 0.5).all())
    return bool((p_correct > _CLEAR_PREFERENCE).all())


def judge_policy(
    p_correct: Floats, p_mirrored: Floats, has_trained: bool, is_continuous: bool
) -> Finding | Doubt:
    """Why a policy has not improved.

    Both arrays hold the probability of the action that is right on `choices`: `p_correct` after
    training there, and `p_mirrored` after training on `mirror`, where that action is wrong.
    """
    shift = p_correct - p_mirrored  # how far the rewards move the policy toward what they pay
    if np.isnan(shift).any():
        return Doubt("The policy has diverged.", "Lower the learning rate.")
    found = f"It prefers the better action in {(p_correct > 0.5).sum()} of {N_CHOICES} states."
    follows_rewards = _follows_rewards(shift) or _follows_rewards(shift[:N_IMMEDIATE])
    if is_continuous and follows_rewards and not _reaches_both_points(p_correct):
        return _short_reach(p_correct)
    if has_improved(p_correct[:N_IMMEDIATE], is_continuous):
        return Doubt(
            "The policy learns from immediate rewards, but not from those that come a step later.",
            f"{_TRAIN_LONGER} Refresh any target network more often. If that does not help, check "
            "that later rewards reach the return.",
        )
    if follows_rewards:
        return Doubt(
            f"The policy improves, but not far enough. {found}",
            f"{_TRAIN_LONGER} If it is noisy, or stops exploring early, lower the learning rate.",
        )
    expected = f"The policy learns which of two actions pays more, in each of {N_CHOICES} states."
    if has_trained and (shift[:N_IMMEDIATE] < -_CLEAR_OPPOSITION).all():
        moved = "It moves toward whichever action pays less."
        return finding(faults.NO_IMPROVEMENT, expected, f"{found} {moved}")
    if not has_trained:
        return Doubt(
            f"The policy has not improved, but nothing shows that training got far. {found}",
            f"{_TRAIN_LONGER} Check the learning rate.",
        )
    if is_continuous and (_is_at_bounds(p_correct) or _is_at_bounds(p_mirrored)):
        return Doubt(
            f"The policy's actions are stuck at the bounds. {found}",
            "Lower the actor's learning rate, or explore with more noise. Check that actions are "
            f"rescaled to the bounds, which are {ACTION_LOW} and {ACTION_HIGH}.",
        )
    if not is_continuous and _has_stopped_exploring(np.concatenate([p_correct, p_mirrored])):
        return Doubt(
            f"The policy has stopped exploring before it found the better actions. {found}",
            "Lower the learning rate, or add an entropy bonus to the policy's loss.",
        )
    moved = "Swapping the two actions' rewards does not move it toward the other action."
    return finding(faults.NO_IMPROVEMENT, expected, f"{found} {moved}")


def _reaches_both_points(progress: Floats) -> bool:
    """Whether a continuous policy comes near each point, where that point pays at once."""
    right_actions = np.array(RIGHT_ACTIONS[:N_IMMEDIATE])
    for action in (0, 1):
        if not np.median(progress[:N_IMMEDIATE][right_actions == action]) > _LEAST_REACH:
            return False
    return True


def _actions_from(progress: Floats) -> Floats:
    """The inverse of `progress_to_correct_action`."""
    positions = np.where(np.array(RIGHT_ACTIONS) == 1, progress, 1 - progress)
    first, second = ACTION_POINTS
    return np.asarray(first + positions * (second - first))


def _is_at_bounds(progress: Floats) -> bool:
    actions = _actions_from(progress)
    return bool(np.median(np.minimum(actions - ACTION_LOW, ACTION_HIGH - actions)) < _AT_BOUND)


def _short_reach(progress: Floats) -> Doubt:
    actions = _actions_from(progress)
    return Doubt(
        f"The policy follows the rewards, but its actions span only {actions.min():z.2f} to "
        f"{actions.max():z.2f}. The best are {ACTION_POINTS[0]:g} in some states and "
        f"{ACTION_POINTS[1]:g} in the others.",
        f"Check how actions are rescaled. The bounds are {ACTION_LOW} and {ACTION_HIGH}, so a tanh "
        "needs `low + (tanh + 1) / 2 * (high - low)`. A critic must get the same units from the "
        "buffer and from the actor, and `train` must return a policy in the environment's units. "
        "If all that is right, make more updates, or lower the weight of the entropy.",
    )


def _follows_rewards(shift: Floats) -> bool:
    """Whether the policy follows the rewards more than chance would, or never opposes them."""
    norm = float(np.linalg.norm(shift))
    return norm > 0 and bool(shift.min() >= 0 or shift.sum() > _TREND * norm)


def _has_stopped_exploring(probs: Floats) -> bool:
    if np.isin(probs, (0, 1)).all():  # a greedy policy does not show how its learner explores
        return False
    return bool(np.median(np.minimum(probs, 1 - probs)) < _LEAST_EXPLORATION)
