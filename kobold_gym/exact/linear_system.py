"""The linear system `x = source + Λx` on the hypercube, where `Λ` jumps to neighbouring states."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..kernels import linear
from ..support.arrays import Array, Floats
from ..support.packed import COARSE_UNIT, FINE_UNIT, PackedRows
from ..support.threads import ThreadPool

# No residual is trusted below this share of the solution's size.
RESIDUAL_FLOOR = 2.0**-50
_ROUNDS, _STEPS = 12, 60
_PIECE = 1 << 18


class InexactError(ValueError):
    """A figure cannot be found exactly in this game."""


def largest(vector: Array) -> float:
    """The largest magnitude, or NaN if there is one, found with no temporary array."""
    return float(np.maximum(vector.max(), -vector.min()))


def total(vector: Array) -> float:
    """The sum of the magnitudes."""
    return float(np.abs(vector).sum())


@dataclass(frozen=True)
class LinearSystem:
    """Row `s` of `jumps` holds `Λ` from state `s` across each spin.

    The vectors may hold only the states whose last spin is up, if the others mirror them.
    """

    n_spins: int
    jumps: Floats | PackedRows
    pool: ThreadPool

    def solve(
        self, source: Floats, aim: float, norm: Callable[[Array], float] = largest
    ) -> tuple[Floats, float]:
        """A solution and a bound on its residual's `norm`, refined to `aim` if it can be."""
        # A packed table is short of memory. Each round then gains fewer digits, in float32.
        kind, finest = (np.float32, 1e-5) if isinstance(self.jumps, PackedRows) else (float, 1e-14)
        solution, residuals = np.zeros(len(source)), source
        first = miss = norm(source)
        for _ in range(_ROUNDS):
            if miss <= max(aim, RESIDUAL_FLOOR * norm(solution)):
                break
            self.pool.report("solving", float(np.clip(np.log(miss / first) / -28, 0, 1)))
            scaled = np.divide(residuals, miss, out=np.empty(len(source), kind))
            del residuals
            trial = self._bicgstab(scaled, max(finest, 0.2 * aim / miss)).astype(float, copy=False)
            del scaled
            linear.combine(miss, trial, 1.0, solution)
            if not norm(residuals := self._residuals(source, trial)) < miss:
                trial[:] = solution
                for _ in range(_STEPS):  # Gauss-Seidel cannot break down
                    self._sweep(1.0, source, trial)
                del residuals
                residuals = self._residuals(source, trial)
            solution, miss = trial, norm(residuals)
        return solution, miss + RESIDUAL_FLOOR * norm(solution)

    def _bicgstab(self, residual: Array, tolerance: float) -> Array:
        """Van der Vorst's method, preconditioned by Gauss-Seidel. It overwrites `residual`.

        SciPy's version holds twice as many vectors, which is too many at 26 spins.
        """
        combine, dot = linear.combine, linear.dot

        def apply(vector: Array, out: Array) -> None:
            out[:] = vector
            self._sweep(0.0, vector, out)
            combine(-1.0, out, 1.0, vector)

        shadow = np.zeros_like(residual)
        self._sweep(1.0, residual, shadow)
        residual[:] = shadow
        direction, step = shadow.copy(), np.zeros_like(residual)
        along, across = np.empty_like(residual), np.empty_like(residual)
        rho = dot(shadow, residual)
        enough = tolerance**2 * rho
        for _ in range(_STEPS):
            apply(direction, along)
            if not (slope := dot(shadow, along)):
                break
            alpha = rho / slope
            combine(1.0, step, alpha, direction)
            combine(1.0, residual, -alpha, along)
            if not dot(residual, residual) > enough:
                break
            apply(residual, across)
            omega = dot(across, residual) / (dot(across, across) or np.inf)
            combine(1.0, step, omega, residual)
            combine(1.0, residual, -omega, across)
            before, rho = rho, dot(shadow, residual)
            if not (dot(residual, residual) > enough and rho and omega):
                break
            combine(1.0, direction, -omega, along)
            combine(rho / before * alpha / omega, direction, 1.0, residual)
        return step

    def _parts(self) -> list[tuple[Array, float]]:
        """`Λ` as a sum of arrays times their units, the largest first."""
        if isinstance(self.jumps, PackedRows):
            return [(self.jumps.coarse, COARSE_UNIT), (self.jumps.fine, FINE_UNIT)]
        return [(self.jumps, 1.0)]

    def _sweep(self, weight: float, source: Array, x: Array) -> None:
        arguments = self.n_spins, *self._parts()[0], weight, source, x, x
        self.pool.run(None, linear.relax, len(x), _PIECE, *arguments, in_order=True)

    def _residuals(self, source: Floats, x: Floats) -> Floats:
        residuals = source.copy()
        for part in self._parts():
            arguments = self.n_spins, *part, 1.0, residuals, x, residuals
            self.pool.run(None, linear.relax, len(x), _PIECE, *arguments)
        residuals -= x
        return residuals
