"""The graph of a deterministic policy: a forest whose roots are the absorbing states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..game import Game
from ..model import ROUNDING
from ..support.arrays import Array, Floats, Ints, frozen
from .all_states import intended_moves, require_room, state_energies, sum_to_roots


@dataclass(frozen=True, eq=False)
class Forest:
    """A deterministic policy's moves as a set of trees, as `policy_forest` returns them.

    Each state points to the state that the policy tries to move to. A *root* is an absorbing state,
    which the policy never leaves. Its *basin* is the set of states from which play ends there. The
    first six arrays have an entry for each state index, and the last three for each root.

    Attributes:
        parents: The state that the policy tries to move to. A root is its own parent.
        changes: The energy change `Δ` of that move.
        energies: The state's energy.
        basins: The root at which play from this state ends.
        depths: The number of successful flips that it takes to reach that root.
        expected_steps: The mean number of steps that it takes, failed flips included. It is
            infinite where a flip succeeds so rarely that the mean overflows.
        roots: The state indices of the roots, from the lowest energy up.
        is_ground: Whether each root is a ground state, which is a state of lowest energy.
        basin_sizes: The number of states in each root's basin, the root included.
    """

    parents: Ints
    changes: Floats
    energies: Floats
    basins: Ints
    depths: Ints
    expected_steps: Floats
    roots: Ints
    is_ground: Array
    basin_sizes: Ints

    def __repr__(self) -> str:
        return (
            f"<Forest of {len(self.parents):,} states: {len(self.roots):,} absorbing, "
            f"{self.is_ground.sum():,} of them ground states, depth {self.depths.max()}>"
        )


def policy_forest(game: Game, policy: Any = None, *, observation: str | None = None) -> Forest:
    """Find a policy's absorbing states, which one each state leads to, and in how many steps.

    Where several actions are optimal, the optimal policy takes the one that `Solution.action` does.

    Args:
        game: The game.
        policy: A deterministic policy in any form that `evaluate` takes. The default is the optimal
            policy.
        observation: As for `evaluate`.

    Raises:
        ValueError: The policy is stochastic or has a cycle. The optimal policy never raises this.
    """
    require_room(game, "A policy's forest", per_state=144)
    parents, changes = intended_moves(game, policy, observation)
    moving = parents != np.arange(len(parents))
    basins, depths = sum_to_roots(parents, moving.astype(np.int64))
    with np.errstate(divide="ignore", over="ignore"):
        _, expected_steps = sum_to_roots(parents, moving / game.acceptance_probability(changes))
    energies = state_energies(game)
    roots = np.flatnonzero(~moving)
    roots = roots[np.argsort(energies[roots], kind="stable")]
    return Forest(
        parents=frozen(parents),
        changes=frozen(changes),
        energies=frozen(energies + game.model.offset),
        basins=frozen(basins),
        depths=frozen(depths),
        expected_steps=frozen(expected_steps),
        roots=frozen(roots),
        is_ground=frozen(energies[roots] - energies.min() <= ROUNDING * game.model.energy_scale),
        basin_sizes=frozen(np.bincount(basins)[roots]),
    )
