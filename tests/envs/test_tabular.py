import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from plain import chain_of, games, moves, random_model

import kobold_gym as kg

ID = "KoboldIsing-v0"
GAMES = [kg.Game(random_model(5, 1), 0.7, 0.9), kg.Game("lattice:2x3", 0.0, 0.8, "metropolis")]


def outcomes(game):
    return gym.make(ID, game=game, observation="index").unwrapped.P


@given(games(most=5))
def test_both_forms_are_the_game_as_defined(game):
    mdp, table, actions = kg.tabular(game), outcomes(game), game.n_spins + 1
    assert mdp.transitions.has_canonical_format
    assert mdp.transitions.data.min() > 0
    assert list(table) == list(range(2**game.n_spins))
    changes = moves(game)[1]
    for action in range(actions):
        transitions, rewards = chain_of(game, np.full(len(table), action))
        assert np.allclose(mdp.transitions[action::actions].toarray(), transitions, 0, 1e-11)
        assert np.allclose(mdp.rewards[:, action], rewards, 0, 1e-11)
        listed = np.zeros_like(transitions)
        for state in table:
            for chance, target, reward, terminated in table[state][action]:
                listed[state, target] += chance
                assert abs(reward + changes[state, action] * (target != state)) < 1e-12
                assert chance > 0
                assert terminated is False
        assert np.allclose(listed, transitions, 0, 1e-11)


@pytest.mark.parametrize("game", [*GAMES, kg.Game("spin-glass:13,field=0.1")])
def test_quantecon_reaches_the_optimum(game):
    markov, mdp = pytest.importorskip("quantecon.markov"), kg.tabular(game)
    pairs = np.divmod(np.arange(mdp.rewards.size), game.n_spins + 1)
    problem = markov.DiscreteDP(mdp.rewards.ravel(), mdp.transitions, game.gamma, *pairs)
    values = problem.solve("value_iteration", epsilon=1e-10, max_iter=2000).v
    assert np.abs(values - kg.solve(game).values).max() < 1e-9


@pytest.mark.parametrize("method", ["value_iteration", "value_iteration_vectorized"])
@pytest.mark.parametrize("game", GAMES)
def test_bettermdptools_reaches_the_optimum(game, method):
    planner = pytest.importorskip("bettermdptools.algorithms.planner").Planner(outcomes(game))
    values, _, policy = getattr(planner, method)(game.gamma, theta=1e-12, dtype=np.float64)
    assert np.abs(values - kg.solve(game).values).max() < 1e-9
    assert kg.evaluate(game, np.array(list(policy.values()))).score == pytest.approx(1)


@pytest.mark.parametrize("name", ["chain:40", "chain:100", "chain:200000"])
def test_tables_that_do_not_fit_are_refused(name):
    with pytest.raises(kg.TooLargeError, match="transition matrix"):
        kg.tabular(kg.Game(name))


def test_outcomes_are_made_on_demand_at_any_size():
    table, last = outcomes(kg.Game("chain:62", 0.0)), 2**62 - 1
    assert len(table) == 2**62
    assert table[np.int64(last - 1)][0] == [(1.0, last, 1.0, False)]
    assert pickle.loads(pickle.dumps(table))[last][62] == [(1.0, last, 0.0, False)]
    assert not any(state in table for state in (-1, 2**62, 0.5, "0"))


@pytest.mark.parametrize(
    "options",
    [{"observation": "spins"}, {"noise": 0.1}, {"family": "max-cut:4"}, {"discount_rewards": True}],
)
def test_there_is_no_p_where_it_would_not_describe_the_steps(options):
    env = gym.make(ID, **{"observation": "index"} | options).unwrapped
    with pytest.raises(AttributeError, match=f"no P.*{next(iter(options))}"):
        _ = env.P
