"""`Discrete` observations, which are too few for each step to have its own.

So a few short episodes repeat, in which a state fixes all the rewards and states that follow it.
Any visit to a state can then speak for every other. The states' values are drawn anew between
updates, which gives the regressions their different rows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from torch import Tensor, nn

from ...scenario import N_STATES
from ...trace import NONE, Ending
from ..episodes import REAL, UNKNOWN, Code, Episodes, Player
from ..tensors import to_numpy

if TYPE_CHECKING:
    from .....support.arrays import Array, Floats, Ints

_TERMINAL, _AT_LIMIT = 14, 15
# Each state's reward and the next state. At k steps from an ending there are k + 1 states, whose
# rewards are just varied enough for the weight of each reward to show.
_MOVES = {
    **{0: (1, 4), 1: (-1, 4), 2: (-1, 5), 3: (1, 6)},
    **{4: (1, 7), 5: (-1, 7), 6: (-1, 8)},
    **{7: (1, _AT_LIMIT), 8: (-1, _AT_LIMIT)},
    **{9: (1, 12), 10: (-1, 12), 11: (1, 13)},
    **{12: (-1, _TERMINAL), 13: (1, _TERMINAL)},
    _AT_LIMIT: (-1, _TERMINAL),  # for a learner that steps on
    _TERMINAL: (1, _TERMINAL),
}
_STARTS = 0, 1, 2, 3, 9, 10, 11
_VISITS_KEPT = 2  # for each state and action; more would add rows, but no new values
_STEPS_BETWEEN_DRAWS = 40  # most states have then been visited


class States(Code):
    """The states of all the environments of one attempt."""

    def __init__(self, episodes: Episodes, start: int) -> None:
        super().__init__(episodes)
        self.players: list[StatePlayer] = []
        self._start = start
        self._values = [episodes.draw_value() for _ in range(N_STATES)]
        self._states: dict[int, int] = {}  # by id
        self._latest = np.full(N_STATES, REAL)  # by state
        self._visits: dict[tuple[int, int | None], list[int]] = {}  # by state and action
        self._first_id = self._n_steps = self._n_updates = 0

    def visit(self, observation_id: int, state: int) -> None:
        """Note which state a new observation is."""
        self._states[observation_id], self._latest[state] = state, observation_id
        self.episodes.values[observation_id] = self._values[state]

    def end_episode(self, ids: list[int]) -> None:
        """Let these visits speak for their states, unless the values changed between them."""
        if ids[0] >= self._first_id:
            for visit in ids:
                state, action = self._states[visit], int(self.episodes.actions[visit])
                if len(self._visits.setdefault((state, action), [])) < _VISITS_KEPT:
                    self._visits[state, action].append(visit)
                    self._visits.setdefault((state, None), []).append(visit)

    def before_step(self) -> None:
        """Draw new values just after an update, when no rollout holds the old ones."""
        episodes = self.episodes
        has_updated, self._n_updates = episodes.n_updates > self._n_updates, episodes.n_updates
        if has_updated and episodes.n_steps >= self._n_steps + _STEPS_BETWEEN_DRAWS:
            # The learner may already have stored the values of those in which it now acts.
            for state in set(range(N_STATES)) - {player.state for player in self.players}:
                self._values[state] = episodes.draw_value()
            self._first_id, self._n_steps, self._visits = len(episodes), episodes.n_steps, {}

    def draw(self, observation_id: int) -> Array:
        return np.array(self._start + self._states[observation_id])

    def note_real(self, observation: Array) -> None:
        """It would look like one of ours, so an attempt that shows one is not read."""

    def may_hold(self, module: nn.Module, inputs: Tensor) -> bool:
        return not inputs.requires_grad

    def identify(self, inputs: Tensor) -> Ints:
        """The latest visit to each row's state, which is one-hot or a number."""
        array = to_numpy(inputs)
        is_wide = array.ndim > 0 and array.shape[-1] >= N_STATES
        if is_wide and np.isin(array, (0, 1)).all() and (array.sum(axis=-1) <= 1).all():
            states, is_padding = array.argmax(axis=-1), ~array.any(axis=-1)
        elif not inputs.is_floating_point() or array.shape[-1:] == (1,):
            states = array[..., 0] if array.shape[-1:] == (1,) else array
            is_padding = np.zeros(states.shape, np.bool_)
        else:
            return np.full(array.shape[:-1], UNKNOWN)
        is_ours = np.isin(states, range(N_STATES))
        ids = self._latest[np.where(is_ours, states, 0).astype(np.int64)]
        return np.where(is_padding, NONE, np.where(is_ours, ids, UNKNOWN))

    def value_of(self, observation_id: int) -> float:
        return self._values[self._states[observation_id]]

    def steps_of(self, ids: Ints, gradients: Floats) -> Ints:
        """For each state's first row, a visit with the action that has the largest gradient."""
        steps, seen = np.full(len(ids), NONE), set()
        for row in np.flatnonzero((ids > NONE) & gradients.any(axis=1)):
            state = self._states[ids[row]]
            action = int(np.abs(gradients[row]).argmax()) if gradients.shape[1] > 1 else None
            is_last = (state, None) in self._visits and state in (_TERMINAL, _AT_LIMIT)
            if state not in seen:
                visits = self._visits.get((state, None if is_last else action), [NONE])
                steps[row] = visits[self.episodes.random.integers(len(visits))]
                seen.add(state)
        return steps


class StatePlayer(Player):
    """Plays one environment's episodes through the fixed moves."""

    def __init__(self, episodes: Episodes, states: States) -> None:
        super().__init__(episodes, states)
        self.state, self._states = _TERMINAL, states
        self._visits: list[int] = []
        states.players.append(self)

    def reset(self, real_observation: Array | None = None) -> Array:
        episodes = self._episodes
        if self._visits and episodes.endings[self._visits[-1]] != Ending.ROLLOUT_END:
            self._states.end_episode(self._visits)
        self._current, self._visits = episodes.start(self._current), []
        return self._visit(_STARTS[episodes.random.integers(len(_STARTS))])

    def step(self, action: float, must_end: bool = False) -> tuple[Array, float, bool, bool]:
        episodes, previous = self._episodes, self._current
        self._states.before_step()
        if self.state == _TERMINAL:
            episodes.overruns[previous] = Ending.TERMINATION
        elif self.state == _AT_LIMIT:
            episodes.endings[previous], episodes.has_own_time_limit = Ending.ROLLOUT_END, True
        sign, state = _MOVES[self.state]
        reward = sign * episodes.scenario.magnitude
        self._current = episodes.step(previous, action, reward)
        observation = self._visit(state)
        if state == _TERMINAL:
            episodes.endings[self._current] = Ending.TERMINATION
        elif state == _AT_LIMIT:
            episodes.endings[self._current], episodes.has_truncated = Ending.TIME_LIMIT, True
        else:
            episodes.awaiting.add(self._current)
        truncated = state == _AT_LIMIT and episodes.environment.may_truncate
        return observation, reward, state == _TERMINAL, truncated

    def _visit(self, state: int) -> Array:
        self.state = state
        self._states.visit(self._current, state)
        self._visits.append(self._current)
        return self._states.draw(self._current)
