"""What answers in place of a vector environment that has no members."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from . import forms
from .classes import library_of, release_of
from .forms import StepForm, UnreadableEnvironment, like
from .stand_in import Host, may_step_really


class BatchStandIn:
    """Answers for a vector environment that steps all its episodes at once.

    Gymnasium's own `SyncVectorEnv` does the resetting, over one member for each row of the batch.
    """

    def __init__(self, batch: Any, host: Host) -> None:
        library = library_of(batch)
        if library is None or release_of(library) < (1, 0):
            raise UnreadableEnvironment(
                "its vector environment has no members, which needs Gymnasium 1.0 or newer"
            )
        self._host, self._has_stepped = host, False
        self._reset_info: dict[str, Any] = {}
        self._step_form: StepForm | None = None
        self._first_observations: Any = None
        self._frames: list[Any] = []
        mode = {name: batch.metadata[name] for name in {"autoreset_mode"} & batch.metadata.keys()}
        if not mode:
            host.episodes.environment = replace(host.episodes.environment, is_reset_assumed=True)
        observations, actions = host.really(
            lambda: (batch.single_observation_space, batch.single_action_space)
        )
        row_class = type("Row", (_Row, library.Env), {})
        self._rows = [row_class(observations, actions) for _ in range(batch.num_envs)]
        self._members = library.vector.SyncVectorEnv([row.itself for row in self._rows], **mode)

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
        if not self._has_stepped and may_step_really(self._host.episodes):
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
        return self._step_form.shape(observations, rewards, terminated, truncated, info)

    def render(self, real: Callable[..., Any], /) -> Any:
        if not self._frames:
            self._frames.append(self._host.really(real))
        return self._frames[0]

    def _deal(self, observations: Any, *others: Any) -> None:
        """Give each member its row of what the real batch returned."""
        if isinstance(observations, (dict, tuple)):
            raise UnreadableEnvironment("it has Dict or Tuple observations, which cannot be read")
        columns = [forms.as_array(column) for column in (observations, *others)]
        for row, *values in zip(self._rows, *columns):
            row.result = (*values, {})


class _Row:
    """One row of a real batch, as an environment whose place a `StandIn` can take."""

    def __init__(self, observations: Any, actions: Any) -> None:
        self.observation_space, self.action_space = observations, actions
        self.result: Any = None

    def itself(self) -> _Row:
        return self

    def reset(self, **_: Any) -> Any:
        return self.result

    def step(self, action: Any) -> Any:
        return self.result
