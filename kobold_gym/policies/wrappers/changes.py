"""The changes of observations and rewards that can be read off a trial, and then repeated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...states import state_spins
from ...support.arrays import Array, Floats, Ints, joined
from ..outputs import PolicyError
from .trial import Trial, flattened

# Several roundings to float32, as a share of the largest number.
_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Rearrangement:
    """A wrapper's observation, in which each number is a rescaled number of the one inside.

    Two values always lie on a line, so where the trial showed no more than `two_values`, as it does
    for a spin, nothing is known of a third. Elsewhere they are NaN.
    """

    wrapper: str
    sources: Ints
    scales: Floats
    shifts: Floats
    two_values: Floats
    example: Any  # a batch, for its shapes and types

    def __call__(self, observations: Any) -> Any:
        numbers = flattened(observations)
        gaps = np.abs(numbers[:, None] - self.two_values).min(axis=1)
        if (gaps > _TOLERANCE * np.abs(self.two_values).max(axis=0)).any():
            raise PolicyError(
                f"this model plays through {self.wrapper}, which was never given observations like "
                "these. Score it with the Ising model and the hidden= of its own environment, or "
                "pass a function that makes the same change and calls the model"
            )
        return _shaped_like(self.example, numbers[:, self.sources] * self.scales + self.shifts)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Rearrangement)
            and np.array_equal(self.sources, other.sources)
            and _agree(np.r_[self.scales, self.shifts], np.r_[other.scales, other.shifts])
        )


def _shaped_like(example: Any, rows: Array) -> Any:
    """The reverse of `flattened`."""
    if isinstance(example, dict):
        parts = {}
        for name in sorted(example):
            width = flattened(example[name]).shape[1]
            parts[name], rows = _shaped_like(example[name], rows[:, :width]), rows[:, width:]
        return parts
    if example.dtype.kind != "f":
        rows = rows.round()
    return np.asarray(rows.reshape(-1, *example.shape[1:]), example.dtype)


def _agree(first: Any, second: Any) -> bool:
    """Whether two arrays, or two dicts of arrays, hold the same numbers up to rounding."""
    if isinstance(first, dict) and isinstance(second, dict):
        return set(first) == set(second) and all(_agree(first[k], second[k]) for k in first)
    if isinstance(first, dict) or isinstance(second, dict) or first.shape != second.shape:
        return False
    if first.dtype.kind != "f":
        return bool((first == second).all())
    return bool((np.abs(first - second) <= _TOLERANCE * np.abs(first).max(axis=0)).all())


def keeps_observations(trial: Trial) -> bool:
    """Whether the wrapper passed on every observation, up to its type."""
    return _agree(joined(trial.inside.observations), joined(trial.outside.observations))


def spins_in(observations: Any, n_spins: int) -> Any:
    """The spins in a batch of `graph` or `index` observations. Any other batch is unchanged."""
    if isinstance(observations, dict):
        return observations["spins"]
    if observations.ndim == 1:
        return state_spins(observations, n_spins).astype(np.float32)
    return observations


def given_spins(trial: Trial, n_spins: int) -> Trial | None:
    """The trial as if the game had given spins, if the wrapper passed on nothing but the spins."""
    given = joined(trial.inside.observations)
    spins = spins_in(given, n_spins)
    if spins is given or isinstance(trial.outside.observations[0], dict):
        return None
    plain = replace(trial, inside=replace(trial.inside, observations=[spins]))
    return plain if rearrangement(plain, "") else None


def rearrangement(trial: Trial, wrapper: str) -> Rearrangement | None:
    """The reordering and rescaling that gave every observation of a trial, if there is one."""
    given, shown = joined(trial.inside.observations), joined(trial.outside.observations)
    if not isinstance(given, dict) and given.ndim == 1:
        return None
    inside, outside = flattened(given).astype(float), flattened(shown).astype(float)
    example, width = _shaped_like(shown, outside[:1].copy()), inside.shape[1]
    if _agree(inside, outside):  # only the shape has changed, so any other value will pass too
        unlimited = np.full((2, width), np.nan)
        sources = np.arange(width)
        return Rearrangement(wrapper, sources, np.ones(width), np.zeros(width), unlimited, example)

    varying = np.flatnonzero(np.ptp(inside, axis=0))
    following = np.flatnonzero(np.ptp(outside, axis=0))
    # Only a constant, such as a hidden spin or a coupling, accounts for a constant.
    if not varying.size or outside.shape[1] - len(following) > width - len(varying):
        return None
    centred = inside[:, varying] - inside[:, varying].mean(axis=0)
    squares = (centred**2).sum(axis=0)[:, None]
    slopes = centred.T @ (outside[:, following] - outside[:, following].mean(axis=0)) / squares
    best = (slopes**2 * squares).argmax(axis=0)  # the number inside that explains the most
    sources, scales = np.zeros(outside.shape[1], np.int64), np.zeros(outside.shape[1])
    sources[following] = varying[best]
    scales[following] = slopes[best, np.arange(len(best))]
    shifts = (outside - inside[:, sources] * scales).mean(axis=0)
    if not _agree(outside, inside[:, sources] * scales + shifts):
        return None
    ends = np.array([inside.min(axis=0), inside.max(axis=0)])
    two_values = np.where(((inside == ends[0]) | (inside == ends[1])).all(axis=0), ends, np.nan)
    return Rearrangement(wrapper, sources, scales, shifts, two_values, example)


def reward_scale(trial: Trial) -> float | None:
    """The positive number by which the wrapper multiplied every reward, if there is one."""
    inside, outside = np.array(trial.inside.rewards), np.array(trial.outside.rewards)
    if _agree(inside, outside):
        return 1.0
    scale = float(inside @ outside / (inside @ inside)) if inside.any() else 0.0
    return scale if scale > 0 and _agree(outside, scale * inside) else None
