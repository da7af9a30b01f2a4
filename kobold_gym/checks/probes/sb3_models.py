"""Reading a Stable-Baselines3 model, on observations as it was shown them in training."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from ...policies import sb3_training
from ...policies.outputs import PolicyError
from ...policies.sb3_network import Network, policy_of
from ...policies.wrappers.stack import Stack, normalised
from ...support.arrays import Array
from .. import faults
from .tables import ACTION_HIGH, ACTION_LOW, OBSERVATIONS


def has_critic(model: Any) -> bool:
    """Whether the model has a critic that needs no memory."""
    network = Network(model, Stack())
    return network.has_critic or (hasattr(network.module, "critic") and not network.is_recurrent)


def faults_of_a_lost_normaliser(model: Any) -> tuple[str, ...]:
    """The faults that this model may show only because its `VecNormalize` was left behind."""
    if not isinstance(model, BaseAlgorithm):  # a bare network keeps no sign of one
        return (faults.SCALED,)
    if sb3_training.lost_normaliser(model) and _last_obs(model) is None:
        return faults.PROBED  # nothing shows whether its observations were normalised too
    if sb3_training.lacks_reward_statistics(model):
        return (faults.SCALED,)
    keeps_no_sign = isinstance(model, OffPolicyAlgorithm) and sb3_training.was_moved(model)
    if keeps_no_sign and sb3_training.normaliser_of(model) is None:
        return (faults.SCALED,)
    return ()


def critic_output(model: Any, obs: Array) -> tuple[Array, bool]:
    """The critic's values in the probe's units, and whether it values actions."""
    network = _as_in_training(model)

    def at_own_actions(inputs: Any, _: slice) -> Any:
        """The mean of the twin critics, or of all their quantiles, at the actor's action."""
        tensors = network.tensors(inputs)
        output = network.module.critic(tensors, network.module(tensors, deterministic=True))
        if isinstance(output, tuple):
            output = torch.cat(output, dim=1)
        return output.flatten(start_dim=1).mean(dim=1).cpu().numpy()

    if network.has_critic:
        return network.values(obs.copy()), not network.has_state_values
    return network.run(at_own_actions, obs.copy()) / network.stack.reward_scale, True


def policy_output(model: Any, obs: Array) -> Array:
    """Action probabilities if the policy has them, and otherwise its best actions."""
    network = _as_in_training(model)
    space = network.module.action_space
    if network.has_probabilities and not isinstance(space, Box):
        return np.asarray(policy_of(network, deterministic=False, allowed=None)(obs.copy()))
    actions = network.predictions(obs.copy())
    # The bounds are the probe's, unless a wrapper rescales actions.
    if isinstance(space, Box) and space.is_bounded():
        share = (actions - space.low) / (space.high - space.low)
        return np.asarray(ACTION_LOW + share * (ACTION_HIGH - ACTION_LOW))
    return actions


def _last_obs(model: Any) -> Any:
    """What the model saw last, before the `VecNormalize` that it has now. None if it was erased."""
    has_normaliser = sb3_training.normaliser_of(model) is not None
    return getattr(model, "_last_original_obs" if has_normaliser else "_last_obs", None)


def _as_in_training(model: Any) -> Network:
    last_obs = _last_obs(model)
    if last_obs is not None and np.asarray(last_obs[0]).tolist() not in OBSERVATIONS.tolist():
        raise PolicyError(
            "this model was trained behind a wrapper that changes its observations. If that was "
            f"VecNormalize, {sb3_training.RELOAD}. Otherwise return a policy and a critic that "
            "make the same change"
        )
    normaliser = sb3_training.normaliser_of(model)
    if normaliser is None:
        return Network(model, Stack())
    sb3_training.require_observation_statistics(model)
    return Network(model, normalised(Stack(), normaliser))
