"""Solving over the counts of twins, held against the full table and a separate solver."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import all_spins, resting_places, value_iteration
from twin_models import block_model, twin_models

import kobold_gym as kg
from kobold_gym.exact import classes, grid
from kobold_gym.exact.twins import find_twins
from kobold_gym.kernels.grid_sweeps import check_values


def twin_games(gammas, temperatures):
    rules = st.sampled_from(["glauber", "metropolis"])
    return st.builds(
        kg.Game, twin_models(), st.sampled_from(temperatures), st.sampled_from(gammas), rules
    )


def by_classes(game, smallest_block=200, one_backup=True):
    """Small blocks, and sweeps of the values, take a small model down a large one's paths."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grid, "_SMALLEST_BLOCK", smallest_block)
        patch.setattr(classes, "MOST_SPINS_FOR_ONE_BACKUP", math.inf if one_backup else 0)
        return kg.solve(game, method="classes")


def treats_twins_alike(best):
    """Whether flips that differ only by an exchange of twins are all optimal, or none is."""
    twins, spins = find_twins(best.game.model), all_spins(best.game.n_spins)
    against = spins != twins.signs
    counts = against @ 12**twins.classes  # a digit for each class
    flips = 100 * counts[:, None] + 2 * twins.classes + against
    optimal = best.optimal_actions(spins)[:, :-1]
    return not np.isin(flips[optimal], flips[~optimal]).any()


BLOCKS = st.sampled_from([1, 8, 30, 200])


@settings(max_examples=400)
@given(
    twin_games((0.0, 1e-13, 0.3, 0.9, 0.995, 1.0), (0.0, 1e-30, 0.004, 0.5, 1.0, 30.0)),
    BLOCKS,
    st.booleans(),
)
def test_every_answer_is_the_full_tables(game, smallest_block, one_backup):
    best, table = by_classes(game, smallest_block, one_backup), kg.solve(game, method="table")
    spins = all_spins(game.n_spins)
    np.testing.assert_allclose(best.values, table.values, rtol=0, atol=1e-11)
    np.testing.assert_allclose(best.q_values(spins), table.q_values(spins), rtol=0, atol=1e-11)
    assert best.mean_value == pytest.approx(table.mean_value, abs=1e-11)
    assert best.ground_energy == pytest.approx(table.ground_energy, abs=1e-11)
    assert best.strategy == table.strategy
    assert best.residual < 1e-12
    assert treats_twins_alike(best)
    if treats_twins_alike(table):
        assert np.array_equal(best.optimal_actions(spins), table.optimal_actions(spins))
        assert np.array_equal(best.actions, table.actions)
        assert np.array_equal(best.witness, table.witness)
    else:
        # A low temperature magnifies the rounding of Δ, which then decides some of the table's
        # ties. A table that contradicts itself is no reference, so the policy is played instead.
        assert 0 < game.temperature < 0.1
        resting_places(best.actions, game.n_spins)
        earned = kg.evaluate(game, best.actions, optimum=table).values
        np.testing.assert_allclose(earned, table.values, rtol=0, atol=1e-11)


@given(twin_games((0.0, 0.5, 0.9), (0.0, 0.5, 3.0)), BLOCKS)
def test_q_values_agree_with_plain_value_iteration(game, smallest_block):
    found = by_classes(game, smallest_block).q_values(all_spins(game.n_spins))
    np.testing.assert_allclose(found, value_iteration(game), rtol=0, atol=1e-10)


@settings(max_examples=100)
@given(
    twin_games((1 - 1e-9, 1 - 1e-14, 1 - 1e-16, 1.0), (0.0, 1e-3, 0.3, 3.0)), BLOCKS, st.booleans()
)
def test_near_gamma_one_the_policy_has_no_cycle_and_earns_the_tables_values(game, block, backup):
    best, table = by_classes(game, block, backup), kg.solve(game, method="table")
    resting_places(best.actions, game.n_spins)
    for values in (best.values, kg.evaluate(game, best.actions, optimum=table).values):
        np.testing.assert_allclose(values, table.values, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    "name", ["block-glass:6x3", "block-glass:9x2,seed=1", "hopfield:18,patterns=4"]
)
@pytest.mark.parametrize("gamma", [0.8, 0.99])
def test_models_of_many_blocks_have_the_tables_policy_and_witness(name, gamma):
    game = kg.Game(name, gamma=gamma)
    best, table = kg.solve(game, method="classes"), kg.solve(game, method="table")
    np.testing.assert_allclose(best.values, table.values, rtol=0, atol=1e-11)
    assert np.array_equal(best.actions, table.actions)
    assert np.array_equal(best.witness, table.witness)


# From a separate solver, at T = 1: class sizes, A, b, gamma, the mean value and the ground energy.
# fmt: off
FIGURES = [
    ([3, 4, 2, 3],
     [[-0.3333, -0.0291, 0.2773, 0.1099],
      [-0.0291, -0.3333, -0.1039, 0.0248],
      [0.2773, -0.1039, -0.3333, 0.2626],
      [0.1099, 0.0248, 0.2626, -0.3333]],
     [-0.3831, 0.2204, -0.066, -0.1761],
     0.97, 8.791282743954367, -9.79),
    ([10, 10, 10, 10, 10, 10],
     [[-0.0816, -0.0071, 0.0679, 0.0269, -0.067, -0.0002],
      [-0.0071, -0.0816, -0.0657, 0.0099, 0.0096, 0.0643],
      [0.0679, -0.0657, -0.0816, 0.092, -0.0782, 0.045],
      [0.0269, 0.0099, 0.092, -0.0816, 0.0155, -0.0045],
      [-0.067, 0.0096, -0.0782, 0.0155, -0.0816, -0.0865],
      [-0.0002, 0.0643, 0.045, -0.0045, -0.0865, -0.0816]],
     [0.1918, -0.196, -0.1596, -0.0407, 0.1496, 0.1702],
     0.995, 63.219989773155184, -68.787),
    ([32, 32, 32, 32],
     [[-0.0312, -0.0027, 0.026, 0.0103],
      [-0.0027, -0.0312, -0.0097, 0.0023],
      [0.026, -0.0097, -0.0312, 0.0246],
      [0.0103, 0.0023, 0.0246, -0.0312]],
     [-0.3831, 0.2204, -0.066, -0.1761],
     0.995, 111.9114307356492, -135.5264),
]
# fmt: on


@pytest.mark.parametrize("row", FIGURES, ids=lambda row: f"{sum(row[0])}-spins")
def test_the_figures_of_a_separate_solver(row):
    sizes, couplings, fields, gamma, mean_value, ground_energy = row
    game = kg.Game(block_model(sizes, couplings, fields, seed=1), 1.0, gamma)
    best = kg.solve(game, method="classes")
    assert best.mean_value == pytest.approx(mean_value, abs=1e-8)
    assert best.ground_energy == pytest.approx(ground_energy, abs=1e-8)
    assert best.residual < 1e-12


@pytest.mark.parametrize("gamma", [0.99, 1.0])
def test_threads_do_not_change_one_bit(gamma):
    game = kg.Game("block-glass:6x7,seed=3", gamma=gamma)
    one, *others = (kg.solve(game, threads=k) for k in (1, 2, 7))
    for other in others:
        assert (other.mean_value, other.residual) == (one.mean_value, one.residual)
        assert np.array_equal(other.witness, one.witness)
        for name, array in one._optimum.arrays().items():
            assert np.array_equal(other._optimum.arrays()[name], array)


@pytest.mark.parametrize("unit", [1e-80, 1e80])
@pytest.mark.parametrize("temperature", [0.0, 1e-3, 1.0])
def test_the_unit_of_energy_does_not_matter(unit, temperature):
    model = kg.make_model("block-glass:3x4")
    scaled = kg.IsingModel(model.coupling_matrix() * unit, model.fields * unit, 1e12 * unit)
    plain, other = (
        by_classes(kg.Game(m, temperature * u)) for m, u in ((model, 1), (scaled, unit))
    )
    np.testing.assert_allclose(other.values / unit, plain.values, rtol=0, atol=1e-12)
    assert np.array_equal(other.actions, plain.actions)


@pytest.mark.parametrize("known", [False, True])
def test_the_residual_notices_a_wrong_table(known):
    tables = by_classes(kg.Game("block-glass:3x4", gamma=0.5))._optimum
    margin, climbs = tables.grid.margin * 16, np.zeros((1, tables.layout.width), bool)
    costs, values = np.pad(tables.costs, margin), np.pad(tables.point_values, margin)
    (values if known else costs)[margin + 37] += 1e-6
    assert check_values(0, 1, tables.grid, costs, values, known, climbs) == pytest.approx(1e-6)


def test_small_values_keep_their_digits_beside_a_huge_energy():
    # Free spins in two fields. With thousands against the stronger one, only those get flipped.
    fields = np.append(np.full(200_000, 0.7), [0.1, -0.1])
    game = kg.Game(kg.IsingModel.from_pairs(len(fields), [], [], [], fields=fields), gamma=0.9)
    best, accepted = kg.solve(game), 1 / (1 + math.exp(-1.4))
    assert best.mean_value == pytest.approx(1.4 * accepted / (1 - 0.9), rel=1e-14)
    assert np.array_equal(best.ground_state, -np.sign(fields))
    assert best.residual < 1e-14
    patient = kg.solve(dataclasses.replace(game, gamma=1.0))
    assert patient.mean_value == pytest.approx(140_000.2, rel=1e-14)


def test_batches_keep_their_shape_and_may_be_empty():
    best = kg.solve(kg.Game("block-glass:2x40"))
    spins = np.random.default_rng(0).choice(np.float32([-1, 1]), (2, 3, 80))
    assert best.q_values(spins).max(axis=-1) == pytest.approx(best.value(spins), abs=1e-12)
    assert best.action(spins)[1, 2] == best.action(spins[1, 2])
    assert best.q_values(spins[0, :0]).shape == best.optimal_actions(spins[0, :0]).shape == (0, 81)


def test_progress_is_reported():
    stages = []
    kg.solve(kg.Game("block-glass:4x9"), progress=lambda *report: stages.append(report))
    assert {"energies", "sweep 1", "checking", "strategy"} <= {stage for stage, _ in stages}
    assert all(0 <= done <= 1 for _, done in stages)
