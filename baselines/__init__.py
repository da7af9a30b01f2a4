"""Who scores the agents: suites, the leaderboard, reports, the paper and the command line."""

from .board import Leaderboard, load_leaderboard
from .leaderboard import run_leaderboard

__all__ = ["Leaderboard", "load_leaderboard", "run_leaderboard"]
