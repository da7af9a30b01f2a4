"""Putting a stand-in in the place of every environment that a learner uses.

All environments inherit from `gymnasium.Env` or `VectorEnv`, so looking up their attributes is the
one place to intercept them, whatever made them. A call that does not come from within another
environment is the learner's own, or that of a vector environment on one of its members.
"""

import contextlib
import functools
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import FrameType
from typing import Any
from unittest.mock import patch

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from ..trace import Ending
from .episodes import Episodes
from .forms import SIGNS, ending_as_told
from .stand_in import BatchStandIn, Call, StandIn

_ENVIRONMENTS = gymnasium.Env, VectorEnv
_METHODS = {"reset", "step", "render"}
_SPACES = {"observation_space", "single_observation_space"}
# Some learners tell a truncation by the episode's length, and some stop once they have "solved" it.
_LIMITS = {"max_episode_steps", "_max_episode_steps", "reward_threshold"}
_WATCHED = _METHODS | _SPACES | _LIMITS | {"close", "action_space"}


class _Calls(threading.local):
    """Which of our calls this thread is within."""

    is_real = False
    is_in_wrapper = False
    stand_in: StandIn | None = None


class Interception:
    """Hands the learner's calls of `reset`, `step` and `render` to stand-ins."""

    def __init__(
        self, episodes: Episodes, ours: Callable[[Call], Any], after_step: Callable[[], None]
    ) -> None:
        self.episodes, self.ours, self.after_step = episodes, ours, after_step
        self._calls = _Calls()
        self._pid: int | None = None
        self._stand_ins: dict[int, StandIn | BatchStandIn] = {}
        self._envs: dict[int, Any] = {}  # which also keeps their ids from being used again
        self._not_ours_to_close: set[int] = set()
        self._endings: set[Ending] = set()
        self._infos: set[frozenset[Any] | None] = set()  # at those; None if the flags were changed

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """Intercept within the block. Then close what the learner made and had no time to close."""

        def attribute(instance: Any, name: str) -> Any:
            value = object.__getattribute__(instance, name)
            if name in _WATCHED and self._pid == os.getpid():  # a forked child is left alone
                return self._attribute(instance, name, value, sys._getframe(1))
            return value

        earlier = [item for item in gc.get_objects() if issubclass(type(item), _ENVIRONMENTS)]
        self._not_ours_to_close = set(map(id, earlier))
        with contextlib.ExitStack() as stack:
            for owner in (*_ENVIRONMENTS, EnvSpec):
                stack.enter_context(patch.object(owner, "__getattribute__", attribute))
            stack.enter_context(patch.object(gymnasium.vector, "AsyncVectorEnv", _InThisProcess))
            self._pid = os.getpid()
            try:
                yield
            finally:
                self.really(self._close_all)
                self._pid = None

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

    def _attribute(self, instance: Any, name: str, value: Any, caller: FrameType) -> Any:
        if name in _LIMITS:
            return self._limit(name, value, caller)
        self._envs[id(instance)] = instance
        if name == "close":
            return functools.update_wrapper(functools.partial(self._close, instance, value), value)
        if name in _METHODS:
            call = functools.partial(self._call, instance, name, value)
            return functools.update_wrapper(call, value)
        if name in _SPACES and self._shows_signs(instance, caller):
            is_batched = isinstance(instance, VectorEnv) and name == "observation_space"
            return batch_space(SIGNS, instance.num_envs) if is_batched else SIGNS
        return value

    def _call(self, env: Any, name: str, real: Any, /, *arguments: Any, **options: Any) -> Any:
        if self._pid != os.getpid():  # the learner has kept this method beyond the check
            return real(*arguments, **options)
        if name == "reset":
            self._note_time_limit(env)
        if self._calls.is_real:
            return real(*arguments, **options)
        if not self._is_replaced(env):
            if name == "step" and isinstance(env, gymnasium.Wrapper):
                return self._step_through_wrapper(functools.partial(real, *arguments, **options))
            return real(*arguments, **options)
        if self._calls.stand_in is not None:
            return self._calls.stand_in.descend(env, name, *arguments, **options)
        return getattr(self._stand_in_for(env, name), name)(real, *arguments, **options)

    def _stand_in_for(self, env: Any, name: str) -> StandIn | BatchStandIn:
        if name == "step" and id(env) not in self._stand_ins:
            for key, stand_in in reversed(self._stand_ins.items()):
                if self._envs[key].unwrapped is env.unwrapped:  # it was reset through another layer
                    return stand_in
        if id(env) not in self._stand_ins:
            kind = BatchStandIn if isinstance(env, VectorEnv) else StandIn
            self._stand_ins[id(env)] = self.ours(lambda: kind(env, self))
        return self._stand_ins[id(env)]

    def _step_through_wrapper(self, step: Call) -> Any:
        """Step a wrapper that is running, and note how the outermost one tells of an ending."""
        was_inside, self._calls.is_in_wrapper = self._calls.is_in_wrapper, True
        try:
            result = step()
        finally:
            self._calls.is_in_wrapper = was_inside
        if not was_inside and self.episodes.n_steps:
            self.ours(lambda: self._note_ending(result))
        return result

    def _note_ending(self, result: Any) -> None:
        ending = self.episodes.endings[-1]
        if ending == Ending.ROLLOUT_END:
            return
        told = ending_as_told(result)
        self._endings.add(ending)
        if told is None or told[0] != (ending == Ending.TERMINATION) or not any(told[:2]):
            self._infos.add(None)
        else:
            self._infos.add(told[2])
        is_plain = len(self._endings) == 2 and len(self._infos) == 1 and None not in self._infos
        self.episodes.environment = replace(self.episodes.environment, has_plain_endings=is_plain)

    def _is_replaced(self, env: Any) -> bool:
        if isinstance(env, SyncVectorEnv | VectorWrapper):
            return False
        return not (self.episodes.scenario.under_wrappers and isinstance(env, gymnasium.Wrapper))

    def _shows_signs(self, env: Any, caller: FrameType | None) -> bool:
        """Only the learner is shown them. What the stand-in replaces is built on the real space."""
        if not self.episodes.scenario.signs or self._calls.is_real or not self._is_replaced(env):
            return False
        while caller is not None:
            if caller.f_code.co_varnames[:1] == ("self",):
                owner = caller.f_locals.get("self")
                if isinstance(owner, _ENVIRONMENTS) and self._is_replaced(owner):
                    return False
            caller = caller.f_back
        return True

    def _limit(self, name: str, value: Any, caller: FrameType) -> Any:
        """The stand-in's limit. Gymnasium itself builds and runs the real one."""
        is_gymnasium = caller.f_globals.get("__name__", "").startswith("gymnasium.")
        is_building = is_gymnasium and caller.f_code.co_name != "get_wrapper_attr"
        if self._calls.is_real or is_building or value is None:
            return value
        if name == "reward_threshold":
            return float(sys.maxsize)
        return self.episodes.scenario.time_limit

    def _note_time_limit(self, env: Any) -> None:
        limit = None
        if isinstance(env, gymnasium.wrappers.TimeLimit):
            limit = vars(env).get("_max_episode_steps")
        elif isinstance(env, VectorEnv) and env.spec is not None:
            limit = vars(env.spec).get("max_episode_steps")
        if limit and limit > self.episodes.environment.time_limit:
            self.episodes.environment = replace(self.episodes.environment, time_limit=int(limit))

    def _close(self, env: Any, real: Any, /, *arguments: Any, **options: Any) -> Any:
        self._not_ours_to_close.add(id(env))
        return self.really(lambda: real(*arguments, **options))

    def _close_all(self) -> None:
        for env in sorted(self._envs.values(), key=_depth, reverse=True):
            # The learner was stopped halfway, so an error here is not its fault.
            with contextlib.suppress(Exception):
                inner = env.unwrapped
                # The members of such a batch are closed one by one, since they may be older.
                if id(inner) not in self._not_ours_to_close and not isinstance(
                    inner, SyncVectorEnv
                ):
                    env.close()


def _depth(env: Any) -> int:
    """How many wrappers lie around the innermost environment."""
    is_wrapper = isinstance(env, gymnasium.Wrapper | VectorWrapper) and "env" in vars(env)
    return 1 + _depth(env.env) if is_wrapper else 0


class _InThisProcess(SyncVectorEnv):
    """Stands in for `AsyncVectorEnv`, whose steps in other processes would go unrecorded."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if gymnasium.vector.AsyncVectorEnv is not AsyncVectorEnv or not (arguments or options):
            return super().__new__(cls)
        return AsyncVectorEnv(*arguments, **options)  # a module imported this name during a check

    def __init__(self, env_fns: Any, *_: Any, **options: Any) -> None:
        shared = {"copy", "observation_mode", "autoreset_mode"} & options.keys()
        super().__init__(env_fns, **{name: options[name] for name in shared})

    def step_async(self, actions: Any) -> None:
        self._pending_actions = actions

    def step_wait(self, timeout: float | None = None) -> Any:
        return self.step(self._pending_actions)
