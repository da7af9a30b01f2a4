"""Episodes through a copy of a whole stack, recorded on both sides of each unknown wrapper."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from ...support.arrays import Array, joined, map_parts
from ..outputs import PolicyError, draw_actions
from .copies import LayerError, copy_layers
from .isolation import Ask, run_isolated
from .layers import INTERFACES, all_layers, inner_layers, is_game, is_known, only_renders


@dataclass
class Side:
    """What passed one side of a wrapper. Observations come in batches, if only of one."""

    observations: list[Any] = field(default_factory=list)
    rewards: list[float] = field(default_factory=list)

    def __getstate__(self) -> dict[str, Any]:
        # One array passes between processes far quicker than thousands.
        batches = [joined(self.observations)] if self.observations else []
        return {"observations": batches, "rewards": self.rewards}


@dataclass
class Trial:
    """What a wrapper was given by its environment, and what it made of that.

    `obstacle` says why the wrapper could not be tried, if it could not.
    """

    inside: Side = field(default_factory=Side)
    outside: Side = field(default_factory=Side)
    changes_actions: bool = False
    terminates: bool = False
    obstacle: str | None = None


Trials = dict[int, Trial]  # by the `id` of each wrapper


def new_trials(env: Any) -> Trials:
    """An empty trial for each layer whose effect we do not know."""
    in_sight = all(is_game(layer) or inner_layers(layer) for layer in all_layers(env))
    trials = {}
    for layer in all_layers(env):
        if is_known(layer):
            continue
        trial = trials[id(layer)] = Trial()
        if not in_sight:
            trial.obstacle = "it does not wrap a Kobold Gym environment in this process"
        elif not _wraps_its_own_kind(layer):
            trial.obstacle = "it steps its environments in a way of its own"
    return trials


def _wraps_its_own_kind(layer: Any) -> bool:
    inner = inner_layers(layer)
    if len(inner) != 1:
        return False
    return any(isinstance(layer, kind) and isinstance(inner[0], kind) for kind in INTERFACES)


def try_out(env: Any, trials: Trials, lengths: Sequence[int], policy: Any = None) -> Trials:
    """The trials, after a copy of `env` has been reset and stepped for each of these lengths.

    `policy` takes the observations of the games at the bottom. Without one, actions are random.
    """
    if all(trial.obstacle for trial in trials.values()):
        return trials
    random, has_memory = np.random.default_rng(0), hasattr(policy, "reset")
    known_outputs: dict[bytes, Any] = {}  # a call to the network costs many steps

    def run_policy(obs: Any, step: int) -> Any:
        if has_memory and step == 0:
            policy.reset(env.num_envs)
        return policy(obs)

    def choose(ask: Ask, games: list["_Tap"], step: int) -> Array:
        if policy is None:
            return np.asarray(random.integers(env.action_space.n, size=env.num_envs))
        obs = joined([game.obs for game in games])
        keys = [row.tobytes() for row in flattened(obs)]
        if has_memory or not all(key in known_outputs for key in keys):
            outputs = ask(obs, step)
            known_outputs.update(zip(keys, outputs, strict=True))
        else:
            outputs = np.array([known_outputs[key] for key in keys])
        return draw_actions(outputs, random)

    def work(ask: Ask) -> Trials:
        return _play_around_failures(env, trials, lengths, partial(choose, ask))

    _load_kernels(env)
    try:
        result: Trials = run_isolated(work, run_policy)
    except ChildProcessError as error:
        return _all_failed(trials, str(error))
    return result


def _load_kernels(env: VecEnv) -> None:
    """Step a copy of the bare game first, since compiling needs files that a trial cannot open."""
    game = next(layer for layer in all_layers(env) if is_game(layer))
    copy = copy_layers(game)[id(game)]
    copy.reset(seed=0)
    copy.step(copy.action_space.sample())


def _all_failed(trials: Trials, obstacle: str) -> Trials:
    return {key: Trial(obstacle=trial.obstacle or obstacle) for key, trial in trials.items()}


def _play_around_failures(
    env: VecEnv, trials: Trials, lengths: Sequence[int], choose: Ask
) -> Trials:
    """Play, and start again without any wrapper that fails, so that the others are still tried."""
    left_out = {type(layer) for layer in all_layers(env) if only_renders(layer)}
    while True:
        try:
            _play(env, copy_layers(env, left_out), trials, lengths, choose)
            return trials
        except PolicyError:
            raise
        except LayerError as error:
            obstacle = f"a copy of it failed with {error.reason}"
            failed = [layer for layer in all_layers(env) if type(layer) is error.kind]
            if not all(id(layer) in trials and _wraps_its_own_kind(layer) for layer in failed):
                return _all_failed(trials, obstacle)
            for layer in failed:
                trials[id(layer)].obstacle = obstacle
            left_out.add(error.kind)
        except Exception as error:  # whatever the user's code has caused in a known layer
            return _all_failed(trials, f"a copy of it failed with {error!r}")


def _play(
    env: VecEnv,
    copies: dict[int, Any],
    trials: Trials,
    lengths: Sequence[int],
    choose: Ask,
) -> None:
    games = []
    for layer in all_layers(env):
        copy, trial = copies[id(layer)], trials.get(id(layer))
        if is_game(layer):
            games.append(_Tap(copy))
        elif trial is not None and not trial.obstacle:
            _Recorder(copy, trial)
    top = copies[id(env)]
    top.seed(0)
    for length in lengths:
        top.reset()
        for step in range(length):
            top.step(choose(games, step))
            if any(trial.changes_actions for trial in trials.values()):
                return


class _Tap:
    """Keeps what an environment was sent and what it last returned, whoever calls it."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.sent: list[Any] = []  # the actions of each step, and None for each reset
        self.obs: Any = None
        self.rewards: list[float] = []
        self.terminated = False
        self._is_single, self._is_sb3 = isinstance(env, gymnasium.Env), isinstance(env, VecEnv)
        self._is_busy = False
        names = ["reset", "step"]
        if self._is_sb3:
            names += ["step_async", "step_wait"]
        for name in names:
            setattr(env, name, partial(self._call, name, getattr(env, name)))

    def _as_batch(self, obs: Any) -> Array:
        """A copy, which no later wrapper can change."""
        return np.array([obs] if self._is_single else obs)

    def _call(self, name: str, method: Any, *arguments: Any, **options: Any) -> Any:
        if self._is_busy:  # as when `step` calls `step_async`
            return method(*arguments, **options)
        if name == "reset":
            self.sent.append(None)
        elif name != "step_wait":
            actions = arguments[0] if arguments else next(iter(options.values()))
            self.sent.append(np.asarray(actions).tolist())
        self._is_busy = True
        result = self._run(name, partial(method, *arguments, **options))
        self._is_busy = False
        return result

    def _run(self, name: str, call: Any) -> Any:
        result = call()
        if name == "reset":
            self.obs = map_parts(self._as_batch, result if self._is_sb3 else result[0])
        elif name != "step_async":
            self.obs = map_parts(self._as_batch, result[0])
            self.rewards = np.asarray(result[1], float).ravel().tolist()
            if self._is_sb3:  # its one flag is set by a time limit too
                endings = [result[3][k] for k in np.flatnonzero(result[2])]
                self.terminated = not all(info.get("TimeLimit.truncated") for info in endings)
            else:
                self.terminated = bool(np.count_nonzero(result[2]))
        return result


class _Recorder(_Tap):
    """A tap on a wrapper, which adds each call to a trial beside the calls that it caused."""

    def __init__(self, wrapper: Any, trial: Trial) -> None:
        super().__init__(wrapper)
        self._inner, self._trial = _Tap(inner_layers(wrapper)[0]), trial

    def _run(self, name: str, call: Any) -> Any:
        inner, trial = self._inner, self._trial
        if name != "step_wait":
            inner.sent.clear()
        try:
            result = super()._run(name, call)
        except LayerError:
            raise
        except Exception as error:
            raise LayerError(self.env, error) from None
        if name == "step_async":
            return result
        trial.inside.observations.append(inner.obs)
        trial.outside.observations.append(self.obs)
        if name != "reset":
            trial.inside.rewards += inner.rewards
            trial.outside.rewards += self.rewards
            trial.terminates |= self.terminated
            if inner.sent != self.sent[-1:]:
                trial.changes_actions = True
        return result


def flattened(batch: Any) -> Array:
    """A row for each observation. A dict's parts are in the order in which Gymnasium has them."""
    if isinstance(batch, dict):
        return np.hstack([flattened(batch[name]) for name in sorted(batch)])
    return np.asarray(batch.reshape(len(batch), -1))
