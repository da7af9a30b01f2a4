"""The made-up episodes that a learner is shown, and the record of what it did in them."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from ..scenario import FIRST_UPDATES, MOST_STEPS, Scenario
from ..trace import NONE, Ending, Environment, Observations, Tables

if TYPE_CHECKING:
    from torch import Tensor, nn

    from ....support.arrays import Array, Floats, Ints

UNKNOWN = -2  # for a row that is neither an observation nor padding
REAL = -3  # for a row that came from the real environment

# Values take few levels, so that rows of one batch share a value but not a reward. None is near
# 0, so a single row shows whether it is part of a target. They are uneven, so that none
# equals a reward or a sum of others: an error of 0 would look like a row that the loss has masked.
_LEVELS = 1.0773, 1.3183, 1.6487, 1.9319
_SIGNS_VALUE_FACTOR = 4  # whoever normalises observations often enlarges our rewards too
_USUAL_TIME_LIMIT = 1000  # for an environment that declares none
_TRUNCATED_SHARE = 0.5
_OVERRUN_SHARE = 0.1  # a learner that overruns our time limit makes each such episode very long
_SHORTEST_EPISODE = 2  # the returns of one step cannot be standardised
# Each attempt in one process has other observations, since a replay buffer may outlive it.
_ATTEMPTS = itertools.count()


class Episodes:
    """Makes up rewards and values, for all the environments of one attempt.

    Attributes:
        awaiting: The observations that followed a step, and now await their own action.
        n_updates: How many losses have been built on them.
        wants_real_limit: Whether each player should play one episode up to the real time limit.
        is_resetting: Whether a wrapper is in its `reset`. Steps there end no episode.
        code: How the observations carry their ids, once an environment has been seen.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.random = np.random.default_rng(0)
        self.observation_random = np.random.default_rng([1, next(_ATTEMPTS)])
        self.environment = Environment()
        self.code: Code | None = None
        self.n_steps = self.n_updates = self.n_players = 0
        self.wants_real_limit = self.is_resetting = False
        self.real_limit_steps: list[int] = []
        self.values: list[float] = []
        self.successors: list[int] = []
        self.endings: list[Ending] = []
        self.overruns: dict[int, Ending] = {}
        self.awaiting: set[int] = set()
        self.has_own_time_limit = False
        self.has_truncated = self.has_ignored_termination = False
        self._rewards: list[float] = []
        self.actions: list[float] = []
        self._predecessors: list[int] = []
        self._next_starts: list[int] = []
        self._earlier_rewards: list[float] = []
        self._cut: list[int] = []

    def __len__(self) -> int:
        return len(self.values)

    @property
    def needs_another_scenario(self) -> bool:
        """Whether the real environment has proved to be one that these episodes do not suit."""
        if self.environment.observations == Observations.STATES:
            return not self.scenario.states
        return self.environment.never_terminates and self.has_ignored_termination

    def start(self, last: int) -> int:
        """Begin an episode, in an environment whose latest observation was `last`."""
        first = self._add(NONE)
        if last != NONE:
            self.awaiting.discard(last)
            self._next_starts[last] = first
            if self.endings[last] == Ending.ROLLOUT_END:
                self._cut.append(last)
        return first

    def step(self, current: int, action: float, reward: float) -> int:
        """Record a step, and return the next observation's id."""
        self.n_steps += 1
        self._rewards[current], self.actions[current] = reward, action
        self.successors[current] = following = self._add(current)
        self._earlier_rewards[following] = self._earlier_rewards[current] + reward
        self.awaiting.discard(current)
        return following

    def draw_reward(self) -> float:
        """With only two rewards, any clipping or squashing of them is the same as a scale."""
        return self.scenario.magnitude * self._random_sign()

    def draw_value(self) -> float:
        """A value for a critic to answer with."""
        level = _LEVELS[int(len(_LEVELS) * self.random.random())]
        value = self.scenario.magnitude * self._random_sign() * level
        if self.scenario.signs:
            value *= _SIGNS_VALUE_FACTOR
        return float(np.float32(value))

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
            actions=np.array([*self.actions, 0.0]),
            successors=np.array([*self.successors, NONE]),
            predecessors=np.array([*self._predecessors, NONE]),
            endings=endings,
            overruns=overruns,
            next_starts=np.array([*self._next_starts, NONE]),
            earlier_rewards=np.array([*self._earlier_rewards, 0.0]),
        )

    def _add(self, predecessor: int) -> int:
        self.values.append(self.draw_value())
        self.successors.append(NONE)
        self.endings.append(Ending.ROLLOUT_END)
        self._rewards.append(0.0)
        self.actions.append(0.0)
        self._predecessors.append(predecessor)
        self._next_starts.append(NONE)
        self._earlier_rewards.append(0.0)
        return len(self) - 1

    def _random_sign(self) -> int:
        return 1 if self.random.random() < 0.5 else -1


class Code(ABC):
    """Draws observations, and recognises them in a network's input. `codes/` has the kinds."""

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes

    @abstractmethod
    def draw(self, observation_id: int) -> Array:
        """The observation to show for this id."""

    @abstractmethod
    def note_real(self, observation: Array) -> None:
        """Note that the learner was shown a real observation."""

    @abstractmethod
    def may_hold(self, module: nn.Module, inputs: Tensor) -> bool:
        """Whether a module's input could hold observations, by its shape and type alone."""

    @abstractmethod
    def identify(self, inputs: Tensor) -> Ints:
        """The id of each row of such an input. Padding is `NONE`."""

    def value_of(self, observation_id: int) -> float:
        """What a critic answers for an id that `identify` gave."""
        return self.episodes.values[observation_id]

    def steps_of(self, ids: Ints, gradients: Floats) -> Ints:
        """The steps that the rows of an update are about."""
        return ids


class Player:
    """Plays one environment's episodes, and decides when they end."""

    def __init__(self, episodes: Episodes, code: Code) -> None:
        self._episodes, self._code = episodes, code
        self._current, self._time, self._terminates_at = NONE, 0, 0
        self._limit = episodes.scenario.time_limit  # of this episode
        self._has_terminated = self._has_stepped_on = self._has_played_long = False
        episodes.n_players += 1

    def reset(self, real_observation: Array | None = None) -> Array:
        """Begin an episode, with the real environment's observation or with a new one."""
        episodes, limit = self._episodes, self._episodes.scenario.time_limit
        if self._time > limit and not self._has_terminated:
            episodes.endings[self._current] = Ending.TIME_LIMIT  # the learner's own
        self._current = episodes.start(self._current)
        self._time, self._has_terminated, self._limit = 0, False, limit
        share = _OVERRUN_SHARE if episodes.has_own_time_limit else _TRUNCATED_SHARE
        if episodes.wants_real_limit and not self._has_played_long:
            self._limit, self._has_played_long = self._real_time_limit, True
            self._terminates_at = self._limit + 1
        elif not episodes.scenario.terminations:
            self._terminates_at = MOST_STEPS
        elif episodes.scenario.long_start and episodes.n_updates < FIRST_UPDATES:
            self._limit = min(self._real_time_limit, _USUAL_TIME_LIMIT)
            self._terminates_at = self._limit - 1
        elif episodes.random.random() < share:
            # Stopping at the real time limit is right, even if the learner counts the steps itself.
            self._terminates_at = (limit if episodes.overruns else self._real_time_limit) + 1
        else:
            self._terminates_at = int(episodes.random.integers(_SHORTEST_EPISODE, limit))
        if real_observation is None:
            return self._code.draw(self._current)
        self._code.note_real(real_observation)
        return real_observation

    def step(self, action: float, must_end: bool = False) -> tuple[Array, float, bool, bool]:
        """The observation, the reward, and whether the episode has terminated or is truncated."""
        episodes, previous, limit = self._episodes, self._current, self._limit
        reward = episodes.draw_reward()
        self._current = episodes.step(previous, action, reward)
        self._time += not episodes.is_resetting
        if self._has_terminated:
            episodes.overruns[previous] = Ending.TERMINATION
            # Some learners look at the flag only after every few steps.
            episodes.has_ignored_termination |= self._time > self._terminates_at + limit
        elif self._time > limit:
            episodes.endings[previous] = Ending.ROLLOUT_END
            episodes.has_own_time_limit = self._has_stepped_on = True
            if self._time > self._real_time_limit:
                episodes.overruns[previous] = Ending.TIME_LIMIT

        self._has_terminated |= must_end or self._time >= self._terminates_at
        if self._has_terminated:
            episodes.endings[self._current] = Ending.TERMINATION
        elif self._time == limit:
            episodes.endings[self._current] = Ending.TIME_LIMIT
            episodes.has_truncated = True
            if self._has_played_long and limit > episodes.scenario.time_limit:
                episodes.real_limit_steps.append(previous)
        else:
            episodes.awaiting.add(self._current)
        if self._has_stepped_on:  # it counts the steps itself, so it is told of the real limit
            limit = episodes.environment.time_limit or limit
        truncated = self._time >= limit and episodes.environment.may_truncate
        return self._code.draw(self._current), reward, self._has_terminated, truncated

    @property
    def _real_time_limit(self) -> int:
        real = self._episodes.environment.time_limit or _USUAL_TIME_LIMIT
        return max(real, self._episodes.scenario.time_limit)
