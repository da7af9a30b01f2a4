"""A deterministic policy's exact value from given starts, and where it ends, at any size.

Refusals are summed out, so a path takes one step for each accepted flip. It ends where the policy
waits, where it closes a cycle, or where the discount has left nothing that counts.

`kernels/following.py` values cycles too, but it walks each one again from a table of actions. Here
an action costs a call to the policy, so a lap's sums are kept as the path goes.
"""

import math

import numpy as np

from ..game import Game
from ..model import ROUNDING
from ..policies.outputs import draw_actions
from ..support.arrays import Array, Floats
from ..support.threads import Progress
from .episodes import PolicyCache, chosen_changes
from .tabulate import as_actions_if_certain

# What is discounted by more than this is lost in the rounding of the earlier rewards.
_VANISHED = ROUNDING
# After this many laps of a cycle, further whole laps hardly change the probability of each ending.
_LAPS = 64
# NumPy's geometric distribution needs a probability above 0. This one never succeeds in time.
_LEAST_PROBABILITY = 1e-15


def follow_paths(
    game: Game, cache: PolicyCache, starts: Array, progress: Progress
) -> tuple[Floats, Array] | None:
    """`V^π` of each start and the lowest state on any path, or None if the policy is stochastic.

    Cycles are found by Brent's method: each path is compared with a mark, which moves up to it
    after 1, 2, 4, … flips. So no path is stored. It needs γ < 1.
    """
    gamma, changes_of = game.gamma, chosen_changes(game.model)
    values, spins, active = np.zeros(len(starts)), starts.copy(), np.arange(len(starts))
    energies, marks = game.model.energy(spins), starts.copy()
    best_energy, best_state = energies.min(), starts[energies.argmin()]
    at_mark: Floats = np.ones(len(starts))  # the discount from the start to the mark
    discount: Floats = np.ones(len(starts))  # the discount since the mark
    lost: Floats = np.zeros(len(starts))  # 1 − discount
    earned: Floats = np.zeros(len(starts))  # the return since the mark
    flips = 0
    while active.size:
        progress("following the policy", 1 - active.size / len(starts))
        actions = as_actions_if_certain(cache.outputs(spins))
        if actions.ndim == 2:
            return None
        flipping = actions < game.n_spins
        actions = np.where(flipping, actions, 0)  # any spin serves where the policy waits
        changes = changes_of(spins, actions)
        p_accept = np.where(flipping, game.acceptance_probability(changes), 0.0)
        stay = 1 / (1 - gamma + gamma * p_accept)
        earned -= discount * p_accept * stay * changes
        lost += discount * (1 - gamma) * stay  # summed, because 1 − discount would cancel
        spins[np.arange(len(spins)), actions] *= -1
        energies += changes
        reached = np.where(at_mark * discount * p_accept > _VANISHED, energies, math.inf)
        if reached.min() < best_energy:
            best_energy, best_state = reached.min(), spins[reached.argmin()].copy()
        discount *= gamma * p_accept * stay

        closed = (spins == marks).all(axis=1) & flipping
        done = closed | (at_mark * discount <= _VANISHED)
        values[active[done]] += (at_mark * earned / np.where(closed, lost, 1.0))[done]
        active, spins, marks, energies, at_mark, discount, lost, earned = (
            part[~done]
            for part in (active, spins, marks, energies, at_mark, discount, lost, earned)
        )
        flips += 1
        if flips.bit_count() == 1:  # a power of two
            values[active] += at_mark * earned
            marks, at_mark = spins.copy(), at_mark * discount
            discount[:], lost[:], earned[:] = 1.0, 0.0, 0.0
    return values, best_state


def final_energies(
    game: Game, cache: PolicyCache, starts: Array, steps: int, random: np.random.Generator
) -> Floats:
    """A sample of each episode's energy after `steps` steps.

    The policy repeats a flip until it succeeds, so the number of tries is drawn at once. An episode
    that comes back to its mark, which moves up to it after 1, 2, 4, … flips, is in a cycle.
    """
    changes_of, energies = chosen_changes(game.model), np.array(game.model.energy(starts))
    active: Array = np.arange(len(starts))
    steps_left: Array = np.full(len(starts), float(steps))
    mean_steps_since_mark: Array = np.zeros(len(starts))
    spins, marks, flips = starts.copy(), starts.copy(), 0
    while active.size:
        actions = draw_actions(cache.outputs(spins), random)
        flipping = actions < game.n_spins
        actions = np.where(flipping, actions, 0)  # any spin serves where the policy waits
        changes = changes_of(spins, actions)
        p_accept = np.where(flipping, game.acceptance_probability(changes), 0.0)
        p_accept = np.maximum(p_accept, _LEAST_PROBABILITY)
        steps_left -= random.geometric(p_accept).clip(max=steps + 1)
        mean_steps_since_mark += 1 / p_accept
        moves = flipping & (steps_left >= 0)
        energies[active[moves]] += changes[moves]
        spins[np.arange(len(spins)), actions] *= -1

        lap = mean_steps_since_mark
        in_cycle = (spins == marks).all(axis=1)
        spare_laps = np.where(in_cycle, np.maximum(steps_left // lap - _LAPS, 0), 0.0)
        steps_left -= np.round(spare_laps * lap)
        active, spins, marks, steps_left, mean_steps_since_mark = (
            part[moves] for part in (active, spins, marks, steps_left, mean_steps_since_mark)
        )
        flips += 1
        if flips.bit_count() == 1:  # a power of two
            marks, mean_steps_since_mark = spins.copy(), np.zeros(len(spins))
    return energies
