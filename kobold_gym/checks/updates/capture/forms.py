"""Answering in a real environment's form: as many values, and of the same types."""

from __future__ import annotations

import contextlib
import pickle
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from .tensors import to_numpy

if TYPE_CHECKING:
    from ....support.arrays import Array

FIVE_VALUES, FOUR_VALUES = 5, 4  # of `step`, in Gymnasium and in Gym before 0.26
TRUNCATED_KEY = "TimeLimit.truncated"  # in `info`, where four values tell of a time limit
# What `info` holds only at the end of an episode.
_ENDING_KEYS = {"episode", "final_obs", "final_observation", "final_info", TRUNCATED_KEY}


class UnreadableEnvironment(Exception):
    """The stand-in cannot take this environment's place. The text says why."""


class MissingInfo(KeyError):
    """The learner asked a made-up `info` for a key that the real one may have at other steps."""


class _Info(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise MissingInfo(key)


class _LazyFrames(np.ndarray):
    """A stack of frames, with the method of the class that most Atari scripts have copied."""

    def _force(self) -> Array:
        return np.array(self)


def as_array(value: Any) -> Array:
    """The numbers of a tensor, an array, a list or a number."""
    return to_numpy(value) if isinstance(value, torch.Tensor) else np.asarray(value)


def numbers_in(value: Any) -> Array | None:
    """`as_array`, or None for anything else, such as text or arrays of several shapes."""
    try:
        array = as_array(value)
    except (ValueError, TypeError, RuntimeError):
        return None
    return array if array.dtype.kind in "biuf" else None


def like(sample: Any, value: Any) -> Any:
    """A value in the sample's type. Floats stay floats, even if the sample has whole numbers."""
    if isinstance(sample, torch.Tensor):
        dtype = torch.float32 if _would_cut(sample, value) else sample.dtype
        value = torch.as_tensor(np.array(value), dtype=dtype, device=sample.device)
        return value.reshape(sample.shape) if value.numel() == sample.numel() else value
    if isinstance(sample, (np.ndarray, np.generic)):
        array = np.array(
            value, np.float32 if _would_cut(sample, value) else sample.dtype, order="C"
        )
        return array.reshape(sample.shape)[()] if array.size == sample.size else array
    if hasattr(sample, "_force"):
        return value.view(_LazyFrames)
    if isinstance(sample, (list, tuple, int, float)) and isinstance(value, np.ndarray):
        return tuple(value.tolist()) if isinstance(sample, tuple) else value.tolist()
    return value


def as_five_values(result: Any) -> Any:
    """What a `step` returned, in Gymnasium's form."""
    if len(result) != FOUR_VALUES:
        return result
    observation, reward, done, info = result
    truncated = isinstance(info, dict) and bool(info.get(TRUNCATED_KEY, False))
    return observation, reward, done and not truncated, truncated, info


def as_four_values(result: Any) -> Any:
    """What a `step` returned, in old Gym's form."""
    if len(result) != FIVE_VALUES:
        return result
    observation, reward, terminated, truncated, info = result
    if truncated and isinstance(info, dict):
        info[TRUNCATED_KEY] = not terminated
    return observation, reward, terminated or truncated, info


def split_reset(result: Any) -> tuple[Any, dict[str, Any] | None]:
    """The observation that `reset` returned, and its `info` if it gave one."""
    if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], dict):
        return result[0], result[1]
    return result, None


class StepForm:
    """The form of one real step: all that it returned but the observation."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        *self._numbers, info = values
        self.has_one_flag = len(values) + 1 == FOUR_VALUES
        self.has_ended = any(bool(as_array(flag).any()) for flag in self._numbers[1:])
        self._info = info
        if isinstance(info, dict):
            left_out = _ENDING_KEYS if self.has_ended else ()
            self._info = {key: info[key] for key in info if str(key).lstrip("_") not in left_out}

    @classmethod
    def of(cls, result: Any) -> StepForm | None:
        """The form of what a single environment's `step` returned. None if it is neither Gym's."""
        if not isinstance(result, (tuple, list)) or len(result) not in (FIVE_VALUES, FOUR_VALUES):
            return None
        _, reward, *flags, info = result
        # Some environments put None or a text in place of `info`. A number would be a score.
        has_info = isinstance(info, (dict, str, type(None))) or (type(info) is list and not info)
        if has_info and _is_number(reward) and all(_is_number(flag, (0, 1)) for flag in flags):
            return cls(tuple(result[1:]))
        return None

    @classmethod
    def from_text(cls, text: str, reset_info: dict[str, Any] | None) -> StepForm:
        """The form that `as_text` wrote. Failing that, the usual one for such a `reset`."""
        with contextlib.suppress(Exception):  # a pickle runs the learner's code
            return cls(pickle.loads(bytes.fromhex(text)))
        return cls((0.0, False, {}) if reset_info is None else (0.0, False, False, reset_info))

    def as_text(self) -> str:
        """The form for another attempt, or an empty string if it cannot be pickled."""
        with contextlib.suppress(Exception):
            return pickle.dumps((*self._numbers, self._info)).hex()
        return ""

    def info(self) -> Any:
        """A copy of the real `info`, as it is within an episode."""
        return _Info(self._info) if isinstance(self._info, dict) else self._info

    def shape(self, *result: Any) -> tuple[Any, ...]:
        """Gymnasium's five values, in this form."""
        observation, *numbers, info = as_four_values(result) if self.has_one_flag else result
        return observation, *map(like, self._numbers, numbers), info


def holds_floats(value: Any) -> bool:
    """Whether a tensor, an array, a list or a number does."""
    if isinstance(value, torch.Tensor):
        return value.is_floating_point()
    array = numbers_in(value)
    return array is not None and array.dtype.kind == "f"


def _would_cut(sample: Any, value: Any) -> bool:
    return not holds_floats(sample) and holds_floats(value)


def _is_number(value: Any, allowed: tuple[int, ...] = ()) -> bool:
    array = numbers_in(value)
    return array is not None and array.size == 1 and (not allowed or array.flat[0] in allowed)
