"""The probes. Each shows its state as a one-hot vector of 16 numbers, and has two actions.

Two of them are scripted: they play a fixed round of episodes on which actions have no effect. So a
state's value depends on neither the policy nor how often the state is visited, and it is the same
for one-step, n-step and λ-returns. The order is fixed too, so a target that leaks across episodes
is not noisy.

Every probe also has a form with one continuous action. There, each of the two actions is a point
between the bounds.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...support.arrays import Array, frozen

N_STATES, N_ACTIONS = 16, 2
ACTION_KINDS = ("discrete", "continuous")
OBSERVATIONS = frozen(np.eye(N_STATES, dtype=np.float32))
GAMMA = 0.8  # far from the usual defaults, so that one of those cannot pass for it


@dataclass(frozen=True)
class Episode:
    """The states in which the agent acts, the reward in each, and the last observation."""

    states: tuple[int, ...]
    rewards: tuple[float, ...]
    last: int
    truncated: bool = False


# Every last observation is also an episode of its own, so the critic learns a value for it.
# The rewards and the order were searched for, to keep the faults and their pairs far apart. An
# episode whose last observation has a value is never followed by one that starts at such a state.
VALUES = (
    Episode((0,), (0,), last=0),
    Episode((1,), (3,), last=0),
    Episode((2, 3), (-1, 3), last=13),
    Episode((4, 5, 6), (0, 0, 0), last=1, truncated=True),
    Episode((7, 8, 9), (-1, -1, -2), last=14, truncated=True),
    Episode((10, 11), (-1, -2), last=13),
    Episode((12,), (1,), last=0),
    Episode((13,), (3,), last=0),
    Episode((14,), (-3,), last=0),
)
TIME_LIMIT = 3  # the length of the truncated episodes above

# No reward ever follows a lead state. But it leads to a loop that pays in other episodes, so it
# gains a value exactly when targets bootstrap from what the critic has learnt.
LEADS, LOOPS, LOOP_REWARDS = (0, 1, 2, 3), (4, 5, 6, 7), (1, -1, 1, -1)
_LOOP_STEPS = 10  # long enough that a λ-return with λ = 0.95 puts 40% of its weight on values
_END = 8  # the last observation of every episode, which is worth 0


def _bootstrap_episodes() -> tuple[Episode, ...]:
    episodes = []
    for lead, loop in zip(LEADS, LOOPS, strict=True):
        states = (lead,) + (loop,) * _LOOP_STEPS
        episodes.append(Episode(states, (0,) * len(states), last=_END))
    for loop, reward in zip(LOOPS, LOOP_REWARDS, strict=True):
        episodes.append(Episode((loop,) * _LOOP_STEPS, (reward,) * _LOOP_STEPS, last=_END))
    episodes.append(Episode((_END,), (0,), last=_END))
    return tuple(episodes)


BOOTSTRAP = _bootstrap_episodes()
SCRIPTED_EPISODES = {"values": VALUES, "bootstrap": BOOTSTRAP}
# Only `values` reaches its limit. Some learners tell a truncation by the episode's length.
TIME_LIMITS = {
    "choices": TIME_LIMIT,
    "mirror": TIME_LIMIT,
    "values": TIME_LIMIT,
    "bootstrap": _LOOP_STEPS + 2,
}

# In the first 10 states, the right action pays 1 and the wrong one −1. In the next 4, they lead to
# WIN and LOSE, which pay the same a step later, whatever the action.
RIGHT_ACTIONS = (0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 0, 0, 1)
N_IMMEDIATE, WIN, LOSE = 10, 14, 15


class ChoiceTables(NamedTuple):
    """The dynamics of `choices` or `mirror`: a row for each state, a column for each action.

    An episode starts in a state that has a right action, each as likely as the others.
    """

    rewards: Array
    next_states: Array
    terminated: Array


@functools.cache
def choice_tables(mirrored: bool) -> ChoiceTables:
    """The tables of `choices`, or with right and wrong swapped, those of `mirror`."""
    rewards = np.zeros((N_STATES, N_ACTIONS))
    next_states = np.full((N_STATES, N_ACTIONS), WIN)
    terminated = np.ones((N_STATES, N_ACTIONS), bool)
    rewards[WIN], rewards[LOSE] = 1, -1
    for state, action in enumerate(RIGHT_ACTIONS):
        right, wrong = (1 - action, action) if mirrored else (action, 1 - action)
        if state < N_IMMEDIATE:
            rewards[state, right], rewards[state, wrong] = 1, -1
        else:
            next_states[state, wrong] = LOSE
            terminated[state] = False
    return ChoiceTables(frozen(rewards), frozen(next_states), frozen(terminated))


# Actions 0 and 1 are the points below, and the nearer one decides the next state. The reward is
# that of the better point, less the distance from it times the slope between the two rewards.
# The lower point is out of reach of a tanh that is not rescaled, or is only multiplied by the upper
# bound or by half the range. Both are near enough to 0 for a Gaussian policy that starts there.
ACTION_LOW, ACTION_HIGH = -1.75, 0.25
ACTION_POINTS = (-1.5, 0.0)
