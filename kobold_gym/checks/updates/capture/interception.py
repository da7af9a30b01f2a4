"""Putting a stand-in in the place of every environment that a learner uses.

Every class with a `reset` and a `step` is watched where its attributes are looked up, whatever made
its instances. A call that does not come from within another environment is the learner's own, or
that of a vector environment on one of its members.

A class that inherits from neither Gym nor Gymnasium may be an agent, or a wrapper of the learner's
own. It is an environment only if its first step reaches no other, and returns what Gym's would.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import operator
import os
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress
from types import FrameType, MethodType, ModuleType
from typing import Any
from unittest.mock import patch

from ....support.imports import AfterImport
from ....support.tracebacks import is_library, is_ours_or_pythons
from . import old_gym
from .batches import BatchStandIn
from .classes import (
    LIBRARIES,
    all_classes,
    inner_of,
    is_a,
    is_of_library,
    layers_of,
    library_of,
    may_be_environment,
    on_new_classes,
    release_of,
)
from .episodes import Episodes
from .forms import StepForm, UnreadableEnvironment
from .in_process import without_async
from .spaces import signs_in_place_of
from .stand_in import Call, StandIn
from .wrapped_endings import WrappedEndings

_METHODS = {"reset", "step", "render"}
_SPACES = {"observation_space", "single_observation_space"}
# Some learners tell a truncation by the episode's length, and some stop once they have "solved" it.
_LIMITS = {"max_episode_steps", "_max_episode_steps", "reward_threshold"}
_WATCHED = _METHODS | _SPACES | _LIMITS | {"close", "action_space", "np_random"}
_FORWARDERS = "get_wrapper_attr", "__getattr__"  # the library's, which ask on the learner's behalf


class _Calls(threading.local):
    """Which of our calls this thread is within."""

    is_real = False
    stand_in: StandIn | None = None


class _Picklable:
    """Our `__getattribute__` in a class of the learner's, which may be pickled by value."""

    def __init__(self, ours: Callable[..., Any], original: Any) -> None:
        self._ours, self._original = ours, original

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        return self if instance is None else MethodType(self, instance)

    def __call__(self, instance: Any, name: str) -> Any:
        return self._ours(instance, name, sys._getframe(1))

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, ([self._original], 0)


class Interception:
    """Hands the learner's calls of `reset`, `step` and `render` to stand-ins."""

    def __init__(
        self, episodes: Episodes, ours: Callable[[Call], Any], after_step: Callable[[], None]
    ) -> None:
        self.episodes, self.ours, self.after_step = episodes, ours, after_step
        self._calls, self._endings = _Calls(), WrappedEndings(episodes, ours)
        self._pid: int | None = None
        self._patches = contextlib.ExitStack()
        self._lookups: set[Any] = set()  # our `__getattribute__` of each watched class
        self._stand_ins: dict[int, StandIn | BatchStandIn] = {}
        self._envs: dict[int, Any] = {}  # which also keeps their ids from being used again
        self._not_ours_to_close: set[int] = set()
        self._real_resets: dict[int, Any] = {}  # of those that may yet prove to be environments
        self._rejected: set[type] = set()
        self.is_gym_replaced = False
        self._note(plain_classes=tuple(episodes.scenario.plain_classes))

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Intercept within the block. Then close what the learner made and had no time to close."""
        with self._patches as patches:
            classes = all_classes()
            for cls in classes:
                self._watch(cls)
            watched = {id(cls) for cls in classes if self._is_watched(cls)}
            objects = gc.get_objects()  # millions of them, so they are sifted without a loop
            earlier = compress(objects, map(watched.__contains__, map(id, map(type, objects))))
            self._not_ours_to_close = set(map(id, earlier))
            del objects, earlier
            patches.enter_context(on_new_classes(self._watch))
            for name in sys.modules.keys() & LIBRARIES:
                self._adapt(sys.modules[name])
            patches.enter_context(old_gym.GymAsGymnasium(self._replace_gym).installed())
            sys.meta_path.insert(0, finder := AfterImport(LIBRARIES, self._adapt))
            patches.callback(sys.meta_path.remove, finder)
            self._pid = os.getpid()
            try:
                yield
            finally:
                self.really(self._close_all)
                self._pid = None
                self._envs.clear()

    def really(self, call: Call) -> Any:
        """Make a call in which every environment is real."""
        was_real, self._calls.is_real = self._calls.is_real, True
        try:
            return call()
        finally:
            self._calls.is_real = was_real

    def within(self, stand_in: StandIn, call: Call) -> Any:
        """Make a call in which every environment hands over to `stand_in.descend`."""
        self._calls.stand_in = stand_in
        try:
            return call()
        finally:
            self._calls.stand_in = None

    def _note(self, **facts: Any) -> None:
        self.episodes.environment = replace(self.episodes.environment, **facts)

    def _adapt(self, library: ModuleType) -> None:
        if library.__name__ not in LIBRARIES or not hasattr(library, "envs"):  # the learner's own
            return
        self._watch(library.Env)  # in some releases it names a metaclass
        enter = self._patches.enter_context
        enter(without_async(library))
        enter(old_gym.with_retired_ids(library, lambda *ids: self._note(retired_id=ids)))
        if library.__name__ == "gym" and not old_gym.is_old(library):
            self._offer_old_gym(library)

    def _replace_gym(self, library: ModuleType) -> None:
        # Libraries for Gymnasium also try to import Gym, only to see whether it is there.
        frames = [frame.filename for frame in traceback.extract_stack()]
        importer = [file for file in frames if not is_ours_or_pythons(file)][-1]
        self.is_gym_replaced = release_of(library) >= (1, 0) and not is_library(importer)
        self._offer_old_gym(library)

    def _offer_old_gym(self, library: ModuleType) -> None:
        self._note(may_be_old_gym=True)
        if self.episodes.scenario.old_gym:
            self._patches.enter_context(old_gym.with_old_names(library))

    def _is_watched(self, cls: type) -> bool:
        return cls.__getattribute__ in self._lookups

    def _watch(self, cls: type) -> None:
        is_spec = cls.__name__ == "EnvSpec" and is_of_library(cls.__module__)
        if not (is_spec or may_be_environment(cls)) or self._is_watched(cls):
            return
        is_plain = not any(is_of_library(base.__module__) for base in cls.__mro__)
        if cls.__module__.startswith(__package__) or (
            is_plain and not self.episodes.scenario.watches_plain_classes
        ):
            return
        look_up: Any = cls.__getattribute__

        def attribute(instance: Any, name: str, caller: FrameType | None = None) -> Any:
            try:
                value = look_up(instance, name)
            except AttributeError:
                if self.episodes.scenario.old_gym and library_of(instance) is not None:
                    return old_gym.old_attribute(instance, name)
                raise
            if name in _WATCHED and self._pid == os.getpid():  # a forked child is left alone
                return self._attribute(instance, name, value, caller or sys._getframe(1))
            return value

        lookup = _Picklable(attribute, look_up) if is_plain else attribute
        self._lookups.add(lookup)
        self._patches.enter_context(patch.object(cls, "__getattribute__", lookup))

    def _attribute(self, instance: Any, name: str, value: Any, caller: FrameType) -> Any:
        if type(instance) in self._rejected:
            return value
        if name in _LIMITS:
            return self._limit(name, value, caller) if library_of(instance) else value
        if name == "np_random":
            is_new = self.episodes.scenario.old_gym and hasattr(value, "bit_generator")
            return old_gym.OldGenerator(value.bit_generator) if is_new else value
        self._envs[id(instance)] = instance
        if name == "close":
            return functools.update_wrapper(functools.partial(self._close, instance, value), value)
        if name in _METHODS and callable(value):
            is_converted = self.episodes.scenario.old_gym and library_of(instance) is not None
            real = old_gym.with_any_arguments(name, value) if is_converted else value
            call = functools.update_wrapper(
                functools.partial(self._call, instance, name, real), value
            )
            return old_gym.in_form_of(caller, name, call) if is_converted else call
        if name in _SPACES and self._shows_signs(instance, caller):
            is_batched = is_a(instance, "VectorEnv") and name == "observation_space"
            return signs_in_place_of(value, instance.num_envs if is_batched else None)
        return value

    def _call(self, env: Any, name: str, real: Any, /, *arguments: Any, **options: Any) -> Any:
        call = functools.partial(real, *arguments, **options)
        if self._pid != os.getpid():  # the learner has kept this method beyond the check
            return call()
        if name == "reset":
            self.ours(lambda: self._before_reset(env))
        if name == "render":  # it may want a window, and is given no display
            real = call = functools.partial(_unless_it_fails, call)
            arguments, options = (), {}
        if self._calls.is_real:
            return call()
        if not self._is_known(env):
            return self._try_out(env, name, call)
        if not self._is_replaced(env):
            if name == "reset" and inner_of(env) is not None:
                return self._reset_wrapper(call)
            is_wrapped = name == "step" and not is_a(layers_of(env)[-1], "VectorEnv")
            return self._endings.through_wrapper(call) if is_wrapped else call()
        if self._calls.stand_in is not None:
            return self._calls.stand_in.descend(env, name, *arguments, **options)
        return getattr(self._stand_in_for(env, name), name)(real, *arguments, **options)

    def _reset_wrapper(self, call: Call) -> Any:
        """A wrapper may take steps as it resets, and not expect an episode to end in them."""
        was_resetting, self.episodes.is_resetting = self.episodes.is_resetting, True
        try:
            return call()
        finally:
            self.episodes.is_resetting = was_resetting

    def _is_known(self, env: Any) -> bool:
        """Whether it is surely an environment."""
        plain_classes = self.episodes.environment.plain_classes
        return library_of(env) is not None or type(env).__qualname__ in plain_classes

    def _try_out(self, env: Any, name: str, call: functools.partial[Any]) -> Any:
        """Make a call of something that may be an environment, and see whether it is one."""
        if name == "reset":
            self._real_resets.pop(id(env), None)  # it may take a step of its own as it resets
            self._real_resets[id(env)] = call()
            return self._real_resets[id(env)]
        n_steps, result = self.episodes.n_steps, call()
        if name != "step" or id(env) not in self._real_resets:  # such as a copy, for planning
            return result
        is_innermost = self.episodes.n_steps == n_steps
        if is_innermost and self._real_resets[id(env)] is not None and StepForm.of(result):
            names = self.episodes.environment.plain_classes
            self._note(plain_classes=(*names, type(env).__qualname__))
            stand_in = self._stand_in_for(env, name)
            return stand_in.step(lambda *_, **__: result, *call.args, **call.keywords)
        self._rejected.add(type(env))
        return result

    def _stand_in_for(self, env: Any, name: str) -> StandIn | BatchStandIn:
        if name == "step" and id(env) not in self._stand_ins:
            innermost = layers_of(env)[-1]
            for key, stand_in in reversed(self._stand_ins.items()):
                if layers_of(self._envs[key])[-1] is innermost:  # reset through another layer
                    return stand_in
        if id(env) not in self._stand_ins:
            kind = BatchStandIn if is_a(env, "VectorEnv") else StandIn
            self._stand_ins[id(env)] = self.ours(lambda: kind(env, self))
            if name == "step" and id(env) in self._real_resets:
                self._stand_ins[id(env)].reset(lambda: self._real_resets[id(env)])
        return self._stand_ins[id(env)]

    def _is_replaced(self, env: Any) -> bool:
        if inner_of(env) is None:
            return not is_a(env, "SyncVectorEnv")
        is_around_batch = is_a(layers_of(env)[-1], "VectorEnv")
        return not (is_around_batch or self.episodes.scenario.under_wrappers)

    def _shows_signs(self, env: Any, caller: FrameType | None) -> bool:
        """Only the learner is shown them. What the stand-in replaces is built on the real space."""
        if not self.episodes.scenario.signs or self._calls.is_real:
            return False
        while caller is not None:
            if caller.f_code.co_varnames[:1] == ("self",):
                owner = caller.f_locals.get("self")
                is_watched = self._is_watched(type(owner)) and self._is_known(owner)
                if is_watched and self._is_replaced(owner):
                    return False
            caller = caller.f_back
        return self._is_known(env) and self._is_replaced(env)

    def _limit(self, name: str, value: Any, caller: FrameType) -> Any:
        """The stand-in's limit. The library itself builds and runs the real one."""
        is_library = is_of_library(caller.f_globals.get("__name__"))
        is_building = is_library and caller.f_code.co_name not in _FORWARDERS
        if self._calls.is_real or is_building or value is None:
            return value
        if name == "reward_threshold":
            return float(sys.maxsize)
        return self.episodes.scenario.time_limit

    def _before_reset(self, env: Any) -> None:
        limit = vars(env).get("_max_episode_steps") if is_a(env, "TimeLimit") else None
        if is_a(env, "VectorEnv"):
            if self.is_gym_replaced or self.episodes.scenario.old_gym:
                raise UnreadableEnvironment(old_gym.OTHER_VECTORS)
            limit = env.spec and vars(env.spec).get("max_episode_steps")
        if limit and limit > self.episodes.environment.time_limit:
            self._note(time_limit=int(limit))

    def _close(self, env: Any, real: Any, /, *arguments: Any, **options: Any) -> Any:
        self._not_ours_to_close.add(id(env))
        return self.really(lambda: real(*arguments, **options))

    def _close_all(self) -> None:
        envs = filter(self._is_known, self._envs.values())
        for env in sorted(envs, key=lambda env: len(layers_of(env)), reverse=True):
            inner = layers_of(env)[-1]
            # The members of such a batch are closed one by one, since they may be older.
            if id(inner) not in self._not_ours_to_close and not is_a(inner, "SyncVectorEnv"):
                # The learner was stopped halfway, so an error here is not its fault.
                with contextlib.suppress(Exception):
                    env.close()


def _unless_it_fails(call: Call) -> Any:
    with contextlib.suppress(Exception):
        return call()
