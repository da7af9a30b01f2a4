"""The energy against time, without sampling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..game import Game
from ..support.arrays import Floats, frozen
from ..support.checks import whole_number
from .all_states import flip_changes, require_room, state_energies, table_or_optimum
from .master import distributions, starting_distribution


@dataclass(frozen=True, eq=False)
class EnergyCurve:
    """What `energy_curve` returns. Entry `t` of an array is after `t` steps.

    Attributes:
        mean: The mean energy over all episodes.
        spread: The standard deviation between episodes. It is no error bar: the mean is exact.
        ground_energy: The model's lowest energy.
    """

    mean: Floats
    spread: Floats
    ground_energy: float


def energy_curve(
    game: Game,
    policy: Any = None,
    *,
    steps: int = 100,
    start: ArrayLike | None = None,
    observation: str | None = None,
    deterministic: bool = True,
) -> EnergyCurve:
    """The exact mean and spread of the energy at each step, from the master equation.

    Args:
        game: The game.
        policy: Any policy that `evaluate` takes; by default the optimum.
        steps: How many steps to follow.
        start: One state's spins, or a probability for each state index; by default uniform.
        observation: As for `evaluate`.
        deterministic: As for `evaluate`.
    """
    require_room(game, "The exact energy curve", per_state=96, per_flip=48)
    steps, first = whole_number(steps, "steps", least=0), starting_distribution(game, start)
    table = table_or_optimum(game, policy, observation, deterministic)
    attempts = table[:, :-1] if table.ndim == 2 else table[:, None] == np.arange(game.n_spins)
    rates = attempts * game.acceptance_probability(flip_changes(game))
    energies, offset = state_energies(game), game.model.offset
    means, variances = [], []
    for chances in distributions(first, rates, steps):
        means.append(np.sum(chances * energies))
        variances.append(np.sum(chances * (energies - means[-1]) ** 2))
    return EnergyCurve(
        frozen(np.array(means) + offset), frozen(np.sqrt(variances)), float(energies.min()) + offset
    )
