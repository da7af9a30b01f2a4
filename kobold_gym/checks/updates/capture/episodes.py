"""The made-up episodes that a learner is shown, and the record of what it did in them."""

import math

import numpy as np

from ....support.arrays import Array, Ints
from ..scenario import Scenario
from ..trace import NONE, Ending, Environment, Tables

UNKNOWN = -2  # for a row that is neither an observation nor padding
REAL = -3  # for a row that came from the real environment

# Values take few levels, so that rows of one batch share a value but not a reward. None is near
# 0, so a single row shows whether it is part of a target. They are uneven, so that none
# equals a reward or a sum of others: an error of 0 would look like a row that the loss has masked.
_LEVELS = 1.0773, 1.3183, 1.6487, 1.9319
_SIGNS_VALUE_FACTOR = 4  # whoever normalises observations often enlarges our rewards too
_ROWS_SAMPLED = 7  # to tell whether a batch holds observations: some may be padding, but hardly all
_USUAL_TIME_LIMIT = 1000  # for an environment that declares none
_TRUNCATED_SHARE = 0.5
_OVERRUN_SHARE = 0.1  # a learner that overruns our time limit makes each such episode very long
_SHORTEST_EPISODE = 2  # the returns of one step cannot be standardised


class Episodes:
    """Makes up rewards and values, for all the environments of one attempt.

    Attributes:
        awaiting: The observations that followed a step, and now await their own action.
        has_trained: Whether the learner has begun to learn from them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.random = np.random.default_rng(0)
        self.environment = Environment()
        self.observation_shape: tuple[int, ...] = ()
        self.n_steps = 0
        self.values: list[float] = []
        self.successors: list[int] = []
        self.endings: list[Ending] = []
        self.overruns: dict[int, Ending] = {}
        self.awaiting: set[int] = set()
        self.has_own_time_limit = False
        self.has_truncated = False
        self.has_trained = False
        self._rewards: list[float] = []
        self._actions: list[float] = []
        self._predecessors: list[int] = []
        self._next_starts: list[int] = []
        self._earlier_rewards: list[float] = []
        self._cut: list[int] = []
        self._ids: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.values)

    def start(self, observation: Array, last: int, is_real: bool) -> int:
        """Begin an episode, in an environment whose latest observation was `last`."""
        first = self._add(NONE)
        if observation.any():  # zeros would match padding, and many hidden layers
            self._ids[self._key(observation)] = REAL if is_real else first
        if last != NONE:
            self.awaiting.discard(last)
            self._next_starts[last] = first
            if self.endings[last] == Ending.ROLLOUT_END:
                self._cut.append(last)
        return first

    def step(self, current: int, action: float, observation: Array) -> tuple[int, float]:
        """Record a step, and return the next observation's id and the reward."""
        # With only two rewards, any clipping or squashing of them is the same as a scale.
        reward = self.scenario.magnitude * self._random_sign()
        self.n_steps += 1
        self._rewards[current], self._actions[current] = reward, action
        self.successors[current] = following = self._add(current)
        self._ids[self._key(observation)] = following
        self._earlier_rewards[following] = self._earlier_rewards[current] + reward
        self.awaiting.discard(current)
        return following, reward

    def may_hold_observations(self, shape: tuple[int, ...]) -> bool:
        """Whether a network's input of this shape has room for them."""
        own = self.observation_shape
        if not own or not shape or 0 in shape:
            return False
        return shape[-1] >= math.prod(own) or shape[-len(own) :] == own

    def as_rows(self, inputs: Array) -> Array:
        """Such an input, with each observation along the last axis alone."""
        own, size = self.observation_shape, math.prod(self.observation_shape)
        if inputs.shape[-1] < size:
            return inputs.reshape(*inputs.shape[: -len(own)], size)
        return inputs

    def identify(self, inputs: Array) -> Ints | None:
        """The id of each row of a network's input, or None if the rows are not observations.

        A row may hold more than the observation: earlier frames before it, or an action after it.
        """
        inputs, size = self.as_rows(inputs), math.prod(self.observation_shape)
        rows = inputs.reshape(-1, inputs.shape[-1])
        for columns in (rows[:, -size:], rows[:, :size]):
            sample = columns[:: 1 + len(columns) // _ROWS_SAMPLED]
            if any(key in self._ids for key in self._keys(sample)):
                ids = np.array([self._ids.get(key, UNKNOWN) for key in self._keys(columns)])
                if ids.min() < NONE:
                    ids[(ids == UNKNOWN) & ~columns.any(axis=1)] = NONE
                return ids.reshape(inputs.shape[:-1])
        return None

    def tables(self) -> Tables:
        """The record so far."""
        endings = np.array([*self.endings, Ending.ROLLOUT_END])
        if not self.has_truncated:  # the learner's own time limit is shorter than ours
            endings[self._cut] = Ending.TIME_LIMIT
        overruns = np.full(len(endings), NONE)
        overruns[list(self.overruns)] = list(self.overruns.values())
        return Tables(
            values=np.array([*self.values, 0.0]),
            rewards=np.array([*self._rewards, 0.0]),
            actions=np.array([*self._actions, 0.0]),
            successors=np.array([*self.successors, NONE]),
            predecessors=np.array([*self._predecessors, NONE]),
            endings=endings,
            overruns=overruns,
            next_starts=np.array([*self._next_starts, NONE]),
            earlier_rewards=np.array([*self._earlier_rewards, 0.0]),
        )

    def _add(self, predecessor: int) -> int:
        level = _LEVELS[int(len(_LEVELS) * self.random.random())]
        value = self.scenario.magnitude * self._random_sign() * level
        if self.scenario.signs:
            value *= _SIGNS_VALUE_FACTOR
        self.values.append(float(np.float32(value)))
        self.successors.append(NONE)
        self.endings.append(Ending.ROLLOUT_END)
        self._rewards.append(0.0)
        self._actions.append(0.0)
        self._predecessors.append(predecessor)
        self._next_starts.append(NONE)
        self._earlier_rewards.append(0.0)
        return len(self) - 1

    def _key(self, observation: Array) -> bytes:
        return self._keys(observation.reshape(1, -1))[0]

    def _keys(self, rows: Array) -> list[bytes]:
        codes = rows > 0 if self.scenario.signs else rows.astype(np.float32, copy=False)
        return [code.tobytes() for code in codes]

    def _random_sign(self) -> int:
        return 1 if self.random.random() < 0.5 else -1


class Player:
    """Plays one environment's episodes: it draws their observations, and decides when they end.

    Args:
        low, high: The bounds of the observations that it draws.
    """

    def __init__(self, episodes: Episodes, low: Array, high: Array) -> None:
        self._episodes, self._low, self._high = episodes, low, high
        self._current, self._time, self._terminates_at = NONE, 0, 0
        self._has_terminated = False
        self._n_drawn, self._last_shares = 0, np.zeros(low.shape)

    def reset(self, real_observation: Array | None = None) -> Array:
        """Begin an episode, with the real environment's observation or with a new one."""
        episodes, limit = self._episodes, self._episodes.scenario.time_limit
        if self._time > limit and not self._has_terminated:
            episodes.endings[self._current] = Ending.TIME_LIMIT  # the learner's own
        observation = self._draw_observation() if real_observation is None else real_observation
        self._current = episodes.start(observation, self._current, real_observation is not None)
        self._time, self._has_terminated = 0, False
        share = _OVERRUN_SHARE if episodes.has_own_time_limit else _TRUNCATED_SHARE
        if episodes.random.random() < share:
            # Stopping at the real time limit is right, even if the learner counts the steps itself.
            self._terminates_at = (limit if episodes.overruns else self._real_time_limit) + 1
        else:
            self._terminates_at = int(episodes.random.integers(_SHORTEST_EPISODE, limit))
        return observation

    def step(self, action: float, must_end: bool = False) -> tuple[Array, float, bool, bool]:
        """The observation, the reward, and whether the episode has terminated or is truncated."""
        episodes, previous = self._episodes, self._current
        limit = episodes.scenario.time_limit
        observation = self._draw_observation()
        self._current, reward = episodes.step(previous, action, observation)
        self._time += 1
        if self._has_terminated:
            episodes.overruns[previous] = Ending.TERMINATION
        elif self._time > limit:
            episodes.endings[previous] = Ending.ROLLOUT_END
            episodes.has_own_time_limit = True
            if self._time > self._real_time_limit:
                episodes.overruns[previous] = Ending.TIME_LIMIT

        self._has_terminated |= must_end or self._time >= self._terminates_at
        if self._has_terminated:
            episodes.endings[self._current] = Ending.TERMINATION
        elif self._time == limit:
            episodes.endings[self._current] = Ending.TIME_LIMIT
            episodes.has_truncated = True
        else:
            episodes.awaiting.add(self._current)
        truncated = self._time >= limit and episodes.environment.may_truncate
        return observation, reward, self._has_terminated, truncated

    @property
    def _real_time_limit(self) -> int:
        real = self._episodes.environment.time_limit or _USUAL_TIME_LIMIT
        return max(real, self._episodes.scenario.time_limit)

    def _draw_observation(self) -> Array:
        shares = self._episodes.random.random(self._low.shape)
        if self._episodes.scenario.signs:
            # A normaliser keeps a sign only once it has seen both, so the first two are opposites.
            shares = 1 - self._last_shares if self._n_drawn == 1 else shares.round()
            self._last_shares = shares
        self._n_drawn += 1
        observation = (self._low + shares * (self._high - self._low)).astype(np.float32)
        return np.asarray(observation, self._low.dtype)
