"""What the oracle teaches the generalist: small random games, and the cost of each action."""

from dataclasses import replace

import numpy as np

import kobold_gym as kg
from kobold_gym.arrays import Array
from kobold_gym.envs.setup import SEED_RANGES

from .network import IMPATIENCE, TEMPERATURES, Graph

# By number of spins: names, and how often each is drawn. The chain, the lattice, Curie-Weiss and
# Wishart are left out, to be tested on.
_EVERY_SIZE = {"spin-glass:{n}": 5.0, "gaussian-glass:{n}": 2.0, "max-cut:{n}": 1.0}
_GRIDS = {10: ("2x5",), 12: ("3x4", "3x4,periodic=true", "2x2x3"), 14: ("2x7",)}
SIZES = {10: 0.1, 12: 0.45, 14: 0.45}
STATES = 192


def draw_game(n: int, random: np.random.Generator) -> kg.Game:
    """A game on `n` spins whose model's seed lies among the training seeds."""
    names = _EVERY_SIZE | {"max-cut:{n},degree=4": 0.5}
    for grid in _GRIDS[n]:
        names |= {f"edwards-anderson:{grid}": 1.5, f"random-field:{grid}": 0.8}
    name = random.choice(list(names), p=np.array(list(names.values())) / sum(names.values()))
    model = kg.make_model(f"{name.format(n=n)},seed={random.integers(*SEED_RANGES['train'])}")
    if random.random() < 0.15:  # uneven couplings on the same graph
        i, j, strengths = model.pairs()
        strengths = strengths * random.lognormal(0, 0.7, len(i))
        model = kg.IsingModel.from_pairs(n, i, j, strengths, fields=model.fields)
    unit = Graph.of(kg.Game(model)).unit
    if random.random() < 0.2:
        fields = model.fields + unit * random.uniform(0, 1) * random.normal(size=n)
        model = kg.IsingModel(model.coupling_matrix(), fields)

    def around(centre: float, spread: float, bounds: tuple[float, float]) -> float:
        width = spread if random.random() < 0.6 else spread / 4
        return float(np.clip(random.lognormal(np.log(centre), width), *bounds))

    game = kg.Game(model, unit * around(1, 1.3, TEMPERATURES), 1 - around(0.04, 1.6, IMPATIENCE))
    return replace(game, acceptance="metropolis") if random.random() < 0.1 else game


def lesson(game: kg.Game, random: np.random.Generator, opening: bool) -> tuple[Array, ...]:
    """`J`, `J²`, spins, features, each action's cost and each state's weight in the loss.

    The states are those that play passes through. A lesson in the `opening` stays nearer to the
    start and weighs states by their value, as the score does. Otherwise about half are near rest.
    """
    n, graph, best = game.n_spins, Graph.of(game), kg.solve(game, threads=1)
    # Walk from uniform starts: optimally, greedily, and now and then astray.
    states = random.integers(0, 1 << n, STATES)
    lengths = random.integers(0, n // 2 + 1 if opening else n, STATES)
    greedy = random.random(STATES) < 0.5
    for step in range(n):
        spins = kg.state_spins(states, n)
        changes = game.model.energy_changes(spins)
        descending = greedy & (changes.min(axis=1) < 0)
        actions = np.where(descending, changes.argmin(axis=1), best.action(spins))
        astray = random.random(STATES) < np.where(actions == n, 0.35, 0.05)
        actions = np.where(astray, random.integers(0, n, STATES), actions)
        states = np.where((step < lengths) & (actions < n), states ^ (1 << actions), states)

    spins, values = kg.state_spins(states, n), best.values[states, None]
    changes = game.model.energy_changes(spins)
    accepted = game.acceptance_probability(changes)
    ahead = best.values[states[:, None] ^ (1 << np.arange(n))]
    worths = accepted / (1 - game.gamma + game.gamma * accepted) * (game.gamma * ahead - changes)
    # In units of about one wasted step, which stay comparable as γ nears 1.
    costs = (values - np.pad(worths, ((0, 0), (0, 1)))) / ((1 - game.gamma) * (values + graph.unit))
    stakes = values + 2 * graph.unit if opening else np.ones_like(values)
    parts: tuple[Array, ...] = (
        graph.couplings,
        graph.squares,
        spins.T,
        graph.features(spins),
        costs.T,
    )
    parts += (stakes.T / stakes.mean(),)
    return tuple(part.astype(np.float32) for part in parts)
