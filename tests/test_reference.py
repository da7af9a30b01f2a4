"""Mean values from a separate solver, whose optima up to 20 spins agree with QuantEcon's."""

# ruff: noqa: E501
import pytest
from plain import policy_of

import kobold_gym as kg

# model, T, gamma, ground energy, optimum, greedy, metropolis, absorbing states, strategy
# fmt: off
FIGURES = [
    ("chain:12", 1.0, 0.95, -5.5, 4.89991313179, 3.814329501, 1.865647088, 2, "greedy"),
    ("chain:12", 3.0, 0.95, -5.5, 4.72259021764, 3.692440458, 0.718995383, 2, "greedy"),
    ("chain:12", 0.1, 0.95, -5.5, 4.9842900963, 3.867074488, 2.885808832, 2, "greedy"),
    ("chain:12", 3.0, 0.5, -5.5, 2.02774564585, 1.965886108, 0.253365176, 2, "greedy"),
    ("lattice:3x4", 1.0, 0.95, -8.5, 7.60435637356, 6.582325323, 2.956828364, 2, "wise"),
    ("lattice:3x4", 3.0, 0.95, -8.5, 7.28688295273, 6.337392819, 1.120898786, 2, "wise"),
    ("lattice:3x4", 0.1, 0.95, -8.5, 7.76390354967, 6.69305035, 4.367828608, 2, "wise"),
    ("lattice:3x4", 3.0, 0.5, -8.5, 2.97485602448, 2.928894437, 0.381665503, 4, "greedy"),
    ("curie-weiss:12", 1.0, 0.95, -5.5, 4.55276417615, 4.552764176, 0.741567223, 2, "greedy"),
    ("curie-weiss:12", 3.0, 0.95, -5.5, 4.32697050646, 4.326970506, 0.153051835, 2, "greedy"),
    ("curie-weiss:12", 0.1, 0.95, -5.5, 4.85325411572, 4.853254116, 3.079577156, 2, "greedy"),
    ("curie-weiss:12", 3.0, 0.5, -5.5, 0.87924118521, 0.879241185, 0.045069594, 2, "greedy"),
    ("spin-glass:12", 1.0, 0.95, -7.505553499465, 6.84581897983, 6.260598968, 3.001735817, 2, "wise"),
    ("spin-glass:12", 3.0, 0.95, -7.505553499465, 6.60928914597, 6.063589678, 1.329642003, 2, "wise"),
    ("spin-glass:12", 0.1, 0.95, -7.505553499465, 6.97338536538, 6.378053388, 4.334843891, 2, "wise"),
    ("spin-glass:12", 3.0, 0.5, -7.505553499465, 3.18559148984, 3.147680883, 0.476617301, 12, "greedy"),
    ("spin-glass:16", 1.0, 0.95, -9.5, 8.56741004954, 8.027798296, 3.784471029, 4, "wise"),
]
# fmt: on


def check(game, ground, optimal, greedy, metropolis, absorbing, strategy=None):
    best = kg.solve(game)
    assert best.ground_energy == pytest.approx(ground, abs=1e-8)
    assert best.mean_value == pytest.approx(optimal, abs=1e-8)
    assert (best.actions == game.n_spins).sum() == absorbing
    assert strategy in (None, best.strategy)
    for agent, value in {"bellman": optimal, "greedy": greedy, "metropolis": metropolis}.items():
        assert kg.evaluate(game, policy_of(agent, game)).mean_value == pytest.approx(
            value, abs=1e-8
        )


@pytest.mark.parametrize("row", FIGURES, ids=lambda row: "-".join(map(str, row[:3])))
def test_named_models(row):
    check(kg.Game(*row[:3]), *row[3:])


def test_the_metropolis_rule():
    game = kg.Game("spin-glass:12", acceptance="metropolis")
    check(game, -7.505553499465, 6.99629369284, 6.378437503, 3.13833455, 2)


def test_a_published_instance(instances):
    game = kg.Game(kg.read_model(instances / "16_001.txt"))
    check(game, -4.6875, 4.18561481454, 4.042225152, 1.42744104, 3, "wise")


@pytest.mark.parametrize(
    ("n", "optimal"), [(18, 10.053859506415), (20, 11.797652458872), (24, 14.219248804172)]
)
def test_larger_glasses(n, optimal):
    best = kg.solve(kg.Game(f"spin-glass:{n}"))
    assert best.mean_value == pytest.approx(optimal, abs=1e-8)
    assert best.residual < 1e-13
