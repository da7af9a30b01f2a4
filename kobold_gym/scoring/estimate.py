"""Estimating a policy's return from sampled starts, where no table can be built."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..envs.batch import KoboldVectorEnv
from ..envs.notices import unannounced
from ..exact.solution import Solution
from ..game import Game, require_game
from ..model import bare_energies
from ..observations import View
from ..policies.adapt import as_policy
from ..policies.conditions import Conditions
from ..policies.masks import batch_length
from ..policies.outputs import Policy, checked_output, repeats_itself
from ..render.cards import card
from ..support.arrays import Array, Floats, frozen
from ..support.checks import real_number, whole_number
from .episodes import Episodes, PolicyCache
from .evaluate import require_optimum
from .intervals import mean_and_margin, regret_interval
from .paths import final_energies, follow_paths
from .simulation import simulate
from .starts import Starts, checked_starts, mean_over

# What the automatic horizon may leave out, as a share of the largest energy change.
_TAIL = 1e-4
MAX_AUTOMATIC_HORIZON = 1_000_000
# What a given horizon may leave out of a score.
_MOST_LEFT_OUT = 0.01
# These keep the random streams of one seed apart from each other, and from the environment's.
_ACTIONS_STREAM, _STARTS_STREAM = 1, 2


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `estimate` returns. Unlike an `Evaluation`, it has sampling noise.

    Attributes:
        estimate: An estimate of the policy's expected discounted return. It can be more precise
            than the mean of `returns`, because it corrects for the energies of the starts.
        interval: The confidence interval of `estimate`, as `(low, high)`.
        confidence: The confidence level of the intervals, such as 0.95.
        horizon: The steps in each episode.
        returns: Each episode's discounted return. Where `memoryless=True` allowed it, each entry is
            instead the exact value of that episode's start.
        best_energy: The lowest energy that any episode reached.
        best_state: The spins of the state that had that energy.
        score: `estimate` divided by the optimal expected return, or None if no `optimum` was given.
        score_interval: The confidence interval of `score`, as `(low, high)`, or None.
        regrets: Each episode's regret, or None if no `optimum` was given. Their mean is the optimal
            expected return minus `estimate`. With the same `seed` and `episodes`, entry `k` has the
            same start for every policy, so two policies can be compared episode by episode.
        final_energy: The mean energy in which episodes end, after `horizon` steps.
        final_energy_interval: The confidence interval of `final_energy`, as `(low, high)`.
    """

    estimate: float
    interval: tuple[float, float]
    confidence: float
    horizon: int
    returns: Floats = field(repr=False)
    best_energy: float
    best_state: Array = field(repr=False)
    score: float | None = None
    score_interval: tuple[float, float] | None = None
    regrets: Floats | None = field(default=None, repr=False)
    final_energy: float | None = None  # None only in an estimate that an earlier release pickled
    final_energy_interval: tuple[float, float] | None = None

    def _repr_html_(self) -> str:
        low, high = self.interval
        rows = {
            "Mean return": f"{self.estimate:.6g}",
            f"{100 * self.confidence:g}% interval": f"{low:.6g} to {high:.6g}",
            "Episodes": f"{len(self.returns):,}",
            "Lowest energy seen": f"{self.best_energy:.6g}",
        }
        if self.final_energy is not None and self.final_energy_interval is not None:
            low, high = self.final_energy_interval
            rows["Mean final energy"] = f"~{self.final_energy:.6g} ({low:.6g} to {high:.6g})"
        if self.score is not None and self.score_interval is not None:
            low, high = self.score_interval
            rows["Estimated score"] = f"~{self.score:.4f} ({low:.4f} to {high:.4f})"
        return card("Estimate from sampled starts", rows)


def _largest_value(game: Game) -> float:
    """A bound on `|V^π|` for any policy and state."""
    energy_range = 2 * game.model.energy_scale
    if game.gamma == 1:
        return energy_range
    return min(energy_range, game.model.flip_scale / (1 - game.gamma))


def is_long_enough(game: Game, horizon: int | None, optimal_value: float) -> bool:
    """Whether a horizon leaves out so little of any return that a score can be estimated."""
    left_out = 0.0 if horizon is None else game.gamma**horizon * _largest_value(game)
    return left_out <= _MOST_LEFT_OUT * optimal_value


def automatic_horizon(game: Game) -> int:
    """The steps after which the rest of any return is negligible."""
    if game.gamma == 0 or game.model.flip_scale == 0:
        return 1
    if game.gamma < 1:
        rest = _TAIL * game.model.flip_scale / _largest_value(game)
        steps = math.ceil(math.log(rest) / math.log(game.gamma))
        if steps <= MAX_AUTOMATIC_HORIZON:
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
    play: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
    memoryless: bool = False,
    start: ArrayLike | None = None,
    optimum: Solution | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Estimate:
    """Estimate a policy's expected return from sampled episodes, for a game of any size.

    Args:
        game: The game.
        policy: Any policy that `evaluate` takes. Here it may also sample its actions, or have
            memory: row `k` of every batch belongs to episode `k`. If the policy has a method
            `reset(episodes)`, that is called first.
        episodes: How many episodes to run. Without `optimum`, fewer than 32 can give an
            interval that is too narrow.
        horizon: The steps in each episode. By default there are so many that later rewards hardly
            matter, and the interval is widened by the most that they could add. If you give a
            horizon, the estimate is of the return up to that step.
        confidence: The confidence level of the intervals.
        seed: Seeds the starts, the success of flips, and the draws from action probabilities.
        observation: As for `evaluate`.
        play: As for `evaluate`.
        deterministic: As for `evaluate`.
        noise: As for `evaluate`.
        hidden: As for `evaluate`.
        memoryless: Set this to promise that the policy depends only on the current observation,
            which can make the estimate far quicker. Without `noise`, the policy is then called only
            on new states. If it is also deterministic and you give no `horizon`, the value of each
            start is computed exactly, so only the choice of starts is random.
        start: As for `evaluate`.
        optimum: The game's `Solution`. With it, the result also has a `score`. The intervals then
            allow for rare starts, missed by the sample, from which the policy earns nothing. A
            `horizon` must then be so long that later rewards are at most 1% of the optimal return.
        progress: As for `solve`.
    """
    require_game(game)
    episodes = whole_number(episodes, "episodes", least=2)
    if not 0 < real_number(confidence, "confidence") < 1:
        raise ValueError(f"confidence must lie between 0 and 1, not {confidence}")
    steps = automatic_horizon(game) if horizon is None else whole_number(horizon, "horizon")
    require_optimum(game, optimum)
    starts = None if start is None else checked_starts(game.n_spins, start)
    optimal_mean = None if optimum is None else _optimal_mean(optimum, starts, horizon)
    seed = whole_number(seed, "seed", least=0)
    progress = progress or (lambda stage, done: None)
    conditions = Conditions(observation, deterministic, noise, hidden, play)
    act, observation = as_policy(policy, game.model, conditions)

    with unannounced():
        envs = KoboldVectorEnv(
            episodes, -1, game=game, observation=observation, noise=noise, hidden=conditions.hidden
        )
    options = None
    if starts is not None:
        options = {"spins": starts.draw(episodes, np.random.default_rng([seed, _STARTS_STREAM]))}
    obs, _ = envs.reset(seed=seed, options=options)
    first_states, random = envs.spins, np.random.default_rng([seed, _ACTIONS_STREAM])
    if hasattr(act, "reset"):
        act.reset(episodes)
    cache = None
    if memoryless:
        cache = _policy_cache(game, act, conditions.view(game.model, observation), obs)

    if cache and horizon is None and (paths := follow_paths(game, cache, first_states, progress)):
        values, best_state = paths  # each return is then the exact value of its start
        regrets = None if optimum is None else np.maximum(optimum.value(first_states) - values, 0)
        endings = final_energies(game, cache, first_states, steps, random)
        played, left_out = Episodes(values, regrets, endings, best_state), 0.0
    else:
        played = simulate(envs, obs, cache or act, steps, random, optimum, progress)
        left_out = game.gamma**steps * _largest_value(game)

    if optimum is None or optimal_mean is None or played.regrets is None:
        # The mean energy of the starts is known to be 0 only when they are uniform.
        start_energies = bare_energies(game.model, first_states) if starts is None else None
        mean, margin = mean_and_margin(played.returns, confidence, start_energies)
        if horizon is None:
            margin += left_out
        low, high = mean - margin, mean + margin
    else:
        worst = max(optimal_mean, float(optimum.value(first_states).max()))
        least, most = regret_interval(played.regrets, worst, confidence)
        mean = optimal_mean - float(played.regrets.mean())
        # With a horizon, the best return within it may differ from ⟨V*⟩ as the policy's may.
        low = optimal_mean - most - 2 * left_out
        high = min(optimal_mean, optimal_mean - least + 2 * left_out)
    # Nearly all episodes may end alike, and a rare one as far from them as a start is.
    falls = game.model.energy(first_states) - played.final_energies.mean()
    typical_fall = float(np.sqrt(np.mean(falls**2)))
    final_energy, margin = mean_and_margin(played.final_energies, confidence, unseen=typical_fall)
    return Estimate(
        estimate=mean,
        interval=(low, high),
        confidence=confidence,
        horizon=steps,
        returns=frozen(played.returns),
        best_energy=game.model.energy(played.best_state),
        best_state=frozen(played.best_state),
        score=None if optimal_mean is None else mean / optimal_mean,
        score_interval=None if optimal_mean is None else (low / optimal_mean, high / optimal_mean),
        regrets=None if played.regrets is None else frozen(played.regrets),
        final_energy=final_energy,
        final_energy_interval=(final_energy - margin, final_energy + margin),
    )


def _policy_cache(game: Game, act: Policy, view: View, obs: Any) -> PolicyCache | None:
    """A cache of the policy's outputs, or None if it must be called at every step.

    That is so with noise, with memory, and for a policy that samples its actions.
    """
    if view.noise is not None or hasattr(act, "reset"):
        return None
    output = checked_output(act(obs), game.n_spins, batch_length(obs)).copy()
    if not repeats_itself(act, obs, output, game.n_spins):
        return None
    return PolicyCache(lambda spins: act(view.show(game.model, spins)), game.n_spins)


def _optimal_mean(optimum: Solution, starts: Starts | None, horizon: int | None) -> float:
    """The exact `⟨V*⟩` of the starts, if a score can be taken against it."""
    if starts is None:
        optimal_mean = optimum.mean_value
    elif starts.states is None:
        optimal_mean = mean_over(starts.weights, optimum.values)
    else:
        optimal_mean = float(optimum.value(starts.states).mean())
    if not optimal_mean:
        raise ValueError(
            "the optimal return from these starts is 0, so there is no score: leave out optimum"
        )
    if not is_long_enough(optimum.game, horizon, optimal_mean):
        raise ValueError(
            "a score compares whole returns, and rewards still count after this horizon. Leave "
            "out horizon or optimum. For a small model, evaluate(horizon=...) gives the exact score"
        )
    return optimal_mean
