"""The last step before an ending that has too few rows for a regression of its own.

A rollout may end only once. But the rest of such a step's formula is known from other endings, so
even one row tells which value it bootstraps from.
"""

import numpy as np

from ....support.arrays import Floats
from ..trace import Ending
from .regression import EXACT, Fit, Formula, rms
from .rows import (
    CONSTANT,
    EARLIER_REWARDS,
    N_FEATURES,
    NEXT_EPISODE_VALUE,
    PREVIOUS_REWARD,
    REWARD,
    VALUE,
    Kind,
    Rows,
)
from .rule import Rule
from .targets import Target

_ROWS_FOR_FACTOR = 5  # that have a formula, to fix their update's own factor and offset
_STANDARD_ERRORS = 4  # by which a candidate must miss to be ruled out
_LEAST_ERROR = 1e-3  # of the signal; weights that were fitted elsewhere are no better than this


def read_rare_endings(rows: Rows, fit: Fit, rule: Rule, unit: float, scale: float) -> list[Target]:
    """The formulas of those last steps, where the rows leave no doubt."""
    bases = [
        formula
        for kind, formula in fit.formulas.items()
        if kind.distance == 0 and kind.ending not in rule.replaced
    ]
    # A row's factor is known only if rows with a formula show it.
    is_read = np.isfinite(fit.predict(rows))
    if fit.factors is None:
        has_factor = np.bincount(rows.updates, is_read)[rows.updates] >= _ROWS_FOR_FACTOR
    else:
        has_factor = np.isin(rows.batch_sizes, rows.batch_sizes[is_read])
    targets = []
    for ending in (Ending.ROLLOUT_END, Ending.TIME_LIMIT):
        kind = Kind(ending, 0)
        chosen = np.flatnonzero(has_factor & (rows.endings == ending) & (rows.distances == 0))
        if kind in fit.formulas or ending in rule.replaced or not bases or not len(chosen):
            continue
        own_value, bootstrap = rule.own_value * unit / scale, rule.gamma * unit / scale
        features, signals = rows.features[chosen], fit.signals[chosen]
        fits = []
        for column in (None, VALUE + 1, VALUE, NEXT_EPISODE_VALUE):
            if column is not None and not features[:, column].any():
                continue
            candidates = [_last_step(base, own_value, column, bootstrap) for base in bases]
            errors = [rms(signals - features @ weights) for weights in candidates]
            fits.append((min(errors), candidates[int(np.argmin(errors))]))
        (error, weights), (next_error, _) = sorted(fits, key=lambda pair: pair[0])[:2]
        usual_error = max(min(base.residual for base in bases), _LEAST_ERROR * rms(signals))
        allowed = _STANDARD_ERRORS * usual_error
        if error > allowed and fit.noise <= EXACT:  # none fits, so show the bootstrap's weight
            weights = _last_step(bases[0], own_value, None, 0.0)
            values = features[:, VALUE + 1]
            weights[VALUE + 1] = values @ (signals - features @ weights) / (values @ values)
        elif error > allowed or len(chosen) * (next_error**2 - error**2) < allowed**2:
            continue
        formula = Formula(weights, np.zeros((N_FEATURES, N_FEATURES)), error, fit.noise)
        targets.append(Target.of(kind, formula, fit, unit, scale))
    return targets


def _last_step(base: Formula, own_value: float, column: int | None, bootstrap: float) -> Floats:
    """The weights of another ending's last step, but with a bootstrap from this column."""
    weights = np.zeros(N_FEATURES)
    shared = [REWARD, PREVIOUS_REWARD, EARLIER_REWARDS, CONSTANT]
    weights[shared], weights[VALUE] = base.weights[shared], own_value
    if column is not None:
        weights[column] += bootstrap
    return weights
