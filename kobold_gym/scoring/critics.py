"""A critic's estimates against the true values of the policy that it was trained for."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..exact.action_values import CHUNK, q_rows
from ..exact.landscape import make_landscape
from ..exact.solution import Solution
from ..exact.solve import solve
from ..game import Game
from ..observations import View, observation_kind
from ..policies.adapt import Player, has_probabilities, is_sb3, make_player
from ..policies.conditions import Conditions
from ..policies.critics import Critic, has_own_critic
from ..policies.masks import unmasked
from ..policies.outputs import one_hot
from ..states import state_spins
from ..support.arrays import Array, Floats, frozen
from ..support.machine import require_memory
from ..support.threads import ThreadPool
from .occupancy import Visits, require_discount, visit
from .tabulate import fold_in_noise, tabulate

# A critic fits well if it leaves less than this share of the true values' variance.
_MOST_UNEXPLAINED = 0.5
# A critic that is off by a smaller factor than this is more likely unconverged than rescaled.
_FAR_FROM_ONE = 1.4


@dataclass(frozen=True, eq=False)
class CriticErrors:
    """How far a critic's estimates are from the true values. Every number is exact.

    A critic of state values is compared with `V^π` of the policy that it was trained for. For a
    Stable-Baselines3 actor-critic, that policy samples from its action probabilities. A critic of
    action values is compared with `Q^π` of its own greedy policy, and also with `Q*`.

    `bias`, `error` and `optimum_bias` weight each state by that policy's discounted occupancy, and
    count only the action that the policy takes there. With `noise`, every number is also a mean
    over the noisy observations of each state.

    Attributes:
        kind: `states` for a critic of state values, or `actions` for a critic of action values.
        policy: A phrase that names the policy whose true values were used.
        gamma: The discount of the true values. It is the one that the critic was trained with, if
            that is known, and otherwise the game's.
        bias: The weighted mean of the estimate minus the true value. A positive bias means that the
            critic overestimates `V^π` or `Q^π`.
        error: The weighted root mean square of the same difference.
        uniform_bias: The bias with equal weight on all states, and on all actions for a critic of
            action values.
        uniform_error: The root-mean-square error with those equal weights.
        optimum_bias: The weighted mean of the estimate minus `Q*`, or None for a critic of state
            values.
        estimates: The critic's estimate for each state index. For a critic of action values, it is
            the estimate for the greedy action.
        truth: The true value of each state index.
        occupancy: The weight of each state index.
    """

    kind: str
    policy: str
    gamma: float
    bias: float
    error: float
    uniform_bias: float
    uniform_error: float
    optimum_bias: float | None
    estimates: Floats = field(repr=False)
    truth: Floats = field(repr=False)
    occupancy: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Played:
    """The policy that is being diagnosed, so that its work need not be done twice."""

    policy: Any
    conditions: Conditions
    player: Player
    weights: Floats | None
    visits: Visits


def critic_errors(critic: Critic, agent: Any, played: Played, pool: ThreadPool) -> CriticErrors:
    """Compare a critic with the true values. `agent` is its source, which may be the critic."""
    optimum, view = played.visits.evaluation.optimum, played.player.view
    game, conditions = optimum.game, played.conditions
    if critic.gamma is not None and critic.gamma != game.gamma:
        game = replace(game, gamma=critic.gamma)
        require_discount(game)
        optimum = solve(game, threads=pool.threads)
    outputs = _critic_table(critic, game, view, pool)
    if outputs.ndim == 1:
        visits, policy_name = _visits_of_trained_policy(agent, played, optimum, pool)
        return _state_value_errors(outputs, policy_name, visits, view.noise, pool)

    visits = played.visits
    is_deterministic = visits.endings is not None
    if not has_own_critic(agent):
        greedy = outputs.argmax(axis=1).astype(np.int8)
    elif agent is played.policy and not conditions.samples and is_deterministic:
        greedy = visits.costliest_actions  # a deterministic policy's own actions
    else:  # its own choice, which a mask may restrict
        best = Conditions(critic.observation, noise=conditions.noise, hidden=view.hidden)
        player = make_player(game.model, agent, best)
        greedy = tabulate(replace(player, view=replace(player.view, noise=None)), pool)

    same_gamma = game.gamma == visits.evaluation.optimum.game.gamma
    if view.noise is not None:
        table = fold_in_noise(one_hot(greedy, game.n_spins), view.noise, pool)
        visits = visit(optimum, table, played.weights, pool)
    elif not (same_gamma and is_deterministic and np.array_equal(visits.costliest_actions, greedy)):
        visits = visit(optimum, greedy, played.weights, pool)
    return _action_value_errors(outputs, greedy, visits, view.noise, pool)


def _visits_of_trained_policy(
    agent: Any, played: Played, optimum: Solution, pool: ThreadPool
) -> tuple[Visits, str]:
    """The visits of the policy that a critic of state values was trained for, and its name.

    That policy samples its actions, even where the diagnosed one takes its best action.
    """
    model, conditions = optimum.game.model, played.conditions
    same_gamma = optimum.game.gamma == played.visits.evaluation.optimum.game.gamma
    if has_probabilities(agent):
        if same_gamma and agent is played.policy and conditions.samples:
            return played.visits, "its action probabilities"
        player = make_player(model, agent, replace(conditions, observation=None, play="sample"))
        table = tabulate(player, pool)
        return visit(optimum, table, played.weights, pool), "its action probabilities"
    if conditions.play == "best" and not is_sb3(unmasked(played.policy)):
        player = make_player(model, played.policy, replace(conditions, play="sample"))
        table = tabulate(player, pool)
        policy_name = "its action probabilities" if table.ndim == 2 else "the policy"
        return visit(optimum, table, played.weights, pool), policy_name
    if same_gamma:
        return played.visits, "the policy"
    return visit(optimum, tabulate(played.player, pool), played.weights, pool), "the policy"


def fitting_reward_scale(errors: CriticErrors) -> tuple[float, float] | None:
    """A factor far from 1 with which the critic would fit the truth well, and its error then.

    That is a sign of rewards in another unit, though a critic that is still growing shows it too.
    """
    estimates, truth = errors.estimates, errors.truth
    # A good policy spends its time in a few states, which alone would not show a slope.
    weights = (errors.occupancy + 1 / len(truth)) / 2
    mean_square = float(weights @ estimates**2)
    if mean_square == 0:
        return None
    factor = float(weights @ (estimates * truth)) / mean_square
    squares = (factor * estimates - truth) ** 2
    variance = weights @ (truth - weights @ truth) ** 2
    fits = weights @ squares < _MOST_UNEXPLAINED * variance
    if not fits or factor < 0 or 1 / _FAR_FROM_ONE < factor < _FAR_FROM_ONE:
        return None
    return factor, float(errors.occupancy @ squares) ** 0.5


def _critic_table(critic: Critic, game: Game, policy_view: View, pool: ThreadPool) -> Floats:
    """The critic's output for every state, as that state is observed without noise."""
    n, size = game.n_spins, 1 << game.n_spins
    can_hide = observation_kind(critic.observation).can_hide
    view = View.checked(
        game.model, critic.observation, hidden=policy_view.hidden if can_hide else ()
    )
    table = np.empty(0)

    def fill(start: int, stop: int) -> None:
        nonlocal table
        part = critic.function(view.show(game.model, state_spins(np.arange(start, stop), n)))
        if start == 0:
            copies = 1 if policy_view.noise is None else 4
            require_memory(size * (copies * part[:1].nbytes + 64), f"A critic on {n} spins")
            table = np.empty((size, *part.shape[1:]))
        table[start:stop] = part

    pool.run("asking the critic", fill, size, view.batch_size(n), in_order=True)
    return table


def _mean_and_variance(
    outputs: Floats, noise: Floats | None, pool: ThreadPool
) -> tuple[Floats, Any]:
    """For each true state, the mean of a table over its noisy observations, and its variance."""
    if noise is None:
        return outputs, 0.0
    centre = outputs.mean()
    mean = fold_in_noise(outputs - centre, noise, pool)
    mean_square = fold_in_noise((outputs - centre) ** 2, noise, pool)
    return mean + centre, np.maximum(0.0, mean_square - mean**2)


def _state_value_errors(
    outputs: Floats, policy_name: str, visits: Visits, noise: Floats | None, pool: ThreadPool
) -> CriticErrors:
    estimates, variances = _mean_and_variance(outputs, noise, pool)
    differences = estimates - visits.evaluation.values
    squares = differences**2 + variances
    return _errors(
        "states", policy_name, visits, estimates, squares, differences.mean(), squares.mean()
    )


def _action_value_errors(
    outputs: Floats, greedy: Array, visits: Visits, noise: Floats | None, pool: ThreadPool
) -> CriticErrors:
    game, values = visits.evaluation.optimum.game, visits.evaluation.values
    landscape, size = make_landscape(game), len(outputs)
    chosen = outputs[np.arange(size), greedy]
    estimates, variances = _mean_and_variance(chosen, noise, pool)
    squares = (estimates - values) ** 2 + variances
    means, noise_variances = _mean_and_variance(outputs, noise, pool)
    if noise is not None:
        probs = fold_in_noise(one_hot(greedy, game.n_spins), noise, pool)
        weighted = fold_in_noise(one_hot(greedy, game.n_spins) * chosen[:, None], noise, pool)

    def compare(start: int, stop: int) -> tuple[float, float]:
        rows, q = slice(start, stop), q_rows(landscape, values, start, stop)
        if noise is not None:  # the action then varies with the observation, and the truth with it
            advantages = q - values[rows, None]
            terms = advantages * (probs[rows] * advantages - 2 * weighted[rows])
            squares[rows] = np.maximum(0.0, squares[rows] + terms.sum(axis=1))
        differences = np.subtract(means[rows], q, out=q)
        return float(differences.sum()), float(np.einsum("sa,sa->", differences, differences))

    sums = pool.run("the critic's errors", compare, size, CHUNK)
    bias, mean_square = np.sum(sums, axis=0) / outputs.size
    mean_square += np.mean(noise_variances)
    return _errors("actions", "its greedy policy", visits, estimates, squares, bias, mean_square)


def _errors(
    kind: str,
    policy_name: str,
    visits: Visits,
    estimates: Floats,
    squares: Floats,
    uniform_bias: float,
    uniform_mean_square: float,
) -> CriticErrors:
    def weighted(table: Floats) -> float:
        return float(np.einsum("s,s->", visits.occupancy, table))

    truth, optimum = visits.evaluation.values, visits.evaluation.optimum
    optimum_bias = None
    if kind == "actions":
        optimum_bias = weighted(estimates - optimum.values + visits.losses)
    return CriticErrors(
        kind=kind,
        policy=policy_name,
        gamma=optimum.game.gamma,
        bias=weighted(estimates - truth),
        error=weighted(squares) ** 0.5,
        uniform_bias=float(uniform_bias),
        uniform_error=float(uniform_mean_square) ** 0.5,
        optimum_bias=optimum_bias,
        estimates=frozen(estimates),
        truth=truth,
        occupancy=visits.occupancy,
    )
