"""From whatever `train` returned to tables of what it does and what it values in each state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...policies.adapt import is_sb3
from ...policies.critics import checked_values
from ...policies.functions import is_table, output_of, takes_actions
from ...policies.outputs import PolicyError, as_array, checked_probs
from ...policies.preferences import Preferences, softmax
from ...support.arrays import Array, Floats
from .tables import ACTION_HIGH, ACTION_LOW, N_ACTIONS, N_STATES, OBSERVATIONS

# How often a policy that samples its actions is asked in each state. The standard error of a
# probability is then at most 0.025.
_SAMPLES = 400
_WHAT_TO_RETURN = (
    "Return `policy, critic` with None for one that you lack, a Stable-Baselines3 model, or "
    "kobold_gym.from_q_values(f)"
)


@dataclass(frozen=True)
class Learnt:
    """What one run of `train` learnt. Either part may be missing."""

    policy: Any
    critic: Any
    is_continuous: bool

    @classmethod
    def of(cls, returned: Any, is_continuous: bool) -> "Learnt":
        """Sort out the forms that `train` may return."""
        if not isinstance(returned, tuple):
            critic = returned if _has_critic(returned) else None
            returned = (returned, critic)
        if len(returned) != 2:
            raise PolicyError(f"train returned {len(returned)} things. {_WHAT_TO_RETURN}")
        policy, critic = returned
        if policy is None and critic is None:
            raise PolicyError(f"train returned nothing. {_WHAT_TO_RETURN}")
        return cls(policy, critic, is_continuous)

    def values(self, n_states: int) -> tuple[Floats, bool]:
        """The critic's value of each of the first states, and whether it values actions."""
        critic, obs = self.critic, OBSERVATIONS[:n_states]
        if (is_sb3(critic) or isinstance(critic, Preferences)) and not _has_critic(critic):
            raise PolicyError(f"train returned no usable critic. {_WHAT_TO_RETURN}")
        if isinstance(critic, Preferences):
            critic = critic.source

        has_action_values = False
        if is_sb3(critic):
            from . import sb3_models

            table, has_action_values = sb3_models.critic_output(critic, obs)
        elif self.is_continuous and takes_actions(critic):
            if self.policy is None:
                actions = np.full(n_states, (ACTION_LOW + ACTION_HIGH) / 2)
            else:
                actions = self.continuous_actions(n_states)
            table = output_of(critic, "the critic", obs, actions.astype(np.float32)[:, None])
            has_action_values = True
        else:
            table = _output(critic, "the critic", obs)

        table = checked_values(table, n_states, N_ACTIONS).reshape(n_states, -1)
        # Of several actions, the best is the one that has been trained most.
        return table.max(axis=1), has_action_values or table.shape[1] > 1

    def probabilities(self, n_states: int) -> Floats:
        """A discrete policy's action probabilities in the first states. NaN if it has diverged."""
        first = self._probabilities_once(n_states)
        if isinstance(self.policy, Preferences) or not np.isin(first, (0, 1)).all():
            return first
        samples = [self._probabilities_once(n_states) for _ in range(_SAMPLES)]
        return np.asarray(np.mean(samples, axis=0))

    def continuous_actions(self, n_states: int) -> Floats:
        """A continuous policy's median action in the first states, clipped to the bounds."""
        if isinstance(self.policy, Preferences):
            raise PolicyError("from_logits and from_q_values are for discrete actions")
        samples = [self._continuous_actions_once(n_states) for _ in range(2)]
        if not np.array_equal(samples[0], samples[1], equal_nan=True):
            samples += [self._continuous_actions_once(n_states) for _ in range(_SAMPLES)]
        return np.asarray(np.median(samples, axis=0).clip(ACTION_LOW, ACTION_HIGH))

    def _policy_output(self, obs: Array) -> Array:
        if is_sb3(self.policy):
            from . import sb3_models

            return sb3_models.policy_output(self.policy, obs)
        source = self.policy.source if isinstance(self.policy, Preferences) else self.policy
        return _output(source, "the policy", obs)

    def _probabilities_once(self, n_states: int) -> Floats:
        output = self._policy_output(OBSERVATIONS[:n_states])
        if output.dtype.kind == "f" and np.isnan(output).any():
            return np.full((n_states, N_ACTIONS), np.nan)
        if output.shape == (n_states, N_ACTIONS):
            if isinstance(self.policy, Preferences):
                is_greedy = self.policy.greedy
                output = output.argmax(axis=1) if is_greedy else softmax(output.astype(float))
            elif np.allclose(output.sum(axis=0), 1):
                # A softmax over the first axis, which is meant for one observation at a time.
                output = np.array([self._policy_output(obs) for obs in OBSERVATIONS[:n_states]])
        return checked_probs(output, N_ACTIONS - 1, n_states)

    def _continuous_actions_once(self, n_states: int) -> Floats:
        output = self._policy_output(OBSERVATIONS[:n_states])
        if output.shape not in ((n_states,), (n_states, 1)) or output.dtype.kind not in "iuf":
            raise PolicyError(
                f"for a batch of {n_states} observations a continuous policy must give actions of "
                f"shape ({n_states}, 1), but it gave {output.dtype.name} of shape {output.shape}"
            )
        return output.astype(np.float64).reshape(n_states)


def _output(source: Any, name: str, obs: Array) -> Array:
    """What a function gives for `obs`, or a table's rows for those states."""
    if not is_table(source):
        return output_of(source, name, obs)
    table = as_array(source, name)
    if table.shape[:1] != (N_STATES,):
        raise PolicyError(
            f"as a table, {name} needs a row for each of the {N_STATES} states, not shape "
            f"{table.shape}"
        )
    return np.asarray(table[obs.argmax(axis=-1)])


def _has_critic(agent: Any) -> bool:
    if isinstance(agent, Preferences):
        return agent.greedy
    if not is_sb3(agent):
        return False
    from . import sb3_models

    return sb3_models.has_critic(agent)
