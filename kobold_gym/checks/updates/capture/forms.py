"""Answering in a real environment's form: as many values, and of the same types."""

import contextlib
import pickle
from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from ....support.arrays import Array
from ..scenario import N_SIGNS
from .tracking import to_numpy

SIGNS = spaces.Box(-1, 1, (N_SIGNS,), np.float32)
_PICTURE_AXES = 3
_FIVE_VALUES, _FOUR_VALUES = 5, 4  # of `step`, in Gymnasium and in Gym before 0.26
# What `info` holds only at the end of an episode.
_ENDING_KEYS = {"episode", "final_obs", "final_observation", "final_info", "TimeLimit.truncated"}


class UnreadableEnvironment(Exception):
    """The stand-in cannot take this environment's place. The text says why."""


class MissingInfo(KeyError):
    """The learner asked a made-up `info` for a key that the real one may have at other steps."""


class _Info(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise MissingInfo(key)


def as_array(value: Any) -> Array:
    """The numbers of a tensor, an array, a list or a number."""
    return to_numpy(value) if isinstance(value, torch.Tensor) else np.asarray(value)


def like(sample: Any, value: Any) -> Any:
    """A value in the sample's type. A reward stays a float, even if the sample is a whole one."""
    is_cut = isinstance(value, float) and not _holds_floats(sample)
    if isinstance(sample, torch.Tensor):
        dtype = torch.float32 if is_cut else sample.dtype
        value = torch.as_tensor(value, dtype=dtype, device=sample.device)
        return value.reshape(sample.shape) if value.numel() == sample.numel() else value
    if isinstance(sample, np.ndarray | np.generic):
        array = np.asarray(value, np.float32 if is_cut else sample.dtype)
        return array.reshape(sample.shape)[()] if array.size == sample.size else array
    if isinstance(sample, list | tuple) and isinstance(value, np.ndarray):
        return value.tolist() if isinstance(sample, list) else tuple(value.tolist())
    return value


def split_reset(result: Any) -> tuple[Any, dict[str, Any] | None]:
    """The observation that `reset` returned, and its `info` if it gave one."""
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict):
        return result[0], result[1]
    return result, None


def is_vector_space(space: Any) -> bool:
    """Whether a space holds vectors of floats, or stacks of them."""
    if not isinstance(space, spaces.Box) or len(space.shape) >= _PICTURE_AXES:
        return False
    return bool(np.issubdtype(np.dtype(space.dtype), np.floating))


def bounds_of(observation: Any, space: Any) -> tuple[Array, Array]:
    """Where to draw observations that are like this one. A wrapper may not have set its space."""
    if _holds_floats(observation) and 0 < (real := as_array(observation)).ndim < _PICTURE_AXES:
        # Numbers within 1 of 0 pass through the usual clipping unchanged.
        low, high = np.full_like(real, -1), np.full_like(real, 1)
        if is_vector_space(space) and space.shape == real.shape:
            centre = np.clip(0.0, space.low, space.high)
            low[:], high[:] = np.maximum(space.low, centre - 1), np.minimum(space.high, centre + 1)
        return low, high
    if len(getattr(observation, "shape", ())) >= _PICTURE_AXES:
        raise UnreadableEnvironment("its observations are pictures, which this check cannot read")
    shown = type(observation).__name__ if space is None or is_vector_space(space) else space
    raise UnreadableEnvironment(f"its observations, {shown}, are not vectors of floats")


class StepForm:
    """The form of one real step: all that it returned but the observation."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        *self._numbers, info = values
        self.has_ended = any(bool(as_array(flag).any()) for flag in self._numbers[1:])
        left_out = _ENDING_KEYS if self.has_ended else ()
        self._info = {key: info[key] for key in info if str(key).lstrip("_") not in left_out}

    @classmethod
    def of(cls, result: Any) -> "StepForm":
        """The form of what a single environment's `step` returned."""
        if isinstance(result, tuple | list) and len(result) in (_FIVE_VALUES, _FOUR_VALUES):
            *numbers, info = result[1:]
            if isinstance(info, dict) and all(as_array(number).size == 1 for number in numbers):
                return cls(tuple(result[1:]))
        raise UnreadableEnvironment("its `step` returns neither Gymnasium's values nor Gym's")

    @classmethod
    def from_text(cls, text: str, reset_info: dict[str, Any] | None) -> "StepForm":
        """The form that `as_text` wrote. Failing that, the usual one for such a `reset`."""
        with contextlib.suppress(Exception):  # a pickle runs the learner's code
            return cls(pickle.loads(bytes.fromhex(text)))
        return cls((0.0, False, {}) if reset_info is None else (0.0, False, False, reset_info))

    def as_text(self) -> str:
        """The form for another attempt, or an empty string if it cannot be pickled."""
        with contextlib.suppress(Exception):
            return pickle.dumps((*self._numbers, self._info)).hex()
        return ""

    def info(self) -> dict[str, Any]:
        """A copy of the real `info`, as it is within an episode."""
        return _Info(self._info)

    def shape(self, reward: Any, terminated: Any, truncated: Any, info: Any) -> tuple[Any, ...]:
        """These results of a step, in this form."""
        values = [reward, terminated, truncated]
        if len(self._numbers) < len(values):
            values = [reward, terminated or truncated]
            if truncated:
                info = info | {"TimeLimit.truncated": not terminated}
        return *map(like, self._numbers, values), info


def ending_as_told(result: Any) -> tuple[bool, bool, frozenset[Any]] | None:
    """The two flags that a `step` returned, and the keys and flags of its `info`."""
    if not isinstance(result, tuple) or len(result) != _FIVE_VALUES:
        return None
    *_, terminated, truncated, info = result
    flags = [
        (key, bool(value)) for key, value in info.items() if isinstance(value, bool | np.bool_)
    ]
    return bool(terminated), bool(truncated), frozenset([*info, *flags])


def _holds_floats(value: Any) -> bool:
    if isinstance(value, torch.Tensor):
        return value.is_floating_point()
    try:
        return bool(np.issubdtype(np.asarray(value).dtype, np.floating))
    except (ValueError, TypeError, RuntimeError):  # such as a tuple of arrays or tensors
        return False
