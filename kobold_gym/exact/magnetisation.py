"""The optimum of a model in which all spins are alike, through its N + 1 magnetisations."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..game import Game
from ..kernels.ladder import climb
from ..kernels.ranking import MOVE_COLUMNS
from ..model import IsingModel, couplings_of, energy_change
from ..states import state_spins
from ..support.arrays import Array, Floats, Ints
from ..support.machine import require_memory
from ..support.threads import ThreadPool
from .landscape import make_rules


def spins_are_alike(model: IsingModel) -> bool:
    """Whether every pair has the same coupling, which may be 0, and every spin the same field."""
    same_pairs = bool(couplings_of(model).uniform) or model.n_couplings == 0
    return same_pairs and bool((model.fields == model.fields[0]).all())


def _changes(model: IsingModel) -> Floats:
    """`Δ` for flipping an up spin and a down spin, for each count of down spins."""
    magnetisations = model.n_spins - 2.0 * np.arange(model.n_spins + 1)[:, None]
    spin = np.array([1.0, -1.0])
    fields = couplings_of(model).uniform * (magnetisations - spin) + model.fields[0]
    return np.asarray(energy_change(spin, fields, model.level_tolerance))


def _with_spins_down(count: int, n_spins: int) -> Array:
    return np.repeat(np.array([-1, 1], np.int8), [count, n_spins - count])


@dataclass(frozen=True, eq=False)
class Ladder:
    """By count of down spins: `V*`, and which of (flip an up, flip a down, wait) are optimal."""

    method: ClassVar[str] = "magnetisation"
    rung_values: Floats
    optimal: Array
    uphill: Array

    @classmethod
    def restore(cls, game: Game, arrays: dict[str, Array]) -> "Ladder":
        """The inverse of `arrays`."""
        return cls(arrays["values"], arrays["optimal"], _changes(game.model) > 0)

    def arrays(self) -> dict[str, Array]:
        """What a saved solution must hold."""
        return {"values": self.rung_values, "optimal": self.optimal}

    def values(self, spins: Array) -> Floats:
        """`V*` of a batch of states."""
        return np.asarray(self.rung_values[(spins < 0).sum(axis=1)])

    def choices(self, spins: Array) -> tuple[Ints, Array]:
        """The action in each state of a batch, and a mask of the optimal actions."""
        down = spins < 0
        rungs = down.sum(axis=1)
        optimal, uphill = self.optimal[rungs], self.uphill[rungs]
        flips = np.where(down, optimal[:, 1:2], optimal[:, :1])
        gentle = flips & ~np.where(down, uphill[:, 1:], uphill[:, :1])
        first = np.where(gentle.any(axis=1), gentle.argmax(axis=1), flips.argmax(axis=1))
        return np.where(optimal[:, 2], spins.shape[1], first), np.hstack([flips, optimal[:, 2:]])

    def optimal_at(self, states: Ints) -> Array:
        """A mask of the optimal actions for each state index."""
        return self.choices(state_spins(states, len(self.rung_values) - 1))[1]

    def whole_table(self, what: str, pool: ThreadPool) -> Array:
        """The `values` or `actions` of every state."""
        n = len(self.rung_values) - 1
        whole = np.empty(1 << n, np.float64 if what == "values" else np.int64)

        def fill(start: int, stop: int) -> None:
            spins = state_spins(np.arange(start, stop), n)
            whole[start:stop] = self.values(spins) if what == "values" else self.choices(spins)[0]

        pool.run(what, fill, whole.size, 1 << 15)
        return whole

    def witness(self, pool: ThreadPool) -> Array | None:
        """The first state whose optimal actions all go uphill, if there is one."""
        content = self.optimal[:, 2] | (self.optimal[:, :2] & ~self.uphill).any(axis=1)
        return None if content.all() else _with_spins_down(int(content.argmin()), len(content) - 1)


def solve_ladder(game: Game) -> tuple[Ladder, dict[str, Any]]:
    """The optimum, and its mean value, ground state and residual."""
    model, n = game.model, game.n_spins
    require_memory(128 * n, f"Solving {n:,} spins by magnetisation")
    magnetisations = n - 2.0 * np.arange(n + 1)

    def energies_above(reference: float) -> Floats:
        slope = couplings_of(model).uniform * (magnetisations + reference) / 2 + model.fields[0]
        return np.asarray((magnetisations - reference) * slope)

    ground = int(energies_above(0.0).argmin())
    excess = energies_above(magnetisations[ground])
    excess[excess <= make_rules(game).energy_tolerance] = 0.0
    rules = make_rules(game, excess[excess > 0].min(initial=np.inf))
    floors, costs, values = np.zeros((3, n + 1))
    changes, optimal = _changes(model), np.empty((n + 1, 3), np.bool_)
    moves = np.empty((2, MOVE_COLUMNS))
    residual = climb(rules, excess, changes, floors, costs, values, optimal, moves)
    return Ladder(values, optimal, changes > 0), {
        "mean_value": float(np.average(values, weights=_binomial_weights(n))),
        "ground_state": _with_spins_down(ground, n),
        "residual": residual,
    }


def _binomial_weights(n: int) -> Floats:
    """Binomial coefficients over the largest: as products they keep digits that logarithms lose."""
    counts = np.arange(n // 2, 0, -1)
    half = np.concatenate([[1.0], np.cumprod(counts / (n + 1 - counts))])
    return np.concatenate([half[::-1], half[1 - n % 2 :]])
