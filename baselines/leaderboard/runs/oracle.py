"""The optimum that a run is scored against, where it is worth the wait."""

from functools import lru_cache

import kobold_gym as kg
from kobold_gym.exact.solve import oracle_size

# Each run solves its game for itself, on one core. These sizes take about a minute there.
_MOST_STATES = {"table": 1 << 28, "classes": 50_000_000}


@lru_cache(maxsize=256)
def oracle_memory(game: kg.Game) -> int | None:
    """The bytes that solving a game takes, or None if a leaderboard should not wait for it."""
    size = oracle_size(game)
    return size.memory if size.states <= _MOST_STATES[size.method] else None
