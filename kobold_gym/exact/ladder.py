"""Release 0.1.0's solutions by magnetisation, as users' files and pickles still hold them."""

from ..game import Game
from ..support.threads import ThreadPool
from .classes import solve_classes
from .counts import CountTables
from .twins import find_twins


class Ladder:
    """What a pickle of that release calls such a solution's tables."""


def tables_for_ladder(game: Game) -> CountTables:
    """Today's tables in place of a ladder, which lacks the costs that break ties.

    The game is solved again. It has one class, so that takes under a second for a million spins.
    """
    with ThreadPool(1) as pool:
        return solve_classes(game, find_twins(game.model), pool)[0]
