"""Whatever a user passes as a critic, as a function of a batch of observations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model import IsingModel
from ..support.arrays import Array, Floats
from .adapt import is_sb3
from .functions import BatchFunction, batch_function, default_observation, is_table, require_rows
from .masks import batch_length, unmasked
from .outputs import PolicyError
from .preferences import Preferences


@dataclass(frozen=True, eq=False)
class Critic:
    """An agent's own estimate of its values.

    Attributes:
        function: From a batch of observations to finite state values, shape `(B,)`, or action
            values, `(B, N+1)`, in the game's units of reward.
        observation: What it is shown.
        gamma: The discount that it was trained with, if that is known.
        doubt: Why its unit may not be the game's after all, if there is a reason.
    """

    function: Callable[[Any], Floats]
    observation: str
    gamma: float | None
    doubt: str | None = None


def has_own_critic(source: Any) -> bool:
    """Whether a critic's source is an agent, which also chooses actions, or only the critic."""
    inner = unmasked(source)
    return is_sb3(inner) or isinstance(inner, Preferences)


def own_critic(policy: Any, model: IsingModel) -> Critic | None:
    """The critic that a policy carries. A recurrent one is no function of the state: None."""
    policy = unmasked(policy)
    if isinstance(policy, Preferences) and policy.greedy and not hasattr(policy, "reset"):
        return Critic(_checked(policy.numbers, model), policy.observation, policy.gamma)
    if not is_sb3(policy):
        return None
    from .sb3_critics import critic_of  # it loads torch

    if (found := critic_of(policy, model)) is None:
        return None
    values, observation, doubt = found
    return Critic(_checked(values, model), observation, getattr(policy, "gamma", None), doubt)


def as_critic(critic: Any, model: IsingModel, observation: str | None) -> Critic:
    """A critic from a torch module, a function, a table over the states or an agent that has one.

    A module or a function is shown its own `observation` attribute, or else `observation`.
    """
    if isinstance(critic, Critic):
        return critic
    if has_own_critic(critic):
        inner = unmasked(critic)
        own = own_critic(inner, model)
        if own is None:
            raise PolicyError(
                f"this {type(inner).__name__} has no critic that depends on the state alone"
            )
        return own
    function = batch_function(critic, "the critic")
    require_rows(critic, "the critic", model.n_spins)
    if observation is None or is_table(critic) or hasattr(critic, "observation"):
        observation = default_observation(critic)
    return Critic(_checked(function, model), observation, None)


def checked_values(output: Array, size: int, n_actions: int) -> Floats:
    """A critic's output for `size` states, as float64 state values or action values."""
    if output.shape == (size, 1):
        output = output[:, 0]
    if output.shape not in ((size,), (size, n_actions)) or output.dtype.kind not in "iuf":
        raise PolicyError(
            f"for {size} states a critic must give state values of shape ({size},) or action "
            f"values of shape ({size}, {n_actions}), but it gave {output.dtype.name} of shape "
            f"{output.shape}"
        )
    return output.astype(np.float64, copy=False)


def _checked(function: BatchFunction, model: IsingModel) -> Callable[[Any], Floats]:
    def values(obs: Any) -> Floats:
        output = checked_values(function(obs), batch_length(obs), model.n_spins + 1)
        if not np.isfinite(output).all():
            raise PolicyError("the critic gave NaN or infinity")
        return output

    return values
