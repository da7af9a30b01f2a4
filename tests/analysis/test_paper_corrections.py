"""One test for each slip in the paper, which shows the statement that does hold."""

import math

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym import analysis

SMALL = kg.Game("spin-glass:6,seed=1", temperature=2, gamma=0.9)


def energies(game):
    return game.model.energy(kg.state_spins(np.arange(2**game.n_spins), game.n_spins))


def test_the_projector_is_p_to_the_depth_and_not_p():
    forest = analysis.policy_forest(SMALL)
    moves, depth = np.eye(64)[forest.parents], forest.depths.max()
    earlier, projector = (np.linalg.matrix_power(moves, k) for k in (depth - 1, depth))
    assert (moves @ moves != moves).any()
    assert (earlier @ earlier != earlier).any()
    assert (projector @ projector == projector).all()
    spectrum = [0] * (64 - len(forest.roots)) + [1] * len(forest.roots)
    assert np.sort(np.abs(np.linalg.eigvals(moves))) == pytest.approx(spectrum, abs=1e-9)


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 0])
def test_as_gamma_nears_one_the_value_tends_to_the_energy_above_the_ground(gap):
    game = kg.Game("lattice:3x4", 3, 1 - gap)
    assert analysis.closed_form(game) == pytest.approx(energies(game) + 8.5, abs=100 * gap + 1e-12)


def test_the_return_sums_the_energy_drops_from_gamma_to_the_zero():
    drops = -np.diff(analysis.energy_curve(kg.Game("lattice:3x4", 3), steps=200).mean)
    assert drops @ 0.95 ** np.arange(200) == pytest.approx(7.28688295273, abs=1e-9)


def test_the_linear_bellman_equation_needs_a_boltzmann_factor_on_the_right():
    values, forest = kg.solve(SMALL).values, analysis.policy_forest(SMALL)
    factor = np.exp(-forest.changes / 2)
    left = values - 0.9 * (factor * values[forest.parents] + values) / (1 + factor)
    printed = -forest.changes / (1 + factor)
    assert left == pytest.approx(printed * factor, abs=1e-12)
    assert np.abs(left - printed).max() > 0.1


@pytest.mark.parametrize("gamma", [0, (math.sqrt(3) - 1) / 2, 0.9, 1])
@pytest.mark.parametrize("field", [0.5, -2])
def test_a_single_spin_is_flipped_when_its_sign_is_the_fields(field, gamma):
    game = kg.Game(f"single-spin:1,field={field}", 1.5, gamma)
    factor, order = math.exp(2 * abs(field) / 1.5), 1 if field > 0 else -1
    expected = [2 * abs(field) * factor / (1 - gamma + factor), 0][::order]
    assert analysis.single_spin_values(game) == pytest.approx(expected)
    assert kg.solve(game).values == pytest.approx(expected)
    assert kg.solve(game).actions.tolist() == [0, 1][::order]


@pytest.mark.parametrize("name", ["chain:12", "lattice:3x4"])
def test_the_printed_sign_is_a_change_of_gauge_on_the_chain_and_the_lattice(name):
    ours = kg.make_model(name)
    printed = kg.IsingModel(-ours.coupling_matrix())
    first, second = (np.sort(kg.solve(kg.Game(model)).values) for model in (ours, printed))
    assert first == pytest.approx(second, abs=1e-12)


def test_curie_weiss_with_the_printed_sign_is_no_ferromagnet():
    game = kg.Game(kg.IsingModel(-kg.make_model("curie-weiss:12").coupling_matrix()), 3)
    assert analysis.policy_forest(game).is_ground.sum() == math.comb(12, 6) == 924
    assert kg.solve(game).mean_value == pytest.approx(0.46, abs=0.005)


def test_the_stopping_rule_leaves_an_error_far_above_its_tolerance():
    game = kg.Game("lattice:3x4", 1, 0.95)
    values, _ = analysis.value_iteration(game)
    assert np.abs(values - kg.solve(game).values).max() == pytest.approx(0.15, abs=0.005)


def test_entropy_production_is_zero_only_in_equilibrium():
    weights = np.exp(-energies(SMALL) / 2)
    settled = analysis.entropy_production(SMALL, steps=5, start=weights / weights.sum())
    relaxing = analysis.entropy_production(SMALL, steps=600)
    assert settled.max() < 1e-25
    assert relaxing[:10].min() > 1e-4
    assert relaxing[-1] < 1e-12
