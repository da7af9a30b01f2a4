"""What a Stable-Baselines3 model is shown when it is scored: what it is shown when it plays."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from ..observations import GAINS, GRAPH, INDEX, SPINS, Observation, View
from . import sb3_training as training
from .functions import BatchFunction
from .outputs import Policy, PolicyError, warn
from .sb3_network import Network, policy_of
from .wrappers.changes import Rearrangement
from .wrappers.stack import Stack, observe


def _holds_spins(space: Any, n_spins: int, width: int) -> bool:
    """Whether this is a box of `width` numbers whose first ones are bounded as spins are."""
    if not isinstance(space, spaces.Box) or space.shape != (width,):
        return False
    return bool((space.low[:n_spins] == -1).all() and (space.high[:n_spins] == 1).all())


def _kind_of(space: Any, n_spins: int) -> Observation:
    is_graph = isinstance(space, spaces.Dict) and set(space) == {"spins", "couplings", "fields"}
    if is_graph and _holds_spins(space["spins"], n_spins, n_spins):
        return GRAPH
    if isinstance(space, spaces.Discrete) and space.n == 2**n_spins:
        return INDEX
    if _holds_spins(space, n_spins, n_spins):
        return SPINS
    if _holds_spins(space, n_spins, 2 * n_spins) and (space.high != 1).any():  # not two frames
        return GAINS
    raise PolicyError(
        f"this model sees {space}, which is none of the environment's observations. Pass a "
        "function that builds its observation and calls it"
    )


def _require_actions(learner: Any, n_spins: int) -> None:
    if learner.action_space != spaces.Discrete(n_spins + 1):
        raise PolicyError(
            f"this model's action space is {learner.action_space}, but a game of {n_spins} spins "
            f"has {n_spins + 1} actions"
        )


def observation_of(learner: Any, n_spins: int) -> str:
    """The kind of observation that a model with no wrappers was built for."""
    _require_actions(learner, n_spins)
    return _kind_of(learner.observation_space, n_spins).name


def stack_of(
    learner: Any, env: Any, deterministic: bool, allowed: BatchFunction | None = None
) -> Stack:
    """What the wrappers of `env` do while a model plays through them."""
    n_spins = int(learner.action_space.n) - 1

    def policy_behind(stack: Stack) -> Policy:
        _kind_behind(learner, stack, n_spins)  # refuses what is no observation of the game
        return policy_of(_sound_network(learner, stack), deterministic, allowed)

    return observe(env, n_spins + 1, policy_behind, (id(learner), deterministic, allowed is None))


def stands_alone(learner: Any) -> bool:
    """Whether a model is known to play the same without its environment, as its `.zip` would."""
    stack = stack_of(learner, training.environment_of(learner), deterministic=True)
    return not (stack.changes or stack.unobserved)


def network_of(
    learner: Any, n_spins: int, deterministic: bool, allowed: BatchFunction | None = None
) -> tuple[Network, str]:
    """A model's network behind its wrappers, and the kind of observation that goes into those."""
    _require_actions(learner, n_spins)
    stack = stack_of(learner, training.environment_of(learner), deterministic, allowed)
    kind = _kind_behind(learner, stack, n_spins)
    _require_training_inputs(learner, kind, stack, n_spins)
    return _sound_network(learner, stack), kind.name


def _sound_network(learner: Any, stack: Stack) -> Network:
    network = Network(learner, stack)
    # argmax would turn a diverged network's NaN into action 0.
    if not all(torch.isfinite(weights).all() for weights in network.module.parameters()):
        raise PolicyError("this model's weights hold NaN or infinity")
    return network


def _kind_behind(learner: Any, stack: Stack, n_spins: int) -> Observation:
    """The kind of observation that a model's game gives, before its wrappers change it."""
    is_followed = stack.space is not None and (stack.changes or not stack.unobserved)
    return _kind_of(stack.space if is_followed else learner.observation_space, n_spins)


def _require_training_inputs(learner: Any, kind: Observation, stack: Stack, n_spins: int) -> None:
    """Refuse or warn if a model may not be shown what it was trained on."""
    if stack.unobserved:
        warn(
            f"{stack.unobserved}. The model is scored as if no observation or action were changed "
            "there. To have that checked, load it with env= set to the same wrappers in a "
            "DummyVecEnv, without any that only log. Or pass a function that builds its "
            "observation and calls model.predict"
        )
    if kind.is_index:  # no normaliser changes one
        return
    if not hasattr(learner, "get_vec_normalize_env"):
        warn(
            "a policy network alone does not show whether it was trained behind VecNormalize or "
            "another wrapper. It is scored on raw observations, which is wrong if it was. Pass the "
            "model itself, not model.policy"
        )
        return
    training.require_observation_statistics(learner)
    if training.normaliser_of(learner) is None:
        training.require_no_lost_normaliser(learner)
        if not stack.changes:
            training.require_raw_observations(learner, n_spins)
    training.warn_of_lost_wrappers(learner)


def warn_of_a_clearer_view(learner: Any, stack: Stack, view: View, n_spins: int) -> None:
    """Warn if a model is scored without the `hidden` or `noise` that it was trained with."""
    own = View(view.observation, None, ()) if stack.setup is None else stack.setup.view
    hidden = own.hidden
    spins = training.last_spins(learner, n_spins) if view.kind.can_hide else None
    is_rearranged = any(isinstance(change, Rearrangement) for change in stack.changes)
    if not hidden and spins is not None and not is_rearranged:
        hidden = tuple(np.flatnonzero(~spins.any(axis=0)).tolist())
    missing = []
    if set(hidden) - set(view.hidden):
        missing.append(f"hidden={list(hidden)}")
    if own.noise is not None and view.noise is None:
        missing.append(f"noise={own.noise.tolist() if np.ptp(own.noise) else own.noise[0]}")
    if missing:
        warn(
            f"this model's environment has {' and '.join(missing)}, but it is scored without that. "
            f"To score it as it plays there, pass {', '.join(missing)}"
        )
