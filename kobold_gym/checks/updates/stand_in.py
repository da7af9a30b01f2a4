"""The environment that stands in for every Gymnasium id while a learner is read."""

import contextlib
import dataclasses
import sys
from collections import UserDict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar
from unittest.mock import patch

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs import registration
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from ...support.arrays import Array
from .episodes import N_SIGNS, NONE, Ending, Episodes

_USUAL_TIME_LIMIT = 1000  # for an environment that is registered without one
# A learner that overruns our time limit makes each such episode hundreds of steps long.
_TRUNCATED_SHARE, _OVERRUN_SHARE = 0.5, 0.1


class UnreadableSpace(BaseException):
    """The environment's spaces cannot be stood in for. A learner's `except Exception` misses it."""


class StandIn(gymnasium.Env[Array, Any]):
    """Has the real environment's spaces and attributes, but plays made-up episodes."""

    metadata: ClassVar[dict[str, Any]] = {  # type: ignore[misc]
        "render_modes": ["human", "rgb_array"],
        "render_fps": 30,
    }

    def __init__(
        self, real: "_Real", episodes: Episodes, after_step: Callable[[], None], render_mode: Any
    ) -> None:
        self._real, self._episodes, self._after_step = real, episodes, after_step
        self.render_mode = render_mode
        self.action_space = real.env.action_space
        self.observation_space = space = real.env.observation_space
        assert isinstance(space, spaces.Box)
        if episodes.setup.signs:
            self.observation_space = space = spaces.Box(-1, 1, (N_SIGNS,), np.float32)
        # Numbers within 1 of 0 pass through the usual clipping unchanged.
        centre = np.clip(0.0, space.low, space.high)
        self._low = np.maximum(space.low, centre - 1)
        self._high = np.minimum(space.high, centre + 1)
        episodes.action_space, episodes.observation_size = self.action_space, self._low.size
        self._current, self._time, self._terminates_at = NONE, 0, 0
        self._has_terminated = False
        self._n_drawn, self._last_shares = 0, np.zeros(self._low.shape)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._real.env.unwrapped, name)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        episodes, limit = self._episodes, self._episodes.setup.time_limit
        if self._time > limit and not self._has_terminated:
            episodes.endings[self._current] = Ending.TIME_LIMIT  # the learner's own
        observation = self._draw_observation()
        self._current = episodes.start(observation, self._current)
        self._time, self._has_terminated = 0, False
        share = _OVERRUN_SHARE if episodes.has_own_time_limit else _TRUNCATED_SHARE
        if episodes.random.random() < share:
            # Stopping at the real time limit is right, even if the learner counts the steps itself.
            self._terminates_at = (limit if episodes.overruns else self._real.time_limit) + 1
        else:
            self._terminates_at = int(episodes.random.integers(2, limit))
        return observation, dict(self._real.reset_info)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        episodes, previous = self._episodes, self._current
        limit = episodes.setup.time_limit
        observation = self._draw_observation()
        self._current, reward = episodes.step(previous, action, observation)
        self._time += 1
        if self._has_terminated:
            episodes.overruns[previous] = Ending.TERMINATION
        elif self._time > limit:
            episodes.endings[previous] = Ending.ROLLOUT_END
            episodes.has_own_time_limit = True
            if self._time > self._real.time_limit:
                episodes.overruns[previous] = Ending.TIME_LIMIT

        self._has_terminated = self._time >= self._terminates_at
        truncated = self._time >= limit
        if self._has_terminated:
            episodes.endings[self._current] = Ending.TERMINATION
        elif self._time == limit:
            episodes.endings[self._current] = Ending.TIME_LIMIT
            episodes.has_truncated = True
        self._after_step()
        return observation, reward, self._has_terminated, truncated, dict(self._real.step_info)

    def render(self) -> Any:
        return np.zeros((16, 16, 3), np.uint8) if self.render_mode == "rgb_array" else None

    def _draw_observation(self) -> Array:
        shares = self._episodes.random.random(self._low.shape)
        if self._episodes.setup.signs:
            # A normaliser keeps a sign only once it has seen both, so the first two are opposites.
            shares = 1 - self._last_shares if self._n_drawn == 1 else shares.round()
            self._last_shares = shares
        self._n_drawn += 1
        observation = (self._low + shares * (self._high - self._low)).astype(np.float32)
        return np.asarray(observation, self.observation_space.dtype)


class _Real:
    """The environment that the learner asked for, and a sample of the `info` that it gives."""

    def __init__(self, spec: EnvSpec, options: dict[str, Any]) -> None:
        self.env = gymnasium.make(spec, disable_env_checker=True, **options)
        _require_readable(self.env.observation_space, self.env.action_space)
        self.time_limit = spec.max_episode_steps or _USUAL_TIME_LIMIT
        self.reset_info = self.env.reset(seed=0)[1]
        self.step_info = self.env.step(self.env.action_space.sample())[4]

    def __deepcopy__(self, memo: object) -> "_Real":
        return self


def _require_readable(observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
    if isinstance(observations, spaces.Box) and len(observations.shape) >= 3:
        raise UnreadableSpace("The observations are pictures")
    if not isinstance(observations, spaces.Box) or not np.issubdtype(
        np.dtype(observations.dtype), np.floating
    ):
        raise UnreadableSpace(f"The observations, {observations}, are not vectors of floats")
    if not isinstance(actions, spaces.Discrete | spaces.Box):
        raise UnreadableSpace(f"The actions, {actions}, are neither Discrete nor a Box")


class _StandInRegistry(UserDict[str, EnvSpec]):
    """A view of Gymnasium's registry in which every id makes a stand-in, even one added later."""

    def __init__(self, episodes: Episodes, after_step: Callable[[], None]) -> None:
        self.data = registration.registry
        self._episodes, self._after_step = episodes, after_step

    def __getitem__(self, env_id: str) -> EnvSpec:
        spec = self.data[env_id]

        def make(render_mode: str | None = None, **options: Any) -> StandIn:
            return StandIn(_Real(spec, options), self._episodes, self._after_step, render_mode)

        def make_batch(
            num_envs: int = 1,
            max_episode_steps: int | None = None,
            render_mode: str | None = None,
            **options: Any,
        ) -> SyncVectorEnv:
            real = _Real(spec, options)
            member = partial(StandIn, real, self._episodes, self._after_step, render_mode)
            return _NativeBatch([member] * num_envs)

        return dataclasses.replace(
            spec,
            entry_point=make,
            vector_entry_point=make_batch if spec.vector_entry_point else None,
            # Some learners tell a truncation by the episode's length.
            max_episode_steps=self._episodes.setup.time_limit,
            # A learner must not stop because it has solved the stand-in.
            reward_threshold=None if spec.reward_threshold is None else float(sys.maxsize),
            additional_wrappers=(),
        )


class _NativeBatch(SyncVectorEnv):
    """Stands in for an environment's own batch, which has attributes such as `game`."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "envs" not in vars(self):
            raise AttributeError(name)
        return getattr(self.envs[0], name)


class _InThisProcess(SyncVectorEnv):
    """Stands in for `AsyncVectorEnv`, whose steps in other processes would go unrecorded."""

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        if isinstance(registration.registry, _StandInRegistry) or not (arguments or options):
            return super().__new__(cls)
        return AsyncVectorEnv(*arguments, **options)  # a module imported this name during a check

    def __init__(self, env_fns: Any, *_: Any, **options: Any) -> None:
        shared = {"copy", "observation_mode", "autoreset_mode"} & options.keys()
        super().__init__(env_fns, **{name: options[name] for name in shared})

    def step_async(self, actions: Any) -> None:
        self._pending_actions = actions

    def step_wait(self, timeout: float | None = None) -> Any:
        return self.step(self._pending_actions)


@contextlib.contextmanager
def standing_in(episodes: Episodes, after_step: Callable[[], None]) -> Iterator[None]:
    """Make every Gymnasium id give a stand-in, which calls `after_step` at each of its steps."""
    with (
        patch.object(registration, "registry", _StandInRegistry(episodes, after_step)),
        patch.object(gymnasium.vector, "AsyncVectorEnv", _InThisProcess),
    ):
        yield
