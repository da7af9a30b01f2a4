"""What answers in place of an environment.

An environment stays real until its first step has returned. So it gets only calls that the learner
made, and an action that the learner's own networks chose for a real observation. That step shows
the form in which to answer from then on. Once the networks have learnt nonsense, no real step is
taken at all, and an earlier one's form serves.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

from . import forms, spaces
from .classes import is_a, is_of_library, layers_of, library_of
from .episodes import Episodes, Player
from .flags import may_terminate, may_truncate
from .forms import StepForm, UnreadableEnvironment, like
from .old_gym import is_old

Call = Callable[[], Any]

# The wrappers that keep working on made-up episodes, by the place of their `step`. A learner
# relies on them to reset and to count, and they change no observation, action or reward.
_KEPT = {
    "Autoreset.step",
    "AutoResetWrapper.step",
    "TimeLimit.step",
    "RecordEpisodeStatistics.step",
}
_MONITOR = "stable_baselines3.common.monitor"
# Those that `make` adds, and that change nothing.
_UNREMARKABLE = "OrderEnforcing", "PassiveEnvChecker", "StepAPICompatibility"


class Host(Protocol):
    """What a stand-in needs of the interception that installs it."""

    episodes: Episodes

    def really(self, call: Call) -> Any:
        """Make a call in which every environment is real."""

    def within(self, stand_in: StandIn, call: Call) -> Any:
        """Make a call in which every environment hands over to `stand_in.descend`."""

    def ours(self, call: Call) -> Any:
        """Make a call whose errors are the check's own."""

    def after_step(self) -> None:
        """Tell the attempt of a step."""


class StandIn:
    """Answers for one environment and all the wrappers in it."""

    def __init__(self, env: Any, host: Host) -> None:
        self._env, self._host, self._episodes = env, host, host.episodes
        self._is_old = is_old(library_of(env))
        self._player: Player | None = None
        self._first_observation: Any = None
        self._reset_info: dict[str, Any] | None = None
        self._step_form: StepForm | None = None
        self._first_action: int | None = None  # None if it has no space of actions
        self._flags = False, False
        self._frames: list[Any] = []

    def reset(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        if self._step_form is None:
            result = self._host.really(lambda: real(*arguments, **options))
            return self._host.ours(lambda: self._begin(result))
        result = self._host.within(
            self, lambda: self.descend(self._env, "reset", *arguments, **options)
        )
        observation, info = forms.split_reset(result)
        has_info = options.get("return_info", self._reset_info is not None)
        return (observation, info or {}) if has_info else observation

    def step(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        if self._player is None:  # a copy of a running environment, as for planning
            return self._host.really(lambda: real(*arguments, **options))
        action = (*arguments, *options.values())[0]
        if self._step_form is None and may_step_really(self._episodes):
            result = self._host.really(lambda: real(*arguments, **options))
            result = self._host.ours(lambda: self._take_over(action, result))
        else:
            if self._step_form is None:
                episodes = self._episodes
                sample = episodes.environment.step_sample or episodes.scenario.step_sample
                self._host.ours(lambda: self._adopt(StepForm.from_text(sample, self._reset_info)))
            self._flags = False, False  # as in a step that a wrapper spends on a reset
            result = self._host.within(self, lambda: self.descend(self._env, "step", action))
        assert self._step_form is not None
        self._host.after_step()
        # Old Gym's `TimeLimit` takes any ending from below for a termination, so ours are used.
        observation, reward, *_, info = result
        return self._step_form.shape(observation, reward, *self._flags, self._own_info(info))

    def render(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """The real environment no longer moves, so one frame serves."""
        if not self._frames:
            self._frames.append(self._host.really(lambda: real(*arguments, **options)))
        return self._frames[0]

    def descend(self, env: Any, name: str, /, *arguments: Any, **options: Any) -> Any:
        """Hand a `reset` or a `step` to the next wrapper that is kept, or else to the player."""
        for wrapper in layers_of(env)[:-1]:
            if _is_kept(wrapper):
                return getattr(type(wrapper), name)(wrapper, *arguments, **options)
        if name == "reset":
            observation = self._host.ours(self._play_reset)
            has_info = options.get("return_info", not self._is_old)
            return (observation, dict(self._reset_info or {})) if has_info else observation
        result = self._host.ours(lambda: self._play_step(arguments[0]))
        return forms.as_four_values(result) if self._is_old else result

    def _play_reset(self) -> Any:
        assert self._player is not None
        return like(self._first_observation, self._player.reset())

    def _play_step(self, action: Any, must_end: bool = False) -> tuple[Any, ...]:
        assert self._player is not None
        assert self._step_form is not None
        episodes, action = self._episodes, spaces.numbers_of_action(action)
        if self._first_action is None:
            episodes.environment = spaces.with_action_taken(episodes.environment, action)
        number = float(action.flat[0]) - (self._first_action or 0)
        observation, reward, terminated, truncated = self._player.step(number, must_end)
        self._flags = terminated, truncated
        observation = like(self._first_observation, observation)
        return observation, reward, terminated, truncated, self._step_form.info()

    def _own_info(self, info: Any) -> Any:
        if isinstance(info, dict) and not self._flags[1] and info.get(forms.TRUNCATED_KEY):
            info[forms.TRUNCATED_KEY] = False
        return info

    def _begin(self, real_result: Any) -> Any:
        """Start an episode from what a real `reset` returned."""
        observation, self._reset_info = forms.split_reset(real_result)
        self._first_observation = observation
        if self._player is None:
            self._player = self._new_player()
        if self._episodes.scenario.is_all_made_up:
            observation = self._play_reset()
            return observation if self._reset_info is None else (observation, self._reset_info)
        self._player.reset(forms.as_array(observation).copy())
        return real_result

    def _new_player(self) -> Player:
        episodes, env, innermost = self._episodes, self._env, layers_of(self._env)[-1]
        observations, actions, inner_observations = self._host.really(
            lambda: (
                getattr(env, "observation_space", None),
                getattr(env, "action_space", None),
                getattr(innermost, "observation_space", None),
            )
        )
        self._note_wrappers(spaces.is_readable(inner_observations))
        player = spaces.new_player(episodes, self._first_observation, observations)
        if library_of(actions) is not None:
            episodes.environment = spaces.with_actions(episodes.environment, actions)
            self._first_action = int(getattr(actions, "start", 0))
        return player

    def _note_wrappers(self, is_inner_readable: bool) -> None:
        known, (*wrappers, innermost) = self._episodes.environment, layers_of(self._env)
        replaced = [
            wrapper
            for wrapper in wrappers
            if not _is_kept(wrapper) and not is_a(wrapper, *_UNREMARKABLE)
        ]
        names = [type(wrapper).__name__ for wrapper in replaced]
        self._episodes.environment = replace(
            known,
            wrappers=tuple(dict.fromkeys([*known.wrappers, *names])),
            has_own_wrappers=known.has_own_wrappers or any(map(_has_own_step, replaced)),
            is_own_class=known.is_own_class or _has_own_step(innermost),
            can_go_under=known.can_go_under or (bool(replaced) and is_inner_readable),
        )

    def _take_over(self, action: Any, real_result: Any) -> tuple[Any, ...]:
        """Go on from the real step. If it ended the episode, the kept wrappers expect a reset."""
        if (form := StepForm.of(real_result)) is None:
            self._episodes.environment = replace(self._episodes.environment, has_own_design=True)
            raise UnreadableEnvironment("its `step` returns neither Gymnasium's values nor Gym's")
        self._adopt(form)
        if not self._episodes.environment.step_sample:
            sample = form.as_text()
            self._episodes.environment = replace(self._episodes.environment, step_sample=sample)
        return *self._play_step(action, form.has_ended)[:-1], real_result[-1]

    def _adopt(self, form: StepForm) -> None:
        """Answer in this form, and note which endings the real environment can have."""
        self._step_form, known = form, self._episodes.environment
        *wrappers, innermost = layers_of(self._env)
        has_one_flag = form.has_one_flag or self._episodes.scenario.old_gym
        terminates = may_terminate(type(innermost), False)
        truncates = _has_own_step(innermost) and may_truncate(type(innermost), False, has_one_flag)
        for wrapper in wrappers:
            if _has_own_step(wrapper) and not _is_kept(wrapper):
                terminates |= may_terminate(type(wrapper), True)
                truncates |= may_truncate(type(wrapper), True, has_one_flag)
        self._episodes.environment = replace(
            known,
            has_one_flag=has_one_flag,
            never_terminates=not terminates,
            sets_truncated=known.sets_truncated or truncates,
        )


def may_step_really(episodes: Episodes) -> bool:
    """Whether the learner's action is its own: for a real observation, and by unspoilt networks."""
    return not (episodes.scenario.is_all_made_up or episodes.n_updates)


def _is_kept(wrapper: Any) -> bool:
    step = type(wrapper).step
    module, name = getattr(step, "__module__", ""), getattr(step, "__qualname__", "")
    return module == _MONITOR or (name in _KEPT and is_of_library(module))


def _has_own_step(env: Any) -> bool:
    return not is_of_library(getattr(type(env).step, "__module__", ""))
