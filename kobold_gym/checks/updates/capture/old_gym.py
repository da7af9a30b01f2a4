"""Scripts that were written for Gym, or for an earlier Gymnasium.

Before 0.26, Gym's `step` returned four values, and its `reset` only the observation. If such a
script meets a newer library, each call gets its result in the form that its caller was written for.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import importlib.util
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import ModuleSpec
from types import FrameType, ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

from .classes import inner_of, is_of_library, release_of
from .forms import as_five_values, as_four_values, split_reset

_FIRST_NEW_GYM = 0, 26
_NEWER_VERSIONS = 5  # of an id, that are tried
REPLACED = (
    "Gym is not installed here, so Gymnasium took its place. To run the script with the Gym that "
    "it was written for, name an interpreter that has it, with `--python`."
)
OTHER_VECTORS = (
    "it was written for a release of Gym that is not installed, whose vector environments reset in "
    "another way. Name an interpreter that has it, with `--python`"
)
# A pattern in an error's text, and the change that usually causes the error.
_KNOWN_CHANGES = {
    r"final_observation|'final_info'|'final_obs'": (
        "Gymnasium 1.0 took `final_observation` and `final_info` out of a vector environment's "
        "`info`. By default the last observation is now returned by `step`, and the next step is "
        "spent on the reset. With `autoreset_mode='SameStep'` it is in `info['final_obs']`."
    ),
    r"too many values to unpack \(expected 4": (
        "Since Gym 0.26, `step` returns five values: observation, reward, terminated, truncated "
        "and info."
    ),
    r"has no attribute 'seed'|reset\(\) got an unexpected keyword argument 'seed'": (
        "Since Gym 0.26, `env.reset(seed=...)` replaces `env.seed(...)`."
    ),
    r"\(got tuple\)|'tuple' object has no attribute|inhomogeneous shape.*shape was \(2,\)": (
        "Since Gym 0.26, `reset` returns the pair `observation, info`."
    ),
    r"TransformObservation.*observation_space": (
        "Since Gymnasium 1.0, `TransformObservation` needs the new observation space."
    ),
    r"'(TimeLimit|OrderEnforcing|RecordEpisodeStatistics)' object has no attribute": (
        "Since Gymnasium 1.0, a wrapper does not pass on attributes. Use `env.unwrapped`."
    ),
    r"module 'gymnasium\.wrappers[\w.]*' has no attribute|from 'gymnasium\.wrappers": (
        "Gymnasium 1.0 renamed or removed several wrappers, such as `FrameStack` and `Monitor`."
    ),
}


def known_change(error: BaseException) -> str | None:
    """The change in Gym or Gymnasium that usually causes this error, if there is one."""
    for pattern, change in _KNOWN_CHANGES.items():
        if re.search(pattern, str(error)):
            return change
    return None


def is_old(library: ModuleType | None) -> bool:
    """Whether a library's own wrappers expect four values."""
    return library is not None and release_of(library) < _FIRST_NEW_GYM


class GymAsGymnasium:
    """An entry for `sys.meta_path` that gives Gymnasium for `import gym`."""

    def __init__(self, act: Callable[[ModuleType], None]) -> None:
        self._act = act

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Give it within the block, unless Gym is installed."""
        is_needed = "gym" not in sys.modules and importlib.util.find_spec("gym") is None
        if not is_needed or importlib.util.find_spec("gymnasium") is None:
            yield
            return
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            for name in list(sys.modules):
                if name.partition(".")[0] == "gym":
                    del sys.modules[name]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.partition(".")[0] != "gym" or not importlib.util.find_spec(_new_name(name)):
            return None
        return ModuleSpec(name, self)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = real = importlib.import_module(_new_name(module.__name__))
        if module.__name__ == "gym":
            self._act(real)


@contextlib.contextmanager
def with_retired_ids(library: Any, note: Callable[[str, str], None]) -> Iterator[None]:
    """Let an id that has been retired give the version that followed it."""

    def forgiving(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            try:
                return function(*arguments, **options)
            except library.error.DeprecatedEnv:
                retired = options.pop("id", None) or arguments[0]
                name, _, version = str(retired).rpartition("-v")
                for newer in range(1, 1 + _NEWER_VERSIONS * version.isdigit()):
                    env_id = f"{name}-v{int(version) + newer}"
                    with contextlib.suppress(library.error.DeprecatedEnv):
                        result = function(env_id, *arguments[1:], **options)
                        note(retired, env_id)
                        return result
                raise

        return call

    with contextlib.ExitStack() as stack:
        for owner in (library, library.envs):
            for name in {"make", "make_vec", "spec"} & vars(owner).keys():
                stack.enter_context(patch.object(owner, name, forgiving(getattr(owner, name))))
        yield


@contextlib.contextmanager
def with_old_names(library: Any) -> Iterator[None]:
    """Bring back what many old scripts rely on, and what does not affect learning."""
    sample = library.spaces.Discrete.sample

    def sample_int(*arguments: Any, **options: Any) -> int:
        return int(sample(*arguments, **options))

    with contextlib.ExitStack() as stack:
        stack.enter_context(patch.object(library.spaces.Discrete, "sample", sample_int))
        stack.enter_context(patch.object(library.logger, "set_level", _ignore, create=True))
        stack.enter_context(patch.dict(vars(library.wrappers), Monitor=lambda env, *_, **__: env))
        yield


class OldGenerator(np.random.Generator):
    """An environment's `np_random`, with the methods that it had as a `RandomState`."""

    def randint(self, *arguments: Any, **options: Any) -> Any:
        return self.integers(*arguments, **options)

    def rand(self, *shape: int) -> Any:
        return self.random(shape or None)

    def randn(self, *shape: int) -> Any:
        return self.standard_normal(shape or None)


def old_attribute(env: Any, name: str) -> Any:
    """An attribute that an environment had in old Gym, where wrappers passed on all of them."""
    if name == "seed":
        return _ignore
    if name.startswith("_") or inner_of(env) is None:
        raise AttributeError(f"{type(env).__name__!r} object has no attribute {name!r}")
    return getattr(inner_of(env), name)


def with_any_arguments(name: str, method: Any) -> Callable[..., Any]:
    """The method, dropping what it cannot take, such as an old `reset` that is given `seed`."""

    def call(*arguments: Any, **options: Any) -> Any:
        try:
            inspect.signature(method).bind(*arguments, **options)
        except TypeError:
            return method()
        return method(*arguments, **options)

    return method if name == "step" else call


def in_form_of(caller: FrameType, name: str, method: Any) -> Callable[..., Any]:
    """A method whose result suits the library's own code, or else code that is old Gym's."""
    while caller.f_back and _only_passes_on(caller):
        caller = caller.f_back
    module = caller.f_globals.get("__name__", "")
    is_new = is_of_library(module) or module.startswith(__package__)

    @functools.wraps(method)
    def call(*arguments: Any, **options: Any) -> Any:
        result = method(*arguments, **options)
        if name == "step":
            return as_five_values(result) if is_new else as_four_values(result)
        if name == "reset":
            observation, info = split_reset(result)
            return (observation, info or {}) if is_new else observation
        return result

    return call


def _only_passes_on(frame: FrameType) -> bool:
    """Whether it is a method of the plain `Wrapper`, as after `super().step(action)`."""
    method = getattr(frame.f_globals.get("Wrapper"), frame.f_code.co_name, None)
    is_plain = getattr(method, "__code__", None) is frame.f_code
    return is_plain and is_of_library(frame.f_globals.get("__name__"))


def _new_name(name: str) -> str:
    return f"gymnasium{name[len('gym') :]}"


def _ignore(*_: Any, **__: Any) -> None:
    pass
