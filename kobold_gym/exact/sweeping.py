"""Sweeping a table until nothing in it changes, on every thread and to the same bits."""

from functools import partial
from itertools import count, groupby

import numpy as np

from ..game import Game
from ..kernels import choices, sweeps, undiscounted
from ..kernels.landscape import Landscape
from ..kernels.lanes import LANE_BITS, WIDTH
from ..support.arrays import Array, Floats, aligned_empty
from ..support.threads import ThreadPool
from .landscape import make_landscape

_LONGEST_PIECE = 1 << 18  # rows: a few hundredths of a second between checks for Ctrl-C
# Rows. Less work than this is not worth waking another thread, in a plain pass and in a sweep.
_SHORTEST_PIECE, _SHORTEST_SPAN = 1 << 12, 1 << 11
# Trapped states are swept in 64 blocks, so that threads can share them, within these many rows.
_BLOCKS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 64, 1 << 9, 1 << 13


def rows_in_piece(landscape: Landscape) -> int:
    """How many rows a thread takes at a time in a plain pass over a table."""
    # It ignores the number of threads, so that sums keep their bits.
    return min(max(landscape.n_rows // 8, _SHORTEST_PIECE), _LONGEST_PIECE)


def waiting_table(landscape: Landscape, pool: ThreadPool) -> tuple[Floats, float]:
    """`U` of the policy that always waits, and the smallest energy above the ground energy."""
    table = aligned_empty(landscape.n_rows * WIDTH)
    gaps = pool.run(
        "energies",
        sweeps.start_waiting,
        landscape.n_rows,
        rows_in_piece(landscape),
        landscape,
        table,
    )
    return table, min(gaps)


def _origin(landscape: Landscape, ground_row: int, number: int) -> int:
    """Most optimal moves lead toward a ground state, so sweeps run away from one, then back."""
    return ground_row ^ (landscape.n_rows - 1) if number % 2 else ground_row


def sweep_to_fixed_point(
    landscape: Landscape,
    table: Floats,
    ground_row: int,
    pool: ThreadPool,
    stage: str = "sweep",
    floors: Floats | None = None,
) -> None:
    """Lower a `waiting_table` to the optimal `U`."""
    rows = landscape.n_rows
    stamps = np.zeros(rows, np.uint8), np.zeros(1 + (rows >> sweeps.GROUP_BITS), np.uint8)
    spans = 1 << (pool.threads.bit_length() - 1)  # a power of two, and at most one for each thread
    span = max(min(rows, _SHORTEST_SPAN), rows // spans)
    piece = min(span, _LONGEST_PIECE)

    def sweep_piece(number: int, start: int, stop: int) -> int:
        origin = _origin(landscape, ground_row, number)
        terms = aligned_empty(2 * LANE_BITS * WIDTH)
        return sweeps.sweep(
            start, stop, span, landscape, table, floors, *stamps, number, origin, terms
        )

    for number in count():
        work = partial(sweep_piece, number)
        if not pool.run_spans(f"{stage} {number + 1}", work, rows, span, piece):
            return


def solve_undiscounted(
    game: Game, landscape: Landscape, table: Floats, ground_row: int, pool: ThreadPool
) -> tuple[Floats, Floats, Array]:
    """The floors and costs at γ = 1, and a flag on each row in which the policy may climb.

    `table` is a `waiting_table`, and becomes one of the first two.
    """
    rows, piece = landscape.n_rows, rows_in_piece(landscape)
    discounted = make_landscape(game, undiscounted.EPSILON)._replace(ground=landscape.ground)
    climbing, trapped = np.zeros(rows, np.bool_), np.empty(rows, np.uint16)

    def flag(start: int, stop: int) -> None:
        choices.flag_climbing_rows(start, discounted, costs, climbing[start:stop])

    if landscape.rules.temperature > 0:  # a ground state can be reached from everywhere
        floors, costs = np.zeros(table.size), table
        sweep_to_fixed_point(discounted, costs, ground_row, pool, "policy, sweep")
        pool.run("strategy", flag, rows, piece)
    else:
        floors, costs = table, waiting_table(landscape, pool)[0]
        sweep_to_fixed_point(landscape, floors, ground_row, pool)
        sweep_to_fixed_point(discounted, costs, ground_row, pool, "policy, sweep", floors)
    pool.run("policy", undiscounted.take_logs, rows, piece, landscape, floors, costs, trapped)
    if trapped.any():
        np.logical_or(climbing, trapped, out=climbing)
        _free_trapped(landscape, floors, costs, trapped, ground_row, pool)
    return floors, costs, climbing


def _free_trapped(
    landscape: Landscape,
    floors: Floats,
    costs: Floats,
    trapped: Array,
    ground_row: int,
    pool: ThreadPool,
) -> None:
    """Sweep the trapped states in logarithms.

    Logarithms are not monotone to the last bit, so the order of the backups must not depend on
    the threads. Blocks of rows run side by side only when no flip leads from one to another.
    """
    block = min(landscape.n_rows, max(landscape.n_rows // _BLOCKS, _SHORTEST_BLOCK), _LONGEST_BLOCK)
    waves = _waves(landscape.n_rows // block)

    def sweep_block(wave: list[int], origin: int, place: int, _: int) -> int:
        start = wave[place] * block
        return undiscounted.sweep_trapped(
            start, start + block, landscape, floors, costs, trapped, origin
        )

    for number in count():
        origin, improved = _origin(landscape, ground_row, number), 0
        for done, wave in enumerate(waves):
            pool.report(f"barriers, sweep {number + 1}", done / len(waves))
            improved += sum(pool.run(None, partial(sweep_block, wave, origin), len(wave), 1))
        if not improved:
            return


def _waves(blocks: int) -> list[list[int]]:
    """The blocks in groups, so that each comes after its lower neighbours and beside none.

    Neighbours differ in one bit, or in every bit where the table is mirrored.
    """

    def wave(block: int) -> tuple[bool, int]:
        return 2 * block >= blocks, block.bit_count()

    return [list(group) for _, group in groupby(sorted(range(blocks), key=wave), wave)]
