"""The layers of a wrapped environment, and those that are known to pass everything on."""

from collections.abc import Iterator
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.vector import SyncVectorEnv, VectorEnv, VectorWrapper
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from ...envs.batch import KoboldVectorEnv
from ...envs.metered import MeteredEnv, MeteredVectorEnv
from ...envs.single import KoboldEnv
from ...envs.vec_env import KoboldVecEnv

INTERFACES = gymnasium.Env, VectorEnv, vec_env.VecEnv
_PLAYING = "reset", "step", "step_async", "step_wait", "normalize_reward"
_GAMES = KoboldEnv, KoboldVectorEnv, MeteredEnv, MeteredVectorEnv
_RENDERERS = (
    *(wrappers.RecordVideo, wrappers.RenderCollection, wrappers.HumanRendering),
    getattr(wrappers.vector, "RecordVideo", wrappers.RecordVideo),  # Gymnasium 1.1 has none
    *(wrappers.vector.HumanRendering, vec_env.VecVideoRecorder),
)
_KNOWN = {
    *(gymnasium.Wrapper, wrappers.Autoreset, wrappers.TimeLimit, wrappers.OrderEnforcing),
    *(wrappers.PassiveEnvChecker, wrappers.RecordEpisodeStatistics, SyncVectorEnv, VectorWrapper),
    *(wrappers.vector.DictInfoToList, wrappers.vector.RecordEpisodeStatistics),
    *(vec_env.VecEnv, vec_env.VecEnvWrapper, vec_env.DummyVecEnv, vec_env.VecNormalize),
    *(vec_env.VecCheckNan, vec_env.VecMonitor, Monitor, KoboldVecEnv, *_GAMES, *_RENDERERS),
}


def is_game(layer: Any) -> bool:
    """Whether this is one of our environments, at the bottom of a stack."""
    return isinstance(layer, _GAMES)


def is_known(layer: Any) -> bool:
    """Whether every method with which a layer plays is that of a class whose effect we know."""
    for method in _PLAYING:
        owner = next((kind for kind in type(layer).__mro__ if method in vars(kind)), None)
        if method in vars(layer) or (owner is not None and owner not in _KNOWN):
            return False
    return True


def only_renders(layer: Any) -> bool:
    """Whether this is a library's wrapper that only draws frames, which a trial can do without."""
    return is_known(layer) and isinstance(layer, _RENDERERS)


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps in this process: one environment, the members of a batch, or nothing."""
    if is_game(layer):
        return []
    held = vars(layer)
    for value in (held.get("venv"), held.get("env"), held.get("envs"), *held.values()):
        found = list(value) if isinstance(value, list | tuple) else [value]
        if found and all(isinstance(env, INTERFACES) and env is not layer for env in found):
            return found
    return []


def all_layers(layer: Any) -> Iterator[Any]:
    """A layer and all that lie under it, the outermost first."""
    if layer is not None:
        yield layer
        for inner in inner_layers(layer):
            yield from all_layers(inner)
