"""The leaderboard: train and score agents on suites of tasks, and open the published results."""

from typing import TYPE_CHECKING

from kobold_gym.support.imports import on_first_use

if TYPE_CHECKING:
    from .leaderboard.published import published
    from .leaderboard.report.board import Leaderboard, load_leaderboard
    from .leaderboard.run import run_leaderboard
    from .leaderboard.stats.comparison import Comparison

__all__ = ["Comparison", "Leaderboard", "load_leaderboard", "published", "run_leaderboard"]

# The commands lie in this package too, and `kobold check` needs none of these, which load numba.
_ON_FIRST_USE = {
    "Comparison": ".leaderboard.stats.comparison",
    "Leaderboard": ".leaderboard.report.board",
    "load_leaderboard": ".leaderboard.report.board",
    "published": ".leaderboard.published",
    "run_leaderboard": ".leaderboard.run",
}

if not TYPE_CHECKING:
    __getattr__, __dir__ = on_first_use(__name__, _ON_FIRST_USE)
