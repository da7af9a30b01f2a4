import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from plain import all_spins, energies, games, moves
from scipy import sparse

import kobold_gym as kg
from kobold_gym.game import expected_tries

UPPER = np.array([[0, 2.0, -1.0], [0, 0, 0.5], [0, 0, 0]])


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize("matrix", [UPPER, UPPER.T, UPPER + UPPER.T])
def test_each_pair_counts_once_in_every_form(form, matrix):
    model = kg.IsingModel(form(matrix), [1, 0, -3], 10)
    assert model.energy([1, -1, 1]) == -2 - 1 - 0.5 + 1 - 3 + 10
    assert model == kg.IsingModel(UPPER, [1, 0, -3], 10, name="another name")
    assert model != kg.IsingModel(UPPER, [1, 0, -3], 11)


def test_a_pair_listed_twice_adds_up():
    assert kg.IsingModel.from_pairs(2, [0, 1], [1, 0], [1.0, 2.0]).energy([1, 1]) == 3


@given(games())
def test_energies_changes_and_acceptance_follow_the_definition(game):
    spins, (_, changes, accepted) = all_spins(game.n_spins), moves(game)
    assert game.model.energy(spins) == pytest.approx(energies(game.model), abs=1e-12)
    assert game.model.energy_changes(spins) == pytest.approx(changes[:, :-1], abs=1e-12)
    assert game.acceptance_probability(changes) == pytest.approx(accepted, abs=1e-12)
    rule = game.temperature, game.acceptance == "metropolis"
    compiled_form = [1 / expected_tries(change, *rule) for change in changes.ravel().tolist()]
    assert compiled_form == pytest.approx(accepted.ravel(), abs=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_change_within_rounding_is_level(unit):
    model = kg.IsingModel.from_pairs(4, 0, [1, 2, 3], unit * np.array([0.1, 0.2, -0.3]))
    assert model.energy_changes([1, 1, 1, 1])[0] == 0


def test_state_indices():
    assert kg.state_spins(6, 4).tolist() == [1, -1, -1, 1]
    assert kg.state_index(all_spins(5)).tolist() == list(range(32))
    assert kg.state_index(kg.state_spins(2**62 - 1, 62)) == 2**62 - 1
    with pytest.raises(ValueError, match="0 to 15"):
        kg.state_spins(16, 4)


def test_models_and_games_cannot_be_changed():
    matrix, fields = UPPER.copy(), np.ones(3)
    game = kg.Game(kg.IsingModel(matrix, fields))
    matrix[0, 1] = fields[0] = 7
    game.model.coupling_matrix().data[:] = game.model.pairs()[2][:] = 0
    assert game.model.energy([1, 1, 1]) == 4.5
    for twin in (game, copy.deepcopy(game), pickle.loads(pickle.dumps(game))):
        assert twin == game
        with pytest.raises(ValueError, match="read-only"):
            twin.model.fields[0] = 0
        with pytest.raises(dataclasses.FrozenInstanceError):
            twin.gamma = 0.5


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: kg.IsingModel(np.eye(2)), "fields="),
        (lambda: kg.IsingModel([[0, 1], [2, 0]]), "triangular or symmetric"),
        (lambda: kg.IsingModel(np.zeros((2, 3))), "square"),
        (lambda: kg.IsingModel(np.zeros((0, 0))), "at least one spin"),
        (lambda: kg.IsingModel([[0, np.nan], [0, 0]]), "finite"),
        (lambda: kg.IsingModel(sparse.csr_array([[0, np.inf], [0, 0]])), "finite"),
        (lambda: kg.IsingModel([[0, 1j], [0, 0]]), "real numbers"),
        (lambda: kg.IsingModel([[0, 1e200], [0, 0]]), "unit of energy"),
        (lambda: kg.IsingModel(UPPER, [1, 2]), "fields"),
        (lambda: kg.IsingModel(UPPER, labels="aab"), "distinct"),
        (lambda: kg.IsingModel(UPPER).energy([0, 1, 1]), r"\+1 or -1"),
        (lambda: kg.IsingModel(UPPER).energy([1, 1]), "3 spins"),
        (lambda: kg.Game("chain:2", temperature=-1), "temperature"),
        (lambda: kg.Game("chain:2", temperature=np.nan), "temperature"),
        (lambda: kg.Game("chain:2", gamma=1.01), "gamma"),
        (lambda: kg.Game("chain:2", acceptance="heat"), "acceptance"),
        (lambda: kg.solve(kg.make_model("chain:2")), "Game"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
