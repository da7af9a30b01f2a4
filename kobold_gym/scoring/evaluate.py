"""The exact value of a policy, beside the optimum."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..exact.hypercube import INSTEAD, memory_needed
from ..exact.landscape import make_landscape
from ..exact.solution import Solution, optimal_share
from ..exact.solve import solve
from ..game import Game, require_game, rules_text
from ..kernels.following import follow
from ..model import ROUNDING
from ..policies.adapt import make_player
from ..render.cards import card
from ..support.arrays import Array, Floats, frozen
from ..support.machine import require_memory
from ..support.threads import Progress, ThreadPool
from .tabulate import tabulate

# For each state of a deterministic policy: its value, its action, a mark and a step of a path.
_BYTES_PER_STATE = 11


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns. Every figure is exact.

    Attributes:
        values: `V^π` by state index, read-only.
        mean_value: `⟨V^π⟩`, the mean over all states.
        optimal_value: `⟨V*⟩`.
        score: `⟨V^π⟩ / ⟨V*⟩`: at most 1, possibly negative, and 1 when the energy is constant.
        regret: `⟨V*⟩ − ⟨V^π⟩`.
        error_bound: How far rounding, or the linear solver, can have moved any value.
        optimum: The `Solution` that the policy was held against.
    """

    values: Floats = field(repr=False)
    mean_value: float
    optimal_value: float
    score: float
    regret: float
    error_bound: float = field(repr=False)
    optimum: Solution = field(repr=False)
    _share_or_actions: float | Array = field(repr=False)

    @cached_property
    def worst_regret(self) -> float:
        """The largest `V*(s) − V^π(s)` over all states."""
        worst = float((self.optimum.values - self.values).max())
        return worst if worst > self.error_bound else 0.0

    @cached_property
    def optimal_share(self) -> float:
        """The share of states given an optimal action, or the mean probability of one."""
        if isinstance(self._share_or_actions, float):
            return self._share_or_actions
        return optimal_share(self.optimum, self._share_or_actions)

    def _repr_html_(self) -> str:
        game = self.optimum.game
        rows = {
            "Game": rules_text(game),
            "Score": f"{self.score:.6g}",
            "Mean value": f"{self.mean_value:.6g}",
            "Mean optimal value": f"{self.optimal_value:.6g}",
            "Regret": f"{self.regret:.6g}",
        }
        return card(f"Exact evaluation on {game.model.name}", rows)


def evaluate(
    game: Game,
    policy: Any,
    *,
    observation: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
    optimum: Solution | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """The exact value of a policy in all 2^N states, and its score against the optimum.

    Args:
        game: The game.
        policy: A callable from a batch of observations to actions, shape `(B,)`, or to action
            probabilities, `(B, N+1)`; the same as an array over all states; or a
            Stable-Baselines3 model. It must depend on the present observation alone.
        observation: What the policy sees. The default is the policy's own `observation`
            attribute or observation space, else `spins`.
        deterministic: For a Stable-Baselines3 model: score its best action, or, when false, its
            action probabilities.
        noise: The chance that each spin is misread, as in the environment.
        hidden: The spins that read as 0. With noise or hidden spins, `V*` is only an upper bound
            on what any policy can reach.
        optimum: The game's `Solution`, if it is already known.
        threads: As for `solve`.
        progress: As for `solve`.

    Raises:
        ValueError: When the policy's answer is malformed, or when a stochastic policy cannot be
            valued exactly, which can happen only with γ at or very near 1.
        TooLargeError: When the tables do not fit in the memory at hand.
    """
    require_game(game)
    if optimum is not None and (not isinstance(optimum, Solution) or optimum.game != game):
        raise ValueError("optimum must be the Solution of the same game")
    n, size = game.n_spins, 1 << game.n_spins
    needed = _BYTES_PER_STATE * size + (memory_needed(game) if optimum is None and n < 64 else 0)
    require_memory(needed, f"Evaluating a policy on {n:,} spins exactly", INSTEAD)
    player = make_player(game.model, policy, observation, deterministic, noise, hidden)

    with ThreadPool(threads, progress) as pool:
        table = tabulate(player, pool)
        optimum = optimum or solve(game, threads=threads, progress=progress)
        land, error_bound = make_landscape(game), 2 * ROUNDING * game.model.energy_scale
        share_or_actions: float | Array = table
        if table.ndim == 1:
            values, marks, path = np.empty(size), np.zeros(size, np.int8), np.empty(size, np.int8)
            pool.run(
                "following", follow, size, 1 << 20, land, table, marks, path, values, in_order=True
            )
        else:
            from .stochastic import stochastic_values

            share_or_actions = optimal_share(optimum, table, pool)
            values, solver_error = stochastic_values(game, land, table, pool)
            error_bound += solver_error

    mean_value, best = float(values.mean()), optimum.mean_value
    regret = best - mean_value if abs(best - mean_value) > error_bound else 0.0
    score = mean_value / best if regret and best else 1.0
    return Evaluation(
        frozen(values), mean_value, best, score, regret, error_bound, optimum, share_or_actions
    )
