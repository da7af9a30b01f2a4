"""The oracle's front door."""

from ..game import Game, require_game
from ..support.threads import Progress, ThreadPool
from .hypercube import solve_hypercube
from .magnetisation import solve_ladder, spins_are_alike
from .solution import Solution


def solve(
    game: Game,
    *,
    method: str = "auto",
    threads: int | None = None,
    progress: Progress | None = None,
) -> Solution:
    """The optimal values and policy of a game, exact to rounding.

    Args:
        game: The game.
        method: `table` sweeps all 2^N states. `magnetisation` needs only N + 1, but suits only
            models whose spins are all alike, such as Curie-Weiss. `auto` takes it when it can.
        threads: How many threads to use, which does not change the result. The default is
            `KOBOLD_THREADS` if set, else 1 in a worker process, else every core.
        progress: Called as `progress(stage, fraction_done)`.

    Raises:
        TooLargeError: At once, when the table does not fit in the memory at hand.
    """
    require_game(game)
    if method not in ("auto", "table", "magnetisation"):
        raise ValueError(f"method must be 'auto', 'table' or 'magnetisation', not {method!r}")
    alike = spins_are_alike(game.model)
    if method == "magnetisation" and not alike:
        raise ValueError("the magnetisation method needs equal couplings and equal fields")
    with ThreadPool(threads, progress) as pool:
        by_ladder = alike and method != "table"
        optimum, summary = solve_ladder(game) if by_ladder else solve_hypercube(game, pool)
        return Solution(game, optimum, threads=threads, witness=optimum.witness(pool), **summary)
