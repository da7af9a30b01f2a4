"""Where a game is greedy and where it is wise."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ..exact.solve import solve
from ..game import Game, require_game
from ..support.arrays import Array, Floats, frozen
from ..support.checks import real_array, real_number

_DEFAULT_SCAN = np.arange(51) / 50


@dataclass(frozen=True, eq=False)
class Threshold:
    """What `threshold` returns.

    Attributes:
        crossings: An interval `(low, high)` of γ around each change of strategy, in increasing
            order. The first goes from greedy to wise, the second back to greedy, and so on.
        witness: The spins of a state that must climb at the first interval's `high`, or None.
    """

    crossings: tuple[tuple[float, float], ...]
    witness: Array | None = field(repr=False)

    @property
    def gamma(self) -> float | None:
        """`γ_c`, the middle of the first crossing, or None if the whole scan was greedy."""
        return sum(self.crossings[0]) / 2 if self.crossings else None


@dataclass(frozen=True, eq=False)
class PhaseDiagram:
    """What `phase_diagram` returns. Tables have a row for each T and a column for each γ.

    Attributes:
        temperatures: The values of T, increasing.
        gammas: The values of γ, increasing.
        wise: True where the strategy is wise, the paper's S = −1.
        mean_values: `⟨V*⟩`.
    """

    temperatures: Floats
    gammas: Floats
    wise: Array
    mean_values: Floats


def threshold(game: Game, gammas: ArrayLike | None = None, *, tolerance: float = 1e-4) -> Threshold:
    """The discount `γ_c` at which a game first turns wise, and any later change of strategy.

    A wise game can turn greedy again, so this solves the game at every γ of a scan and bisects
    each change. A phase narrower than the scan's spacing can be missed.

    Args:
        game: The model, temperature and acceptance rule. Its own γ is ignored.
        gammas: The scan, increasing; by default 0 to 1 in steps of 0.02. Solving at γ = 1 is far
            slower than below it, so end the scan earlier for a large model.
        tolerance: The largest width of a crossing's interval.
    """
    require_game(game)
    scan = _discounts(_DEFAULT_SCAN if gammas is None else gammas)
    if real_number(tolerance, "tolerance") < 1e-15:
        raise ValueError(f"tolerance must be at least 1e-15, not {tolerance}")
    witnesses: dict[float, Array | None] = {0.0: None}  # with no future, climbing only loses

    def is_wise(gamma: float) -> bool:
        if gamma not in witnesses:
            witnesses[gamma] = solve(replace(game, gamma=gamma)).witness
        return witnesses[gamma] is not None

    crossings: list[tuple[float, float]] = []
    # From the top, because γ = 1 needs the most memory and a refusal should come at once.
    tops: list[float] = scan[::-1].tolist()
    for high, low in zip(tops, [*tops[1:], 0.0], strict=True):
        if is_wise(high) != is_wise(low):
            while high - low > tolerance:
                middle = (low + high) / 2
                low, high = (middle, high) if is_wise(middle) == is_wise(low) else (low, middle)
            crossings.insert(0, (low, high))
    return Threshold(tuple(crossings), witnesses[crossings[0][1]] if crossings else None)


def phase_diagram(game: Game, temperatures: ArrayLike, gammas: ArrayLike) -> PhaseDiagram:
    """The strategy and `⟨V*⟩` at every pair of a temperature and a discount.

    Args:
        game: The model and acceptance rule. Its own T and γ are ignored.
        temperatures: Increasing values of T.
        gammas: Increasing values of γ.
    """
    require_game(game)
    rows, columns = _increasing(temperatures, "temperatures"), _discounts(gammas)
    shape = len(rows), len(columns)
    wise, mean_values = np.empty(shape, np.bool_), np.empty(shape)
    for row, temperature in enumerate(rows):
        for column in reversed(range(len(columns))):  # as in `threshold`, γ = 1 comes first
            best = solve(replace(game, temperature=temperature, gamma=columns[column]))
            wise[row, column], mean_values[row, column] = best.strategy == "wise", best.mean_value
            del best  # its table must not stay in memory during the next solve
    return PhaseDiagram(rows, columns, frozen(wise), frozen(mean_values))


def _increasing(values: ArrayLike, name: str) -> Floats:
    array = real_array(values, name)
    if array.ndim != 1 or not array.size or (np.diff(array) <= 0).any():
        raise ValueError(f"{name} must be a list of one or more increasing numbers")
    return frozen(array)


def _discounts(values: ArrayLike) -> Floats:
    gammas = _increasing(values, "gammas")
    if gammas[0] < 0 or gammas[-1] > 1:
        raise ValueError(f"gammas must lie between 0 and 1, not {gammas[0]} to {gammas[-1]}")
    return gammas
