"""The analysis of Caravelli's paper (arXiv:2201.02081), for any game.

Whether a game is greedy or wise, and a state that shows it, are `solve(game).strategy` and
`.witness`. A function that needs more memory than is at hand raises `TooLargeError` at once.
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
