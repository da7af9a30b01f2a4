"""The analysis of Caravelli's paper (arXiv:2201.02081), for any game.

The paper calls a game *wise* if, in some state, every optimal action raises the energy, and so has
a negative reward. Otherwise the game is *greedy*. `solve(game).strategy` says which, and
`solve(game).witness` is such a state.

A function that would need more memory than is available raises `TooLargeError` at once.
"""

from .energy import EnergyCurve, energy_curve
from .entropy import entropy_production
from .forest import Forest, policy_forest
from .information import policy_bits
from .phases import PhaseDiagram, Threshold, phase_diagram, threshold
from .plain import closed_form, value_iteration
from .single_spin import single_spin_values

__all__ = [
    "EnergyCurve",
    "Forest",
    "PhaseDiagram",
    "Threshold",
    "closed_form",
    "energy_curve",
    "entropy_production",
    "phase_diagram",
    "policy_bits",
    "policy_forest",
    "single_spin_values",
    "threshold",
    "value_iteration",
]
