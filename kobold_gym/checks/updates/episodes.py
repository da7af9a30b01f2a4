"""The made-up episodes that a learner is shown, and the record of what it did in them.

Every observation is different, and has a number, its id. Ids count up in the order in which the
observations were shown. A step has the id of the observation in which its action was taken.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from gymnasium import spaces

from ...support.arrays import Array, Floats, Ints

NONE = -1  # in place of an id
UNKNOWN = -2  # for a row that is neither an observation nor padding
N_SIGNS = 48  # enough that a hidden layer's signs never match an observation's by chance


class Ending(IntEnum):
    """Why no step follows an observation."""

    ROLLOUT_END = 0  # the episode had not ended when the learner updated
    TERMINATION = 1
    TIME_LIMIT = 2


@dataclass(frozen=True)
class Setup:
    """The choices that differ between attempts to read one learner.

    Attributes:
        time_limit: The length of a truncated episode. Those that terminate are shorter.
        magnitude: The size of rewards and values. Small numbers keep the Huber loss quadratic.
        signs: Whether an observation is `N_SIGNS` signs, which survive normalisation. Otherwise
            it has the real environment's size, and must reach the network unchanged.
        actor_layers: The output layers that are known not to be critics, by order of first call.
    """

    time_limit: int = 6
    magnitude: float = 0.1
    signs: bool = False
    actor_layers: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Tables:
    """The record as arrays, by id. Each has a blank last entry, which the id `NONE` selects."""

    values: Floats
    rewards: Floats
    actions: Floats
    successors: Ints
    predecessors: Ints
    endings: Ints
    next_starts: Ints  # for an episode's last observation, the first one of the next episode
    earlier_rewards: Floats  # the sum of the rewards that the episode has paid so far


class Episodes:
    """Makes up observations, rewards and values, for all the environments of one attempt."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.random = np.random.default_rng(0)
        self.action_space: spaces.Space[Any] | None = None
        self.observation_size = 0
        self.n_steps = 0
        self.values: list[float] = []
        self.successors: list[int] = []
        self.endings: list[Ending] = []
        self.overruns: dict[int, Ending] = {}  # steps after an ending, and the ending ignored
        self.has_own_time_limit = False
        self.has_truncated = False
        self._rewards: list[float] = []
        self._actions: list[float] = []
        self._predecessors: list[int] = []
        self._next_starts: list[int] = []
        self._earlier_rewards: list[float] = []
        self._cut: list[int] = []
        self._ids: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.values)

    def __deepcopy__(self, memo: object) -> "Episodes":
        return self  # a copied environment writes to the same record

    def start(self, observation: Array, last: int) -> int:
        """Begin an episode, in an environment whose latest observation was `last`."""
        first = self._add(observation, NONE)
        if last != NONE:
            self._next_starts[last] = first
            if self.endings[last] == Ending.ROLLOUT_END:
                self._cut.append(last)
        return first

    def step(self, current: int, action: Any, observation: Array) -> tuple[int, float]:
        """Record a step, and return the next observation's id and the reward."""
        # With only two rewards, any clipping or squashing of them is the same as a scale.
        reward = self.setup.magnitude * self._random_sign()
        self.n_steps += 1
        self._rewards[current] = reward
        self._actions[current] = float(np.ravel(action)[0])
        self.successors[current] = following = self._add(observation, current)
        self._earlier_rewards[following] = self._earlier_rewards[current] + reward
        return following, reward

    def identify(self, inputs: Array) -> Ints | None:
        """The id of each row of a network's input, or None if the rows are not observations.

        A row may hold more than the observation: earlier frames before it, or an action after it.
        """
        size = self.observation_size
        rows = inputs.reshape(-1, inputs.shape[-1])
        for columns in (rows[:, -size:], rows[:, :size]):
            sample = columns[:: 1 + len(columns) // 7]  # some may be padding, but hardly all
            if any(key in self._ids for key in self._keys(sample)):
                ids = np.array([self._ids.get(key, UNKNOWN) for key in self._keys(columns)])
                ids[(ids == UNKNOWN) & ~columns.any(axis=1)] = NONE
                return ids.reshape(inputs.shape[:-1])
        return None

    def tables(self) -> Tables:
        """The record so far."""
        endings = np.array([*self.endings, Ending.ROLLOUT_END])
        if not self.has_truncated:  # the learner's own time limit is shorter than ours
            endings[self._cut] = Ending.TIME_LIMIT
        return Tables(
            values=np.array([*self.values, 0.0]),
            rewards=np.array([*self._rewards, 0.0]),
            actions=np.array([*self._actions, 0.0]),
            successors=np.array([*self.successors, NONE]),
            predecessors=np.array([*self._predecessors, NONE]),
            endings=endings,
            next_starts=np.array([*self._next_starts, NONE]),
            earlier_rewards=np.array([*self._earlier_rewards, 0.0]),
        )

    def _add(self, observation: Array, predecessor: int) -> int:
        new = len(self)
        self._ids[self._keys(observation.reshape(1, -1))[0]] = new
        # No value is near 0, so a single row shows whether it is part of a target.
        value = self.setup.magnitude * self._random_sign() * (1 + self.random.random())
        if self.setup.signs:  # whoever normalises observations often enlarges our rewards too
            value *= 4
        self.values.append(float(np.float32(value)))
        self.successors.append(NONE)
        self.endings.append(Ending.ROLLOUT_END)
        self._rewards.append(0.0)
        self._actions.append(0.0)
        self._predecessors.append(predecessor)
        self._next_starts.append(NONE)
        self._earlier_rewards.append(0.0)
        return new

    def _keys(self, rows: Array) -> list[bytes]:
        codes = rows > 0 if self.setup.signs else rows.astype(np.float32)
        return [code.tobytes() for code in codes]

    def _random_sign(self) -> int:
        return 1 if self.random.random() < 0.5 else -1
