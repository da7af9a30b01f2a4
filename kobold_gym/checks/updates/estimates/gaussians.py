"""How a Gaussian policy's mean and samples are related to its layer and to the actions.

Only the first number of an action is used.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ....support.arrays import Array, Floats
from ..trace import Environment
from .regression import correlation, fit_by_kind
from .rows import PREVIOUS_REWARD, REWARD, VALUE, Rows

_SMALLEST_DEVIATION = 0.2  # of the median; dividing by a smaller score would magnify the rounding
_STANDARD_ERRORS = 4  # by which another column than the first must follow the rewards
_BELOW_ONE = 1 - 1e-7  # the largest tanh in single precision


@dataclass(frozen=True)
class Gaussian:
    """One guess at that relation."""

    column: int  # of the layer, which gives the mean
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of the mean, with respect to the layer's output
    sample: Callable[[Floats], Floats]  # from the action that the environment received
    std: Callable[[Floats], Floats] = np.ones_like  # from the state's value, up to a factor

    def deviations(self, rows: Rows) -> Floats:
        """a − μ."""
        return self.sample(rows.actions) - self.mean(rows.outputs[:, self.column])

    def signals(self, rows: Rows) -> Floats:
        """The gradients over the score ∂ log π(a) / ∂ output, up to a factor that all share."""
        variances = self.std(rows.features[:, VALUE]) ** 2
        scores = self.deviations(rows) * self.slope(rows.outputs[:, self.column]) / variances
        return np.asarray(-rows.gradients[:, self.column] / scores)

    def with_known_score(self, rows: Rows) -> Rows:
        """The rows in which the score is known, and is not too small to divide by."""
        sizes = np.abs(self.deviations(rows))
        smallest = _SMALLEST_DEVIATION * np.median(sizes) if len(rows) else 0.0
        return rows.where((sizes > smallest) & ~is_at_bound(rows.actions))


def is_at_bound(actions: Floats) -> Array:
    """Whether each action was clipped. A Gaussian gives no other number twice."""
    is_clipped = np.zeros(len(actions), np.bool_)
    for bound in (actions.min(initial=np.inf), actions.max(initial=-np.inf)):
        if np.count_nonzero(actions == bound) > 1:
            is_clipped |= actions == bound
    return is_clipped


def best_gaussian(rows: Rows, environment: Environment) -> Gaussian:
    """The guess that leaves the least unexplained."""

    def noise(guess: Gaussian) -> float:
        known = guess.with_known_score(rows)
        return fit_by_kind(known, guess.signals(known)).noise

    best = min(_guesses(_column_of_mean(rows, environment), environment), key=noise)
    if environment.action_size > 1:
        return best
    # A layer that gives one action's σ looks like a critic, so it has answered with the value.
    return min((replace(best, std=std) for std in (np.ones_like, np.exp, _softplus)), key=noise)


def _column_of_mean(rows: Rows, environment: Environment) -> int:
    """In a layer that gives σ too, only the mean's gradient changes its sign with the action."""
    size = environment.action_size
    if rows.gradients.shape[1] != 2 * size or not len(rows):
        return 0
    deviations, best, clearest = rows.actions - np.median(rows.actions), 0, float(_STANDARD_ERRORS)
    for column in (0, 1, size):  # first, in pairs with σ, or after all the σs
        for feature in (REWARD, PREVIOUS_REWARD, VALUE):
            signs = np.sign(rows.gradients[:, column] * deviations)
            z_score = abs(correlation(signs, rows.features[:, feature])) * np.sqrt(len(rows))
            if z_score > clearest:
                best, clearest = column, z_score
    return best


def _guesses(column: int, environment: Environment) -> list[Gaussian]:
    """The usual ways to fit a Gaussian to the bounds of the actions."""
    low, high = environment.low, environment.high
    centre, radius = ((low + high) / 2, (high - low) / 2) if np.isfinite(high - low) else (0.0, 1.0)

    def unchanged(numbers: Floats) -> Floats:
        return numbers

    def rescaled(actions: Floats) -> Floats:
        return (actions - centre) / radius

    def unsquashed(actions: Floats) -> Floats:
        return np.arctanh(np.clip(rescaled(actions), -_BELOW_ONE, _BELOW_ONE))

    def tanh_slope(outputs: Floats) -> Floats:
        return 1 - np.tanh(outputs) ** 2

    return [
        Gaussian(column, unchanged, np.ones_like, unchanged),
        Gaussian(column, unchanged, np.ones_like, rescaled),
        Gaussian(column, unchanged, np.ones_like, unsquashed),
        Gaussian(column, np.tanh, tanh_slope, unchanged),
        Gaussian(column, np.tanh, tanh_slope, rescaled),
    ]


def _softplus(outputs: Floats) -> Floats:
    return np.logaddexp(0, outputs)
