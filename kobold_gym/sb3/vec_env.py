"""The native batch as a Stable-Baselines3 `VecEnv`."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from ..support.arrays import Array


class KoboldVecEnv(VecEnv):
    """Hands a Gymnasium vector environment to Stable-Baselines3.

    Gymnasium starts a new episode on the step after an ending, and Stable-Baselines3 on the same
    step. This adapter resets ended episodes at once, so no reset step reaches the learner.

        envs = KoboldVecEnv(gymnasium.make_vec("KoboldIsing-v0", num_envs=128))
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, gymnasium.vector.VectorEnv):
            raise ValueError(f"expected the result of gymnasium.make_vec, not {envs!r}")
        if envs.metadata.get("autoreset_mode") == gymnasium.vector.AutoresetMode.SAME_STEP:
            raise ValueError("a SAME_STEP batch hides its last observations: use the default mode")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        options = {
            name: [one.get(name) for one in self._options]
            for name in {name for one in self._options for name in one}
        }
        observations, info = self.envs.reset(seed=self._seeds[0], options=options or None)
        self.reset_infos = self._split(info)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        ended, infos = terminated | truncated, self._split(info)
        for one, timed_out in zip(infos, (truncated & ~terminated).tolist(), strict=True):
            one["TimeLimit.truncated"] = timed_out
        if ended.any():
            fresh, info = self.envs.reset(options={"reset_mask": ended.copy()})
            starts = self._split(info)
            for k in np.flatnonzero(ended).tolist():
                infos[k]["terminal_observation"] = _pick(observations, k)
                self.reset_infos[k] = starts[k]
            observations = fresh
        return observations, rewards.astype(np.float32), ended, infos

    def _split(self, info: dict[str, Any] | list[dict[str, Any]]) -> list[dict[str, Any]]:
        if isinstance(info, list):  # DictInfoToList has done it
            return info
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for name, values in info.items():
            if f"_{name}" in info:
                nested = isinstance(values, dict)
                column = (
                    [_pick(values, k) for k in range(self.num_envs)] if nested else values.tolist()
                )
                for k in np.flatnonzero(info[f"_{name}"]).tolist():
                    infos[k][name] = column[k]
        return infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        owner = self.envs if hasattr(self.envs, attr_name) else self.envs.unwrapped
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        getattr(self.envs.unwrapped, attr_name)  # a new attribute would have no effect
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *arguments: Any, indices: Any = None, **options: Any
    ) -> list[Any]:
        self._require_all(indices)
        return [self.get_attr(method_name, 0)[0](*arguments, **options)] * self.num_envs

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: Any) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("a batch is one object: a call or a setting applies to all episodes")


def _pick(batch: Any, k: int) -> Any:
    if isinstance(batch, dict):
        return {name: _pick(part, k) for name, part in batch.items() if not name.startswith("_")}
    return batch[k]
