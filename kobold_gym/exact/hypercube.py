"""The optimum of any model, as a table over its states."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..game import Game
from ..kernels import choices, ranking, sweeps
from ..kernels.landscape import Landscape
from ..kernels.lanes import LANE_BITS, WIDTH
from ..states import lowest_bits, state_index, state_spins
from ..support.arrays import Array, Floats, Ints
from ..support.machine import require_memory
from ..support.threads import ThreadPool
from .landscape import make_landscape, make_rules, table_size
from .sweeping import rows_in_piece, solve_undiscounted, sweep_to_fixed_point, waiting_table

INSTEAD = (
    "Each spin doubles it. The environment still runs, and kobold_gym.estimate or "
    "'kobold leaderboard' estimates returns by simulation."
)


def memory_needed(game: Game) -> int:
    """The bytes that solving a game by table takes."""
    entries = table_size(game)
    small_tables = 128 * game.n_spins << (max(0, game.n_spins - LANE_BITS) + 1) // 2
    undiscounted = 8 * entries + 3 * entries // WIDTH if game.gamma == 1 else 0
    return 8 * entries + entries // 15 + small_tables + undiscounted


@dataclass(frozen=True, eq=False)
class Hypercube:
    """`table` holds `U = E − E_ground − γV*`. `costs` is the same array unless γ = 1."""

    method: ClassVar[str] = "table"
    land: Landscape
    table: Floats
    costs: Floats
    climbing: Array | None = None  # the rows that may hold a witness, if the solver flagged them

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
            rows = self._climbing_rows(first + start, first + stop)
            if not len(rows):
                return none
            states = (WIDTH * rows[:, None] + np.arange(min(WIDTH, none))).ravel()
            place = self._choices_at(states)[2]
            return int(states[place]) if place >= 0 else none

        if land.rules.temperature == 0:  # no uphill move succeeds
            return None
        first = 0
        while first < land.n_rows:  # in growing strides: a wise game shows it early
            pool.report("strategy", first / land.n_rows)
            stride = min(max(first, 256), 1 << 18, land.n_rows - first)
            if (found := min(pool.run(None, search, stride, 1 << 12, first))) < none:
                return state_spins(found, land.n_spins)
            first += stride
        return None

    def _climbing_rows(self, start: int, stop: int) -> Ints:
        if self.climbing is not None:
            return start + np.flatnonzero(self.climbing[start:stop])
        flags = np.ones(stop - start, np.bool_)
        if self.land.rules.gamma < 1:
            choices.flag_climbing_rows(start, self.land, self.table, flags)
        return start + np.flatnonzero(flags)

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
            choices.pick_actions(self.land, *tables, states, actions, bits, *scratch),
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
    rows, piece = land.n_rows, rows_in_piece(land)
    ground, ground_state = min(pool.run("energies", sweeps.lowest_energy, rows, piece, land))
    land = land._replace(ground=ground)
    table, gap = waiting_table(land, pool)
    land = land._replace(rules=make_rules(game, gap))
    ground_row = ground_state >> LANE_BITS
    if game.gamma == 1:
        table, costs, climbing = solve_undiscounted(game, land, table, ground_row, pool)
    else:
        sweep_to_fixed_point(land, table, ground_row, pool)
        costs, climbing = table, None

    totals, residuals = zip(
        *pool.run("checking", sweeps.summarise, rows, piece, land, table), strict=True
    )
    return Hypercube(land, table, costs, climbing), {
        "mean_value": float(np.sum(totals)) / table.size,
        "ground_state": state_spins(ground_state % (1 << game.n_spins), game.n_spins),
        "residual": max(residuals),
    }
