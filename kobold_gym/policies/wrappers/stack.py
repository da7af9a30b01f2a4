"""The effect of a whole stack of wrappers, from the game outwards."""

import io
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from stable_baselines3.common.vec_env import VecNormalize

from ...envs.setup import Setup
from ...support.pickler import Pickler
from ..outputs import Policy, PolicyError, with_memory_of
from .changes import given_spins, keeps_observations, rearrangement, reward_scale, spins_in
from .layers import INTERFACES, all_layers, inner_layers, is_game
from .reuse import reused
from .trial import Trial, Trials, new_trials, try_out

PASS_A_FUNCTION = "Pass a function that makes the same change and calls the model"
# Random play starts with short episodes, which show many different states. It then takes at
# least this many steps over all the environments, and this many for each action.
_SHORT_EPISODES, _SHORT_STEPS = 32, 2
_RANDOM_STEPS, _STEPS_PER_ACTION = 512, 16
# The model then plays from this many starts, and makes one run that outlasts a default episode.
_OWN_STARTS, _OWN_STEPS, _LONG_RUN = 8, 32, 256


@dataclass(frozen=True)
class Stack:
    """What reaches a model through its wrappers.

    Attributes:
        changes: The functions through which an observation passes, the innermost first.
        reward_scale: The number by which each reward is multiplied.
        reward_limit: The size at which rewards are clipped, in the game's own units.
        other_rewards: Why the values that the model learns are not the game's, if they are not.
        unobserved: Why some layer's effect is unknown, if it is.
        space: The space of the observations that `changes` start from, if the game is in sight.
        setup: The game's `Setup`, if it shows one.
    """

    changes: tuple[Callable[[Any], Any], ...] = ()
    reward_scale: float = 1.0
    reward_limit: float = np.inf
    other_rewards: str | None = None
    unobserved: str | None = None
    space: Any = None
    setup: Setup | None = None

    def show(self, observations: Any) -> Any:
        """A batch of the game's observations as the model receives them."""
        for change in self.changes:
            observations = change(observations)
        return observations


def observe(
    env: Any, n_actions: int, policy_behind: Callable[[Stack], Policy], player: Hashable
) -> Stack:
    """The effect of all of an environment's layers. One that cannot be repeated is refused.

    Random actions show what the wrappers do to observations, and so which policy the model plays
    behind them. That policy then plays, because a wrapper may act only on what a model does, such
    as waiting many times in a row. `player` tells one such policy from another.
    """
    if env is None:
        return Stack()
    trials = new_trials(env)
    if not trials:
        return _effect(env, trials, n_actions)
    size, state_of = env.num_envs, partial(_state_of, env)
    steps = math.ceil(max(_RANDOM_STEPS, _STEPS_PER_ACTION * n_actions) / size)
    lengths = [_SHORT_STEPS] * _SHORT_EPISODES + [steps]
    trials = reused(id(env), partial(try_out, env, trials, lengths), state_of)
    stack = _effect(env, trials, n_actions)
    if stack.unobserved:
        return stack
    policy = policy_behind(stack)

    def on_game_observations(obs: Any) -> Any:
        takes_array = isinstance(stack.space, Box)
        return policy(spins_in(obs, n_actions - 1) if takes_array else obs)

    lengths = [_OWN_STEPS] * math.ceil(_OWN_STARTS / size) + [_LONG_RUN]
    play = partial(try_out, env, trials, lengths, with_memory_of(policy, on_game_observations))
    return _effect(env, reused((id(env), player), play, state_of), n_actions)


def _state_of(env: Any, trials: Trials) -> list[Any]:
    """What a trial of observations depends on: the layers, and what those that change them hold."""
    state = list(all_layers(env))
    for layer in all_layers(env):
        trial, held = trials.get(id(layer)), dict(vars(layer))
        held.pop("class_attributes", None)  # a VecEnvWrapper lists its class there
        # A normaliser may begin by changing nothing.
        if trial and not trial.obstacle and ("obs_rms" in held or not keeps_observations(trial)):
            own = [part for part in held.values() if not isinstance(part, (Space, *INTERFACES))]
            try:
                Pickler(content := io.BytesIO()).dump(own)
                state.append(content.getvalue())
            except Exception:  # whatever the user's objects raise
                state.append(object())  # which equals no other state
    return state


def _effect(layer: Any, trials: Trials, n_actions: int) -> Stack:
    below = [_effect(inner, trials, n_actions) for inner in inner_layers(layer)]
    stack = _together(below) if below else _bottom(layer)
    trial, name = trials.get(id(layer)), type(layer).__name__
    if trial is not None and not trial.obstacle:
        return _with_trial(trial, name, stack, n_actions - 1)
    if trial is not None and not stack.unobserved:
        stack = replace(stack, unobserved=f"{name} cannot be checked, because {trial.obstacle}")
    return normalised(stack, layer) if isinstance(layer, VecNormalize) else stack


def _bottom(layer: Any) -> Stack:
    if isinstance(layer, VecNormalize):  # pickling drops its environment, as saving a model does
        return Stack()
    if not is_game(layer):
        return Stack(unobserved=f"the environments in {type(layer).__name__} are out of sight")
    held = vars(layer)
    setup = next((value for value in held.values() if isinstance(value, Setup)), None)
    stack = Stack(space=held.get("single_observation_space", layer.observation_space), setup=setup)
    if setup is not None and setup.discount_rewards:
        return replace(stack, other_rewards="its environment has discount_rewards=True")
    return stack


def _together(members: list[Stack]) -> Stack:
    """A batch's effect. Its members' reward scales differ a little if each has a normaliser."""
    observed = [member for member in members if not member.unobserved] or members[:1]
    if any(member.changes != observed[0].changes for member in observed):
        raise PolicyError(
            "this model's environments do not all change their observations in the same way, so it "
            "plays no single policy. Pass a function that builds an observation and calls the model"
        )
    scales = [member.reward_scale for member in members]
    other_rewards = next((member.other_rewards for member in members if member.other_rewards), None)
    if max(scales) > 2 * min(scales):
        other_rewards = "its environments scale their rewards differently"
    return replace(
        observed[0],
        reward_scale=float(np.mean(scales)),
        other_rewards=other_rewards,
        unobserved=next((member.unobserved for member in members if member.unobserved), None),
    )


def normalised(stack: Stack, normaliser: VecNormalize) -> Stack:
    """A stack with a `VecNormalize` on top."""
    if normaliser.norm_obs:
        stack = replace(stack, changes=(*stack.changes, normaliser.normalize_obs))
    if not normaliser.norm_reward:
        return stack
    scale = stack.reward_scale / float(np.sqrt(normaliser.ret_rms.var + normaliser.epsilon))
    limit = min(stack.reward_limit, normaliser.clip_reward / scale)
    return replace(stack, reward_scale=scale, reward_limit=limit)


def _with_trial(trial: Trial, name: str, stack: Stack, n_spins: int) -> Stack:
    if trial.changes_actions:
        raise PolicyError(
            f"this model plays through {name}, which changes, repeats or drops its actions. "
            f"{PASS_A_FUNCTION}. If that needs memory, score it with kobold_gym.estimate"
        )
    if not keeps_observations(trial) and not stack.changes:
        plain = given_spins(trial, n_spins)
        if plain is not None:
            trial, stack = plain, replace(stack, space=Box(-1, 1, (n_spins,)))
    if not keeps_observations(trial):
        if (change := rearrangement(trial, name)) is None:
            raise PolicyError(
                f"this model plays through {name}, which does more than reorder and rescale, so "
                f"the model sees none of the environment's observations. {PASS_A_FUNCTION}. If "
                "that needs memory, score it with kobold_gym.estimate"
            )
        stack = replace(stack, changes=(*stack.changes, change))
    if trial.terminates:
        return replace(stack, other_rewards=stack.other_rewards or f"{name} terminates episodes")
    if (scale := reward_scale(trial)) is None:
        return replace(stack, other_rewards=f"{name} does more to the rewards than scale them")
    return replace(stack, reward_scale=stack.reward_scale * scale)
