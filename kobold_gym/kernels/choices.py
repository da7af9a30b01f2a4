"""Reading the optimal actions from a solved table."""

from ..support.arrays import Array, Floats
from .compile import kernel, variable
from .landscape import Landscape, after_flip, change, row_changes, row_delays, row_excess, stored
from .lanes import LANE_BITS, WIDTH, any_below, choose, lane, load, maximum, repeat, store
from .ranking import AHEAD, CHANGE, GAIN, rank
from .sweeps import row_worth

# A move that is worse than the best by this share is not optimal, whatever the rounding.
_CLEARLY = 1e-6


@kernel
def pick_actions(
    land: Landscape,
    table: Floats,
    costs: Floats,
    states: Array,
    actions: Array,
    optimal: Array,
    worths: Floats,
    moves: Floats,
) -> int:
    """Write each state's action, and a bit for each optimal action.

    Return the place in the list of the first state whose action goes uphill, or -1.
    """
    rules, n = land.rules, land.n_spins
    row = climber = variable(-1)
    excesses = best = repeat(0.0)
    for k in range(len(states)):
        state = stored(land, states[k])
        place = state & (WIDTH - 1)
        if state >> LANE_BITS != row:
            row = state >> LANE_BITS
            excesses, best = row_excess(land, row), repeat(0.0)
            for spin in range(n):
                worth = row_worth(land, table, row, spin, excesses)
                store(worths, spin, worth)
                best = maximum(best, worth)
        # Most states have one move that is clearly best, and need no closer look.
        bar = lane(best, place) * (1.0 - _CLEARLY) - 2 * rules.energy_tolerance
        close = count = action = variable(0)
        for spin in range(n):
            near = int(worths[spin, place] >= bar)
            close |= near << spin
            count += near
            action += near * spin
        if count > 1 or bar <= 0.0:
            excess, count = lane(excesses, place), variable(0)
            for spin in range(n):
                if close >> spin & 1:
                    other = stored(land, state ^ (1 << spin))
                    moves[count, CHANGE] = change(land, state, spin)
                    moves[count, GAIN] = excess - table[other]
                    moves[count, AHEAD] = costs[other]
                    count += 1
            if rules.gamma == 1.0:
                excess -= table[state]
            taken, kept = rank(rules, moves, count, excess, costs[state])
            action, count = n, variable(0)
            for spin in range(n):
                if close >> spin & 1:
                    action = spin if count == taken else action
                    close ^= (~kept >> count & 1) << spin
                    count += 1
        actions[k], optimal[k] = action, close | 1 << action
        if climber < 0 and action < n and change(land, state, action) > 0.0:
            climber = k
    return climber


@kernel
def flag_climbing_rows(start: int, land: Landscape, table: Floats, flags: Array) -> None:
    """Flag each row from `start` on in which an uphill move gains, and may be the best."""
    gamma = land.rules.gamma
    slack = 4 * land.rules.energy_tolerance if gamma < 1.0 else 0.0
    for row in range(start, start + len(flags)):
        excess, found = row_excess(land, row), repeat(0.0)
        bar = load(table, row) * (1.0 + _CLEARLY) + slack
        for spin in range(land.n_spins):
            ahead, delay = after_flip(land, table, row, spin), row_delays(land, row, spin)
            rise = choose(excess, ahead, row_changes(land, row, spin), 0.0)
            rise = choose(delay * excess + gamma * ahead, bar * (delay + gamma), 0.0, rise)
            found = maximum(found, rise)
        flags[row - start] = any_below(0.0, found)
