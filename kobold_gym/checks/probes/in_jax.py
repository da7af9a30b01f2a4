"""The probes of `check_learner` as gymnax environments."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces

from .tables import (
    ACTION_HIGH,
    ACTION_LOW,
    ACTION_POINTS,
    N_ACTIONS,
    N_STATES,
    OBSERVATIONS,
    RIGHT_ACTIONS,
    SCRIPTED_EPISODES,
    TIME_LIMITS,
    choice_tables,
)

Transition = tuple[jax.Array, "ProbeState", jax.Array, jax.Array, dict[str, jax.Array]]


@struct.dataclass
class ProbeState(environment.EnvState):  # type: ignore[misc]
    """The steps taken, the state that is shown, and the number of a scripted episode."""

    time: jax.Array
    shown: jax.Array
    episode: jax.Array


def make_probe(probe: str, actions: str, env_id: str) -> tuple[Any, Any]:
    """What `probe.make_gymnax()` returns: an environment and its parameters."""
    env = (_Scripted if probe in SCRIPTED_EPISODES else _Choices)(probe, actions, env_id)
    return env, env.default_params


class _ProbeEnv(environment.Environment):  # type: ignore[misc]
    def __init__(self, probe: str, actions: str, env_id: str) -> None:
        self._probe, self._env_id, self._is_continuous = probe, env_id, actions == "continuous"

    @property
    def default_params(self) -> Any:
        return environment.EnvParams(max_steps_in_episode=TIME_LIMITS[self._probe])

    @property
    def name(self) -> str:
        return self._env_id

    @property
    def num_actions(self) -> int:
        return 1 if self._is_continuous else N_ACTIONS

    def action_space(self, params: Any = None) -> Any:
        if self._is_continuous:
            return spaces.Box(ACTION_LOW, ACTION_HIGH, (1,), jnp.float32)
        return spaces.Discrete(N_ACTIONS)

    def observation_space(self, params: Any = None) -> Any:
        return spaces.Box(0.0, 1.0, (N_STATES,), jnp.float32)

    def observe(self, key: Any, state: ProbeState, action: Any, params: Any) -> jax.Array:
        return _observation(state)

    def _position(self, action: Any) -> jax.Array:
        """Where an action lies on a line that has action 0 at 0 and action 1 at 1, or else NaN."""
        action = jnp.asarray(action)
        is_integer = jnp.issubdtype(action.dtype, jnp.integer)
        if action.size != 1 or not (self._is_continuous or is_integer):
            wanted = "one number" if self._is_continuous else "one integer, 0 or 1"
            raise ValueError(
                f"this probe's action is {wanted}, not {action.dtype} of shape {action.shape}. "
                'Use jax.vmap for a batch, and actions="continuous" for continuous actions'
            )
        action = action.reshape(())
        if not self._is_continuous:
            return jnp.where((action == 0) | (action == 1), action, jnp.nan)
        first, second = ACTION_POINTS
        return (jnp.clip(action, ACTION_LOW, ACTION_HIGH) - first) / (second - first)


def _observation(state: ProbeState) -> jax.Array:
    return jnp.asarray(OBSERVATIONS)[state.shown]


def _transition(state: ProbeState, shown: Any, reward: Any, terminated: Any) -> Transition:
    """What `step_env` returns for a step from `state` to the state `shown`."""
    next_state = ProbeState(time=state.time + 1, shown=jnp.int32(shown), episode=state.episode)
    info = {"discount": jnp.where(terminated, 0.0, 1.0)}
    return _observation(next_state), next_state, jnp.float32(reward), terminated, info


class _Choices(_ProbeEnv):
    """One choice in each episode, from a random state."""

    def reset_env(self, key: jax.Array, params: Any) -> tuple[jax.Array, ProbeState]:
        shown = jax.random.randint(key, (), 0, len(RIGHT_ACTIONS), jnp.int32)
        state = ProbeState(time=jnp.int32(0), shown=shown, episode=jnp.int32(0))
        return _observation(state), state

    def step_env(self, key: jax.Array, state: ProbeState, action: Any, params: Any) -> Transition:
        tables = choice_tables(mirrored=self._probe == "mirror")
        rewards, next_states, terminated = (jnp.asarray(table)[state.shown] for table in tables)
        position, better = self._position(action), jnp.argmax(rewards)
        reward = rewards[better] - jnp.abs(position - better) * jnp.abs(rewards[1] - rewards[0])
        nearer = jnp.where(position > 0.5, 1, 0)
        return _transition(state, next_states[nearer], reward, terminated[nearer])


class _Scripted(_ProbeEnv):
    """Plays scripted episodes in turn, for ever. The key of `reset` picks the first."""

    def __init__(self, probe: str, actions: str, env_id: str) -> None:
        super().__init__(probe, actions, env_id)
        episodes = SCRIPTED_EPISODES[probe]
        shape = len(episodes), TIME_LIMITS[probe] + 1  # [episode, time]
        self._shown, self._rewards = np.zeros(shape, np.int32), np.zeros(shape, np.float32)
        self._terminated = np.zeros(shape, np.bool_)  # the time limit ends the other episodes
        for number, episode in enumerate(episodes):
            length = len(episode.states)
            self._shown[number, : length + 1] = *episode.states, episode.last
            self._rewards[number, :length] = episode.rewards
            self._terminated[number, length - 1] = not episode.truncated

    def reset_env(self, key: jax.Array, params: Any) -> tuple[jax.Array, ProbeState]:
        state = self._start(jax.random.randint(key, (), 0, len(self._shown), jnp.int32))
        return _observation(state), state

    def step_env(self, key: jax.Array, state: ProbeState, action: Any, params: Any) -> Transition:
        now = state.episode, state.time
        reward = jnp.asarray(self._rewards)[now]
        reward = jnp.where(jnp.isnan(self._position(action)), jnp.nan, reward)
        shown = jnp.asarray(self._shown)[state.episode, state.time + 1]
        return _transition(state, shown, reward, jnp.asarray(self._terminated)[now])

    def step(self, key: jax.Array, state: ProbeState, action: Any, params: Any = None) -> Any:
        """gymnax's step, except that an episode is followed by the next, not by a random one."""
        _, stepped, reward, terminated, truncated, info = super().step(key, state, action, params)
        following = self._start((state.episode + 1) % len(self._shown))
        ended = terminated | truncated
        next_state = jax.tree.map(lambda a, b: jnp.where(ended, a, b), following, stepped)
        return _observation(next_state), next_state, reward, terminated, truncated, info

    def _start(self, episode: jax.Array) -> ProbeState:
        shown = jnp.asarray(self._shown)[episode, 0]
        return ProbeState(time=jnp.int32(0), shown=shown, episode=episode)
