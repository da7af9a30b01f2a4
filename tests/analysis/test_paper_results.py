"""The paper's thresholds and counts, against figures from a separate solver."""

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym import analysis

GLASSES = [kg.make_model(f"spin-glass:12,seed={seed}") for seed in range(40)]


@pytest.mark.parametrize("model", ["chain:12", "curie-weiss:12"])
def test_the_chain_and_curie_weiss_are_always_greedy(model):
    diagram = analysis.phase_diagram(kg.Game(model), [0.1, 1, 3, 10], np.linspace(0, 1, 11))
    assert not diagram.wise.any()


def test_the_chains_optimum_makes_level_moves():
    forest = analysis.policy_forest(kg.Game("chain:12"))
    assert (forest.changes[forest.depths > 0] == 0).any()


@pytest.mark.parametrize(
    ("temperature", "expected"), [(0.01, 0.758), (0.1, 0.758), (1, 0.781), (3, 0.800), (10, 0.810)]
)
def test_the_lattice_turns_wise_once(temperature, expected):
    found = analysis.threshold(kg.Game("lattice:3x4", temperature), tolerance=1e-6)
    assert len(found.crossings) == 1
    assert found.gamma == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize(
    ("temperature", "quartiles"), [(0.1, [0.405, 0.435, 0.526]), (3, [0.541, 0.570, 0.667])]
)
def test_the_threshold_of_a_glass_depends_on_the_instance(temperature, quartiles):
    found = [analysis.threshold(kg.Game(model, temperature), [0.5, 0.99]) for model in GLASSES]
    gammas = [each.gamma or 1.0 for each in found]
    assert np.quantile(gammas, [0.25, 0.5, 0.75]) == pytest.approx(quartiles, abs=6e-4)


@pytest.mark.parametrize(
    ("model", "gamma", "roots"),
    [
        ("lattice:3x4", 0.5, 4),
        ("lattice:3x4", 0.95, 2),
        ("spin-glass:12", 0.5, 12),
        ("spin-glass:12", 0.95, 2),
    ],
)
def test_at_low_gamma_local_minima_absorb(model, gamma, roots):
    forest = analysis.policy_forest(kg.Game(model, 3, gamma))
    assert forest.is_ground.tolist() == [True, True] + [False] * (roots - 2)


def test_six_of_forty_glasses_beat_the_lattice():
    assert sum(kg.solve(kg.Game(model, 3)).mean_value > 7.28688295273 for model in GLASSES) == 6


@pytest.mark.parametrize(
    ("model", "by_temperature", "at_low_gamma"),
    [
        ("lattice:3x4", [7.76390354967, 7.60435637356, 7.28688295273], 2.97485602448),
        ("chain:12", [4.9842900963, 4.89991313179, 4.72259021764], 2.02774564585),
        ("curie-weiss:12", [4.85325411572, 4.55276417615, 4.32697050646], 0.87924118521),
    ],
)
def test_the_mean_value_over_temperature_and_discount(model, by_temperature, at_low_gamma):
    table = analysis.phase_diagram(kg.Game(model), [0.1, 1, 3], [0.5, 0.95]).mean_values
    assert table[:, 1] == pytest.approx(by_temperature, abs=1e-9)
    assert table[2, 0] == pytest.approx(at_low_gamma, abs=1e-9)
