"""Why a policy falls short of the optimum."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..exact.action_values import q_table
from ..exact.linear_system import InexactError
from ..exact.solution import Solution
from ..exact.solve import solve
from ..game import Game, require_game, rules_text
from ..kernels.regret import CAUSES
from ..policies.adapt import make_player
from ..policies.answers import PolicyError
from ..policies.critics import as_critic, own_critic
from ..render.cards import card, paragraphs
from ..states import state_spins
from ..support.arrays import Floats, frozen
from ..support.machine import TooLargeError
from ..support.threads import Progress, ThreadPool
from . import sentences
from .critics import CriticErrors, Played, critic_errors
from .evaluate import Evaluation, require_tables
from .occupancy import BYTES_PER_STATE, Visits, require_discount, visit
from .sentences import CostlyState
from .starts import start_weights
from .tabulate import tabulate

_COSTLY_STATES = 10


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` returns. Every figure is exact. Print it for a few plain sentences.

    Attributes:
        score: `⟨V^π⟩ / ⟨V*⟩`, as from `evaluate`.
        regret: `⟨V*⟩ − ⟨V^π⟩`.
        regret_by_cause: The regret split into five causes, which add up to it: `waiting too
            early`, `not resting`, `a needless climb`, `a missed climb` and `the wrong flip`.
        stuck_share: The share of starts from which the policy ends up in a cycle, or repeating a
            flip that almost never succeeds. It is None for a stochastic policy.
        cycle_share: The part of `stuck_share` that is cycles.
        values: `V^π` by state index.
        occupancy: The discounted share of time spent in each state index. It sums to 1.
        costly_states: Up to ten `CostlyState`s, the costliest first.
        critic: The `CriticErrors`, or None if there is no critic.
        evaluation: What `evaluate` gives for the same policy.
        notes: Why a critic was left out, if one was.
    """

    score: float
    regret: float
    regret_by_cause: dict[str, float]
    stuck_share: float | None
    cycle_share: float | None = field(repr=False)
    values: Floats = field(repr=False)
    occupancy: Floats = field(repr=False)
    costly_states: tuple[CostlyState, ...] = field(repr=False)
    critic: CriticErrors | None = field(repr=False)
    evaluation: Evaluation = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)

    @cached_property
    def q_values(self) -> Floats:
        """`Q^π`, shape `(2^N, N + 1)`: built on first use, refused if it does not fit."""
        return frozen(q_table(self.evaluation.optimum.game, self.values))

    @property
    def critic_bias(self) -> float | None:
        """The occupancy's mean of critic − truth, or None if there is no critic."""
        return None if self.critic is None else self.critic.bias

    def _sentences(self) -> list[str]:
        told = [sentences.on_score(self.evaluation)]
        if self.regret > 0:
            told.append(sentences.on_causes(self.regret_by_cause, self.regret))
        if self.stuck_share and self.stuck_share > 2e-9:
            told.append(sentences.on_being_stuck(self.stuck_share, self.cycle_share or 0.0))
        told += [sentences.on_state(state, self.regret) for state in self.costly_states[:1]]
        if self.critic is not None:
            told += sentences.on_critic(self.critic, self.evaluation.optimum.game.gamma)
        return [*told, *self.notes]

    def __str__(self) -> str:
        return "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        game = self.evaluation.optimum.game
        rows = {
            "Game": rules_text(game),
            "Score": f"{self.score:.6g}",
            "Regret": f"{self.regret:.6g}",
        }
        rows |= {f"from {cause}": f"{part:.4g}" for cause, part in self.regret_by_cause.items()}
        return card(f"Diagnosis on {game.model.name}", rows, paragraphs(self._sentences()))


def diagnose(
    game: Game,
    policy: Any,
    critic: Any = None,
    start: ArrayLike | None = None,
    *,
    observation: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
    optimum: Solution | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Diagnosis:
    """Score a policy exactly, split its regret into causes, and check its critic.

    Args:
        game: The game, with γ below 1.
        policy: Anything that `evaluate` takes.
        critic: A torch module or a function from a batch of observations to state values, shape
            `(B,)`, or to action values, `(B, N+1)`; the same as a table over all states; or a
            Stable-Baselines3 model. By default it is the policy's own, if the policy is such a
            model or comes from `from_q_values`. False leaves it out, which is quicker.
        start, observation, deterministic, noise, hidden, optimum, threads, progress: As for
            `evaluate`.

    Raises:
        ValueError: At γ = 1, where there is no discounted occupancy, and wherever `evaluate` would.
        TooLargeError: When the tables do not fit in the memory at hand.
    """
    require_game(game)
    require_discount(game)
    require_tables(game, optimum, BYTES_PER_STATE)
    weights = start_weights(game.n_spins, start)
    player = make_player(game.model, policy, observation, deterministic, noise, hidden)
    given = None
    if critic is not None and critic is not False:
        given = as_critic(critic, game.model, player.view.observation)

    with ThreadPool(threads, progress) as pool:
        optimum = optimum or solve(game, threads=threads, progress=progress)
        visits = visit(optimum, tabulate(player, pool), weights, pool)
        played, errors, notes = Played(policy, deterministic, player, weights, visits), None, []
        if given is not None:
            errors = critic_errors(given, critic, played, pool)
        elif critic is None:
            try:  # nobody asked for this one, so a refusal must not cost the rest
                if own := own_critic(policy, game.model):
                    errors = critic_errors(own, policy, played, pool)
            except (PolicyError, InexactError, TooLargeError) as error:
                notes.append(f"The agent's critic is left out: {error}")

    result = visits.evaluation
    unit = 1 / (1 - game.gamma) if result.regret else 0.0  # a regret that is rounding has no cause
    by_cause = dict(zip(CAUSES, (unit * visits.by_cause).tolist(), strict=True))
    stuck = None if visits.endings is None else min(1.0, sum(visits.endings))
    return Diagnosis(
        result.score,
        result.regret,
        by_cause,
        stuck,
        None if visits.endings is None else min(1.0, visits.endings[1]),
        result.values,
        visits.occupancy,
        _costly_states(visits, unit),
        errors,
        result,
        tuple(notes),
    )


def _costly_states(visits: Visits, unit: float) -> tuple[CostlyState, ...]:
    result, costs = visits.evaluation, visits.occupancy * visits.losses
    # The costliest of each of a few stretches sets a bar that few states clear.
    leaders = np.sort(costs.reshape(min(len(costs), 64), -1).max(axis=1))
    bar = max(leaders[-_COSTLY_STATES:][0], 1e-12 * leaders[-1])
    states = np.flatnonzero(costs >= bar) if unit and bar else np.empty(0, int)
    return tuple(
        CostlyState(
            frozen(state_spins(state, result.optimum.game.n_spins)),
            float(unit * costs[state]),
            float(visits.occupancy[state]),
            int(visits.culprits[state]),
            int(result.optimum.actions[state]),
            CAUSES[visits.causes[state]],
        )
        for state in states[np.argsort(-costs[states], kind="stable")[:_COSTLY_STATES]]
    )
