"""The optimum of any model, as a table over its states."""

from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, ClassVar

import numpy as np

from ..game import Game
from ..kernels import ranking, sweeps
from ..kernels.landscape import Landscape
from ..kernels.lanes import LANE_BITS, WIDTH
from ..states import lowest_bits, state_index, state_spins
from ..support.arrays import Array, Floats, Ints
from ..support.machine import require_memory
from ..support.threads import ThreadPool, piece_size
from .landscape import make_landscape, make_rules, table_size

INSTEAD = (
    "Each spin doubles it. The environment still runs, and kobold_gym.estimate or "
    "'kobold leaderboard' estimates returns by simulation."
)
_LONGEST_PIECE = 1 << 18  # rows: a few hundredths of a second between checks for Ctrl-C


def memory_needed(game: Game) -> int:
    """The bytes that solving a game by table takes."""
    entries = table_size(game)
    small_tables = 128 * game.n_spins << (max(0, game.n_spins - LANE_BITS) + 1) // 2
    return 8 * entries * (2 if game.gamma == 1 else 1) + entries // 15 + small_tables


@dataclass(frozen=True, eq=False)
class Hypercube:
    """`table` holds `U = E − E_ground − γV*`. `costs` is the same array unless γ = 1."""

    method: ClassVar[str] = "table"
    land: Landscape
    table: Floats
    costs: Floats

    @classmethod
    def restore(cls, game: Game, arrays: dict[str, Array]) -> "Hypercube":
        """The inverse of `arrays`."""
        table = arrays["table"]
        costs = arrays["costs"] if game.gamma == 1 else table
        if not table.shape == costs.shape == (table_size(game),):
            raise ValueError("its table does not suit its game")
        ground, cost_tolerance = arrays["scalars"].tolist()
        land = make_landscape(game)
        rules = land.rules._replace(cost_tolerance=cost_tolerance)
        return cls(land._replace(ground=ground, rules=rules), table, costs)

    def arrays(self) -> dict[str, Array]:
        """What a saved solution must hold."""
        scalars = np.array([self.land.ground, self.land.rules.cost_tolerance])
        costs = {"costs": self.costs} if self.land.rules.gamma == 1 else {}
        return {"scalars": scalars, "table": self.table, **costs}

    def values(self, spins: Array) -> Floats:
        """`V*` of a batch of states."""
        return self._values_at(state_index(spins))

    def choices(self, spins: Array) -> tuple[Ints, Array]:
        """The action in each state of a batch, and a mask of the optimal actions."""
        actions, bits, _ = self._choices_at(state_index(spins))
        return actions, lowest_bits(bits, self.land.n_spins + 1)

    def optimal_at(self, states: Ints) -> Array:
        """A mask of the optimal actions for each state index."""
        return lowest_bits(self._choices_at(states)[1], self.land.n_spins + 1)

    def whole_table(self, what: str, pool: ThreadPool) -> Array:
        """The `values` or `actions` of every state."""
        size = 1 << self.land.n_spins
        held = size >> self.land.mirrored
        whole = np.empty(size, np.float64 if what == "values" else np.int64)

        def fill(start: int, stop: int) -> None:
            states = np.arange(start, stop)
            part = self._values_at(states) if what == "values" else self._choices_at(states)[0]
            whole[start:stop] = part
            if self.land.mirrored:
                whole[size - stop : size - start] = part[::-1]

        pool.run(what, fill, held, 1 << 15)
        return whole

    def witness(self, pool: ThreadPool) -> Array | None:
        """The first state whose optimal actions all go uphill, if there is one."""
        land, none = self.land, 1 << self.land.n_spins

        def search(start: int, stop: int, first: int) -> int:
            flags = np.empty(stop - start, np.bool_)
            sweeps.flag_climbing_rows(first + start, land, self.table, flags)
            rows = first + start + np.flatnonzero(flags)
            states = (WIDTH * rows[:, None] + np.arange(min(WIDTH, none))).ravel()
            place = self._choices_at(states)[2]
            return int(states[place]) if place >= 0 else none

        first = 0
        while first < land.n_rows:  # in growing strides: a wise game shows it early
            pool.report("strategy", first / land.n_rows)
            stride = min(max(first, 256), 1 << 18, land.n_rows - first)
            if (found := min(pool.run(None, search, stride, 1 << 12, first))) < none:
                return state_spins(found, land.n_spins)
            first += stride
        return None

    def _values_at(self, states: Ints) -> Floats:
        values = np.empty(len(states))
        sweeps.pick_values(self.land, _read_only(self.table), states, values)
        return values

    def _choices_at(self, states: Ints) -> tuple[Ints, Ints, int]:
        actions, bits = np.empty((2, len(states)), np.int64)
        n = self.land.n_spins
        tables = _read_only(self.table), _read_only(self.costs)
        scratch = np.empty((n, WIDTH)), np.empty((n, ranking.MOVE_COLUMNS))
        return (
            actions,
            bits,
            ranking.pick_actions(self.land, *tables, states, actions, bits, *scratch),
        )


def _read_only(table: Floats) -> Floats:
    """A view of one Numba type, whether the table was just solved, copied or mapped from a file."""
    view = np.asarray(table).view()
    view.flags.writeable = False
    return view


def solve_hypercube(game: Game, pool: ThreadPool) -> tuple[Hypercube, dict[str, Any]]:
    """The optimum, and its mean value, ground state and residual."""
    require_memory(memory_needed(game), f"Solving {game.n_spins} spins exactly", INSTEAD)
    land = make_landscape(game)
    rows = land.n_rows
    piece = piece_size(rows, 1 << 12, _LONGEST_PIECE)
    ground, ground_state = min(pool.run("energies", sweeps.lowest_energy, rows, piece, land))
    land = land._replace(ground=ground)

    spare = np.empty(rows * WIDTH + 8)
    table = spare[-spare.ctypes.data % 64 // 8 :][: rows * WIDTH]  # rows start on cache lines
    gap = min(pool.run("energies", sweeps.start_waiting, rows, piece, land, table))
    land = land._replace(rules=make_rules(game, gap))
    ground_row = ground_state >> LANE_BITS
    if game.gamma == 1 and game.temperature > 0:
        table.fill(0.0)  # a ground state can be reached from everywhere, and waiting is free
    else:
        _sweep_to_fixed_point(land, table, ground_row, pool)
    costs = _log_costs(land, table, ground_row, pool) if game.gamma == 1 else table

    totals, residuals = zip(
        *pool.run("checking", sweeps.summarise, rows, piece, land, table), strict=True
    )
    return Hypercube(land, table, costs), {
        "mean_value": float(np.sum(totals)) / table.size,
        "ground_state": state_spins(ground_state % (1 << game.n_spins), game.n_spins),
        "residual": max(residuals),
    }


def _origin(land: Landscape, ground_row: int, number: int) -> int:
    """Most optimal moves lead toward a ground state, so sweeps run away from one, then back."""
    return ground_row ^ (land.n_rows - 1) if number % 2 else ground_row


def _sweep_to_fixed_point(
    land: Landscape, table: Floats, ground_row: int, pool: ThreadPool
) -> None:
    rows = land.n_rows
    stamps = np.zeros(rows, np.uint8), np.zeros(1 + (rows >> sweeps.GROUP_BITS), np.uint8)
    span = max(min(rows, 1 << 11), rows >> (pool.threads.bit_length() - 1))
    piece = min(span, _LONGEST_PIECE)

    def sweep_piece(number: int, start: int, stop: int) -> int:
        origin, terms = _origin(land, ground_row, number), np.empty((2 * LANE_BITS, WIDTH))
        return sweeps.sweep(start, stop, span, land, table, *stamps, number, origin, terms)

    for number in count():
        if not pool.run_spans(
            f"sweep {number + 1}", partial(sweep_piece, number), rows, span, piece
        ):
            return


def _log_costs(land: Landscape, floors: Floats, ground_row: int, pool: ThreadPool) -> Floats:
    costs = np.full(floors.size, np.inf)
    for number in count():
        arguments = land, floors, costs, _origin(land, ground_row, number)
        # One thread: logarithms are not monotone to the last bit, so the order must be fixed.
        stage = f"policy, sweep {number + 1}"
        if not any(
            pool.run(
                stage, ranking.sweep_log_costs, land.n_rows, 1 << 13, *arguments, in_order=True
            )
        ):
            break
    return costs
