"""The optimum of any model, as a table over its states."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..game import Game
from ..kernels import choices, ranking, sweeps
from ..kernels.landscape import Landscape
from ..kernels.lanes import LANE_BITS, WIDTH
from ..moved import renaming
from ..states import lowest_bits, state_index, state_spins
from ..support.arrays import Array, Floats, Ints, aligned_empty, read_only
from ..support.machine import require_memory
from ..support.threads import ThreadPool
from .landscape import make_landscape, make_rules, table_size
from .sweeping import (
    rows_in_piece,
    solve_undiscounted,
    sweep_to_fixed_point,
    waiting_table,
)

INSTEAD = (
    "Each spin doubles it. The environment still runs, and kobold_gym.estimate or "
    "'kobold leaderboard' estimates returns by simulation."
)
# Checking a table computes every `V`. Up to 32 MiB of them are kept for `whole_table`.
_MOST_VALUES_KEPT = 1 << 22
# The rows that a thread takes at a time: few enough to share the work, and to stay in the cache.
_TABLE_PIECE, _WITNESS_PIECE = 1 << 11, 1 << 12
# The search for a witness starts with a few rows, because a wise game shows one early.
_FIRST_STRIDE, _LONGEST_STRIDE = 256, 1 << 18


def memory_needed(game: Game) -> int:
    """The bytes that solving a game by table takes."""
    entries = table_size(game)
    high_bits = (max(0, game.n_spins - LANE_BITS) + 1) // 2
    small_tables = 128 * game.n_spins << high_bits  # the `Landscape`, and its drafts
    stamps = entries // (WIDTH - 1)  # a byte for each row, and for each group of rows
    undiscounted = 8 * entries + 3 * entries // WIDTH if game.gamma == 1 else 0
    values = 8 * entries if entries <= _MOST_VALUES_KEPT else 0
    return 8 * entries + stamps + small_tables + undiscounted + values


@dataclass(frozen=True, eq=False)
class Hypercube:
    """`table` holds `U = E − E_ground − γV*`. `costs` is the same array unless γ = 1."""

    method: ClassVar[str] = "table"
    landscape: Landscape
    table: Floats
    costs: Floats
    climbing: Array | None = None  # the rows that may hold a witness, at γ = 1
    known_values: Floats | None = None  # `V`, laid out like the table, if the solver kept it

    __setstate__ = renaming(land="landscape")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"known_values": None}

    @classmethod
    def restore(cls, game: Game, arrays: dict[str, Array]) -> "Hypercube":
        """The inverse of `arrays`."""
        table = arrays["table"]
        costs = arrays["costs"] if game.gamma == 1 else table
        if not table.shape == costs.shape == (table_size(game),):
            raise ValueError("its table does not suit its game")
        ground, cost_tolerance = arrays["scalars"].tolist()
        landscape = make_landscape(game)
        rules = landscape.rules._replace(cost_tolerance=cost_tolerance)
        return cls(landscape._replace(ground=ground, rules=rules), table, costs)

    def arrays(self) -> dict[str, Array]:
        """What a saved solution must hold."""
        scalars = np.array([self.landscape.ground, self.landscape.rules.cost_tolerance])
        costs = {"costs": self.costs} if self.landscape.rules.gamma == 1 else {}
        return {"scalars": scalars, "table": self.table, **costs}

    def values(self, spins: Array) -> Floats:
        """`V*` of a batch of states."""
        values = np.empty(len(spins))
        sweeps.pick_values(self.landscape, read_only(self.table), state_index(spins), values)
        return values

    def choices(self, spins: Array) -> tuple[Ints, Array]:
        """The action in each state of a batch, and a mask of the optimal actions."""
        actions, bits, _ = self._choices_at(state_index(spins))
        return actions, lowest_bits(bits, self.landscape.n_spins + 1)

    def optimal_at(self, states: Ints) -> Array:
        """A mask of the optimal actions for each state index."""
        return lowest_bits(self._choices_at(states)[1], self.landscape.n_spins + 1)

    def whole_table(self, what: str, pool: ThreadPool) -> Array:
        """The `values` or `actions` of every state."""
        landscape, size = self.landscape, 1 << self.landscape.n_spins
        whole: Array = np.empty(max(size, WIDTH), np.float64 if what == "values" else np.int64)

        def fill(start: int, stop: int) -> None:
            part = whole[start * WIDTH : stop * WIDTH]
            if what == "actions":
                self._write_actions(np.arange(start, stop), part)
            elif self.known_values is not None:
                part[:] = self.known_values[start * WIDTH : stop * WIDTH]
            else:
                sweeps.summarise(start, stop, landscape, read_only(self.table), whole)
            if landscape.mirrored:
                whole[size - stop * WIDTH : size - start * WIDTH] = part[::-1]

        pool.run(what, fill, landscape.n_rows, _TABLE_PIECE)
        return whole if size == whole.size else whole[:size].copy()

    def witness(self, pool: ThreadPool) -> Array | None:
        """The first state whose optimal actions all go uphill, if there is one."""
        landscape, not_found = self.landscape, 1 << self.landscape.n_spins

        def search(start: int, stop: int, first: int) -> int:
            rows = np.arange(first + start, first + stop)
            if self.climbing is not None:
                rows = rows[self.climbing[rows]]
            place = self._write_actions(rows, np.empty(len(rows) * WIDTH, np.int64))
            return int(_states(rows, place)) if place >= 0 else not_found

        if landscape.rules.temperature == 0:  # no uphill move succeeds
            return None
        first = 0
        while first < landscape.n_rows:
            pool.report("strategy", first / landscape.n_rows)
            stride = min(max(first, _FIRST_STRIDE), _LONGEST_STRIDE, landscape.n_rows - first)
            found = min(pool.run(None, search, stride, _WITNESS_PIECE, first))
            if found < not_found:
                return state_spins(found, landscape.n_spins)
            first += stride
        return None

    def _write_actions(self, rows: Ints, actions: Ints) -> int:
        """Write the actions of whole rows. Return the first place of one that climbs, or -1."""
        landscape, climber = self.landscape, -1
        if landscape.rules.gamma < 1:
            climber, undecided = choices.clear_actions(
                landscape, read_only(self.table), rows, actions
            )
            if not undecided:
                return climber
        else:
            actions[:] = choices.UNDECIDED
        places = np.flatnonzero(actions == choices.UNDECIDED)
        if len(places):
            actions[places], _, first = self._choices_at(_states(rows, places))
            if first >= 0 and not 0 <= climber < places[first]:
                climber = int(places[first])
        return climber

    def _choices_at(self, states: Ints) -> tuple[Ints, Ints, int]:
        actions, bits = np.empty((2, len(states)), np.int64)
        n = self.landscape.n_spins
        tables = read_only(self.table), read_only(self.costs)
        scratch = np.empty((n, WIDTH)), np.empty((n, ranking.MOVE_COLUMNS))
        climber = choices.pick_actions(self.landscape, *tables, states, actions, bits, *scratch)
        return actions, bits, climber


def _states(rows: Ints, places: Any) -> Any:
    """The state at each place of some rows that are laid end to end."""
    return rows[places >> LANE_BITS] << LANE_BITS | places & (WIDTH - 1)


def solve_hypercube(game: Game, pool: ThreadPool) -> tuple[Hypercube, dict[str, Any]]:
    """The optimum, and its mean value, ground state and residual."""
    require_memory(memory_needed(game), f"Solving {game.n_spins} spins exactly", INSTEAD)
    landscape = make_landscape(game)
    rows, piece = landscape.n_rows, rows_in_piece(landscape)
    ground, ground_state = min(pool.run("energies", sweeps.lowest_energy, rows, piece, landscape))
    landscape = landscape._replace(ground=ground)
    table, gap = waiting_table(landscape, pool)
    landscape = landscape._replace(rules=make_rules(game, gap))
    ground_row = ground_state >> LANE_BITS
    if game.gamma == 1:
        table, costs, climbing = solve_undiscounted(game, landscape, table, ground_row, pool)
    else:
        sweep_to_fixed_point(landscape, table, ground_row, pool)
        costs, climbing = table, None

    values = aligned_empty(table.size if table.size <= _MOST_VALUES_KEPT else 0)
    pieces = pool.run(
        "checking", sweeps.summarise, rows, piece, landscape, read_only(table), values
    )
    totals, residuals = zip(*pieces, strict=True)
    return Hypercube(landscape, table, costs, climbing, values if values.size else None), {
        "mean_value": float(np.sum(totals)) / table.size,
        "ground_state": state_spins(ground_state % (1 << game.n_spins), game.n_spins),
        "residual": max(residuals),
    }
