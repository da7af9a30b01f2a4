"""The faults that a check can name, and what it says about each."""

from dataclasses import dataclass

TRUNCATION = "truncation as termination"
NEXT_EPISODE = "bootstrap from the next episode"
RESET_STEP = "reset step stored"
TERMINATION = "bootstrap past termination"
DISCOUNT = "wrong discount"
SCALED = "rewards scaled"
CLIPPED = "rewards clipped"
OUT_OF_STEP = "rewards out of step"
NO_IMPROVEMENT = "policy does not improve"
IGNORED = "time limit ignored"
SAME_STEP = "bootstrap from the same step"
ROLLOUT_END = "no bootstrap at the rollout's end"
CROSSES = "return crosses episodes"
WRONG_TARGET = "wrong target"
BROADCAST = "loss broadcast"
THROUGH_TARGET = "gradient through the target"
ANOTHER_STEP = "advantage of another step"
REVERSED = "policy gradient reversed"
ENTROPY_SIGN = "entropy sign"
CLIPPING = "clipping reversed"
CLIPPED_ACTION = "clipped action stored"
ACCUMULATE = "gradients accumulate"
ENTROPY = "entropy bonus"  # no fault, but it must be declared

# The usual cause and the usual fix.
_REMEDIES = {
    TRUNCATION: (
        "One flag, `done = terminated or truncated`, switches off the bootstrap.",
        "Multiply the next value by `1 - terminated` alone. At a truncation, bootstrap from the "
        "episode's last observation. Both flags should still cut a λ-return or an n-step return.",
    ),
    NEXT_EPISODE: (
        "The environment was reset before the step was stored, so the stored next observation is "
        "the first of a new episode.",
        "Store the episode's last observation. A vector environment in SAME_STEP mode puts it in "
        "`info['final_obs']`, and Stable-Baselines3's in `info['terminal_observation']`.",
    ),
    RESET_STEP: (
        "Since Gymnasium 1.0, a vector environment by default spends the step after an episode's "
        "end on the reset. That step ignores the action and pays 0, but it was learnt from.",
        "Leave out of the buffer, or of the loss, each step that follows a termination or a "
        "truncation. Or use SAME_STEP mode, and take the last observation from "
        "`info['final_obs']`.",
    ),
    TERMINATION: (
        "The target lacks its `1 - terminated` factor, or the flag is never stored.",
        "Use `reward + gamma * (1 - terminated) * next_value`.",
    ),
    DISCOUNT: (
        "`probe.gamma` does not reach the update, which uses a default. Or the discount is left "
        "out, applied twice, or swapped with λ. Short rollouts whose last step does not bootstrap "
        "look like a smaller discount too.",
        "Follow gamma from `train` to the target, and apply it once for each step.",
    ),
    SCALED: (
        "A wrapper scales or normalises the rewards, or the critic learns normalised returns. A "
        "critic that was trained on normalised observations and is shown raw ones can look alike.",
        f"Remove the scaling. If you mean it, declare {SCALED!r} as deliberate.",
    ),
    CLIPPED: (
        "A wrapper or a line that was meant for Atari clips each reward, or keeps only its sign.",
        f"Remove the clipping, which can change the best policy. If you mean it, declare "
        f"{CLIPPED!r} as deliberate.",
    ),
    OUT_OF_STEP: (
        "An index is off by one, or the reward is stored before `step` has been called.",
        "Store each reward with the observation and the action that were passed to the `step` "
        "that returned it.",
    ),
    NO_IMPROVEMENT: (
        "The policy's loss has the wrong sign, its gradient is cut off, the optimiser lacks its "
        "parameters, or the stored actions are not those that were taken.",
        "Check that one update makes an action with a positive advantage more likely, and that "
        "`train` returns the policy that it trained.",
    ),
    IGNORED: (
        "The loop reads `terminated` and drops `truncated`, or does not stop at either.",
        "Reset the environment when `terminated or truncated` is true.",
    ),
    SAME_STEP: (
        "The last observation is not at hand, so the value of the step's own observation is used.",
        "Bootstrap from the episode's last observation. If you mean the approximation, declare "
        f"{SAME_STEP!r} as deliberate.",
    ),
    ROLLOUT_END: (
        "The backward pass over the rollout starts from 0, as if the episode had ended there.",
        "Start it from the critic's value of the observation that follows the rollout.",
    ),
    CROSSES: (
        "The sum of later rewards is not cut at every ending, or the done flags are out of step.",
        "Multiply the running return or advantage by `1 - (terminated or truncated)`, with the "
        "flags that came from the same `step` as the reward.",
    ),
    WRONG_TARGET: (
        "A discount is missing or has the wrong power, such as γ for γⁿ, or γ and λ are swapped.",
        "Compare the two formulas, and follow the term that differs through your code.",
    ),
    BROADCAST: (
        "One tensor has the shape (B, 1) and the other (B,), so the loss has the shape (B, B).",
        "Give both the same shape, with `squeeze(-1)` or `unsqueeze(-1)`.",
    ),
    THROUGH_TARGET: (
        "The target is computed by the network that is being trained, and is not detached.",
        "Compute it under `torch.no_grad()`. If you mean to use the residual gradient, declare "
        f"{THROUGH_TARGET!r} as deliberate.",
    ),
    ANOTHER_STEP: (
        "The advantages, or the actions, are shuffled or flattened in another order than the "
        "observations.",
        "Index every part of a minibatch with the same indices.",
    ),
    REVERSED: (
        "The optimiser minimises, and the objective was given to it without a minus sign.",
        "Minimise `-(log_prob * advantage)`, or `-q` for an actor that climbs its critic.",
    ),
    ENTROPY_SIGN: (
        "The entropy is added to the loss, or is computed without its minus sign.",
        "Minimise `policy_loss - weight * entropy`.",
    ),
    CLIPPING: (
        "`max` stands in place of `min`, or only the clipped term is used.",
        "Minimise `-min(ratio * advantage, clamp(ratio, 1 - clip, 1 + clip) * advantage)`.",
    ),
    CLIPPED_ACTION: (
        "The action is clipped for the environment, and the clipped one goes into the buffer.",
        "Store the sample, and clip only the copy that is passed to `step`.",
    ),
    ACCUMULATE: (
        "`zero_grad` is missing, or is called on another optimiser.",
        "Call `optimiser.zero_grad()` once for each `optimiser.step()`.",
    ),
}
FAULTS = tuple(_REMEDIES)
# What `check_learner` tells from the values and the policy that a learner arrives at.
PROBED = FAULTS[: FAULTS.index(NO_IMPROVEMENT) + 1]


@dataclass(frozen=True)
class Finding:
    """One fault: its name, what was expected and found, and its usual cause and fix.

    `check_updates` also says `where` it is, such as `critic` or `advantage`, and gives the `line`
    that called `backward`.
    """

    fault: str
    expected: str
    found: str
    cause: str
    fix: str
    where: str = ""
    line: str = ""


@dataclass(frozen=True)
class StateRow:
    """A state of the `values` probe. Its `td_error` is r + γ V(s') − V(s), with the learnt V."""

    state: int
    description: str
    value: float
    true_value: float
    td_error: float


@dataclass(frozen=True)
class Doubt:
    """Something that a check could not settle: what it found, and what to try.

    A doubt about a critic's values lists them as `states`.
    """

    found: str
    advice: str
    states: tuple[StateRow, ...] = ()


def finding(fault: str, expected: str, found: str) -> Finding:
    """A finding, with the fault's usual cause and fix."""
    return Finding(fault, expected, found, *_REMEDIES[fault])
