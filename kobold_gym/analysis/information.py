"""How much a kobold must remember."""

import math

from ..game import Game, require_game
from ..support.machine import TooLargeError


def policy_bits(game: Game) -> float:
    """The number of bits in a table that holds one action for each state: `2^N log2(N + 1)`.

    The paper writes this as `K log2 M`. It is the size of an arbitrary policy. A policy with
    structure, such as the optimal one, can be stored in fewer bits.
    """
    require_game(game)
    n = game.n_spins
    try:
        return math.ldexp(math.log2(n + 1), n)
    except OverflowError:
        raise TooLargeError(
            f"a policy on {n:,} spins holds 2^{n} × log2({n + 1}) bits, too many for a float"
        ) from None
