"""One step of a batch of episodes."""

from ..arrays import Array, Floats
from .compile import energy_change, expected_tries, kernel, unsigned

# The rows of `tallies`.
ENERGY, MAGNETISATION, DISCOUNT, RETURN, STEPS = range(5)
N_TALLIES = 5
# The columns of `constants`.
UNIFORM, TOLERANCE = range(2)


@kernel
def step_batch(
    actions: Array,
    ended: Array,
    draws: Floats,
    spins: Array,
    tallies: Floats,
    local_fields: Floats,
    starts: Array,
    neighbours: Array,
    strengths: Floats,
    fields: Floats,
    constants: Floats,
    temperature: float,
    gamma: float,
    metropolis: bool,
    discount_rewards: bool,
    rewards: Floats,
    accepted: Array,
) -> int:
    """Step every episode that has not ended. Return the first with a bad action, or -1.

    The model's arrays have one row, or one for each episode. `local_fields` may be empty.
    """
    size, n = spins.shape
    for episode in range(size):
        if not (0 <= actions[episode] <= n or ended[episode]):
            return episode
    for episode in range(size):
        if ended[episode]:
            continue
        spin, reward = unsigned(actions[episode]), 0.0
        if actions[episode] < n:
            m = unsigned(episode if len(starts) > 1 else 0)
            sign, uniform = float(spins[episode, spin]), constants[m, UNIFORM]
            first, last = unsigned(starts[m, spin]), unsigned(starts[m, unsigned(spin + 1)])
            field = uniform * (tallies[MAGNETISATION, episode] - sign)
            for k in range(first, last):
                field += strengths[m, k] * spins[episode, neighbours[m, k]]
            change = energy_change(sign, field + fields[m, spin], constants[m, TOLERANCE])
            # The outcome multiplies the updates, because a branch on it cannot be predicted.
            flips = draws[episode] < 1.0 / expected_tries(change, temperature, metropolis)
            accepted[episode], reward = flips, 0.0 - change * flips
            spins[episode, spin] = sign - 2.0 * sign * flips
            tallies[ENERGY, episode] -= reward
            tallies[MAGNETISATION, episode] -= 2.0 * sign * flips
            if local_fields.size and flips:
                for k in range(first, last):
                    local_fields[episode, neighbours[m, k]] -= 2.0 * sign * strengths[m, k]
                for other in range(n if uniform else 0):
                    local_fields[episode, other] -= 2.0 * sign * uniform * (other != spin)
        discounted = tallies[DISCOUNT, episode] * reward
        rewards[episode] = discounted if discount_rewards else reward
        tallies[RETURN, episode] += discounted
        tallies[DISCOUNT, episode] *= gamma
        tallies[STEPS, episode] += 1.0
    return -1
