"""What answers in place of an environment, or of a batch that has no members.

An environment stays real until its first step has returned. So it gets only calls that the learner
made, and an action that the learner's own networks chose for a real observation. That step shows
the form in which to answer from then on. Once the networks have learnt nonsense, no real step is
taken at all, and an earlier one's form serves.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import gymnasium
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, SyncVectorEnv, VectorEnv

from . import forms
from .episodes import Episodes, Player
from .forms import StepForm, UnreadableEnvironment, like

Env = gymnasium.Env[Any, Any]
Call = Callable[[], Any]

# The wrappers that keep working on made-up episodes, by the place of their `step`. A learner
# relies on them to reset and to count, and they change no observation, action or reward.
_KEPT = {
    "gymnasium.wrappers.common.Autoreset.step",
    "gymnasium.wrappers.common.TimeLimit.step",
    "gymnasium.wrappers.common.RecordEpisodeStatistics.step",
    "stable_baselines3.common.monitor.Monitor.step",
}
# Those that `gymnasium.make` adds, and that change nothing.
_UNREMARKABLE = gymnasium.wrappers.OrderEnforcing, gymnasium.wrappers.PassiveEnvChecker


class Host(Protocol):
    """What a stand-in needs of the interception that installs it."""

    episodes: Episodes

    def really(self, call: Call) -> Any:
        """Make a call in which every environment is real."""

    def within(self, stand_in: "StandIn", call: Call) -> Any:
        """Make a call in which every environment hands over to `stand_in.descend`."""

    def ours(self, call: Call) -> Any:
        """Make a call whose errors are the check's own."""

    def after_step(self) -> None:
        """Tell the attempt of a step."""


class StandIn:
    """Answers for one environment and all the wrappers in it."""

    def __init__(self, env: Env, host: Host) -> None:
        self._env, self._host, self._episodes = env, host, host.episodes
        self._player: Player | None = None
        self._first_observation: Any = None
        self._reset_info: dict[str, Any] | None = None
        self._step_form: StepForm | None = None
        self._first_action = 0
        self._frames: list[Any] = []

    def reset(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        if self._step_form is None:
            result = self._host.really(lambda: real(*arguments, **options))
            return self._host.ours(lambda: self._begin(result))
        observation, info = self._host.within(
            self, lambda: self.descend(self._env, "reset", *arguments, **options)
        )
        return self._reset_result(like(self._first_observation, observation), info)

    def step(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        if self._player is None:  # a copy of a running environment, as for planning
            return self._host.really(lambda: real(*arguments, **options))
        action = arguments[0] if arguments else options.get("action")
        if self._step_form is None and _may_step_really(self._episodes):
            result = self._host.really(lambda: real(*arguments, **options))
            observation, *others = self._host.ours(lambda: self._take_over(action, result))
        else:
            if self._step_form is None:
                sample = (
                    self._episodes.environment.step_sample or self._episodes.scenario.step_sample
                )
                self._step_form = StepForm.from_text(sample, self._reset_info)
            observation, *others = self._host.within(
                self, lambda: self.descend(self._env, "step", action)
            )
        assert self._step_form is not None
        self._host.after_step()
        return like(self._first_observation, observation), *self._step_form.shape(*others)

    def render(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        """The real environment no longer moves, so one frame serves."""
        if not self._frames:
            self._frames.append(self._host.really(lambda: real(*arguments, **options)))
        return self._frames[0]

    def descend(self, env: Env, name: str, /, *arguments: Any, **options: Any) -> Any:
        """Hand a `reset` or a `step` to the next wrapper that is kept, or else to the player."""
        while isinstance(env, gymnasium.Wrapper):
            if _place_of_step(env) in _KEPT:
                return getattr(type(env), name)(env, *arguments, **options)
            env = env.env
        return self._host.ours(lambda: self._play(name, *arguments))

    def _play(self, name: str, *arguments: Any) -> tuple[Any, ...]:
        assert self._player is not None
        assert self._step_form is not None
        if name == "reset":
            return self._player.reset(), dict(self._reset_info or {})
        return *self._player.step(self._number_of(arguments[0])), self._step_form.info()

    def _begin(self, real_result: Any) -> Any:
        """Start an episode from what a real `reset` returned."""
        observation, self._reset_info = forms.split_reset(real_result)
        self._first_observation = observation
        if self._player is None:
            self._player = self._new_player()
        if self._episodes.scenario.signs:
            return self._reset_result(like(observation, self._player.reset()), self._reset_info)
        self._player.reset(forms.as_array(observation).copy())
        return real_result

    def _new_player(self) -> Player:
        episodes, env = self._episodes, self._env
        observations, actions, inner_observations = self._host.really(
            lambda: (
                getattr(env, "observation_space", None),
                getattr(env, "action_space", None),
                getattr(env.unwrapped, "observation_space", None),
            )
        )
        self._note_wrappers(forms.is_vector_space(inner_observations))
        low, high = forms.bounds_of(self._first_observation, observations)
        if episodes.scenario.signs:
            low, high = forms.SIGNS.low, forms.SIGNS.high
        episodes.observation_shape = low.shape

        if isinstance(actions, spaces.Discrete):
            self._first_action = int(actions.start)
            episodes.environment = replace(episodes.environment, n_actions=int(actions.n))
        elif isinstance(actions, spaces.Box):
            episodes.environment = replace(
                episodes.environment,
                action_size=actions.low.size,
                low=float(actions.low.flat[0]),
                high=float(actions.high.flat[0]),
            )
        else:
            raise UnreadableEnvironment(f"its actions, {actions}, are neither Discrete nor a Box")
        return Player(episodes, low, high)

    def _note_wrappers(self, is_inner_readable: bool) -> None:
        known, env, replaced = self._episodes.environment, self._env, []
        while isinstance(env, gymnasium.Wrapper):
            if _place_of_step(env) not in _KEPT and type(env) not in _UNREMARKABLE:
                replaced.append(env)
            env = env.env
        names = [type(wrapper).__name__ for wrapper in replaced]
        self._episodes.environment = replace(
            known,
            wrappers=tuple(dict.fromkeys([*known.wrappers, *names])),
            has_own_wrappers=known.has_own_wrappers or any(map(_has_own_step, replaced)),
            is_own_class=known.is_own_class or _has_own_step(env),
            can_go_under=known.can_go_under or (bool(replaced) and is_inner_readable),
        )

    def _take_over(self, action: Any, real_result: Any) -> tuple[Any, ...]:
        """Go on from the real step. If it ended the episode, the kept wrappers expect a reset."""
        assert self._player is not None
        self._step_form = form = StepForm.of(real_result)
        if not self._episodes.environment.step_sample:
            sample = form.as_text()
            self._episodes.environment = replace(self._episodes.environment, step_sample=sample)
        return *self._player.step(self._number_of(action), form.has_ended), real_result[-1]

    def _number_of(self, action: Any) -> float:
        return float(forms.as_array(action).flat[0]) - self._first_action

    def _reset_result(self, observation: Any, info: dict[str, Any] | None) -> Any:
        return observation if self._reset_info is None else (observation, info)


class BatchStandIn:
    """Answers for a vector environment that steps all its episodes at once.

    Gymnasium's own `SyncVectorEnv` does the resetting, over one member for each row of the batch.
    """

    def __init__(self, batch: VectorEnv[Any, Any, Any], host: Host) -> None:
        self._host, self._has_stepped = host, False
        self._reset_info: dict[str, Any] = {}
        self._step_form: StepForm | None = None
        self._first_observations: Any = None
        self._frames: list[Any] = []
        if "autoreset_mode" not in batch.metadata:
            host.episodes.environment = replace(host.episodes.environment, is_reset_assumed=True)
        observations, actions = host.really(
            lambda: (batch.single_observation_space, batch.single_action_space)
        )
        self._rows = [_Row(observations, actions) for _ in range(batch.num_envs)]
        self._members = SyncVectorEnv(
            [row.itself for row in self._rows],
            autoreset_mode=batch.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP),
        )

    def reset(self, real: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
        given = options.get("options") or {}
        mask = {"reset_mask": given["reset_mask"]} if "reset_mask" in given else None
        if not self._has_stepped:
            result = self._host.really(lambda: real(*arguments, **options))
            self._first_observations, self._reset_info = result
            self._host.ours(lambda: self._deal(self._first_observations))
        observations, _ = self._members.reset(options=mask)
        return like(self._first_observations, observations), dict(self._reset_info)

    def step(self, real: Callable[..., Any], /, actions: Any) -> Any:
        if not self._has_stepped and _may_step_really(self._host.episodes):
            result = self._host.really(lambda: real(actions))
            self._step_form = self._host.ours(lambda: StepForm(result[1:]))
            self._host.ours(lambda: self._deal(*result[:-1]))
        self._has_stepped = True
        observations, rewards, terminated, truncated, info = self._members.step(
            forms.as_array(actions)
        )
        observations = like(self._first_observations, observations)
        if self._step_form is None:
            return observations, rewards, terminated, truncated, self._reset_info | info
        info = self._step_form.info() | info
        return observations, *self._step_form.shape(rewards, terminated, truncated, info)

    def render(self, real: Callable[..., Any], /) -> Any:
        if not self._frames:
            self._frames.append(self._host.really(real))
        return self._frames[0]

    def _deal(self, observations: Any, *others: Any) -> None:
        """Give each member its row of what the real batch returned."""
        if isinstance(observations, dict | tuple):
            raise UnreadableEnvironment("its observations are not vectors of floats")
        columns = [forms.as_array(column) for column in (observations, *others)]
        for row, *values in zip(self._rows, *columns, strict=True):
            row.result = (*values, {})


class _Row(gymnasium.Env[Any, Any]):
    """One row of a real batch, as an environment whose place a `StandIn` can take."""

    def __init__(self, observations: spaces.Space[Any], actions: spaces.Space[Any]) -> None:
        self.observation_space, self.action_space = observations, actions
        self.result: Any = None

    def itself(self) -> "_Row":
        return self

    def reset(self, **_: Any) -> Any:
        return self.result

    def step(self, action: Any) -> Any:
        return self.result


def _may_step_really(episodes: Episodes) -> bool:
    """Whether the learner's action is its own: for a real observation, and by unspoilt networks."""
    return not (episodes.scenario.signs or episodes.has_trained)


def _place_of_step(env: Env) -> str:
    step = type(env).step
    return f"{getattr(step, '__module__', '')}.{getattr(step, '__qualname__', '')}"


def _has_own_step(env: Env) -> bool:
    return not _place_of_step(env).startswith("gymnasium.")
