"""The agent `bellman`: the optimal policy."""

from kobold_gym import Briefing, Policy


class Bellman:
    """Plays the optimal policy. It scores 1 unless the task has `noise` or `hidden`."""

    knows = "oracle"
    seedless = True

    def fit(self, briefing: Briefing) -> Policy:
        return briefing.solution
