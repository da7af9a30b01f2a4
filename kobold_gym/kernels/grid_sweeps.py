"""The Bellman equation of `sweeps`, on a grid of counts and a row of points at a time.

    U(s) = min(e(s), min_m (d_m e(s) + γ U(s^m)) / (d_m + γ)),    d = (1 − γ) / p

A row is stale when a neighbour of one of its points has fallen below that point since the row's
last backup. Only stale rows are backed up, and a block is stale when one of its rows is.
"""

from ..support.arrays import Array, Floats, Ints
from .compile import helper, kernel, unsigned
from .grid import WALL, Grid, row_changes, row_excess, table_row
from .landscape import NEVER, Rules, boltzmann_odds, unless_level
from .lanes import (
    LANE_BITS,
    WIDTH,
    Lanes,
    any_below,
    exceeds,
    if_above,
    lane,
    load,
    maximum,
    minimum,
    repeat,
    store,
)


@helper
def _ahead(grid: Grid, table: Floats, at: int, move: int) -> Lanes:
    """What a table holds one move on from each point of its row `at`."""
    return load(table[unsigned(at * WIDTH + grid.offsets[unsigned(move)]) :], 0)


@helper
def _leaves_grid(grid: Grid, block: int, move: int) -> bool:
    return bool(grid.outer_changes[unsigned(block), unsigned(move)] > WALL / 2)


@helper
def _walls(rules: Rules, changes: Lanes) -> Lanes:
    """A wall where a move leaves the grid or is forbidden, and 0 elsewhere."""
    return exceeds(changes, rules.level_tolerance if rules.temperature == 0.0 else WALL / 2) * WALL


@helper
def _delays(rules: Rules, changes: Lanes) -> Lanes:
    odds = boltzmann_odds(unless_level(changes, rules.level_tolerance), rules.temperature)
    return maximum(odds + (0.0 if rules.metropolis else 1.0), 1.0) * (1.0 - rules.gamma)


@helper
def _pass_along(costs: Floats, at: int, offset: int, terms: Floats, lift: float) -> None:
    """Back up a move that stays inside a row, point by point, so that its gains carry along."""
    for step in range(WIDTH):
        place = unsigned(step if offset < 0 else WIDTH - 1 - step)
        point = at * WIDTH + int(step if offset < 0 else WIDTH - 1 - step)
        ahead = costs[unsigned(point + offset)]
        backup = max(terms[0, place] + terms[1, place] * ahead, lift * ahead)
        costs[unsigned(point)] = min(costs[unsigned(point)], backup)


@helper
def _back_up(grid: Grid, costs: Floats, block: int, row: int, terms: Floats) -> Lanes:
    """Improve a row. Return its new costs, with a wall added to those that are as they were."""
    rules, at = grid.rules, table_row(grid, block, row)
    # A move must lead to a strictly lower U even after rounding, or the policy could cycle.
    lift = 1.0 + 2.0**-52 if rules.gamma < 1.0 else 1.0
    excess = row_excess(grid, block, row)
    best = before = load(costs, at)
    for move in range(len(grid.offsets) - 1, -1, -1):
        if _leaves_grid(grid, block, move):
            continue
        changes = row_changes(grid, block, row, move)
        walls, ahead = _walls(rules, changes), _ahead(grid, costs, at, move)
        if move >= 2 and not any_below(ahead + walls, best):
            continue
        if move < 2:
            store(costs, at, best)
            ahead = _ahead(grid, costs, at, move)
            if not any_below(ahead + walls, best):
                continue
        delay = _delays(rules, changes)
        share = 1.0 / (delay + rules.gamma)
        stay, weight = delay * share * excess + walls, rules.gamma * share
        backup = maximum(stay + weight * ahead, lift * ahead)
        if move < 2 and any_below(backup, best):
            store(terms, 0, stay)
            store(terms, 1, weight)
            _pass_along(costs, at, grid.offsets[move], terms, lift)
            backup = load(costs, at)
        best = minimum(best, backup)
    return best + (1.0 - exceeds(before, best)) * WALL


@kernel
def settle_costs(
    blocks: Ints, stale_blocks: Array, stale_rows: Array, grid: Grid, costs: Floats, terms: Floats
) -> None:
    """Back up the stale rows of each block, forwards and backwards, until it has none."""
    for block in blocks:
        backwards = False
        while stale_blocks[block]:
            stale_blocks[block] = False
            for step in range(grid.rows):
                row = grid.rows - 1 - step if backwards else step
                at = table_row(grid, block, row)
                if not stale_rows[unsigned(at)]:
                    continue
                stale_rows[unsigned(at)] = False
                fallen = _back_up(grid, costs, block, row, terms)
                if not any_below(fallen, WALL / 2):
                    continue
                for move in range(len(grid.offsets)):
                    if _leaves_grid(grid, block, move):
                        continue
                    walls = if_above(load(grid.inner_changes, move * grid.rows + row), WALL / 2)
                    if any_below(fallen + walls, _ahead(grid, costs, at, move)):
                        first = at * WIDTH + grid.offsets[move]
                        stale_rows[unsigned(first >> LANE_BITS)] = True
                        stale_rows[unsigned(first + WIDTH - 1 >> LANE_BITS)] = True
                        stale_blocks[block + grid.hops[move]] = True
                    if move == 1:  # the first class's moves are settled inside the row
                        stale_rows[unsigned(at)] = False
            backwards = not backwards


@kernel
def check_values(
    start: int, stop: int, grid: Grid, costs: Floats, values: Floats, known: bool, climbs: Array
) -> float:
    """Back up `V` once in a range of blocks, and return the largest Bellman residual.

    Values that are not yet `known` come from the costs, and are written. `climbs[block, place]` is
    set where an uphill move could be optimal.
    """
    rules, worst = grid.rules, repeat(0.0)
    for block in range(start, stop):
        for row in range(grid.rows):
            at, excess = table_row(grid, block, row), row_excess(grid, block, row)
            best = climbing = repeat(0.0)
            for move in range(len(grid.offsets)):
                if _leaves_grid(grid, block, move):
                    continue
                changes = row_changes(grid, block, row, move)
                if known:
                    gain = rules.gamma * _ahead(grid, values, at, move)
                    gain = gain - unless_level(changes, rules.level_tolerance)
                else:
                    gain = excess - _ahead(grid, costs, at, move)
                gain = if_above(gain - _walls(rules, changes), rules.energy_tolerance)
                bar = best * (1.0 - 1e-6) - 2 * rules.energy_tolerance
                if any_below(maximum(bar, 0.0), gain):  # a move is worth at most its gain
                    delay = _delays(rules, changes)
                    worth = gain * exceeds(NEVER, delay) / (delay + rules.gamma)
                    best = maximum(best, worth)
                    climbing = maximum(climbing, worth * exceeds(changes, rules.level_tolerance))
            if known:
                residual = best - load(values, at)
            else:
                residual = rules.gamma * best - (excess - load(costs, at))
                store(values, at, best)
            worst = maximum(worst, maximum(residual, 0.0 - residual))
            lead = best * (1.0 - 1e-6) - 2 * rules.energy_tolerance - climbing
            if any_below(lead, 0.0):
                for place in range(WIDTH):
                    climbs[block, row * WIDTH + place] = lane(lead, place) < 0.0
    largest = 0.0
    for place in range(WIDTH):
        largest = max(largest, lane(worst, place))
    return largest
