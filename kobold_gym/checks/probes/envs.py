"""The probes as Gymnasium environments, and what `train` is told of one."""

import math
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from ...moved import renaming
from ...support.arrays import Array
from ...support.imports import needing_extra
from . import tables
from .activity import ACTIVITY
from .tables import ACTION_HIGH, ACTION_LOW, N_ACTIONS, N_STATES, OBSERVATIONS, SCRIPTED_EPISODES
from .tables import Episode as Episode  # stored environments name it here

# More than any episode pays, so that a script which stops once it has solved its task trains on.
_REWARD_THRESHOLD = 1000.0
_SQUARE_PIXELS = 16  # the side of one state's square in a rendered frame

Step = tuple[Array, float, bool, bool, dict[str, Any]]


class TimeLimitIgnored(gymnasium.error.ResetNeeded):
    """A probe was stepped again after it had reported a truncation."""


class _ProbeEnv(gymnasium.Env[Array, Any]):
    metadata = {"render_modes": ["rgb_array"], "render_fps": 4}  # noqa: RUF012

    def __init__(self, render_mode: str | None, continuous: bool) -> None:
        self.observation_space = gymnasium.spaces.Box(0, 1, (N_STATES,), np.float32)
        if continuous:
            self.action_space = gymnasium.spaces.Box(ACTION_LOW, ACTION_HIGH, (1,), np.float32)
        else:
            self.action_space = gymnasium.spaces.Discrete(N_ACTIONS)
        self.render_mode, self._state = render_mode, 0

    def action_masks(self) -> Array:
        """Both actions are always allowed. `MaskablePPO` asks for this."""
        return np.ones(N_ACTIONS, bool)

    def _position(self, action: Any) -> float:
        """Where an action lies on a line that has action 0 at 0 and action 1 at 1."""
        if isinstance(self.action_space, gymnasium.spaces.Discrete):
            if action not in (0, 1):
                raise ValueError(
                    f"a probe's actions are 0 and 1, not {action!r}. For a learner with continuous "
                    'actions, pass actions="continuous", or --actions continuous'
                )
            return 1.0 if action else 0.0
        numbers = np.asarray(action, np.float64)
        if numbers.size != 1 or math.isnan(numbers.item()):
            raise ValueError(f"a continuous probe's action is one number, not {action!r}")
        return float(action_position(numbers.item()))

    def _enter(self, state: int) -> Array:
        self._state = state
        return np.array(OBSERVATIONS[state])

    def render(self) -> Any:
        """The observation as a row of squares. Some libraries always ask for this mode."""
        if self.render_mode is None:
            return None
        row = OBSERVATIONS[self._state].astype(np.uint8)
        white_square = np.full((_SQUARE_PIXELS, _SQUARE_PIXELS, 3), 255, np.uint8)
        return np.kron(row[None, :, None], white_square)


def action_position(actions: Array | float) -> Array:
    """Continuous actions, clipped to the bounds, with the two points mapped to 0 and 1."""
    first, second = tables.ACTION_POINTS
    clipped = np.minimum(np.maximum(actions, ACTION_LOW), ACTION_HIGH)
    return np.asarray((clipped - first) / (second - first))


class TapeEnv(_ProbeEnv):
    """Plays scripted episodes in turn, for ever. The seed picks the first.

    Stored environment specs hold the names of this class and of `tape`, which is the probe's name.
    """

    __setstate__ = renaming(_tape="_scripted_episodes")

    def __init__(self, tape: str, render_mode: str | None = None, continuous: bool = False) -> None:
        super().__init__(render_mode, continuous)
        self._scripted_episodes = SCRIPTED_EPISODES[tape]
        self._episode, self._time = -1, 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or self._episode < 0:
            self._episode = int(self.np_random.integers(len(self._scripted_episodes)))
        elif self._time > 0:  # a learner that resets twice must not skip every other episode
            self._episode = (self._episode + 1) % len(self._scripted_episodes)
        self._time = 0
        return self._enter(self._scripted_episodes[self._episode].states[0]), {}

    def step(self, action: Any) -> Step:
        self._position(action)  # only to refuse a bad one
        episode = self._scripted_episodes[self._episode]
        if self._time == len(episode.states):
            if episode.truncated:
                ACTIVITY.ignored_time_limit = True
                raise TimeLimitIgnored(
                    "time limit ignored: the last step returned truncated=True, so call reset "
                    "before step"
                )
            raise gymnasium.error.ResetNeeded(
                "the last step returned terminated=True, so call reset before step"
            )
        ACTIVITY.count_step(self._state)
        reward = float(episode.rewards[self._time])
        self._time += 1
        if self._time < len(episode.states):
            return self._enter(episode.states[self._time]), reward, False, False, {}
        return self._enter(episode.last), reward, not episode.truncated, episode.truncated, {}


class ChoiceEnv(_ProbeEnv):
    """One choice in each episode, from a random state. `mirrored` swaps right and wrong."""

    def __init__(
        self, mirrored: bool, render_mode: str | None = None, continuous: bool = False
    ) -> None:
        super().__init__(render_mode, continuous)
        self._mirrored = mirrored

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        return self._enter(int(self.np_random.random() * len(tables.RIGHT_ACTIONS))), {}

    def step(self, action: Any) -> Step:
        position, state = self._position(action), self._state
        ACTIVITY.count_step(self._state)
        choices = tables.choice_tables(self._mirrored)
        rewards = choices.rewards[state].tolist()
        better = 1 if rewards[1] > rewards[0] else 0
        reward = rewards[better] - abs(position - better) * abs(rewards[1] - rewards[0])
        nearer = 1 if position > 0.5 else 0
        obs = self._enter(int(choices.next_states[state, nearer]))
        return obs, reward, bool(choices.terminated[state, nearer]), False, {}


@dataclass(frozen=True)
class Probe:
    """What `check_learner` hands to your `train`: an environment, and how to train on it.

    Every probe's observations are one-hot float32 vectors of 16 numbers.

    Attributes:
        name: `choices`, `mirror`, `values` or `bootstrap`.
        gamma: The discount to train with.
        steps: How many environment steps to train for, in all environments together.
        seed: The seed for everything random in this run.
        actions: `discrete` for the actions 0 and 1, or `continuous` for one number from −1.75 to
            0.25. A number outside these bounds is clipped.
    """

    name: str
    gamma: float
    steps: int
    seed: int
    actions: str = "discrete"

    @property
    def env_id(self) -> str:
        """The id for `gymnasium.make` or `make_vec`. It needs no import, in any process.

        Windows allows no colon in a folder's name. In a process that has imported `kobold_gym`,
        `env_id.removeprefix("kobold_gym:")` names the same environment, and has no colon.
        """
        return f"kobold_gym:{_plain_id(self.name, self.actions)}"

    def make_env(self) -> gymnasium.Env[Array, Any]:
        """Make a new environment."""
        return gymnasium.make(self.env_id)

    def make_gymnax(self) -> tuple[Any, Any]:
        """Make the probe as a gymnax environment, for a learner in JAX. Returns `env, params`."""
        with needing_extra("jax", "Probe.make_gymnax", "flax", "gymnax", "jax"):
            from .in_jax import make_probe

        ACTIVITY.has_hidden_steps = True
        return make_probe(self.name, self.actions, _plain_id(self.name, self.actions))


def _plain_id(name: str, actions: str) -> str:
    suffix = "Continuous" if actions == "continuous" else ""
    return f"KoboldProbe{name.title()}{suffix}-v0"


def register_probes() -> None:
    """Register each probe with Gymnasium, for both kinds of action."""
    for name, time_limit in tables.TIME_LIMITS.items():
        kwargs: dict[str, Any]
        if name in SCRIPTED_EPISODES:
            class_name, kwargs = "TapeEnv", {"tape": name}
        else:
            class_name, kwargs = "ChoiceEnv", {"mirrored": name == "mirror"}
        for actions in tables.ACTION_KINDS:
            plain_id = _plain_id(name, actions)
            # `make` looks up only what follows the colon, but `spec` looks up the whole id.
            for env_id in (f"kobold_gym:{plain_id}", plain_id):
                gymnasium.register(
                    env_id,
                    f"{__name__}:{class_name}",
                    reward_threshold=_REWARD_THRESHOLD,
                    max_episode_steps=time_limit,
                    kwargs=kwargs | {"continuous": actions == "continuous"},
                )
