"""Asking a policy what it does, and checking its answer."""

import copy
import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..support.arrays import Array, Ints

Policy = Callable[[Any], Any]
"""A function from a batch of B observations to actions or to action probabilities.

Actions have shape `(B,)`. Probabilities have shape `(B, N + 1)`, and the last is that of waiting.
"""

# float32 softmax outputs sum to 1 about this well.
_SUM_TOLERANCE = 1e-5
# A policy is asked again until this many outputs are compared, but no more than so many times.
_OUTPUTS_COMPARED = 1024
_MOST_REPEATS = 64
NAME_THE_OUTPUT = (
    "pass kobold_gym.from_logits(f) if it gives logits, or kobold_gym.from_q_values(f) if it gives "
    "action values"
)


class PolicyError(ValueError):
    """A policy's answer is not a batch of actions or of action probabilities."""


class PolicyWarning(UserWarning):
    """The policy that is scored may not be the one that the user plays, and nothing can tell."""


def warn(message: str) -> None:
    """Raise a `PolicyWarning` at the nearest line that is not the package's own."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("kobold_gym."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PolicyWarning, stacklevel=level)


def as_array(value: Any, name: str) -> Array:
    """A NumPy array from a sequence, an array or a torch tensor on any device."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        if value.is_floating_point() and value.element_size() < 4:  # NumPy has no bfloat16
            value = value.float()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise PolicyError(f"{name} is not an array: {error}") from None


def with_memory_of(policy: Any, function: Policy) -> Policy:
    """Give a function that calls `policy` that policy's `reset` method, if it has one."""
    if hasattr(policy, "reset"):
        function.reset = policy.reset  # type: ignore[attr-defined]
    return function


def same_outputs(first: Array, second: Array) -> bool:
    """Whether two checked answers differ by no more than a network's rounding."""
    return first.shape == second.shape and bool(np.abs(first - second).max() <= _SUM_TOLERANCE)


def repeats_itself(policy: Policy, obs: Any, output: Array, n_spins: int) -> bool:
    """Whether a policy gives the same checked `output` when it is asked about `obs` again.

    A small batch is asked many times, or a policy that seldom explores would pass. The batch is
    not enlarged, because a network's rounding can depend on its size.
    """
    for _ in range(min(_MOST_REPEATS, math.ceil(_OUTPUTS_COMPARED / len(output)))):
        again = checked_output(policy(copy.deepcopy(obs)), n_spins, len(output))
        if not same_outputs(again, output):
            return False
    return True


def draw_actions(policy_outputs: Array, random: np.random.Generator) -> Ints:
    """A policy's actions as they are, or one draw from each row of its probabilities."""
    if policy_outputs.ndim == 1:
        return policy_outputs
    cumulative = policy_outputs.cumsum(axis=1)
    thresholds = random.random((len(policy_outputs), 1)) * cumulative[:, -1:]
    return np.asarray((cumulative <= thresholds).sum(axis=1))


def one_hot(actions: Array, n_spins: int) -> Array:
    """Actions as probabilities."""
    return np.asarray(actions[:, None] == np.arange(n_spins + 1), np.float64)


def checked_probs(output: Any, n_spins: int, size: int) -> Array:
    """A policy's answer for `size` states as probabilities, even if it gave actions."""
    output = checked_output(output, n_spins, size)
    return output if output.ndim == 2 else one_hot(output, n_spins)


def checked_output(output: Any, n_spins: int, size: int, first_state: int | None = None) -> Array:
    """A policy's answer for `size` states, as integer actions or float64 probabilities."""
    # A tuple with an item for each state is a valid output. Any other starts with a whole batch.
    starts_with_batch = isinstance(output, tuple) and output and np.shape(output[0])[:1] == (size,)
    if starts_with_batch and (len(output) != size or output[-1] is None):
        raise PolicyError(
            f"the policy gave {len(output)} things, as model.predict does. Pass the model itself, "
            "or lambda obs: model.predict(obs, deterministic=True)[0]. For a network f, "
            + NAME_THE_OUTPUT
        )
    array = as_array(output, "the policy's answer")
    if array.shape not in ((size,), (size, n_spins + 1)):
        raise PolicyError(
            f"for {size} states a policy must give actions of shape ({size},) or probabilities "
            f"of shape ({size}, {n_spins + 1}), but it gave shape {array.shape}"
        )
    if array.dtype.kind not in ("iuf" if array.ndim == 1 else "iufb"):
        raise PolicyError(f"the policy gave {array.dtype.name} values, not numbers")

    def refuse(wrong: Array, cause: str, advice: str = "") -> None:
        if wrong.any():
            row = np.argwhere(wrong)[0, 0]
            where = "" if first_state is None else f" in state {first_state + row}"
            raise PolicyError(f"the policy gave {cause}{where}: {array[row]}{advice}")

    advice = f". For a function or table f of other numbers, {NAME_THE_OUTPUT}"
    if array.dtype.kind == "f":
        refuse(~np.isfinite(array), "NaN or infinity", advice if array.ndim == 2 else "")
    if array.ndim == 1:
        wrong = (array < 0) | (array > n_spins)
        if array.dtype.kind == "f":
            wrong |= array % 1 != 0
        refuse(wrong, f"an action that is not a whole number from 0 to {n_spins}")
        return array.astype(np.int64, copy=False)
    refuse(array < 0, "a negative probability", advice)
    sums = np.einsum("sa->s", array.astype(np.float64, copy=False))
    refuse(np.abs(sums - 1) > _SUM_TOLERANCE, "probabilities that do not sum to 1", advice)
    return np.asarray(array / sums[:, None])
