"""The page solves the game itself. Its numbers must be the Python solver's, in every state."""

import json

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym.baselines.teaching.page import play_page

ASK = """(games) => JSON.stringify(games.map((rules) => {
  const best = solve(landscape, rules);
  const each = (count, ask) =>
    landscape.states.flatMap((state) => Array.from({ length: count }, (_, k) => ask(state, k)));
  return {
    energies: landscape.states.map(landscape.energy),
    values: [...best.values],
    actions: [...best.actions],
    regrets: each(landscape.n + 1, best.regret),
    chances: each(landscape.n, (state, spin) => acceptance(rules, landscape.change(state, spin))),
    mean: best.meanValue,
    climbers: best.climbers.length,
  };
}))"""

EDGES = [
    (temperature, gamma, acceptance)
    for temperature in (0.0, 0.01, 0.1, 1.0, 10.0)
    for gamma in (0.0, 0.01, 0.5, 0.8, 0.99, 1 - 1e-14, 1.0)
    for acceptance in ("glauber", "metropolis")
]


def compare(page, *games):
    """One call asks for them all, as a call takes longer than a small game."""
    names = "temperature", "gamma", "acceptance"
    rules = [{name: getattr(game, name) for name in names} for game in games]
    for case in zip(games, rules, json.loads(page.evaluate(ASK, rules)), strict=True):
        assert_agrees(*case)


def assert_agrees(game, rules, shown):
    best = kg.solve(game)
    spins = kg.state_spins(np.arange(1 << game.n_spins), game.n_spins)
    expected = {
        "energies": game.model.energy(spins),
        "values": best.values,
        "regrets": (best.values[:, None] - best.q_values(spins)).ravel(),
        "mean": best.mean_value,
    }
    for name, numbers in expected.items():
        slack = 1e-12 * game.model.energy_scale
        np.testing.assert_allclose(shown[name], numbers, 0, slack, err_msg=f"{name} {rules}")
    chances = game.acceptance_probability(game.model.energy_changes(spins)).ravel()
    np.testing.assert_allclose(shown["chances"], chances, 1e-9, 1e-300, err_msg=str(rules))
    np.testing.assert_array_equal(shown["actions"], best.actions, str(rules))
    assert (shown["climbers"] > 0) == (best.strategy == "wise"), rules


@pytest.mark.parametrize(
    "model",
    [
        "single-spin:1,field=0.5",
        "chain:5",
        "lattice:2x4",
        "curie-weiss:6,field=0.1",
        "spin-glass:7,seed=1",
        "gaussian-glass:7,seed=2,field=0.2",
        "max-cut:6",
        kg.IsingModel(np.zeros((3, 3)), offset=2.0),
    ],
    ids=str,
)
def test_the_page_agrees_with_python_out_to_the_edges_of_the_rules(page, model):
    page.set_content(play_page(kg.Game(model)))
    compare(page, *(kg.Game(model, *rules) for rules in EDGES))


@pytest.mark.parametrize("model", ["lattice:3x4", "spin-glass:14,seed=2"])
def test_the_page_agrees_with_python_at_full_size(page, model):
    page.set_content(play_page(kg.Game(model)))
    compare(page, kg.Game(model))


@pytest.mark.parametrize("temperature", [1.0, 1e5])
def test_the_page_agrees_with_python_on_couplings_as_large_as_published_ones(page, temperature):
    glass = kg.make_model("gaussian-glass:8,seed=3")
    game = kg.Game(kg.IsingModel(1e5 * glass.coupling_matrix()), temperature)
    page.set_content(play_page(game))
    compare(page, game)
