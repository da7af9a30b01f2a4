"""The native batch as a Stable-Baselines3 `VecEnv`."""

import copy
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env import VecEnv

from ..support.arrays import Array
from . import members

Info = dict[str, Any]
# Wrappers that keep a total for each episode, and the names of those totals.
_COUNTING = RecordEpisodeStatistics, NormalizeReward
_COUNTED = "episode_returns", "episode_lengths", "episode_start_times", "accumulated_reward"


class KoboldVecEnv(VecEnv):
    """Adapts a Gymnasium vector environment to the `VecEnv` that Stable-Baselines3 trains on.

    Gymnasium resets an episode on the step after it ends, but Stable-Baselines3 expects the reset
    on the same step. This adapter resets ended episodes at once, so the learner never sees a reset
    step. Like `Monitor`, it reports each episode's undiscounted return and length, which the
    learner logs as `rollout/ep_rew_mean` and `rollout/ep_len_mean`.

    Args:
        envs: A vector environment, such as `gymnasium.make_vec("KoboldIsing-v0", num_envs=128)`.
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, gymnasium.vector.VectorEnv):
            raise ValueError(f"expected the result of gymnasium.make_vec, not {envs!r}")
        if getattr(envs.metadata.get("autoreset_mode"), "name", None) == "SAME_STEP":
            raise ValueError("a SAME_STEP batch hides its last observations: use the default mode")
        self.envs = envs
        self._reuses_buffer = not getattr(envs.unwrapped, "copy", True)
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        self._made, self._started = time.time(), False
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        options = self._options
        separate = members.has_members(self.envs)
        same_names = all(set(env_options) == set(options[0]) for env_options in options)
        if any(options) and (separate or not same_names):
            observations = self._reset_one_by_one(separate)
        else:
            stacked = {}
            for name in options[0]:
                stacked[name] = [env_options[name] for env_options in options]
            observations, info = self.envs.reset(seed=self._seeds[0], options=stacked or None)
            self.reset_infos = self._split(info)
        self._returns[:] = 0.0
        self._lengths[:] = 0
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return self._own(observations)

    def _reset_one_by_one(self, separate: bool) -> Any:
        """A batch's `reset` has one set of options, so each episode takes a reset of its own."""
        if not (separate and self._started):  # no part can be reset before the whole has been
            observations, info = self.envs.reset(seed=self._seeds[0])
            self.reset_infos = self._split(info)
        for k, options in enumerate(self._options):
            if separate or options:
                observations, info = self.envs.reset(
                    seed=self._seeds[0] if separate else None,
                    options={**options, "reset_mask": np.arange(self.num_envs) == k},
                )
                self.reset_infos[k] = self._split(info)[k]
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Array, Array, list[Info]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        observations, ended = self._own(observations), terminated | truncated
        infos = self._split(info)
        for env_info, timed_out in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            env_info["TimeLimit.truncated"] = timed_out
        self._returns += rewards
        self._lengths += 1
        if ended.any():
            observations = self._restart(ended, observations, infos)
        return observations, rewards.astype(np.float32), ended, infos

    def _restart(self, ended: Array, observations: Any, infos: list[Info]) -> Any:
        """Close the ended episodes in `infos`, and return the observations that follow."""
        with _sparing(self.envs, ~ended):
            fresh, info = self.envs.reset(options={"reset_mask": ended.copy()})
        starts, elapsed = self._split(info), round(time.time() - self._made, 6)
        returns, lengths = self._returns.tolist(), self._lengths.tolist()
        for k in np.flatnonzero(ended).tolist():
            infos[k]["terminal_observation"] = _pick(observations, k)
            infos[k].setdefault("episode", {"r": returns[k], "l": lengths[k], "t": elapsed})
            self.reset_infos[k] = starts[k]
        self._returns[ended], self._lengths[ended] = 0.0, 0
        return self._own(fresh)

    def _own(self, observations: Any) -> Any:
        """With `copy=False` the batch overwrites its observations, which a learner holds on to."""
        return copy.deepcopy(observations) if self._reuses_buffer else observations

    def _split(self, info: Info | list[Info]) -> list[Info]:
        if isinstance(info, list):  # DictInfoToList has done it
            return info
        infos: list[Info] = [{} for _ in range(self.num_envs)]
        for name, values in info.items():
            if (present := info.get(f"_{name}")) is None:
                continue
            if isinstance(values, dict):
                for k in np.flatnonzero(present).tolist():
                    infos[k][name] = _pick(values, k)
                continue
            column = values.tolist() if values.ndim == 1 else values
            for k in np.flatnonzero(present).tolist():
                infos[k][name] = column[k]
        return infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[Any]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        is_drawn = attr_name in ("game", "model") and "model_seed" in self.reset_infos[0]
        if is_drawn and not members.has_members(self.envs):
            raise AttributeError(
                f"a native batch on a family does not show each episode's {attr_name}. Read "
                "info['model_seed'], or use vectorization_mode='sync'"
            )
        return members.get_attribute(self.envs, attr_name, self._chosen(indices))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        members.set_attribute(self.envs, attr_name, value, self._chosen(indices))

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **options: Any
    ) -> list[Any]:
        chosen = self._chosen(indices)
        return members.call_method(self.envs, method_name, arguments, options, chosen)

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        singles = getattr(self.envs.unwrapped, "envs", None)  # only a sync batch shows them
        return [
            singles is not None and is_wrapped(singles[k], wrapper_class)
            for k in self._chosen(indices)
        ]

    def _chosen(self, indices: Any) -> list[int]:
        return [range(self.num_envs)[k] for k in self._get_indices(indices)]


@contextmanager
def _sparing(envs: Any, running: Array) -> Iterator[None]:
    """Give Gymnasium's vector wrappers back what they had counted for the running episodes.

    They clear it for the whole batch, even when a reset is only for some episodes.
    """
    kept = []
    while isinstance(envs, gymnasium.vector.VectorWrapper):
        if isinstance(envs, _COUNTING):
            for name in _COUNTED:
                if name in vars(envs):
                    kept.append((envs, name, getattr(envs, name)[running]))
        envs = envs.env
    yield
    for wrapper, name, values in kept:
        getattr(wrapper, name)[running] = values


def _pick(batch: Any, k: int) -> Any:
    if isinstance(batch, dict):
        return {name: _pick(part, k) for name, part in batch.items() if not name.startswith("_")}
    return batch[k]
