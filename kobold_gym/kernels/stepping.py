"""One step of a batch of episodes, in passes that have no branch on a random outcome.

Arrays with a column for each episode are padded to whole rows of lanes.
"""

import numpy as np

from ..arrays import Array, Floats
from .compile import energy_change, helper, kernel, unsigned
from .landscape import boltzmann_odds
from .lanes import WIDTH, exceeds, if_above, load, load_singles, maximum, repeat, store, total

# The rows of `tallies`. The last three are scratch.
ENERGY, MAGNETISATION, DISCOUNT, RETURN, STEPS, _CHANGE, _SIGN, _FLIPS = range(8)
N_TALLIES = 8
# The columns of `constants`.
UNIFORM, TOLERANCE = range(2)
_SIGNS = np.array([1, -1], np.float32)


@helper
def _propose(
    actions: Array,
    ended: Array,
    spins: Array,
    tallies: Floats,
    dense: Floats,
    sparse: tuple[Array, Array, Floats],
    fields: Floats,
    constants: Floats,
) -> None:
    """Write each attempt's `Δ` and its spin's sign, which is 0 where nothing is attempted."""
    starts, neighbours, strengths = sparse
    n, chunks = spins.shape[1], dense.shape[1] // WIDTH
    for episode in range(len(actions)):
        attempts = (actions[episode] < n) & ~ended[episode]
        spin, m = unsigned(actions[episode] * attempts), unsigned(episode * (len(fields) > 1))
        sign = float(spins[episode, spin]) * attempts
        if chunks:
            products = repeat(0.0)
            for chunk in range(chunks):  # the padding is zeros, and meets the next episode's spins
                some = load_singles(spins, episode * n + chunk * WIDTH)
                products += some * load(dense, int(spin) * chunks + chunk)
            field = total(products)
        else:
            field = constants[m, UNIFORM] * (tallies[MAGNETISATION, episode] - sign)
            for k in range(unsigned(starts[m, spin]), unsigned(starts[m, int(spin) + 1])):
                field += strengths[m, k] * spins[episode, neighbours[m, k]]
        change = energy_change(sign, field + fields[m, spin], constants[m, TOLERANCE])
        tallies[_CHANGE, episode], tallies[_SIGN, episode] = change, sign


@helper
def _settle(
    draws: Floats, tallies: Floats, figures: Floats, rules: tuple[float, float, bool, bool]
) -> None:
    """Let the heat bath decide, and write each reward, energy and discounted return."""
    temperature, gamma, metropolis, discount_rewards = rules
    rows = tallies.shape[1] // WIDTH
    for row in range(rows):
        change, sign = load(tallies, _CHANGE * rows + row), load(tallies, _SIGN * rows + row)
        odds = boltzmann_odds(change, 0.0, temperature)
        tries = maximum(odds + (0.0 if metropolis else 1.0), 1.0)
        flips = (1.0 - exceeds((1.0 - load(draws, row)) * tries, 1.0)) * sign * sign
        reward, discount = 0.0 - change * flips, load(tallies, DISCOUNT * rows + row)
        energy = load(tallies, ENERGY * rows + row) - reward
        returned = load(tallies, RETURN * rows + row) + discount * reward
        magnetisation = load(tallies, MAGNETISATION * rows + row) - 2.0 * sign * flips
        store(tallies, ENERGY * rows + row, energy)
        store(tallies, MAGNETISATION * rows + row, magnetisation)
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
    local_fields: Floats,
    dense: Floats,
    starts: Array,
    neighbours: Array,
    strengths: Floats,
    fields: Floats,
    constants: Floats,
    limit: float,
    temperature: float,
    gamma: float,
    metropolis: bool,
    discount_rewards: bool,
) -> int:
    """Step every episode that has not ended. Return how many had, or -1 for a bad action.

    `flags` gets the rows terminated, truncated and accepted, then masks for three entries of
    `info`. The model's arrays have one row, or one for each episode. `dense` and `local_fields`
    are empty when they are not in use.
    """
    size, n = spins.shape
    bad = resting = 0
    for episode in range(size):
        bad |= (unsigned(actions[episode]) > unsigned(n)) & ~ended[episode]
        resting += ended[episode]
    if bad:
        return -1
    _propose(
        actions, ended, spins, tallies, dense, (starts, neighbours, strengths), fields, constants
    )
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
    for episode in range(len(local_fields)):
        if flags[2, episode]:
            m, flipped = episode * (len(fields) > 1), actions[episode]
            shift, uniform = 2.0 * spins[episode, flipped], constants[m, UNIFORM]
            for k in range(starts[m, flipped], starts[m, flipped + 1]):
                local_fields[episode, neighbours[m, k]] += shift * strengths[m, k]
            for other in range(n if uniform else 0):
                local_fields[episode, other] += shift * uniform * (other != flipped)
    return resting
