"""Random Monte Carlo: the baseline that physics already has."""

import numpy as np

from kobold_gym import Briefing, Policy


class Metropolis:
    """Proposes a spin chosen uniformly, and never waits. The game's own rule accepts or refuses."""

    knows = "samples"
    seedless = True

    def fit(self, briefing: Briefing) -> Policy:
        n = briefing.n_spins
        chances = np.append(np.full(n, 1 / n), 0.0)
        return lambda spins: np.broadcast_to(chances, (len(spins), n + 1))
