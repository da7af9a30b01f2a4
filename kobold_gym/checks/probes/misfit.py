"""What to say about a critic that neither passes nor shows a fault for certain.

The one-step error of a state is r + γ V(s') − V(s), with the critic's own V on both sides. Unlike
the gap to the true value, it is large only in the states whose own target is wrong.
"""

import numpy as np

from ...support.arrays import Array, Floats
from ..faults import Doubt, StateRow
from .hypotheses import TOLERANCE, Fit, transitions
from .tables import VALUES, Episode

TRAIN_LONGER = (
    "Make more updates, refresh any target network more often, and let the learning rate fall to 0."
)
_BUG_OR_SLOW = (
    "To tell a bug from slow learning, train for twice as long and let the learning rate fall to "
    "0: the errors of a bug stay."
)
# Values that spread by less than this share of the true ones' spread are nearly constant.
_CONSTANT_SHARE = 0.1
# A target network that keeps its random start adds less than this share of the next state's value.
_FROZEN_SHARE = 0.25
_NEAR_MISS = 2  # errors within this many times the tolerance point to no bug in particular
_PLACES = ("the last step", "the second-last step", "the third-last step")


def describe_state(state: int) -> str:
    """A state of `values` in words."""
    episode = _episode_of(state)
    if len(episode.states) == 1:
        return "the only step before a termination"
    steps_left = len(episode.states) - 1 - episode.states.index(state)
    ending = "a time limit" if episode.truncated else "a termination"
    return f"{_PLACES[steps_left]} before {ending}"


def state_rows(values: Floats, correct: Fit) -> tuple[StateRow, ...]:
    """Each state's learnt value, true value and one-step error, for a learner with no fault."""
    truth, td_errors = correct.converged_values(), correct.targets(values) - values
    rows = []
    for state, value in enumerate(values.tolist()):
        true_value, td_error = float(truth[state]), float(td_errors[state])
        rows.append(StateRow(state, describe_state(state), value, true_value, td_error))
    return tuple(rows)


def constant_critic(values: Floats, correct: Fit) -> Doubt:
    """For a critic that does not tell the states apart."""
    return Doubt(
        f"The critic is constant: it gives every state a value of about {values.mean():z.2f}.",
        "Check the shapes in its loss: values of shape (B, 1) against targets of shape (B,) teach "
        "every state the batch's mean. Check also that an optimiser holds the critic's parameters, "
        "that training gets past any warm-up, and that the learning rate is not far off.",
        state_rows(values, correct),
    )


def frozen_targets(values: Floats, correct: Fit) -> Doubt | None:
    """For a critic that has learnt each step's reward, and nothing of the steps after it."""
    rewards = correct.scale * transitions(correct.hypothesis).rewards[: len(values)]
    learnt_future = np.linalg.norm(values - rewards)
    true_future = np.linalg.norm(correct.converged_values() - rewards)
    if learnt_future >= _FROZEN_SHARE * true_future:
        return None
    return Doubt(
        "The critic has learnt each step's own reward, and almost nothing of the next state's "
        "value.",
        "Check that any target network is refreshed, and many times within a run. Check also that "
        "the bootstrap is multiplied by `1 - terminated`, and that the discount is not near 0.",
        state_rows(values, correct),
    )


def no_fit(values: Floats, correct: Fit) -> Doubt:
    """Where the one-step errors of a critic lie, and which bugs would put them there."""
    truth = correct.converged_values()
    if values.std() < _CONSTANT_SHARE * truth.std():
        return constant_critic(values, correct)
    if frozen := frozen_targets(values, correct):
        return frozen

    td_errors = correct.targets(values) - values
    tolerance = TOLERANCE * abs(correct.scale)
    is_wrong = np.abs(td_errors) > tolerance
    worst = int(np.abs(td_errors).argmax())
    found = (
        "The critic's values fit neither a correct learner nor a known fault. Its largest one-step "
        f"error is {td_errors[worst]:z.2f}, in state {worst}, {describe_state(worst)}."
    )
    if abs(td_errors[worst]) < _NEAR_MISS * tolerance:
        advice = f"That is small enough to be noise or slow learning. {TRAIN_LONGER}"
        return Doubt(found, advice, state_rows(values, correct))

    only_steps = [episode.states[0] for episode in VALUES if len(episode.states) == 1]
    if not is_wrong[~_is_last_step(truncated=True)].any():
        found = "The critic's values meet their targets, except at steps that reach the time limit."
        advice = (
            "If your learner leaves those steps out, the probe cannot judge it. Otherwise, check "
            "that they bootstrap from the episode's last observation, in the units of the rewards."
        )
    elif values[only_steps].std() < _CONSTANT_SHARE * values.std():
        advice = (
            "Episodes of one step all get the same value, whatever they pay. That happens if "
            "returns are standardised within each episode: standardise over many episodes."
        )
    elif is_wrong[_is_last_step(truncated=False)].any():
        advice = (
            "A step that terminates is worth its reward alone, and here it is not. Look for a done "
            "flag that is out of step, or a return that runs on into the next episode. If the "
            "learner normalises observations, return a critic that does so too."
        )
    else:
        advice = (
            "Steps that terminate are right, so the error lies in what follows a step. Look for a "
            "target network that is seldom refreshed, a done flag that is out of step, or a wrong "
            "power of γ."
        )
    return Doubt(found, f"{advice} {_BUG_OR_SLOW}", state_rows(values, correct))


def _episode_of(state: int) -> Episode:
    return next(episode for episode in VALUES if state in episode.states)


def _is_last_step(truncated: bool) -> Array:
    """For each state, whether its step ends an episode in this way."""
    is_last = []
    for episode in VALUES:
        for state in episode.states:
            is_last.append(state == episode.states[-1] and episode.truncated == truncated)
    return np.array(is_last)
