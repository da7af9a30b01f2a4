"""The analyses on arbitrary games, against dense matrices and the solver."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import kobold_gym as kg
from kobold_gym import analysis

MODELS = ["gaussian-glass:5,seed=2,field=0.2", "lattice:2x3", "single-spin:1,field=-1"]
GAMES = [
    kg.Game(*settings)
    for settings in itertools.product(
        [*MODELS, kg.IsingModel(np.zeros((2, 2)))], [0, 1.5], [0, 0.9, 1], ["glauber", "metropolis"]
    )
]
GLASS = kg.Game(MODELS[0], temperature=1.5, gamma=0.9)
ENERGIES = GLASS.model.energy(kg.state_spins(np.arange(32), 5))
RANDOM = np.tile([0.2] * 5 + [0], (32, 1))


def name(game):
    return f"{game.model.name} T={game.temperature} gamma={game.gamma} {game.acceptance}"


def transitions(chances):
    """The dense transition matrix of `GLASS` under a table of action probabilities."""
    matrix = np.zeros((32, 32))
    for state, spin in itertools.product(range(32), range(5)):
        other = state ^ 1 << spin
        odds = math.exp((ENERGIES[other] - ENERGIES[state]) / 1.5)
        matrix[state, other] = chances[state, spin] / (1 + odds)
    return matrix + np.diag(1 - matrix.sum(axis=1))


@pytest.mark.parametrize("game", GAMES, ids=name)
def test_the_papers_methods_agree_with_the_solver(game):
    exact = kg.solve(game).values
    assert analysis.value_iteration(game, 1e-26)[0] == pytest.approx(exact, abs=1e-9)
    assert analysis.closed_form(game) == pytest.approx(exact, abs=1e-12)
    if game.n_spins == 1:
        assert analysis.single_spin_values(game) == pytest.approx(exact, abs=1e-12)


def test_the_closed_form_keeps_moves_whose_probability_underflows():
    game = kg.Game("lattice:3x4", 1e-4, 1)
    assert analysis.closed_form(game).mean() == pytest.approx(8.5)
    assert np.isinf(analysis.policy_forest(game).expected_steps.max())


def test_the_closed_form_values_a_policy_with_cycles():
    actions = np.random.default_rng(0).integers(0, 6, 32)
    matrix = transitions(np.eye(6)[actions])
    expected = np.linalg.solve(np.eye(32) - 0.9 * matrix, ENERGIES - matrix @ ENERGIES)
    assert analysis.closed_form(GLASS, actions) == pytest.approx(expected, abs=1e-12)


def test_a_forest_matches_the_absorbing_markov_chain():
    game = replace(GLASS, gamma=0.3)
    forest, actions = analysis.policy_forest(game), kg.solve(game).actions
    matrix, moving = transitions(np.eye(6)[actions]), actions < 5
    steps = np.linalg.solve(np.eye(32) - moving[:, None] * matrix, moving)
    ends = np.linalg.matrix_power(matrix, 2**16).argmax(axis=1)
    assert sorted(forest.roots) == np.flatnonzero(~moving).tolist()
    assert forest.expected_steps == pytest.approx(steps)
    assert forest.basins.tolist() == ends.tolist()
    assert forest.basin_sizes.tolist() == [(ends == root).sum() for root in forest.roots]
    assert forest.is_ground.tolist() == (forest.roots == ENERGIES.argmin()).tolist()
    assert not forest.is_ground.all()


def test_flipping_the_first_down_spin_takes_as_many_flips_as_there_are_down_spins():
    def policy(spins):
        return np.where(spins.min(axis=1) < 0, spins.argmin(axis=1), 13)

    forest = analysis.policy_forest(kg.Game("chain:13"), policy)
    assert forest.roots.tolist() == [0]
    assert forest.depths.tolist() == [state.bit_count() for state in range(2**13)]


def test_a_path_through_every_state_is_no_cycle():
    gray = np.arange(32) ^ np.arange(32) >> 1
    actions = np.full(32, 5)
    actions[gray[1:]] = np.log2(gray[1:] ^ gray[:-1])
    assert analysis.policy_forest(GLASS, actions).depths[gray].tolist() == list(range(32))


def test_at_zero_temperature_a_state_that_tries_to_climb_is_absorbing():
    forest = analysis.policy_forest(kg.Game("single-spin:1,field=1", 0), [0, 0])
    assert (forest.roots.tolist(), forest.expected_steps.tolist()) == ([1], [1, 0])


def test_a_large_offset_does_not_make_a_local_minimum_a_ground_state():
    model = kg.IsingModel(kg.make_model("lattice:3x4").coupling_matrix(), offset=1e18)
    assert analysis.policy_forest(kg.Game(model, 3, 0.5)).is_ground.sum() == 2


def must_climb(game):
    """For each state, whether the best action goes uphill, by value iteration."""
    values, _ = analysis.value_iteration(game, 1e-28)
    states, n = np.arange(len(values)), game.n_spins
    changes = game.model.energy_changes(kg.state_spins(states, n))
    ahead = values[states[:, None] ^ 1 << np.arange(n)] - values[:, None]
    gains = (game.gamma * ahead - changes) / (1 + np.exp(changes / game.temperature))
    climbing, other = (np.where(mask, gains, 0).max(axis=1) for mask in (changes > 0, changes <= 0))
    return climbing > other + 1e-11


def test_a_wise_game_can_turn_greedy_again():
    game = kg.Game("random-field:2x3,seed=14", temperature=3)
    found = analysis.threshold(game)
    edges = np.ravel(found.crossings)
    wise = [must_climb(replace(game, gamma=gamma)).any() for gamma in edges]
    assert wise == [False, True, True, False, False, True]
    assert np.diff(edges)[::2].max() <= 1e-4
    assert edges[0] < found.gamma < edges[1]
    assert must_climb(replace(game, gamma=edges[1]))[kg.state_index(found.witness)]
    diagram = analysis.phase_diagram(game, [3], [0.4, 0.5, 0.7, 0.95])
    assert diagram.wise.tolist() == [[False, True, False, True]]


def test_a_game_that_stays_greedy_has_no_threshold():
    found = analysis.threshold(kg.Game("lattice:2x3", temperature=0))
    assert (found.gamma, found.crossings, found.witness) == (None, (), None)


@pytest.mark.parametrize("start", [None, [1, -1, 1, 1, -1], np.arange(32) / 496])
def test_the_energy_curve_matches_powers_of_the_transition_matrix(start):
    chances = np.random.default_rng(1).dirichlet(np.ones(6), 32)
    curve = analysis.energy_curve(GLASS, chances, steps=8, start=start)
    first = np.full(32, 1 / 32) if start is None else np.eye(32)[18] if len(start) == 5 else start
    later = np.array([first @ np.linalg.matrix_power(transitions(chances), t) for t in range(9)])
    assert curve.mean == pytest.approx(later @ ENERGIES)
    assert curve.spread**2 == pytest.approx(later @ ENERGIES**2 - (later @ ENERGIES) ** 2)
    assert curve.ground_energy == pytest.approx(ENERGIES.min())


def test_the_energy_curve_gives_a_policy_the_observation_that_it_asks_for():
    def steepest(seen):
        return np.where(seen[:, 12:].max(axis=1) > 0, seen[:, 12:].argmax(axis=1), 12)

    curve = analysis.energy_curve(kg.Game("lattice:3x4", 3), steepest, observation="gains")
    assert -np.diff(curve.mean) @ 0.95 ** np.arange(100) == pytest.approx(6.337392819, abs=1e-8)


def test_entropy_production_matches_schnakenbergs_sum():
    matrix, expected = transitions(RANDOM), []
    for step in range(6):
        flows = np.linalg.matrix_power(matrix, step).mean(axis=0)[:, None] * matrix
        forth, back = flows[matrix > 0], flows.T[matrix > 0]
        expected.append(np.sum((forth - back) * np.log(forth / back)) / 2)
    assert analysis.entropy_production(GLASS, steps=5) == pytest.approx(expected)


def test_entropy_production_is_infinite_only_while_some_state_is_unreached():
    rates = analysis.entropy_production(GLASS, steps=6, start=[1] * 5)
    assert np.isinf(rates).tolist() == [True] * 5 + [False] * 2
    for acceptance in ("glauber", "metropolis"):
        cold = kg.Game(GLASS.model, 1e-3, acceptance=acceptance)
        assert np.isfinite(analysis.entropy_production(cold, steps=200)).all()


def test_a_policys_bits_number_all_the_policies():
    assert 2 ** analysis.policy_bits(kg.Game("chain:2")) == pytest.approx(3**4)
    assert analysis.policy_bits(kg.Game("chain:7")) == 128 * 3


TAKING_A_GAME = [
    analysis.closed_form,
    analysis.energy_curve,
    analysis.entropy_production,
    analysis.policy_forest,
    analysis.threshold,
    analysis.value_iteration,
    lambda game: analysis.phase_diagram(game, [1], [0.5]),
]


@pytest.mark.parametrize("function", TAKING_A_GAME)
@pytest.mark.parametrize("model", ["chain:45", "chain:2000"])
def test_what_does_not_fit_is_refused(function, model):
    with pytest.raises(kg.TooLargeError, match="memory"):
        function(kg.Game(model))


@pytest.mark.parametrize(
    "function", [*TAKING_A_GAME, analysis.policy_bits, analysis.single_spin_values]
)
def test_a_model_is_not_a_game(function):
    with pytest.raises(ValueError, match="expected a Game"):
        function(GLASS.model)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: analysis.policy_forest(GLASS, RANDOM), "deterministic"),
        (lambda: analysis.policy_forest(GLASS, [0] * 32), "cycle"),
        (lambda: analysis.closed_form(replace(GLASS, gamma=1), [0] * 32), "cycle"),
        (lambda: analysis.value_iteration(GLASS, 0), "tolerance"),
        (lambda: analysis.value_iteration(GLASS, max_sweeps=2), "max_sweeps=2"),
        (lambda: analysis.threshold(GLASS, [0.5, 0.2]), "increasing"),
        (lambda: analysis.threshold(GLASS, [0.5, 1.2]), "between 0 and 1"),
        (lambda: analysis.threshold(GLASS, tolerance=0), "tolerance"),
        (lambda: analysis.phase_diagram(GLASS, [], [0.5]), "temperatures"),
        (lambda: analysis.phase_diagram(GLASS, [-1], [0.5]), "temperature"),
        (lambda: analysis.energy_curve(GLASS, steps=-1), "steps"),
        (lambda: analysis.energy_curve(GLASS, start=[1, 1]), "5 spins or 32 probabilities"),
        (lambda: analysis.energy_curve(GLASS, start=[1] * 32), "sum to 1"),
        (lambda: analysis.entropy_production(replace(GLASS, temperature=0)), "T > 0"),
        (lambda: analysis.single_spin_values(GLASS), "one spin"),
        (lambda: analysis.policy_bits(kg.Game("chain:2000")), "too many"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
