"""Estimating a policy's return by simulation, where no table can be built."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..envs.batch import KoboldVectorEnv
from ..game import Game, require_game
from ..policies.adapt import as_policy
from ..policies.answers import Policy, checked_answer, one_hot, repeats_itself
from ..render.cards import card
from ..support.arrays import Array, Floats, frozen
from ..support.checks import real_number, whole_number

# What the automatic horizon may leave out, as a share of the largest energy change.
_TAIL = 1e-4
MAX_AUTOMATIC_HORIZON = 1_000_000
_ENOUGH_TO_REGRESS = 32
_MEMO_BYTES = 1 << 27


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `estimate` returns. Unlike an `Evaluation`, it has sampling noise.

    Attributes:
        estimate: The mean discounted return, corrected for the luck of the starting energies.
        interval: Student's confidence interval for its expectation, `(low, high)`.
        confidence: The rate at which such intervals cover the truth.
        horizon: The steps in each episode.
        returns: Each episode's discounted return.
        best_energy: The lowest energy that any episode reached.
        best_state: The spins that had it.
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    horizon: int
    returns: Floats = field(repr=False)
    best_energy: float
    best_state: Array = field(repr=False)

    def _repr_html_(self) -> str:
        low, high = self.interval
        rows = {
            "Mean return": f"{self.estimate:.6g}",
            f"{100 * self.confidence:g}% interval": f"{low:.6g} to {high:.6g}",
            "Episodes": f"{len(self.returns):,} of {self.horizon:,} steps",
            "Lowest energy seen": f"{self.best_energy:.6g}",
        }
        return card("Estimate by simulation", rows)


def _largest_value(game: Game) -> float:
    """A bound on `|V^π|` for any policy and state."""
    return min(2 * game.model.energy_scale, game.model.flip_scale / max(1 - game.gamma, 1e-20))


def automatic_horizon(game: Game) -> int:
    """The steps after which the rest of any return is negligible."""
    if game.gamma == 0 or game.model.flip_scale == 0:
        return 1
    if game.gamma < 1:
        rest = _TAIL * game.model.flip_scale / _largest_value(game)
        if (steps := math.ceil(math.log(rest) / math.log(game.gamma))) <= MAX_AUTOMATIC_HORIZON:
            return steps
    raise ValueError(
        f"at gamma = {game.gamma} rewards still count after {MAX_AUTOMATIC_HORIZON:,} steps: "
        "give a horizon, the number of steps to simulate"
    )


def estimate(
    game: Game,
    policy: Any,
    *,
    episodes: int = 1024,
    horizon: int | None = None,
    confidence: float = 0.95,
    seed: int = 0,
    observation: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
    memoryless: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> Estimate:
    """Estimate `⟨V^π⟩` from one batch of episodes, for a model of any size.

    Args:
        game: The game.
        policy: A callable or a Stable-Baselines3 model, as for `evaluate`. It may have memory:
            row `k` of every batch is episode `k`, and its `reset(episodes)` method, if it has
            one, is called first.
        episodes: How many to run. The interval relies on their mean being near normal.
        horizon: By default, long enough for the rest not to matter, with the interval widened by
            the most that it could. When given, the estimate is of the return up to that step.
        confidence: The interval's level.
        seed: Seeds the starts, the heat bath and the draws from action probabilities.
        observation, deterministic, noise, hidden, progress: As for `evaluate`.
        memoryless: Promise that the policy's answer depends on the observation alone. It is then
            asked only about states that are new, which can be far quicker.
    """
    require_game(game)
    episodes = whole_number(episodes, "episodes", least=2)
    if not 0 < real_number(confidence, "confidence") < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence}")
    steps = automatic_horizon(game) if horizon is None else whole_number(horizon, "horizon")
    act, observation = as_policy(policy, game.model, observation, deterministic)
    envs = KoboldVectorEnv(
        episodes, -1, game=game, observation=observation, noise=noise, hidden=hidden
    )
    if hasattr(policy, "reset"):
        policy.reset(episodes)
    seed = whole_number(seed, "seed", least=0)
    memoryless = memoryless and not np.any(noise)
    returns, start_energies, best_state = _play(envs, act, steps, seed, memoryless, progress)

    mean, margin = _mean_and_margin(returns, start_energies - game.model.offset, confidence)
    if horizon is None:
        margin += game.gamma**steps * _largest_value(game)
    interval, best_energy = (mean - margin, mean + margin), game.model.energy(best_state)
    return Estimate(
        mean, interval, confidence, steps, frozen(returns), best_energy, frozen(best_state)
    )


def _mean_and_margin(returns: Floats, starts: Floats, confidence: float) -> tuple[float, float]:
    """The expected return, and half the width of Student's interval for it.

    Much of a return's spread is the luck of its starting energy, whose mean is known to be 0. The
    regression of return on that energy, read at 0, takes the luck out.
    """
    size, spread = len(returns), float(starts.std())
    mean, errors, freedom, leverage = returns.mean(), returns - returns.mean(), size - 1, 1.0
    if size >= _ENOUGH_TO_REGRESS and spread > 1e-9 * np.abs(starts).max():
        luck, bias = (starts - starts.mean()) / spread, starts.mean() / spread
        slope = (luck * errors).mean()
        residuals = errors - slope * luck
        # A perfect fit only shows that some rare event, such as a refusal, has not happened yet.
        if residuals.std() > 1e-9 * errors.std():
            mean, errors = mean - slope * bias, residuals
            freedom, leverage = size - 2, 1 + bias**2
    deviation = np.sqrt((errors**2).sum() / freedom * leverage / size)
    return float(mean), float(stdtrit(freedom, (1 + confidence) / 2) * deviation)


class _Memo:
    """A memoryless policy's answer in each episode, asked for once for each state."""

    def __init__(self, policy: Policy, n_spins: int) -> None:
        self._policy, self._n = policy, n_spins
        self._known: dict[bytes, int] = {}
        self._answers: Array = np.empty(0, np.int64)

    def answers(self, seen: Any, spins: Array, moved: Array) -> Array:
        if not self._answers.size:
            self._answers = np.zeros(len(spins), np.int64)
        if len(self._known) * (self._n // 8 + 100) > _MEMO_BYTES:
            self._known.clear()
        keys = [row.tobytes() for row in np.packbits(spins[moved] < 0, axis=1)]
        actions = np.array([self._known.get(key, -1) for key in keys], np.int64)
        self._set(moved[actions >= 0], actions[actions >= 0])
        if (new := np.flatnonzero(actions < 0)).size:
            asked = moved[new]
            part = {k: v[asked] for k, v in seen.items()} if isinstance(seen, dict) else seen[asked]
            fresh = checked_answer(self._policy(part), self._n, asked.size)
            self._set(asked, fresh)
            if fresh.ndim == 1:
                self._known.update(zip((keys[k] for k in new), fresh.tolist(), strict=True))
        return self._answers

    def _set(self, episodes: Array, answers: Array) -> None:
        if answers.ndim > self._answers.ndim:
            self._answers = one_hot(self._answers, self._n)
        certain = answers.ndim < self._answers.ndim
        self._answers[episodes] = one_hot(answers, self._n) if certain else answers


def _play(
    envs: KoboldVectorEnv,
    policy: Policy,
    steps: int,
    seed: int,
    memoryless: bool,
    progress: Callable[[str, float], None] | None,
) -> tuple[Floats, Floats, Array]:
    """Each episode's discounted return and starting energy, and the state of lowest energy."""
    n, size = envs.game.n_spins, envs.num_envs
    seen, info = envs.reset(seed=seed)
    random, memo = np.random.default_rng([seed, 1]), _Memo(policy, n)
    if memoryless:  # a policy that samples its actions must be asked at every step
        memoryless = repeats_itself(policy, seen, checked_answer(policy(seen), n, size).copy(), n)
    starts, moved = info["energy"], np.arange(size)
    best_energy, best_state = starts.min(), envs.spins[starts.argmin()]
    for step in range(steps):
        if progress is not None and step % 16 == 0:
            progress("simulating", step / steps)
        if memoryless:
            actions = answers = memo.answers(seen, envs.spins, moved)
        else:
            actions = answers = checked_answer(policy(seen), n, size)
        if answers.ndim == 2:
            cumulative = answers.cumsum(axis=1)
            actions = (cumulative <= random.random((size, 1)) * cumulative[:, -1:]).sum(axis=1)
        seen, _, _, _, info = envs.step(actions)
        moved, energies = np.flatnonzero(info["accepted"]), info["energy"]
        if energies.min() < best_energy:
            best_energy, best_state = energies.min(), envs.spins[energies.argmin()]
        if memoryless and answers.ndim == 1 and (answers == n).all():
            break  # every episode waits for ever
    return info["discounted_return"], starts, best_state
