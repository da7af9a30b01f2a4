"""Reading a Stable-Baselines3 model, on observations as it was shown them in training."""

from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from ...policies import sb3_training
from ...policies.outputs import PolicyError, as_array
from ...support.arrays import Array
from .. import faults
from .envs import ACTION_HIGH, ACTION_LOW, OBSERVATIONS

_CRITIC_HEADS = ("predict_values", "q_net", "quantile_net", "critic")


def has_critic(model: Any) -> bool:
    """Whether the model has a critic that needs no memory."""
    network = _network(model)
    if hasattr(network, "lstm_actor"):
        return False
    return any(hasattr(network, head) for head in _CRITIC_HEADS)


def has_action_values(model: Any) -> bool:
    """Whether the model's critic values actions, and not only states."""
    return not hasattr(_network(model), "predict_values")


def has_entropy_in_targets(model: Any) -> bool:
    """Whether this is SAC or one of its relatives, whose targets are meant to include entropy."""
    return hasattr(model, "target_entropy")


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


def critic_output(model: Any, obs: Array) -> Array:
    """The critic's values in the probe's units, although a `VecNormalize` divided its rewards."""
    network = _network(model)
    network.set_training_mode(False)
    inputs = network.obs_to_tensor(_as_in_training(model, obs))[0]
    with torch.no_grad():
        if hasattr(network, "predict_values"):
            output = network.predict_values(inputs)
        elif hasattr(network, "q_net"):
            output = network.q_net(inputs)
        elif hasattr(network, "quantile_net"):
            output = network.quantile_net(inputs).mean(dim=1)
        else:  # the mean of the twin critics, or of all their quantiles, at the actor's action
            output = network.critic(inputs, network(inputs, deterministic=True))
            if isinstance(output, tuple):
                output = torch.cat(output, dim=1)
            output = output.flatten(start_dim=1).mean(dim=1)
    values = as_array(output, "the model's critic")
    normaliser = sb3_training.normaliser_of(model)
    if normaliser is not None and normaliser.norm_reward:
        return values * float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon))
    return values


def policy_output(model: Any, obs: Array) -> Array:
    """Action probabilities if the policy has them, and otherwise its best actions."""
    network, obs = _network(model), _as_in_training(model, obs)
    space = network.action_space
    if isinstance(space, Box):
        actions = model.predict(obs, deterministic=True)[0]
        if space.is_bounded():  # the bounds are the probe's, unless a wrapper rescales actions
            share = (actions - space.low) / (space.high - space.low)
            actions = ACTION_LOW + share * (ACTION_HIGH - ACTION_LOW)
        return np.asarray(actions)
    if not hasattr(network, "get_distribution"):
        return np.asarray(model.predict(obs, deterministic=True)[0])

    network.set_training_mode(False)
    inputs = network.obs_to_tensor(obs)[0]
    with torch.no_grad():
        if hasattr(network, "lstm_actor"):  # each choice begins an episode
            layers, _, width = network.lstm_hidden_state_shape
            memory = torch.zeros(layers, len(obs), width, device=network.device)
            episode_starts = torch.ones(len(obs), device=network.device)
            distribution, _ = network.get_distribution(inputs, (memory, memory), episode_starts)
        else:
            distribution = network.get_distribution(inputs)
    return as_array(distribution.distribution.probs, "the model's policy")


def _network(model: Any) -> Any:
    return getattr(model, "policy", model)


def _last_obs(model: Any) -> Any:
    """What the model saw last, before the `VecNormalize` that it has now. None if it was erased."""
    has_normaliser = sb3_training.normaliser_of(model) is not None
    return getattr(model, "_last_original_obs" if has_normaliser else "_last_obs", None)


def _as_in_training(model: Any, obs: Array) -> Array:
    last_obs = _last_obs(model)
    if last_obs is not None and np.asarray(last_obs[0]).tolist() not in OBSERVATIONS.tolist():
        raise PolicyError(
            "this model was trained behind a wrapper that changes its observations. If that was "
            f"VecNormalize, {sb3_training.RELOAD}. Otherwise return a policy and a critic that "
            "make the same change"
        )
    normaliser = sb3_training.normaliser_of(model)
    if normaliser is None:
        return obs.copy()
    sb3_training.require_observation_statistics(model)
    return np.asarray(normaliser.normalize_obs(obs))
