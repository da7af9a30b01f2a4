"""Least squares, for gradients that are linear in the rewards and values that we chose.

A row's signal is c (target − V) for a critic, and c A for an actor. The factor c is the same for
all the rows of an update. Standardised advantages add an offset, which they share too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import stdtrit

from ....support.arrays import Array, Floats, Ints
from ..trace import ROUNDING, Ending
from .rows import CONSTANT, N_FEATURES, PREVIOUS_REWARD, PREVIOUS_VALUE, REWARD, VALUE, Kind, Rows

# The share of a signal that a formula may leave unexplained and still count as exact. Rounding
# leaves about 1e-6, and SAC's entropy term about 1e-3.
EXACT = 5e-3
SAME = 10 * ROUNDING  # two gradients this close are equal, allowing for the rounding of a sum
_EQUAL_ROWS = 30  # with two rewards, so many rows have the same by chance once in a billion
# Of the largest reward's weight. An exact fit has margins of almost 0, which rounding can exceed.
_SMALLEST_WEIGHT = 0.02
_CHANCE = 1e-7  # that noise alone puts one weight outside its margin
_SPARE_ROWS = 5  # beyond the number of weights, so that an exact fit is no accident
_ROWS_FOR_OWN_SCALE = 10  # a smaller update could hide a fault in its own factor and offset
_BETTER_FIT = 0.8  # more freedom always fits a little better, so it must cut the noise to this
_FURTHEST_FACTOR = 10  # from the usual one; an update with very few rows could fit any
_MOST_ROUNDS = 300  # of fitting factors and formulas in turn; an exact fit needs fewer
_STALLED = 0.995  # a round that leaves this share of the error has only noise left to fit
_RANK_TOLERANCE = 1e-12  # of a Gram matrix, whose entries are squares of single-precision numbers


@dataclass(frozen=True)
class Formula:
    """One kind of row's signal, as a weight on each feature.

    Attributes:
        weights: By the columns of `Rows.features`.
        spread: Their covariance, widened so that the square root of a variance is a safe margin.
        residual: The root mean square of what the formula leaves unexplained.
        noise: That, as a share of the signal.
    """

    weights: Floats
    spread: Floats
    residual: float
    noise: float


@dataclass(frozen=True)
class Fit:
    """A formula for each kind that has enough rows.

    Attributes:
        signals: Each row's signal, with its update's factor and offset taken out.
        factors: Each row's factor, or None if every update needed its own.
        noise: The share of the signals that the formulas leave unexplained.
    """

    formulas: dict[Kind, Formula]
    signals: Floats
    factors: Floats | None
    noise: float

    @property
    def is_standardised(self) -> bool:
        """Whether the formulas come from `fit_standardised`, which leaves no signals."""
        return bool(np.isnan(self.signals).all())

    def predict(self, rows: Rows) -> Floats:
        """The signals of other rows, or NaN for a kind that has no formula."""
        predicted = np.full(len(rows), np.nan)
        for kind, chosen in rows.by_kind().items():
            if kind in self.formulas:
                predicted[chosen] = rows.features[chosen] @ self.formulas[kind].weights
        return predicted


def rms(numbers: Floats) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(numbers**2))) if numbers.size else 0.0


def correlation(first: Array, second: Array) -> float:
    """The correlation of two samples, or 0 if either does not vary."""
    if len(first) < 2 or not np.ptp(first) or not np.ptp(second):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def rank_correlation(first: Floats, second: Floats) -> float:
    """The correlation of their ranks, which a few large numbers cannot sway."""
    return correlation(*(np.unique(sample, return_inverse=True)[1] for sample in (first, second)))


def regress(features: Floats, signals: Floats) -> Formula | None:
    """The weights that best explain the signals, or None if there are too few rows to tell."""
    used = np.flatnonzero(features.any(axis=0))
    design, n_spare = features[:, used], len(signals) - len(used)
    if n_spare < _SPARE_ROWS or not len(used) or not signals.any():
        return None
    if np.linalg.matrix_rank(design) < len(used):
        return None
    inverse = np.linalg.inv(design.T @ design)
    weights, spread = np.zeros(features.shape[1]), np.zeros((features.shape[1],) * 2)
    weights[used] = inverse @ design.T @ signals
    variance = np.sum((signals - features @ weights) ** 2) / n_spare
    spread[np.ix_(used, used)] = inverse * variance * stdtrit(n_spare, _CHANCE) ** 2
    residual = float(np.sqrt(variance))
    return Formula(weights, spread, residual, residual / rms(signals))


def regress_by_group(columns: Floats, signals: Floats, groups: Ints) -> tuple[Floats, Floats, int]:
    """Regress each group alone. Return each row's weights and residual, and the spare rows."""
    weights_of, n_spare = _solver_by_group(columns, groups)
    weights = weights_of(signals)
    return weights, signals - (columns * weights).sum(axis=1), n_spare


def residuals_by_group(
    columns: Floats, signals: list[Floats], groups: Ints
) -> tuple[list[Floats], int]:
    """The residuals of several signals on the same columns, and the spare rows."""
    weights_of, n_spare = _solver_by_group(columns, groups)
    return [signal - (columns * weights_of(signal)).sum(axis=1) for signal in signals], n_spare


def _solver_by_group(columns: Floats, groups: Ints) -> tuple[Callable[[Floats], Floats], int]:
    members = np.unique(groups, return_inverse=True)[1]
    n_groups, n_columns = members.max() + 1, columns.shape[1]
    grams = np.zeros((n_groups, n_columns, n_columns))
    for i in range(n_columns):
        for j in range(i + 1):
            grams[:, i, j] = grams[:, j, i] = np.bincount(members, columns[:, i] * columns[:, j])
    inverses = np.linalg.pinv(grams, rtol=_RANK_TOLERANCE, hermitian=True)
    n_fitted = round(float(np.einsum("gij,gji->", inverses, grams)))  # the sum of the ranks

    def weights_of(signals: Floats) -> Floats:
        moments = [np.bincount(members, column * signals) for column in columns.T]
        return np.asarray(np.einsum("gij,jg->gi", inverses, moments)[members])

    return weights_of, len(columns) - n_fitted


def fit_by_kind(rows: Rows, signals: Floats) -> Fit:
    """The formulas, with the simplest account of the updates' factors that explains the signals."""
    best = summed = _fit(rows, signals, np.ones(len(rows)))
    if not len(rows):
        return best
    if np.ptp(rows.batch_sizes):
        averaged = _fit(rows, signals * rows.batch_sizes, 1 / rows.batch_sizes)
        best = min(summed, averaged, key=lambda fit: fit.noise)
    rows_per_update = len(rows) / len(np.unique(rows.updates))
    if best.formulas and best.noise > EXACT and rows_per_update >= _ROWS_FOR_OWN_SCALE:
        rescaled = _fit(rows, _rescale_updates(rows, best), None)
        if rescaled.noise < _BETTER_FIT * best.noise:
            return rescaled
    return best


def _fit(rows: Rows, signals: Floats, factors: Floats | None) -> Fit:
    formulas, unexplained, total = {}, 0.0, 0.0
    for kind, chosen in rows.by_kind().items():
        chosen = chosen[np.isfinite(signals[chosen])]
        if formula := regress(rows.features[chosen], signals[chosen]):
            formulas[kind] = formula
            unexplained += len(chosen) * formula.residual**2
            total += np.sum(signals[chosen] ** 2)
    return Fit(formulas, signals, factors, float(np.sqrt(unexplained / total)) if total else 1.0)


def _rescale_updates(rows: Rows, start: Fit) -> Floats:
    """Fit the updates' factors and offsets and the formulas in turn. Return the new signals."""
    kinds = {kind: chosen for kind, chosen in rows.by_kind().items() if kind in start.formulas}
    solvers = {kind: np.linalg.pinv(rows.features[chosen]) for kind, chosen in kinds.items()}
    is_read = np.isfinite(start.predict(rows))
    signals, previous_error = start.signals, np.inf
    # The rows of kinds with no formula get columns of zeros, so they take no part in a fit.
    columns = np.column_stack([np.zeros(len(rows)), is_read])
    for _ in range(_MOST_ROUNDS):
        for kind, chosen in kinds.items():
            columns[chosen, 0] = rows.features[chosen] @ (solvers[kind] @ signals[chosen])
        weights, residuals, _ = regress_by_group(columns, start.signals, rows.updates)
        usual = np.median(weights[:, 0])
        if usual <= 0:
            break
        factors = np.clip(weights[:, 0] / usual, 1 / _FURTHEST_FACTOR, _FURTHEST_FACTOR)
        signals = (start.signals - weights[:, 1]) / factors
        error = rms(residuals[is_read])
        if error > _STALLED * previous_error:
            break
        previous_error = error
    return np.asarray(signals)


def exact_formula(weights: Floats) -> Formula:
    """A formula that is known without noise."""
    return Formula(weights, np.zeros((N_FEATURES, N_FEATURES)), 0.0, 0.0)


def signs_of_weights(rows: Rows, signals: Floats) -> dict[int, int]:
    """For the nearest rewards and values: 1, −1, or 0 if noise could explain their weight."""
    rewards = [REWARD, REWARD + 1, PREVIOUS_REWARD]
    columns = [*rewards, VALUE, VALUE + 1, PREVIOUS_VALUE, CONSTANT]
    signs = dict.fromkeys(columns, 0)
    # Rewards that are scaled far down show only in the steps that terminate, which have no others.
    terminates = (rows.endings == Ending.TERMINATION) & (rows.distances == 0)
    for chosen, factors in product((terminates, np.ones_like(terminates)), sum_or_mean(rows)):
        formula = regress(rows.features[chosen][:, columns], (signals * factors)[chosen])
        if formula is None:
            continue
        sizes = np.abs(formula.weights)
        floor = max(_SMALLEST_WEIGHT * sizes[: len(rewards)].max(), ROUNDING * sizes.max())
        for column, weight, variance in zip(
            columns, formula.weights, np.diag(formula.spread), strict=True
        ):
            if abs(weight) > max(np.sqrt(variance), floor):
                signs[column] = int(np.sign(weight))
    return signs


def sum_or_mean(rows: Rows) -> tuple[Ints, Ints]:
    """What a loss has divided each row by, if it is a sum and if it is a mean."""
    return np.ones_like(rows.batch_sizes), rows.batch_sizes


def is_same_within(groups: Ints, signals: Floats) -> bool:
    """Whether all the rows of each group have the same signal, in enough rows to be sure."""
    if not len(signals):
        return False
    _, residuals, n_spare = regress_by_group(np.ones((len(signals), 1)), signals, groups)
    return n_spare >= _EQUAL_ROWS and rms(residuals) < SAME * rms(signals)
