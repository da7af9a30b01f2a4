import dataclasses
from importlib import resources

import numpy as np
import pytest
from in_process import running_here
from plain import all_spins, policy_of, random_model, value_iteration

import kobold_gym as kg
from kobold_gym.agents.generalist import network, training_data
from kobold_gym.baselines import run_leaderboard

GAME = kg.Game(random_model(9, 0), 2.0, 0.9)
SPINS = all_spins(9)


def actions(couplings, fields, spins, temperature=2.0):
    game = dataclasses.replace(
        GAME, model=kg.IsingModel(couplings, fields), temperature=temperature
    )
    return policy_of("generalist", game)(spins)


def test_it_has_the_symmetries_of_the_game():
    couplings, fields = GAME.model.coupling_matrix().toarray(), GAME.model.fields
    plain, random = actions(couplings, fields, SPINS), np.random.default_rng(0)
    assert len(set(plain)) == 10
    order = random.permutation(9)
    permuted = actions(couplings[np.ix_(order, order)], fields[order], SPINS[:, order])
    assert np.array_equal(np.append(order, 9)[permuted], plain)
    gauge = random.choice([-1, 1], 9)
    assert np.array_equal(
        actions(couplings * np.outer(gauge, gauge), fields * gauge, SPINS * gauge), plain
    )
    for unit in (1e-60, 3.7, 1e60):
        assert np.array_equal(actions(couplings * unit, fields * unit, SPINS, 2.0 * unit), plain)


def test_it_climbs_only_when_it_is_patient():
    def climbs(gamma):
        game = kg.Game("spin-glass:10,seed=100", gamma=gamma)
        taken = policy_of("generalist", game)(all_spins(10))
        changes = np.pad(game.model.energy_changes(all_spins(10)), ((0, 0), (0, 1)))
        return (changes[np.arange(1024), taken] > 0).sum()

    assert climbs(0.3) < climbs(0.98)


@pytest.mark.parametrize(
    "family", ["spin-glass:13", "edwards-anderson:3x4", "max-cut:13,degree=6", "wishart:12"]
)
def test_it_closes_greedys_gap_on_unseen_models(family):
    games = [kg.Game(f"{family},seed={seed}") for seed in range(100, 104)]
    ours, greedy = (
        np.mean([kg.evaluate(game, policy_of(name, game)).score for game in games])
        for name in ("generalist", "greedy")
    )
    assert (ours - greedy) / (1 - greedy) > 0.75


@pytest.mark.parametrize("name", ["curie-weiss:80", "max-cut:60,degree=30,seed=100"])
def test_dense_couplings_of_one_sign_do_not_swamp_it(name):
    game = kg.Game(name, gamma=0.98)
    ours, greedy = (
        kg.estimate(game, policy_of(agent, game), episodes=32, memoryless=True).estimate
        for agent in ("generalist", "greedy")
    )
    assert ours > 0.97 * greedy


def test_it_plays_a_model_whose_matrix_would_not_fit():
    game = kg.Game("chain:100000")
    spins = np.ones((1, 100_000))
    spins[0, 4321] = -1
    assert policy_of("generalist", game)(spins).tolist() == [4321]


@pytest.mark.parametrize("game", [kg.Game("single-spin:1"), kg.Game("spin-glass:8", 0.0, 1.0)])
def test_it_plays_the_edges_of_the_range(game):
    assert kg.evaluate(game, policy_of("generalist", game)).score > 0.8


def test_its_row_says_that_the_oracle_taught_it():
    with running_here():
        (row,) = run_leaderboard(["chain:4"], ["generalist"]).results
    assert (row["knows"], row["taught_by"], row["steps"]) == ("model", "the oracle", 0)


def test_the_weights_are_small_and_no_pickle():
    with resources.as_file(resources.files("kobold_gym.agents.generalist") / "weights.npz") as path:
        assert path.stat().st_size < 1_000_000
        with np.load(path, allow_pickle=False) as file:
            assert {file[name].dtype for name in network.SHAPES} == {np.dtype(np.float32)}


def test_a_lesson_holds_the_optimal_actions_and_where_they_lead():
    _, _, spins, _, costs, _, flipped = training_data.training_example(
        GAME, np.random.default_rng(0)
    )
    q, states = value_iteration(GAME), kg.state_index(spins.T)
    assert np.array_equal(costs.T < 1e-9, (q > q.max(axis=1, keepdims=True) - 1e-11)[states])
    for state, start, reversed_spins in zip(states, spins.T, flipped.T, strict=True):
        while (action := q[state].argmax()) < 9:
            state ^= 1 << action
        assert np.array_equal(SPINS[state] != start, reversed_spins)


def test_the_optimiser_solves_a_stack_of_ill_conditioned_least_squares():
    torch = pytest.importorskip("torch")
    from kobold_gym.agents.generalist.optimiser import Soap

    random = np.random.default_rng(0)
    turns = np.linalg.qr(random.normal(size=(2, 6, 6)))[0]
    curvature = torch.tensor(turns * np.logspace(0, -4, 6) @ turns.mT).float()
    answer, weight = torch.tensor(random.normal(size=(2, 6, 3))).float(), torch.zeros(2, 6, 3)
    optimiser = Soap(weight)
    for step in range(600):
        optimiser.step(curvature @ (weight - answer), 0.1 * (1 - step / 600))
    assert (weight - answer).abs().max() < 0.05


def test_the_training_command_makes_weights_that_have_learnt(tmp_path):
    pytest.importorskip("torch")
    from kobold_gym.agents.generalist import training

    training.main(tmp_path / "weights.npz", games=30, steps=100)
    game = kg.Game("spin-glass:10,seed=100")
    policy = policy_of("generalist", game, weights=tmp_path / "weights.npz")
    assert kg.evaluate(game, policy).score > 0.85
