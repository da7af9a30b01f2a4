import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain import (
    all_spins,
    chain_of,
    energies,
    games,
    limit_values,
    moves,
    policy_of,
    policy_values,
    random_actions,
    random_chances,
    random_model,
    value_iteration,
)

import kobold_gym as kg

seeds = st.integers(0, 10**6)
GAME, RANDOM = kg.Game("spin-glass:5"), np.random.default_rng(0)


@settings(max_examples=150)
@given(
    games(gammas=(0.0, 0.5, 0.95, 0.9999)), seeds, st.sampled_from([random_actions, random_chances])
)
def test_any_policy_agrees_with_a_dense_solve(game, seed, make):
    table = make(game, seed)
    assert kg.evaluate(game, table).values == pytest.approx(policy_values(game, table), abs=1e-9)


@settings(max_examples=100)
@given(
    games(gammas=(1.0,), temperatures=(0.0, 1.0, 30.0), most=6),
    seeds,
    st.sampled_from([random_actions, random_chances]),
)
def test_at_gamma_one_the_value_is_the_limit_of_the_energy_released(game, seed, make):
    table = make(game, seed)
    assert kg.evaluate(game, table).values == pytest.approx(limit_values(game, table), abs=1e-9)


@pytest.mark.parametrize("make", [random_actions, random_chances])
def test_values_are_continuous_up_to_gamma_one(make):
    game = kg.Game(random_model(6, 0), 5.0, 1 - 1e-14)
    table = make(game, 0)
    assert kg.evaluate(game, table).values == pytest.approx(limit_values(game, table), abs=1e-8)


def test_a_cycle_through_every_state():
    game = kg.Game(random_model(8, 3), 3.0, 0.99)
    gray = np.arange(256) ^ (np.arange(256) >> 1)
    actions = np.empty(256, int)
    actions[gray] = np.log2(gray ^ np.roll(gray, -1))
    assert kg.evaluate(game, actions).values == pytest.approx(policy_values(game, actions))


def test_a_cycle_whose_climb_underflows_rests_at_its_bottom():
    game = kg.Game("single-spin:1,field=1", 1e-6, 1.0)
    assert kg.evaluate(game, np.array([0, 0])).values.tolist() == [2, 0]


def test_random_play_at_gamma_one_ends_at_the_boltzmann_energy():
    game = kg.Game("spin-glass:14", 0.7, 1.0)
    energy = energies(game.model)
    expected = energy - np.average(energy, weights=np.exp(-energy / 0.7))
    assert kg.evaluate(game, policy_of("metropolis", game)).values == pytest.approx(expected)


def test_a_large_stochastic_policy_at_gamma_one_is_exact_or_refused():
    game = kg.Game("spin-glass:13", 1.0, 1.0)
    energy, (targets, changes, accepted) = energies(game.model), moves(game)
    downhill = changes < 0
    downhill[:, -1] = ~downhill.any(axis=1)
    chances = downhill / downhill.sum(axis=1, keepdims=True)
    expected = np.zeros(len(energy))
    for state in np.argsort(energy):
        ahead = expected[targets[state]] - changes[state]
        expected[state] = np.average(ahead, weights=chances[state] * accepted[state])
    assert kg.evaluate(game, chances).values == pytest.approx(expected, abs=1e-9)
    with pytest.raises(ValueError, match=r"cannot be valued exactly at gamma = 1\.0"):
        kg.evaluate(game, 0.9 * chances + 0.1 / 14)
    cold = kg.Game("spin-glass:6", 1e-4, 1.0)
    with pytest.raises(ValueError, match="too rare"):
        kg.evaluate(cold, np.random.default_rng(0).dirichlet(np.ones(7), 64))


def test_the_scores_follow_their_definitions():
    game = kg.Game(random_model(6, 5), 3.0)
    q = value_iteration(game)
    optimal = q >= q.max(axis=1, keepdims=True) - 1e-10
    for table in (random_actions(game, 1), random_chances(game, 1)):
        result, values = kg.evaluate(game, table), policy_values(game, table)
        chances = np.eye(7)[table] if table.ndim == 1 else table
        assert result.score == pytest.approx(values.mean() / q.max(axis=1).mean())
        assert result.regret == pytest.approx((q.max(axis=1) - values).mean())
        assert result.worst_regret == pytest.approx((q.max(axis=1) - values).max())
        assert result.optimal_share == pytest.approx((chances * optimal).sum(axis=1).mean())
    best = kg.evaluate(game, kg.solve(game))
    assert (best.score, best.regret, best.worst_regret, best.optimal_share) == (1, 0, 0, 1)
    assert kg.evaluate(game, moves(game)[1].argmax(axis=1)).score < 0
    assert kg.evaluate(kg.Game(kg.IsingModel([[0]])), [0, 0]).score == 1


def test_a_policy_is_asked_in_chunks_and_in_its_own_observation():
    game, sizes = kg.Game("chain:16"), []
    best = kg.solve(game)

    def by_gains(seen):
        sizes.append(len(seen))
        return np.where(seen[:, 16:].max(axis=1) > 0, seen[:, 16:].argmax(axis=1), 16)

    greedy = kg.evaluate(game, policy_of("greedy", game)).values
    assert np.array_equal(kg.evaluate(game, by_gains, observation="gains").values, greedy)
    assert sum(sizes[1:]) == 2**16 > max(sizes)  # the first chunk is asked about twice
    assert kg.evaluate(game, lambda index: best.actions[index], observation="index").score == 1
    assert kg.evaluate(game, lambda graph: best(graph["spins"]), observation="graph").score == 1


def test_chunks_may_mix_actions_and_probabilities():
    game = kg.Game("chain:15")
    table = np.eye(16)[random_actions(game, 0)]
    table[-1] = 1 / 16
    flipped = kg.evaluate(game, table[::-1]).values[::-1]  # the model has no field
    assert kg.evaluate(game, table).values == pytest.approx(flipped, abs=1e-9)


@given(games(gammas=(0.9,), most=5), seeds)
def test_noise_is_the_average_over_every_misreading(game, seed):
    spins, actions = all_spins(game.n_spins), random_actions(game, seed)
    noise = np.random.default_rng(seed).random(game.n_spins)
    misreadings = np.where(spins[:, None] != spins[None], noise, 1 - noise).prod(axis=2)
    expected = policy_values(game, misreadings @ np.eye(game.n_spins + 1)[actions])
    assert kg.evaluate(game, actions, noise=noise).values == pytest.approx(expected, abs=1e-9)


def test_hidden_spins_read_as_zero():
    def policy(seen):
        return (seen.sum(axis=1) % 6).astype(int)

    expected = policy_values(GAME, policy(all_spins(5) * [1, 0, 1, 1, 0]))
    assert kg.evaluate(GAME, policy, hidden=[1, 4]).values == pytest.approx(expected)


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (lambda seen: 0, r"shape \(32,\)"),
        (lambda seen: None, r"shape \(32,\)"),
        (lambda seen: np.zeros((32, 1), int), "gave shape"),
        (lambda seen: np.full((32, 5), 0.2), "gave shape"),
        (lambda seen: np.full(32, 6), "from 0 to 5 in state 0"),
        (lambda seen: np.full(32, -1), "from 0 to 5"),
        (lambda seen: np.full(32, 1.5), "whole number"),
        (lambda seen: np.full(32, True), "not numbers"),
        (lambda seen: np.where(np.arange(32) == 9, np.nan, 1), "NaN or infinity in state 9"),
        (lambda seen: np.full((32, 6), np.nan), "NaN"),
        (lambda seen: np.full((32, 6), 0.2), "do not sum to 1"),
        (lambda seen: np.tile([2, -1, 0, 0, 0, 0], (32, 1)), "negative"),
        (lambda seen: RANDOM.integers(0, 5, 32), "samples"),
        (np.zeros(31, int), "table has shape"),
        ("greedy", "callable"),
    ],
)
def test_a_bad_policy_gets_a_clear_error(policy, cause):
    with pytest.raises(ValueError, match=cause):
        kg.evaluate(GAME, policy)


def test_another_games_optimum_is_refused():
    with pytest.raises(ValueError, match="same game"):
        kg.evaluate(GAME, kg.solve(GAME), optimum=kg.solve(kg.Game("spin-glass:5", gamma=0.5)))


def test_threads_do_not_change_a_stochastic_value():
    game = kg.Game("spin-glass:16")
    one, two = (kg.evaluate(game, policy_of("metropolis", game), threads=k) for k in (1, 3))
    assert np.array_equal(one.values, two.values)


@pytest.mark.parametrize("n", [13, 14])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_large_stochastic_value_satisfies_its_bellman_equation(n, mirrored):
    game = kg.Game(f"spin-glass:{n}")
    chances, (targets, changes, accepted) = random_chances(game, 0), moves(game)
    chances = (chances + chances[::-1]) / 2 if mirrored else chances
    values = kg.evaluate(game, chances).values
    q = accepted * (0.95 * values[targets] - changes) + (1 - accepted) * 0.95 * values[:, None]
    assert np.abs((chances * q).sum(axis=1) - values).max() < 1e-9 * 0.05


@pytest.mark.parametrize("seed", range(20))
def test_a_policy_that_seldom_explores_is_refused_on_a_small_model(seed):
    game, random = kg.Game("spin-glass:4"), np.random.default_rng(seed)
    with pytest.raises(ValueError, match="samples"):
        kg.evaluate(game, lambda seen: np.where(random.random(len(seen)) < 0.02, 0, 4))


@settings(max_examples=100)
@given(
    games(gammas=(0.0, 0.8, 1.0), most=6),
    seeds,
    st.sampled_from([random_actions, random_chances]),
    st.integers(1, 9),
)
def test_a_horizon_and_a_start_agree_with_backward_induction(game, seed, make, horizon):
    table, (targets, changes, accepted) = make(game, seed), moves(game)
    start = np.random.default_rng(seed).dirichlet(np.ones(len(table)))
    transitions, rewards = chain_of(game, table)
    values = best = np.zeros(len(table))
    for _ in range(horizon):
        values, ahead = rewards + game.gamma * transitions @ values, game.gamma * best
        q = accepted * (ahead[targets] - changes) + (1 - accepted) * ahead[:, None]
        best = q.max(axis=1)
    result = kg.evaluate(game, table, start=start, horizon=horizon)
    assert result.values == pytest.approx(values, abs=1e-10)
    figures = result.mean_value, result.optimal_value, result.worst_regret
    assert figures == pytest.approx((start @ values, start @ best, max(best - values)), abs=1e-10)
    if game.temperature >= 0.5 and result.optimal_value:
        assert result.score == pytest.approx((start @ values) / (start @ best))


def test_over_one_step_greedy_is_the_best_and_over_very_many_the_optimum_is():
    game = kg.Game("lattice:2x4,field=0.1", gamma=0.9)
    greedy = policy_of("greedy", game)
    first = kg.evaluate(game, greedy, horizon=1)
    assert (first.score, first.optimal_share, first.horizon) == (1, 1, 1)
    long, whole = kg.evaluate(game, greedy, horizon=10**12), kg.evaluate(game, greedy)
    assert (long.score, long.optimal_share) == pytest.approx((whole.score, whole.optimal_share))
    assert long.score < 0.99


def test_a_start_may_be_a_state_a_batch_or_a_distribution():
    table, spins = random_chances(GAME, 0), all_spins(5)
    values, best = policy_values(GAME, table), kg.solve(GAME)
    for start, states in ((spins[3], [3]), (spins[[3, 3, 9]], [3, 3, 9]), (np.eye(32)[9], [9])):
        result = kg.evaluate(GAME, table, start=start)
        assert result.score == pytest.approx(values[states].sum() / best.values[states].sum())
    assert kg.evaluate(GAME, best, start=best.ground_state).score == 1
    assert kg.evaluate(GAME, np.zeros(32, int), start=best.ground_state).score == -np.inf


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": np.ones(32)}, "sum to 1"),
        ({"start": 7}, "5 spins or 32 probabilities"),
        ({"start": [0, 1, 1, 0, 1]}, "every spin"),
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 2.5}, "whole number"),
    ],
)
def test_a_bad_start_or_horizon_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        kg.evaluate(GAME, np.zeros(32, int), **options)


@pytest.mark.parametrize(("mirrored", "noise"), [(False, 0.0), (True, 0.0), (False, 0.1)])
def test_packed_probabilities_stay_within_their_error_bound(mirrored, noise, monkeypatch):
    game = kg.Game("spin-glass:15", gamma=0.99)
    chances = random_chances(game, 0)
    chances[: 2**14] = np.eye(16)[random_actions(game, 0)[: 2**14]]  # it starts as plain actions
    chances = (chances + chances[::-1]) / 2 if mirrored else chances
    plain = kg.evaluate(game, chances, noise=noise)
    monkeypatch.setattr("kobold_gym.scoring.evaluate.PACKED_FROM", 15)
    packed = kg.evaluate(game, chances, noise=noise)
    assert 0 < np.abs(packed.values - plain.values).max() < packed.error_bound < 1e-6
    assert packed.optimal_share == pytest.approx(plain.optimal_share, abs=1e-10)
