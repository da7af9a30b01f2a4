"""The attributes and methods of single environments, reached through their batch."""

from typing import Any

from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

Batch = VectorEnv[Any, Any, Any]
# A native batch holds these with one row for each episode.
_BY_ROW = ("spins", "action_masks")
_SPACES = ("observation_space", "action_space")


def has_members(envs: Batch) -> bool:
    """Whether a batch is made of separate environments, as a sync or an async one is."""
    return isinstance(envs.unwrapped, SyncVectorEnv | AsyncVectorEnv)


def _members_have(envs: Any, name: str) -> bool:
    # Asking an async worker for what it lacks would end the worker.
    return has_members(envs) and all(envs.unwrapped.call("has_wrapper_attr", name))


def _of_batch(envs: Any, name: str) -> Any:
    """An attribute of a batch, from the outermost wrapper that has it."""
    while not hasattr(envs, name) and envs is not envs.unwrapped:
        envs = envs.env
    return getattr(envs, name)


def get_attribute(envs: Any, name: str, indices: list[int]) -> list[Any]:
    """The attribute of each chosen environment."""
    if name in _SPACES:
        name = f"single_{name}"
    elif _members_have(envs, name):
        values = envs.unwrapped.call("get_wrapper_attr", name)
        return [values[k] for k in indices]
    value = _of_batch(envs, name)
    if name in _BY_ROW and not callable(value):
        return [value[k] for k in indices]
    return [value] * len(indices)


def set_attribute(envs: Any, name: str, value: Any, indices: list[int]) -> None:
    """Change an attribute of each chosen environment. A new one would have no effect: refused."""
    batch = envs.unwrapped
    if not _members_have(envs, name):
        _require_all(envs, indices)
        getattr(batch, name)  # raises AttributeError for a new name
        setattr(batch, name, value)
    elif isinstance(batch, SyncVectorEnv):
        for k in indices:
            batch.envs[k].set_wrapper_attr(name, value)
    else:
        _require_all(envs, indices)
        batch.set_attr(name, [value] * envs.num_envs)


def call_method(
    envs: Any, name: str, arguments: tuple[Any, ...], options: dict[str, Any], indices: list[int]
) -> list[Any]:
    """What a method of each chosen environment returns."""
    batch, of_members = envs.unwrapped, _members_have(envs, name)
    if of_members and isinstance(batch, SyncVectorEnv):
        return [batch.envs[k].get_wrapper_attr(name)(*arguments, **options) for k in indices]
    if name not in _BY_ROW:
        _require_all(envs, indices)
    if of_members:
        results = batch.call(name, *arguments, **options)
        return [results[k] for k in indices]
    result = _of_batch(envs, name)(*arguments, **options)
    if name in _BY_ROW:
        return [result[k] for k in indices]
    return [result] * len(indices)


def _require_all(envs: Batch, indices: list[int]) -> None:
    if set(indices) != set(range(envs.num_envs)):
        raise ValueError(
            "in this batch a call or a setting applies to all episodes. To reach one, use "
            "vectorization_mode='sync'"
        )
