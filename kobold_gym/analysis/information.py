"""How much a kobold must remember."""

import math

from ..game import Game, require_game
from ..support.machine import TooLargeError


def policy_bits(game: Game) -> float:
    """The bits in a table of one action for each state: `K log2 M`, with `K = 2^N`, `M = N + 1`.

    It is the size of an arbitrary policy. One with structure, such as the optimum, compresses.
    """
    require_game(game)
    n = game.n_spins
    try:
        return math.ldexp(math.log2(n + 1), n)
    except OverflowError:
        raise TooLargeError(
            f"a policy on {n:,} spins holds 2^{n} × log2({n + 1}) bits, too many for a float"
        ) from None
