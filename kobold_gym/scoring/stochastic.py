"""The value of a stochastic policy, with a proof of its accuracy or a refusal."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph, linalg
from threadpoolctl import threadpool_limits

from ..game import Game
from ..kernels import linear
from ..kernels.landscape import Landscape
from ..model import ROUNDING, bare_energies
from ..states import state_spins
from ..support.arrays import Array, Floats
from ..support.machine import require_memory
from ..support.threads import ThreadPool

MAX_ELIMINATED_SPINS = 12
# Errors as shares of the largest energy change: where iteration stops, and what it may return.
_AIM, _ACCEPT = 1e-11, 1e-9
_RESIDUAL_FLOOR = 2.0**-50
_ROUNDS, _STEPS = 12, 60
_PIECE = 1 << 18


class InexactError(ValueError):
    """A policy's value cannot be found exactly in this game."""


def stochastic_values(
    game: Game, land: Landscape, table: Floats, pool: ThreadPool
) -> tuple[Floats, float]:
    """`V` for a table of action probabilities, which is overwritten, and a bound on its error."""
    model = game.model
    if game.gamma == 1 and game.temperature > 0 and _is_blind(table):
        energies = _energies(game)
        with np.errstate(over="ignore"):
            weights = np.exp(-energies / game.temperature)
        return energies - np.average(energies, weights=weights), ROUNDING * model.energy_scale

    small = game.n_spins <= MAX_ELIMINATED_SPINS
    closed_classes = _count_closed_classes(game, table) if small and game.gamma == 1 else 0
    mirrored = land.mirrored and not small and _is_mirrored(table)
    size = len(table) >> mirrored
    table, rewards, stays = table[:size], np.empty(size), np.empty(size)
    leaks, underflows = zip(
        *pool.run(
            "transitions", linear.sum_out_refusals, size, _PIECE, land, table, rewards, stays
        ),
        strict=True,
    )
    if game.gamma == 1 and any(underflows):
        raise _refusal(game, "its rarest moves are too rare for floating point")
    system, leak = _System(table, pool), min(leaks)

    # The error is at most the residual times the expected discounted number of flips.
    if leak > _RESIDUAL_FLOOR / _ACCEPT:
        flips = 1 / leak
    else:
        flips = np.inf if small else system.most_flips()
    if np.isfinite(flips):
        values, residual = system.solve(rewards, _AIM * model.flip_scale / flips)
        if residual * flips <= _ACCEPT * model.flip_scale:
            return np.append(values, values[::-1]) if mirrored else values, residual * flips
    if not small:
        raise _refusal(game, f"past {MAX_ELIMINATED_SPINS} spins its error cannot be bounded")
    return _eliminate(game, table, stays, closed_classes, pool), ROUNDING * model.energy_scale


def _refusal(game: Game, cause: str) -> InexactError:
    return InexactError(
        f"this stochastic policy cannot be valued exactly at gamma = {game.gamma}: {cause}. "
        "Use a smaller gamma or a deterministic policy, or simulate with kobold_gym.estimate"
    )


def _is_blind(table: Floats) -> bool:
    """Whether the policy ignores the state and tries every spin, so that Boltzmann's law holds."""
    first = table[0]
    return bool(first[:-1].all()) and all(
        (table[start : start + _PIECE] == first).all() for start in range(0, len(table), _PIECE)
    )


def _is_mirrored(table: Floats) -> bool:
    """Whether the policy plays `s` and `−s` alike."""
    parts = (slice(start, start + 4096) for start in range(0, len(table) // 2, 4096))
    return all(np.array_equal(table[part], table[::-1][part]) for part in parts)


def _energies(game: Game) -> Floats:
    """`E − E_ground` for every state."""
    model, n = game.model, game.n_spins
    pieces = np.arange(1 << n).reshape(-1, min(1 << n, 1 << 15))
    energies = np.concatenate([bare_energies(model, state_spins(p, n)) for p in pieces])
    energies -= energies.min()
    energies[energies <= ROUNDING * model.energy_scale] = 0.0
    return energies


@dataclass
class _System:
    """`x = source + Λx`."""

    jumps: Floats
    pool: ThreadPool

    def solve(self, source: Floats, aim: float) -> tuple[Floats, float]:
        """Refine a solution until its residual is down to `aim` or stops falling."""
        size = len(source)
        nothing = np.zeros(size)
        preconditioned = linalg.LinearOperator(
            (size, size), lambda x: x - self._sweep(nothing, x.ravel().copy()), dtype=np.float64
        )
        solution, residuals = nothing, source
        largest = float(np.abs(source).max())
        for _ in range(_ROUNDS):
            if largest <= max(aim, _RESIDUAL_FLOOR * np.abs(solution).max()):
                break
            self.pool.report("solving", min(1.0, np.log(largest / np.abs(source).max()) / -28))
            scaled = residuals / largest  # SciPy's tests for breakdown are absolute
            with threadpool_limits(1), np.errstate(all="ignore"):  # the same sums on any machine
                step, _ = linalg.bicgstab(
                    preconditioned,
                    self._sweep(scaled, nothing.copy()),
                    rtol=max(1e-14, 0.2 * aim / largest),
                    maxiter=_STEPS,
                )
                trial = solution + largest * step
                trial_residuals = self._residuals(source, trial)
            if not np.abs(trial_residuals).max() < largest:  # Gauss-Seidel cannot break down
                trial = solution.copy()
                for _ in range(_STEPS):
                    self._sweep(source, trial)
                trial_residuals = self._residuals(source, trial)
            solution, residuals = trial, trial_residuals
            largest = float(np.abs(residuals).max())
        return solution, largest + _RESIDUAL_FLOOR * float(np.abs(solution).max())

    def most_flips(self) -> float:
        """A bound on the expected number of flips, for a policy that comes to rest."""
        if (self.jumps[:, :-1].sum(axis=1) > 0.999).all():
            return np.inf
        flips, residual = self.solve(np.ones(len(self.jumps)), 0.25)
        return 2 * float(flips.max()) if residual <= 0.5 else np.inf

    def _sweep(self, source: Floats, x: Floats) -> Floats:
        self.pool.run(None, linear.relax, len(x), _PIECE, self.jumps, source, x, x, in_order=True)
        return x

    def _residuals(self, source: Floats, x: Floats) -> Floats:
        backup = np.empty_like(x)
        self.pool.run(None, linear.relax, len(x), _PIECE, self.jumps, source, x, backup)
        return backup - x


def _neighbours(n_spins: int) -> Array:
    return np.arange(1 << n_spins)[:, None] ^ (1 << np.arange(n_spins))


def _count_closed_classes(game: Game, table: Floats) -> int:
    """How many sets of states the policy can never leave, whatever underflows."""
    possible = table[:, :-1] > 0
    if game.temperature == 0:
        possible &= game.model.energy_changes(state_spins(np.arange(len(table)), game.n_spins)) <= 0
    starts, ends = np.nonzero(possible)[0], _neighbours(game.n_spins)[possible]
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(table),) * 2)
    count, classes = csgraph.connected_components(graph.tocsr(), connection="strong")
    return int(count - len(set(classes[starts][classes[starts] != classes[ends]])))


def _eliminate(
    game: Game, jumps: Floats, stays: Floats, closed_classes: int, pool: ThreadPool
) -> Floats:
    """Solve for `U = E − γV` directly. It takes the cube of the number of states."""
    size, impatience = len(jumps), 1 - game.gamma
    require_memory(8 * size * size, f"Evaluating this policy at gamma = {game.gamma}")
    energies = _energies(game)
    # States of even parity have no jumps among themselves, so removing them first is cheap.
    place = np.argsort(np.argsort(np.bitwise_count(np.arange(size)) % 2, kind="stable"))
    chain, exits = np.zeros((size, size + 4)), np.empty(size)
    chain[place[:, None], place[_neighbours(game.n_spins)]] = jumps[:, :-1]
    chain[place, size + 2] = stays
    chain[place, size + 3] = stays * (energies / (game.model.energy_scale or 1.0))
    pool.run("eliminating", linear.eliminate, size, 64, chain, impatience, exits, in_order=True)
    if game.gamma == 1 and not (
        np.count_nonzero(exits < linear.FAINT) == np.count_nonzero(exits == 0) == closed_classes
        and chain[:, size + 2].max() < 1 / linear.FAINT
    ):
        raise _refusal(game, "its rarest paths are too rare for floating point")
    averages = chain[:, size + 1] + impatience * chain[:, size + 3]
    for state in range(size - 2, -1, -1):
        averages[state] += (chain[state, state + 1 : size] * averages[state + 1 :]).sum()
    if not np.isfinite(averages).all():
        raise _refusal(game, "its rarest paths are too rare for floating point")
    return np.asarray((energies - game.model.energy_scale * averages[place]) / game.gamma)
