"""From an environment's spaces and its first observation to what is made up in its place."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..scenario import N_SIGNS, N_STATES
from ..trace import Environment, Observations
from .classes import is_a, library_of
from .codes.pictures import Pictures, width_axis
from .codes.states import StatePlayer, States
from .codes.vectors import Vectors
from .episodes import Episodes, Player
from .forms import UnreadableEnvironment, holds_floats, numbers_in

if TYPE_CHECKING:
    from ....support.arrays import Array

_PICTURE_HIGHS = 1, 255
_RADIUS = (
    1e-6  # around 0, the only place where floats have room for so many different small numbers
)


def new_player(episodes: Episodes, observation: Any, space: Any) -> Player:
    """A player of observations like this one. A wrapper may not have set its space."""
    real = _numbers_of(observation, space)
    if real.ndim == 0 and not holds_floats(real):
        return _state_player(episodes, space)
    if episodes.scenario.signs:
        ones = np.ones(N_SIGNS, np.float32)
        episodes.code = Vectors(episodes, -ones, ones)
    elif _is_picture(real, space):
        episodes.environment = replace(episodes.environment, observations=Observations.PICTURES)
        if not isinstance(episodes.code, Pictures):
            episodes.code = Pictures(episodes, real)
    else:
        episodes.code = Vectors(episodes, *_bounds_of(np.atleast_1d(real), space))
    return Player(episodes, episodes.code)


def is_readable(space: Any) -> bool:
    """Whether observations of this space can be made up."""
    return is_a(space, "Box") or (is_a(space, "Discrete") and space.n >= N_STATES)


def signs_in_place_of(space: Any, n_envs: int | None) -> Any:
    """The space of the observations that survive normalising, for one environment or a batch."""
    library = library_of(space)
    if library is None:
        return space
    shape = (N_SIGNS,) if n_envs is None else (n_envs, N_SIGNS)
    return library.spaces.Box(-1, 1, shape, np.float32)


def with_actions(environment: Environment, space: Any) -> Environment:
    """What is known of an environment that has this space of actions."""
    if is_a(space, "Discrete"):
        return replace(environment, n_actions=int(space.n))
    if is_a(space, "Box"):
        low, high = float(space.low.flat[0]), float(space.high.flat[0])
        return replace(environment, action_size=space.low.size, low=low, high=high)
    raise UnreadableEnvironment(f"its actions, {space}, are neither Discrete nor a Box")


def numbers_of_action(action: Any) -> Array:
    """An action as an array."""
    numbers = numbers_in(action)
    if numbers is not None and numbers.size:
        return numbers
    raise UnreadableEnvironment(f"its action, a {type(action).__name__}, is no array of numbers")


def with_action_taken(environment: Environment, action: Array) -> Environment:
    """The same for an environment that has no such space, and so is known only by its actions."""
    if holds_floats(action):
        return replace(environment, action_size=action.size, low=-1.0, high=1.0)
    if action.size != 1 or action.dtype.kind not in "iu" or action.flat[0] < 0:
        raise UnreadableEnvironment(
            "its environment has no `action_space`, and its actions are neither floats nor one "
            "number from 0 up"
        )
    return replace(environment, n_actions=max(environment.n_actions, int(action.flat[0]) + 1, 2))


def _numbers_of(observation: Any, space: Any) -> Array:
    if isinstance(observation, dict):
        raise UnreadableEnvironment("it has Dict observations, which this check cannot read")
    real = numbers_in(observation)
    if real is None or (is_a(space, "Tuple", "MultiDiscrete") and not holds_floats(real)):
        shown = (
            space if library_of(space) and not is_a(space, "Box") else type(observation).__name__
        )
        raise UnreadableEnvironment(
            f"its observations, {shown}, are not vectors, pictures or Discrete"
        )
    return real


def _state_player(episodes: Episodes, space: Any) -> Player:
    if not is_a(space, "Discrete") or space.n < N_STATES:
        raise UnreadableEnvironment(
            f"its observations are whole numbers, which can be read only if `observation_space` is "
            f"Discrete with at least {N_STATES} states"
        )
    episodes.environment = replace(episodes.environment, observations=Observations.STATES)
    if not isinstance(episodes.code, States):
        episodes.code = States(episodes, int(getattr(space, "start", 0)))
    return StatePlayer(episodes, episodes.code)


def _is_picture(real: Array, space: Any) -> bool:
    if width_axis(real.shape) is None:
        return False
    if real.ndim > 2 or not holds_floats(real):
        return True
    return is_a(space, "Box") and not space.low.any() and space.high.max() in _PICTURE_HIGHS


def _bounds_of(real: Array, space: Any) -> tuple[Array, Array]:
    """Tiny numbers pass through clipping, and make a reward that is shaped from them constant."""
    dtype = real.dtype if holds_floats(real) else np.float32
    low, high = np.full(real.shape, -np.inf), np.full(real.shape, np.inf)
    if is_a(space, "Box") and space.shape == real.shape:
        low, high = space.low, space.high
    centre = np.clip(0.0, low, high)
    radius = np.where((centre == 0) & (dtype != np.float16), _RADIUS, 1)
    return np.maximum(low, centre - radius).astype(dtype), np.minimum(high, centre + radius).astype(
        dtype
    )
