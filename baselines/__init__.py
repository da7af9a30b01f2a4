"""Who scores the agents: suites, the leaderboard, reports, the paper and the command line."""

from .leaderboard.board import Leaderboard, load_leaderboard
from .leaderboard.published import published
from .leaderboard.run import run_leaderboard

__all__ = ["Leaderboard", "load_leaderboard", "published", "run_leaderboard"]
