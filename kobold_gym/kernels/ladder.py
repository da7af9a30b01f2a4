"""The Bellman equation on a ladder of N + 1 rungs, where rung `k` has `k` spins down.

`changes[k, 0]` is `Δ` for the move to rung `k + 1`, and `changes[k, 1]` to rung `k − 1`. An optimal
path never turns back, so one pass in each direction is exact.
"""

import math

from ..support.arrays import Array, Floats
from .compile import helper, kernel
from .landscape import Rules
from .ranking import AHEAD, CHANGE, GAIN, is_forbidden, move_cost, rank, reach


@helper
def _move(step: int, top: int) -> tuple[int, int, int]:
    """Rung, side and next rung of the `step`-th of the 2N moves, in the order of the two passes."""
    return (step + 1, 1, step) if step < top else (2 * top - 1 - step, 0, 2 * top - step)


@kernel
def climb(
    rules: Rules,
    excess: Floats,
    changes: Floats,
    floors: Floats,
    costs: Floats,
    values: Floats,
    optimal: Array,
    moves: Floats,
) -> float:
    """Fill `values` and `optimal[rung, (side 0, side 1, wait)]`. Return the Bellman residual."""
    top, gamma = len(excess) - 1, rules.gamma
    for k in range(top + 1):
        floors[k] = costs[k] = excess[k]
    if gamma == 1.0:
        for step in range(2 * top):
            k, side, other = _move(step, top)
            if not is_forbidden(rules, changes[k, side]):
                floors[k] = min(floors[k], floors[other])
        for k in range(top + 1):
            values[k] = excess[k] - floors[k]
            costs[k] = math.inf if values[k] > rules.energy_tolerance else -math.inf
    for step in range(2 * top):
        k, side, other = _move(step, top)
        delta = changes[k, side]
        if is_forbidden(rules, delta) or costs[k] == -math.inf:
            continue
        if gamma < 1.0:  # V is carried beside the cost: in a large model it is far smaller than E
            gain = gamma * values[other] - delta
            if gain > rules.energy_tolerance:
                values[k] = max(values[k], reach(rules, delta) * gain)
        elif floors[other] > floors[k] + rules.energy_tolerance:
            continue
        cost = move_cost(rules, excess[k] if gamma < 1.0 else values[k], delta, costs[other])
        costs[k] = min(costs[k], max(cost, math.nextafter(costs[other], math.inf)))
    residual = 0.0
    for k in range(top + 1):
        first, count, best = int(k == top), 0, 0.0
        for side in range(first, 1 + int(k > 0)):
            other = k + 1 - 2 * side
            gain = gamma * values[other] - changes[k, side]
            moves[count, CHANGE], moves[count, GAIN] = changes[k, side], gain
            moves[count, AHEAD] = costs[other]
            best = max(best, reach(rules, changes[k, side]) * gain)
            count += 1
        residual = max(residual, abs(best - values[k]))
        taken, kept = rank(rules, moves, count, excess[k] if gamma < 1.0 else values[k], costs[k])
        for side in range(2):
            optimal[k, side] = kept << first >> side & 1
        optimal[k, 2] = taken < 0
    return residual
