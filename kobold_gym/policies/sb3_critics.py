"""The critic of a Stable-Baselines3 model, in the game's own unit of reward."""

from dataclasses import replace
from typing import Any

from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from ..model import IsingModel
from .functions import BatchFunction
from .outputs import PolicyError
from .sb3_inputs import network_of, stack_of
from .sb3_network import Network
from .sb3_training import RELOAD, environment_of, lacks_reward_statistics, normaliser_of, was_moved
from .wrappers.stack import Stack


def critic_of(learner: Any, model: IsingModel) -> tuple[BatchFunction, str, str | None] | None:
    """A model's state or action values, the observation they need, and any doubt of their unit."""
    if not Network(learner, Stack()).has_critic:
        return None
    network, observation = network_of(learner, model.n_spins, deterministic=False)  # as in training
    stack = network.stack
    normaliser = normaliser_of(learner)
    if isinstance(learner, OffPolicyAlgorithm) and normaliser not in (None, learner.env):
        # The replay buffer is filled from there.
        stack = stack_of(learner, normaliser, deterministic=False)
    _require_the_games_values(learner, stack, model)
    network.stack = replace(network.stack, reward_scale=stack.reward_scale)
    return network.values, observation, _doubt(learner, stack, normaliser)


def _require_the_games_values(learner: Any, stack: Stack, model: IsingModel) -> None:
    if stack.other_rewards:
        raise PolicyError(
            f"{stack.other_rewards}, so this model's critic has learnt the values of another game"
        )
    if model.flip_scale > stack.reward_limit:
        raise PolicyError(
            f"this model's VecNormalize clips rewards at ±{stack.reward_limit:.3g} and the game's "
            f"reach ±{model.flip_scale:.3g}, so its critic has learnt the values of another game. "
            "Train with VecNormalize(..., clip_reward=np.inf) or norm_reward=False"
        )
    if lacks_reward_statistics(learner):
        raise PolicyError(
            "this model lacks the statistics of the normaliser that it was trained behind, so its "
            f"critic's unit of reward is unknown. For VecNormalize, {RELOAD}"
        )


def _doubt(learner: Any, stack: Stack, normaliser: Any) -> str | None:
    """Why the rewards that the model gets now may not be those that it was trained on."""
    if not getattr(learner, "num_timesteps", True):
        return None
    is_off = normaliser is not None and not normaliser.norm_reward
    if is_off and (was_moved(learner) or not normaliser.training):
        return "its VecNormalize has norm_reward=False. If that was True in training, set it back"
    if stack.unobserved:
        return f"{stack.unobserved}. These errors assume that no reward is changed there"
    if environment_of(learner) is None:
        return (
            "the model has no environment. If it was trained on scaled or normalised rewards, load "
            "it with those wrappers as env="
        )
    if was_moved(learner):
        return "the model was loaded. These errors assume that env= has its training's wrappers"
    return None
