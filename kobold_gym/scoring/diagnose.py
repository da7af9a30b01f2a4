"""Why a policy falls short of the optimum."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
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
from ..policies.conditions import Conditions
from ..policies.critics import Critic, as_critic, own_critic
from ..policies.outputs import PolicyError, warn
from ..policies.wrappers.reuse import reusing_trials
from ..render.cards import card, paragraphs
from ..states import state_spins
from ..support.arrays import Floats, frozen
from ..support.machine import TooLargeError
from ..support.threads import Progress, ThreadPool
from . import sentences
from .critics import CriticErrors, Played, critic_errors, fitting_reward_scale
from .evaluate import Evaluation, require_tables
from .occupancy import BYTES_PER_STATE, Visits, require_discount, visit
from .sentences import CostlyState
from .starts import start_weights
from .tabulate import tabulate

_COSTLY_STATES = 10
# A smaller share of stuck starts is rounding: each of its two parts is then too small to print.
_LEAST_STUCK_SHARE = 2 * sentences.LEAST_SHARE
_BLOCKS = 64  # of states, in the search for the costliest


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a policy falls short of the optimum. Print it for a summary in plain sentences.

    `diagnose` returns it, and every number in it is exact. Each action that is not optimal counts
    toward one of five causes of regret:

    - `waiting too early`: the policy waits, and the optimal action is a flip.
    - `not resting`: the policy tries a flip, and the optimal action is to wait.
    - `a needless climb`: the policy's flip has a negative reward, and the optimal flip does not.
    - `a missed climb`: the optimal flip has a negative reward, and the policy's flip does not.
    - `the wrong flip`: any other flip in place of the optimal one.

    Attributes:
        score: The policy's expected return divided by the optimal expected return.
        regret: The optimal expected return minus the policy's.
        regret_by_cause: A dict from each of the five causes to its part of the regret. The parts
            add up to `regret`.
        stuck_share: The share of starts from which the policy ends up in a cycle, or repeating a
            flip that almost never succeeds. It is None for a stochastic policy.
        cycle_share: The share of starts that end in a cycle. `stuck_share` includes them.
        values: The policy's value `V^π` of each state index.
        occupancy: The share of its discounted time that the policy spends in each state index,
            `(1 − γ) Σ_t γ^t Pr(s_t = s)`. It sums to 1.
        costly_states: The `CostlyState`s that add most to the regret, up to ten, the worst first.
        critic: The `CriticErrors`, or None if there is no critic.
        evaluation: What `evaluate` returns for the same policy.
        notes: Why the policy's own critic was left out, or why its unit of reward is in doubt.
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
        """The policy's action values `Q^π`, shape `(2^N, N + 1)`.

        They are built on first use, and raise `TooLargeError` if they would not fit in memory.
        """
        return frozen(q_table(self.evaluation.optimum.game, self.values))

    @property
    def critic_bias(self) -> float | None:
        """The critic's mean overestimate, weighted by occupancy, or None if there is no critic."""
        return None if self.critic is None else self.critic.bias

    def _sentences(self) -> list[str]:
        lines = [sentences.on_score(self.evaluation)]
        if self.regret > 0:
            lines.append(sentences.on_causes(self.regret_by_cause, self.regret))
        if self.stuck_share and self.stuck_share > _LEAST_STUCK_SHARE:
            lines.append(sentences.on_being_stuck(self.stuck_share, self.cycle_share or 0.0))
        if self.costly_states:
            lines.append(sentences.on_state(self.costly_states[0], self.regret))
        if self.critic is not None:
            lines += sentences.on_critic(self.critic, self.evaluation.optimum.game.gamma)
        return [*lines, *self.notes]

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
    play: str | None = None,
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
        policy: Any policy that `evaluate` takes.
        critic: The value estimates to compare with the true values. It is a torch module or a
            function from a batch of observations to state values, shape `(B,)`, or to action
            values, shape `(B, N+1)`; an array of either, with a row for each state index; or a
            Stable-Baselines3 model. By default, a policy that is a Stable-Baselines3 model or comes
            from `from_q_values` supplies its own critic. False skips the check, which is quicker.
        start: As for `evaluate`.
        observation: As for `evaluate`.
        play: As for `evaluate`.
        deterministic: As for `evaluate`.
        noise: As for `evaluate`.
        hidden: As for `evaluate`.
        optimum: As for `evaluate`.
        threads: As for `solve`.
        progress: As for `solve`.

    Raises:
        ValueError: γ is 1, where there is no discounted occupancy, or `evaluate` would raise it.
        TooLargeError: The tables would not fit in the available memory.
    """
    require_game(game)
    require_discount(game)
    require_tables(game, optimum, BYTES_PER_STATE)
    weights = start_weights(game.n_spins, start)
    conditions = Conditions(observation, deterministic, noise, hidden, play)
    with reusing_trials({}), ThreadPool(threads, progress) as pool:
        player = make_player(game.model, policy, conditions)
        given_critic = None
        if critic is not None and critic is not False:
            given_critic = as_critic(critic, game.model, player.view.observation)

        optimum = optimum or solve(game, threads=threads, progress=progress)
        visits = visit(optimum, tabulate(player, pool), weights, pool)
        played = Played(policy, conditions, player, weights, visits)
        errors = None
        notes: list[str] = []
        if given_critic is not None:
            errors = critic_errors(given_critic, critic, played, pool)
            notes += _notes_on_reward_unit(given_critic, errors)
        elif critic is None:
            try:  # nobody asked for this one, so a refusal must not cost the rest
                if own := own_critic(policy, game.model):
                    own = replace(own, observation=player.view.observation)
                    errors = critic_errors(own, policy, played, pool)
                    notes += _notes_on_reward_unit(own, errors)
            except (PolicyError, InexactError, TooLargeError) as error:
                notes.append(f"The agent's critic is left out: {error}")

    result = visits.evaluation
    # This turns a mean loss into a regret. A regret that is only rounding has no cause.
    regret_scale = 1 / (1 - game.gamma) if result.regret else 0.0
    by_cause = dict(zip(CAUSES, (regret_scale * visits.by_cause).tolist(), strict=True))
    stuck_share = cycle_share = None
    if visits.endings is not None:
        on_useless_flip, in_cycle = visits.endings
        stuck_share, cycle_share = min(1.0, on_useless_flip + in_cycle), min(1.0, in_cycle)
    return Diagnosis(
        score=result.score,
        regret=result.regret,
        regret_by_cause=by_cause,
        stuck_share=stuck_share,
        cycle_share=cycle_share,
        values=result.values,
        occupancy=visits.occupancy,
        costly_states=_costly_states(visits, regret_scale),
        critic=errors,
        evaluation=result,
        notes=tuple(notes),
    )


def _notes_on_reward_unit(critic: Critic, errors: CriticErrors) -> list[str]:
    """Notes on the critic's unit of reward. One that is in doubt and looks wrong is warned of."""
    notes = []
    if critic.doubt:
        notes.append(f"The critic's unit of reward cannot be checked: {critic.doubt}.")
    if (found := fitting_reward_scale(errors)) is not None:
        notes.insert(0, sentences.on_other_unit(*found))
        if critic.doubt:
            warn(" ".join(notes))
    return notes


def _costly_states(visits: Visits, regret_scale: float) -> tuple[CostlyState, ...]:
    result, costs = visits.evaluation, visits.occupancy * visits.losses
    # Sorting all states would be slow. Each block's costliest gives a threshold that few reach.
    block_maxima = np.sort(costs.reshape(min(len(costs), _BLOCKS), -1).max(axis=1))
    rounding = 1e-12 * block_maxima[-1]
    threshold = max(block_maxima[-_COSTLY_STATES:][0], rounding)
    if not regret_scale or not threshold:
        return ()
    candidates = np.flatnonzero(costs >= threshold)
    costly_states = []
    for state in candidates[np.argsort(-costs[candidates], kind="stable")[:_COSTLY_STATES]]:
        probs = visits.costliest_probs
        costly_states.append(
            CostlyState(
                spins=frozen(state_spins(state, result.optimum.game.n_spins)),
                regret=float(regret_scale * costs[state]),
                occupancy=float(visits.occupancy[state]),
                action=int(visits.costliest_actions[state]),
                optimal_action=int(result.optimum.actions[state]),
                cause=CAUSES[visits.causes[state]],
                probability=1.0 if probs is None else float(probs[state]),
            )
        )
    return tuple(costly_states)
