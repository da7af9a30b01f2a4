"""Estimating a policy's return by simulation, where no table can be built."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from .arrays import Array, Floats, frozen, real_number, whole_number
from .envs.batch import KoboldVectorEnv
from .game import Game, require_game
from .policies import Policy, as_policy, checked_answer

# What the automatic horizon may leave out, as a share of the largest energy change.
_TAIL = 1e-4
MAX_AUTOMATIC_HORIZON = 1_000_000


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `estimate` returns. Unlike an `Evaluation`, it has sampling noise.

    Attributes:
        estimate: The mean discounted return of the episodes.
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
        from .display import estimate_html

        return estimate_html(self)


def _largest_value(game: Game) -> float:
    """A bound on `|V^π|` for any policy and state."""
    return min(2 * game.model.energy_scale, game.model.flip_scale / (1 - game.gamma))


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
            asked only about states that have changed, which can be far quicker.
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
    memoryless = memoryless and not np.any(noise)
    seed = whole_number(seed, "seed", least=0)
    returns, best_state = _play(envs, act, steps, seed, memoryless, progress)

    mean = float(returns.mean())
    margin = (
        float(stdtrit(episodes - 1, (1 + confidence) / 2) * returns.std(ddof=1)) / episodes**0.5
    )
    if horizon is None:
        margin += game.gamma**steps * _largest_value(game)
    interval, best_energy = (mean - margin, mean + margin), game.model.energy(best_state)
    return Estimate(
        mean, interval, confidence, steps, frozen(returns), best_energy, frozen(best_state)
    )


def _play(
    envs: KoboldVectorEnv,
    policy: Policy,
    steps: int,
    seed: int,
    memoryless: bool,
    progress: Callable[[str, float], None] | None,
) -> tuple[Floats, Array]:
    """Each episode's discounted return, and the state of lowest energy."""
    n, size = envs.game.n_spins, envs.num_envs
    seen, info = envs.reset(seed=seed)
    random = np.random.default_rng([seed, 1])
    best_energy, best_state = info["energy"].min(), envs._spins[info["energy"].argmin()].copy()
    answers: Array = np.empty(0)
    for step in range(steps):
        if progress is not None and step % 16 == 0:
            progress("simulating", step / steps)
        if step == 0 or not memoryless:
            answers = np.array(checked_answer(policy(seen), n, size))
        elif (moved := np.flatnonzero(info["accepted"])).size:
            part = {k: v[moved] for k, v in seen.items()} if isinstance(seen, dict) else seen[moved]
            fresh = checked_answer(policy(part), n, moved.size)
            if fresh.ndim != answers.ndim:
                fresh, answers = (a if a.ndim == 2 else np.eye(n + 1)[a] for a in (fresh, answers))
            answers[moved] = fresh
        actions = answers
        if answers.ndim == 2:
            cumulative = answers.cumsum(axis=1)
            actions = (cumulative <= random.random((size, 1)) * cumulative[:, -1:]).sum(axis=1)
        seen, _, _, _, info = envs.step(actions)
        if info["energy"].min() < best_energy:
            best_energy = info["energy"].min()
            best_state = envs._spins[info["energy"].argmin()].copy()
        if memoryless and answers.ndim == 1 and (answers == n).all():
            break  # every episode waits for ever
    return info["discounted_return"], best_state.astype(np.int8)
