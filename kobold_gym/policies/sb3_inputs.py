"""What a Stable-Baselines3 model was shown in training, as far as the model still tells.

A model that is scored on other inputs than it was trained on gets a wrong score and no error. So
it is shown the same inputs, or refused, or, where no trace is left, the user is warned.
"""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from .answers import PolicyError, warn

_WRAP = "Pass a function that builds its observation and calls it"
_RELOAD = "load the model with env=VecNormalize.load(statistics_path, env)"
_ALTERING = (
    gymnasium.ObservationWrapper,
    gymnasium.ActionWrapper,
    gymnasium.vector.VectorObservationWrapper,
    gymnasium.vector.VectorActionWrapper,
)
_HARMLESS = (
    wrappers.DtypeObservation,
    wrappers.FlattenObservation,
    wrappers.vector.DtypeObservation,
    wrappers.vector.FlattenObservation,
)


def _holds_spins(space: Any, n_spins: int, width: int) -> bool:
    """Whether this is a box of `width` numbers whose first ones are bounded as spins are."""
    if not isinstance(space, spaces.Box) or space.shape != (width,):
        return False
    return bool((space.low[:n_spins] == -1).all() and (space.high[:n_spins] == 1).all())


def observation_of(learner: Any, n_spins: int) -> str:
    """The observation mode that a model was built for."""
    space = learner.observation_space
    if learner.action_space != spaces.Discrete(n_spins + 1):
        raise PolicyError(
            f"this model's action space is {learner.action_space}, but a game of {n_spins} spins "
            f"has {n_spins + 1} actions"
        )
    is_graph = isinstance(space, spaces.Dict) and set(space) == {"spins", "couplings", "fields"}
    if is_graph and _holds_spins(space["spins"], n_spins, n_spins):
        return "graph"
    if isinstance(space, spaces.Discrete) and space.n == 2**n_spins:
        return "index"
    if _holds_spins(space, n_spins, n_spins):
        return "spins"
    if _holds_spins(space, n_spins, 2 * n_spins) and (space.high != 1).any():  # not two frames
        return "gains"
    raise PolicyError(
        f"this model sees {space}, which is none of the environment's observations. {_WRAP}"
    )


def lost_normaliser(learner: Any) -> bool:
    """Whether a model is known to have been trained behind a `VecNormalize` that it now lacks."""
    # Off-policy algorithms fill this attribute with or without one.
    return (
        getattr(learner, "_last_original_obs", None) is not None
        and not isinstance(learner, OffPolicyAlgorithm)
        and learner.get_vec_normalize_env() is None
    )


def normaliser_of(learner: Any, n_spins: int) -> VecNormalize | None:
    """A model's `VecNormalize`, once it is sure that nothing else stood before the network."""
    is_index = isinstance(learner.observation_space, spaces.Discrete)  # VecNormalize leaves these
    if not hasattr(learner, "get_vec_normalize_env"):
        if not is_index:
            warn(
                "a policy network alone does not show whether it was trained behind VecNormalize. "
                "It is scored on raw observations, which is wrong if it was. Pass the model "
                "itself, not model.policy"
            )
        return None
    normaliser: VecNormalize | None = learner.get_vec_normalize_env()
    for layer in _layers(learner.env):
        is_second = isinstance(layer, VecNormalize) and layer is not normaliser and layer.norm_obs
        if is_second or (isinstance(layer, _ALTERING) and not isinstance(layer, _HARMLESS)):
            raise PolicyError(
                f"this model plays through {type(layer).__name__}, which changes its observations "
                "or actions. Pass a function that makes the same change and calls the model"
            )
    if normaliser is not None:
        _require_statistics(learner, normaliser)
    elif not is_index:
        _require_raw_observations(learner, n_spins)
    return normaliser


def _layers(env: Any) -> Iterator[Any]:
    """An environment and all that it wraps in this process. One stands for a batch of copies."""
    while env is not None:
        yield env
        inner = vars(env)
        env = next((inner[name] for name in ("venv", "envs", "env") if name in inner), None)
        if isinstance(env, list | tuple):
            env = env[0]


def _require_statistics(learner: Any, normaliser: VecNormalize) -> None:
    if normaliser.norm_obs and learner.num_timesteps and vars(learner)["_last_obs"] is None:
        moments = normaliser.obs_rms
        if any(m.count < 1 for m in (moments.values() if isinstance(moments, dict) else [moments])):
            raise PolicyError(
                "this model is trained, but its VecNormalize is new and has no statistics. To use "
                f"those that it was trained with, {_RELOAD}"
            )


def _require_raw_observations(learner: Any, n_spins: int) -> None:
    """A saved model forgets its `VecNormalize`, but remembers the last thing that it saw.

    Loading it with `env=` erases that too.
    """
    last, original = vars(learner)["_last_obs"], vars(learner)["_last_original_obs"]
    if last is None and lost_normaliser(learner):
        raise PolicyError(
            f"this model was trained behind VecNormalize, and no longer has it: {_RELOAD}. If only "
            "rewards were normalised, load it without env="
        )
    if last is None and original is not None:
        warn(
            "loading this model with env= erased the only sign of whether it was trained behind "
            "VecNormalize. It is scored on raw observations, which is wrong if it was. Load it "
            "without env= to have that checked"
        )
    seen = original if last is None else last
    if seen is None:
        return
    spins = seen["spins"] if isinstance(seen, dict) else seen
    altered = not np.isin(spins[..., :n_spins], (-1, 0, 1)).all()
    if isinstance(seen, dict) and original is not None:  # VecNormalize may skip the spins
        comparable = lost_normaliser(learner) or np.array_equal(spins, original["spins"])
        same = all(np.array_equal(seen[key], original[key]) for key in ("couplings", "fields"))
        altered = altered or (comparable and not same)
    if altered:
        raise PolicyError(
            "this model was trained on altered observations. If VecNormalize altered them, "
            f"{_RELOAD}. Otherwise: {_WRAP}"
        )
