"""Reading a λ-return that each update shifts and scales in its own way.

If an update is one episode, and its returns are standardised, then the update's own factor and
offset leave too little for a formula of each kind. A λ-return has few enough parameters to be read
even so. The same fit reads a critic whose values are normalised.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....support.arrays import Floats
from ..trace import Ending
from .regression import Fit, exact_formula, regress_by_group, rms
from .rows import N_FEATURES, REWARD, VALUE, WINDOW, Kind, Rows

_EXACT = 3e-4  # stricter than for a fit by kind, because each update has up to four parameters
_BASELINE = 10 * _EXACT  # the least weight of a value, beside the rewards, that is no rounding
_SPARE_ROWS = 40  # beyond those parameters, so that an exact fit is no accident
_MOST_TRIALS = 12  # of the parameters; a return of the right form is fitted in fewer
_NORMALISED = 1.25  # later values outweigh the state's own by more than a wrong γ could make them
_USUAL_GAMMA, _USUAL_LAMBDA = 0.95, 0.8  # where the search starts


@dataclass(frozen=True)
class _Return:
    """A λ-return. `bootstraps` is 1 for an ending at which it bootstraps, and 0 for another."""

    gamma: float
    gae_lambda: float = 1.0
    bootstraps: tuple[float, ...] = (0.0, 0.0, 0.0)  # by `Ending`
    reward_scale: float = 1.0

    def weights(self, kind: Kind) -> Floats:
        """The weights of the return less the state's own value."""
        weights = np.zeros(N_FEATURES)
        trace = (self.gamma * self.gae_lambda) ** np.arange(kind.distance + 1)
        on_values = trace * self.gamma * (1 - self.gae_lambda)
        on_values[-1] = trace[-1] * self.gamma * self.bootstraps[kind.ending]
        weights[REWARD : REWARD + len(trace)] = self.reward_scale * trace
        weights[VALUE + 1 : VALUE + 1 + len(trace)] = on_values
        weights[VALUE] = -1
        return weights


@dataclass(frozen=True)
class _Form:
    """A family of returns.

    Attributes:
        build: Makes a return from its free parameters.
        start: Those parameters' first values.
        parts: The sets of features that each update scales separately.
        anchor: If the values have a scale of their own, only a bootstrap can tell γ from λ. This is
            the ending that is taken to have one.
    """

    build: Callable[..., _Return]
    start: tuple[float, ...]
    parts: tuple[slice, ...]
    anchor: Ending | None = None


def _any_return(gamma: float, gae_lambda: float, scale: float, *bootstraps: float) -> _Return:
    return _Return(gamma, gae_lambda, bootstraps, scale)


def _anchored(anchor: Ending) -> _Form:
    def build(gamma: float, gae_lambda: float, *others: float) -> _Return:
        return _Return(gamma, gae_lambda, (*others[:anchor], 1.0, *others[anchor:]))

    return _Form(
        build,
        (_USUAL_GAMMA, _USUAL_LAMBDA, 0.5, 0.5),
        (_REWARDS, _LATER_VALUES, _OWN_VALUE),
        anchor,
    )


_REWARDS = slice(REWARD, REWARD + WINDOW)
_OWN_VALUE, _LATER_VALUES = slice(VALUE, VALUE + 1), slice(VALUE + 1, VALUE + 1 + WINDOW)
_FORMS = (
    _Form(_Return, (_USUAL_GAMMA,), (_REWARDS, _OWN_VALUE)),  # standardised Monte Carlo returns
    # standardised advantages
    _Form(_any_return, (_USUAL_GAMMA, _USUAL_LAMBDA, 1.0, 1.0, 0.0, 1.0), (slice(None),)),
    _anchored(Ending.TIME_LIMIT),  # normalised values
    _anchored(Ending.ROLLOUT_END),
)


def fit_standardised(rows: Rows, signals: Floats) -> Fit | None:
    """The formulas of a λ-return that explains the signals exactly, or None if there is none."""
    size = rms(regress_by_group(np.ones((len(rows), 1)), signals, rows.updates)[1])
    if size <= _EXACT * rms(signals):  # each update's offset alone would explain them
        return None
    for form in _FORMS:
        if fit := _fit_form(form, rows, signals / size):
            return fit
    return None


def _fit_form(form: _Form, rows: Rows, signals: Floats) -> Fit | None:
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    kinds = rows.by_kind()

    def regress(parameters: Floats) -> tuple[Floats, Floats, int]:
        candidate, terms = form.build(*parameters), np.zeros_like(rows.features)
        for kind, chosen in kinds.items():
            terms[chosen] = rows.features[chosen] * candidate.weights(kind)
        columns = [terms[:, part].sum(axis=1) for part in form.parts]
        design = np.column_stack([*columns, np.ones(len(rows))])
        return regress_by_group(design, signals, rows.updates)

    best = least_squares(lambda x: regress(x)[1], form.start, max_nfev=_MOST_TRIALS, diff_step=1e-6)
    factors, residuals, n_spare = regress(best.x)
    if n_spare < _SPARE_ROWS or np.sqrt(np.sum(residuals**2) / n_spare) > _EXACT:
        return None
    if form.anchor is not None and not _has_normalised_values(factors):
        return None
    found, sign = form.build(*best.x), np.sign(np.median(factors[:, 0]))
    # An update of one or two rows fits any formula, so it shows nothing of its kinds.
    is_shown = np.bincount(rows.updates)[rows.updates] > len(form.parts) + 1
    sizes = np.median(np.abs(factors[is_shown]), axis=0)
    has_baseline = len(form.parts) == 1 or sizes[-2] > _BASELINE * sizes[0]
    formulas = {}
    for kind, chosen in kinds.items():
        if is_shown[chosen].any():
            weights = sign * found.weights(kind)
            if not has_baseline:
                weights[VALUE] = 0
            formulas[kind] = exact_formula(weights)
    if form.anchor is not None and Kind(form.anchor, 0) not in formulas:
        return None
    if not 0 < found.gamma <= 1 + _EXACT:
        return None
    return Fit(formulas, np.full(len(rows), np.nan), None, 0.0)


def _has_normalised_values(factors: Floats) -> bool:
    later, own = factors[:, 1], factors[:, 2]
    if np.median(later * factors[:, 0]) <= 0:
        return False
    ratios = np.abs(later) / np.maximum(np.abs(own), 1e-12)
    return bool(ratios.max() > _NORMALISED)
