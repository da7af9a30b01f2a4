"""The exact optimum."""

from kobold_gym import Briefing, Policy


class Bellman:
    """Plays the oracle's policy. Its score is 1 unless its view of the spins is faulty."""

    knows = "oracle"
    seedless = True

    def fit(self, briefing: Briefing) -> Policy:
        return briefing.solution
