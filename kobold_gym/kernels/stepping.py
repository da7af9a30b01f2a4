"""One step of a batch of episodes, in passes that have no branch on a random outcome.

Arrays with a column for each episode are padded to whole rows of lanes.
"""

import numpy as np

from ..support.arrays import Array, Floats
from .compile import helper, kernel, unsigned
from .landscape import boltzmann_odds, unless_level
from .lanes import WIDTH, exceeds, if_above, load, load_singles, maximum, prefetch, store, total

# The rows of `tallies`: what each episode has come to, two numbers of its model, and scratch.
ENERGY, MAGNETISATION, DISCOUNT, RETURN, STEPS, UNIFORM, TOLERANCE = range(7)
_FIELD, _SIGN, _FLIPS, N_TALLIES = range(7, 11)
_SIGNS = np.array([1, -1], np.float32)
_ATTEMPTS = np.array([0, 1], np.float32)
_AHEAD = 8


@helper
def _fetch(episode: int, spin: int, sparse: tuple[Array, Array, Floats], fields: Floats) -> None:
    """Ask for the couplings that an episode will read. A model for each overflows the cache."""
    starts, neighbours, strengths = sparse
    n = fields.shape[1]
    spin = max(0, min(spin, n - 1))
    first = episode * strengths.shape[1] + starts[unsigned(episode), unsigned(spin)]
    prefetch(strengths, first // WIDTH)
    prefetch(strengths, first // WIDTH + 1)
    prefetch(neighbours, first // (2 * WIDTH))
    prefetch(fields, (episode * n + spin) // WIDTH)
    prefetch(starts, (episode + _AHEAD) * (n + 1) // WIDTH + 1)


@helper
def _propose(
    actions: Array,
    ended: Array,
    spins: Array,
    tallies: Floats,
    dense: Floats,
    sparse: tuple[Array, Array, Floats],
    fields: Floats,
    chunks: int,
) -> None:
    """Write each attempted spin's listed field and its sign, which is 0 for no attempt.

    A row of `dense` is `chunks` rows of lanes. With none, the lists of neighbours are used.
    """
    starts, neighbours, strengths = sparse
    n = spins.shape[1]
    for episode in range(len(actions)):
        attempts = (actions[episode] < n) & ~ended[episode]
        spin = unsigned(actions[episode] * attempts)
        if chunks:  # a row's padding is zeros, and meets the next episode's spins
            products = load_singles(spins, episode * n) * load(dense, int(spin) * chunks)
            for chunk in range(1, chunks):
                some = load_singles(spins, episode * n + chunk * WIDTH)
                products += some * load(dense, int(spin) * chunks + chunk)
            field = total(products) + fields[0, spin]
        else:
            if episode + _AHEAD < len(fields):
                _fetch(episode + _AHEAD, actions[episode + _AHEAD], sparse, fields)
            m = unsigned(episode * (len(fields) > 1))
            field = fields[m, spin]
            for k in range(unsigned(starts[m, spin]), unsigned(starts[m, int(spin) + 1])):
                field += strengths[m, k] * spins[episode, neighbours[m, k]]
        tallies[_FIELD, episode] = field
        tallies[_SIGN, episode] = spins[episode, spin] * _ATTEMPTS[unsigned(attempts)]


@helper
def _settle(
    draws: Floats, tallies: Floats, figures: Floats, rules: tuple[float, float, bool, bool]
) -> None:
    """Let the heat bath decide, and write each reward, energy and discounted return."""
    temperature, gamma, metropolis, discount_rewards = rules
    rows = tallies.shape[1] // WIDTH
    for row in range(rows):
        sign, magnetisation = (
            load(tallies, _SIGN * rows + row),
            load(tallies, MAGNETISATION * rows + row),
        )
        field = load(tallies, UNIFORM * rows + row) * (magnetisation - sign)
        field += load(tallies, _FIELD * rows + row)
        change = unless_level(-2.0 * sign * field, load(tallies, TOLERANCE * rows + row))
        odds = boltzmann_odds(change, temperature)
        tries = maximum(odds + (0.0 if metropolis else 1.0), 1.0)
        flips = (1.0 - exceeds((1.0 - load(draws, row)) * tries, 1.0)) * sign * sign
        reward, discount = 0.0 - change * flips, load(tallies, DISCOUNT * rows + row)
        energy = load(tallies, ENERGY * rows + row) - reward
        returned = load(tallies, RETURN * rows + row) + discount * reward
        store(tallies, ENERGY * rows + row, energy)
        store(tallies, MAGNETISATION * rows + row, magnetisation - 2.0 * sign * flips)
        store(tallies, DISCOUNT * rows + row, if_above(discount * gamma, 1e-200))
        store(tallies, RETURN * rows + row, returned)
        store(tallies, STEPS * rows + row, load(tallies, STEPS * rows + row) + 1.0)
        store(tallies, _FLIPS * rows + row, flips)
        store(figures, row, discount * reward if discount_rewards else reward)
        store(figures, rows + row, energy)
        store(figures, 2 * rows + row, returned)


@kernel
def step_batch(
    actions: Array,
    draws: Floats,
    figures: Floats,
    flags: Array,
    ended: Array,
    spins: Array,
    tallies: Floats,
    dense: Floats,
    starts: Array,
    neighbours: Array,
    strengths: Floats,
    fields: Floats,
    limit: float,
    temperature: float,
    gamma: float,
    metropolis: bool,
    discount_rewards: bool,
) -> int:
    """Step every episode that has not ended. Return how many had, or -1 for a bad action.

    `flags` gets the rows terminated, truncated and accepted, then masks for three entries of
    `info`. The model's arrays have one row, or one for each episode. `dense` is empty when it
    is not in use.
    """
    size, n = spins.shape
    bad = resting = 0
    for episode in range(size):
        bad |= (unsigned(actions[episode]) > unsigned(n)) & ~ended[episode]
        resting += ended[episode]
    if bad:
        return -1
    sparse, chunks = (starts, neighbours, strengths), dense.shape[1] // WIDTH
    if chunks == 1:  # as a constant, it compiles to a far shorter loop
        _propose(actions, ended, spins, tallies, dense, sparse, fields, 1)
    else:
        _propose(actions, ended, spins, tallies, dense, sparse, fields, chunks)
    _settle(draws, tallies, figures, (temperature, gamma, metropolis, discount_rewards))
    for episode in range(size):
        flags[2, episode] = tallies[_FLIPS, episode] > 0.0
    for episode in range(size):
        spin = unsigned(actions[episode] * flags[2, episode])
        spins[episode, spin] *= _SIGNS[unsigned(flags[2, episode])]
    for episode in range(size):
        flags[1, episode] = (tallies[STEPS, episode] >= limit) & ~ended[episode]
    for episode in range(size):
        flags[0, episode], flags[3, episode] = False, True
    for episode in range(size):
        flags[4, episode] = flags[5, episode] = not ended[episode]
    for episode in range(size):
        ended[episode] = flags[1, episode]
    return resting
