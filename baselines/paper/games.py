"""The paper's games. It names neither its grid nor its glass."""

import numpy as np

import kobold_gym as kg

# The open 3×4 grid is the one that gives the paper's threshold. The glass is simply the first seed.
MODELS = {
    "Spin glass": "spin-glass:12,seed=0",
    "Lattice": "lattice:3x4",
    "Chain": "chain:12",
    "Curie-Weiss": "curie-weiss:12",
}
WISE_MODELS = ("Lattice", "Spin glass")
GLASSES = tuple(f"spin-glass:12,seed={seed}" for seed in range(40))
TEMPERATURE = 3.0
GAMMA = 0.95
LOW_GAMMA = 0.5
TEMPERATURES = (0.1, 1.0, 3.0, 10.0)


def game(label: str, gamma: float = GAMMA, temperature: float = TEMPERATURE) -> kg.Game:
    """The game on one of the four `MODELS`."""
    return kg.Game(MODELS[label], temperature, gamma)


def greedy_extent(crossings: list[list[float]]) -> float:
    """`γ_c` from a threshold's crossings. A game that never turns wise counts as 1."""
    return float(np.mean(crossings[0])) if len(crossings) else 1.0
