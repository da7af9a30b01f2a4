"""A batch of episodes, played step by step."""

from typing import Any

import numpy as np

from ..envs.batch import KoboldVectorEnv
from ..exact.solution import Solution
from ..policies.outputs import Policy, checked_output, draw_actions, one_hot
from ..support.arrays import Array, Floats, Ints
from ..support.threads import Progress
from .episodes import Episodes, PolicyCache, chosen_changes

_STEPS_PER_REPORT = 16


class _Regrets:
    """Each episode's `Σ_t γ^t (V*(s_t) − Q*(s_t, a_t))`, whose mean is the policy's regret.

    Unlike a return, it has no spread when the policy is optimal.
    """

    def __init__(self, optimum: Solution, starts: Array) -> None:
        self._optimum, self._changes_of = optimum, chosen_changes(optimum.game.model)
        self._discount = 1.0
        self._best: Floats = optimum.value(starts)
        self.sums = np.zeros(len(starts))

    def add(self, spins: Array, actions: Ints, accepted: Array) -> None:
        """Count one step from `spins`."""
        game = self._optimum.game
        losses = (1 - game.gamma) * self._best
        trying = np.flatnonzero(actions < game.n_spins)
        if trying.size:
            next_spins, flips = spins[trying], actions[trying]
            changes = self._changes_of(next_spins, flips)
            next_spins[np.arange(len(flips)), flips] *= -1
            next_best = self._optimum.value(next_spins)
            gains = game.gamma * (next_best - self._best[trying]) - changes
            losses[trying] -= game.acceptance_probability(changes) * gains
            self._best[trying] = np.where(accepted[trying], next_best, self._best[trying])
        self.sums += self._discount * np.maximum(losses, 0.0)
        self._discount *= game.gamma

    def rest(self) -> None:
        """Count all later steps, in which every episode waits."""
        self.sums += self._discount * self._best


def simulate(
    envs: KoboldVectorEnv,
    obs: Any,
    policy: Policy | PolicyCache,
    steps: int,
    random: np.random.Generator,
    optimum: Solution | None,
    progress: Progress,
) -> Episodes:
    """Play `steps` steps of a batch that has just been reset, and has shown `obs`."""
    n, size, spins = envs.game.n_spins, envs.num_envs, envs.spins
    regrets = None if optimum is None else _Regrets(optimum, spins)
    energies = envs.game.model.energy(spins)
    best_energy, best_state = energies.min(), spins[energies.argmin()].copy()
    outputs, moved = np.zeros(size, np.int64), np.arange(size)
    for step in range(steps):
        if step % _STEPS_PER_REPORT == 0:
            progress("simulating", step / steps)
        if isinstance(policy, PolicyCache):
            outputs = _updated(outputs, moved, policy.outputs(spins[moved]), n)
        else:
            outputs = checked_output(policy(obs), n, size)
        actions = draw_actions(outputs, random)
        obs, _, _, _, info = envs.step(actions)
        if regrets is not None:
            regrets.add(spins, actions, info["accepted"])
        moved, energies = np.flatnonzero(info["accepted"]), info["energy"]
        spins[moved, actions[moved]] *= -1
        if energies.min() < best_energy:
            best_energy, best_state = energies.min(), spins[energies.argmin()].copy()
        if isinstance(policy, PolicyCache) and outputs.ndim == 1 and (outputs == n).all():
            if regrets is not None:
                regrets.rest()
            break
    regret_sums = None if regrets is None else regrets.sums
    return Episodes(info["discounted_return"], regret_sums, energies, best_state)


def _updated(outputs: Array, episodes: Ints, fresh: Array, n_spins: int) -> Array:
    """`outputs` with those of some episodes replaced. Actions give way to probabilities."""
    if fresh.ndim > outputs.ndim:
        outputs = one_hot(outputs, n_spins)
    outputs[episodes] = one_hot(fresh, n_spins) if fresh.ndim < outputs.ndim else fresh
    return outputs
