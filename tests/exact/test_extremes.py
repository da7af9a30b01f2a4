"""The solver in the cold and at γ = 1, where it leaves its usual arithmetic."""

import heapq
from decimal import Decimal, localcontext

import numpy as np
import pytest
from plain import all_spins, energies, moves, random_model, resting_places, value_iteration

import kobold_gym as kg

TENTHS = kg.IsingModel(np.triu(np.random.default_rng(0).integers(-3, 4, (9, 9)), 1) / 10)


@pytest.mark.parametrize("acceptance", ["glauber", "metropolis"])
@pytest.mark.parametrize("steepness", [449, 451, 5000, 16383, 16385])
@pytest.mark.parametrize("model", [random_model(9, 3), TENTHS])
def test_each_way_of_finding_the_odds_agrees_with_value_iteration(model, steepness, acceptance):
    game = kg.Game(model, model.flip_scale / steepness, 0.8, acceptance)
    assert kg.solve(game).values == pytest.approx(value_iteration(game).max(axis=1), abs=1e-12)


def log_costs(game):
    """By Dijkstra's method, in decimals that are long enough to lose no step."""
    (targets, changes, _), excess = moves(game), energies(game.model)
    excess = excess - excess.min()
    queue, costs = [(Decimal(0), int(state)) for state in np.flatnonzero(excess < 1e-12)], {}
    with localcontext(prec=60):
        while queue:
            cost, state = heapq.heappop(queue)
            if costs.setdefault(state, cost) is cost:
                for spin, other in enumerate(targets[state, :-1].tolist()):
                    tries = 1 + Decimal(changes[other, spin] / game.temperature).exp()
                    heapq.heappush(queue, (cost + Decimal(excess[other]) * tries, other))
        return np.array([float(costs[state].ln()) for state in range(len(excess))])


@pytest.mark.parametrize("temperature", [1.0, 0.1, 0.01, 1e-3])
@pytest.mark.parametrize("model", ["lattice:2x4,field=0.1", "spin-glass:8,seed=1"])
def test_costs_at_gamma_one_are_the_shortest_paths_across_any_barrier(model, temperature):
    game = kg.Game(model, temperature, 1.0)
    best = kg.solve(game)
    costs = best._optimum.costs
    assert costs == pytest.approx(log_costs(game)[: len(costs)], rel=1e-12, abs=1e-12)
    energy = energies(game.model)
    assert energy[resting_places(best.actions, 8)] == pytest.approx(energy.min())


@pytest.mark.parametrize("gamma", [0.5, 0.99, 1.0])
@pytest.mark.parametrize("temperature", [0.0, 0.002, 0.1, 2.0])
@pytest.mark.parametrize("model", ["chain:9", "lattice:3x3,field=0.1", "spin-glass:10", TENTHS])
def test_the_witness_is_the_first_state_whose_action_climbs(model, temperature, gamma):
    game = kg.Game(model, temperature, gamma)
    best, spins = kg.solve(game), all_spins(game.n_spins)
    changes = np.pad(game.model.energy_changes(spins), ((0, 0), (0, 1)))
    climbers = spins[changes[np.arange(len(spins)), best.actions] > 0]
    assert np.array_equal(best.witness, climbers[0] if len(climbers) else None)


@pytest.mark.parametrize("temperature", [1.0, 0.01, 0.0])
@pytest.mark.parametrize("model", ["spin-glass:18", "lattice:3x6,field=0.1"])
def test_threads_do_not_change_one_bit_at_gamma_one(model, temperature):
    one, *others = (kg.solve(kg.Game(model, temperature, 1), threads=k) for k in (1, 2, 7))
    for other in others:
        assert np.array_equal(other._optimum.costs, one._optimum.costs)
        assert np.array_equal(other.values, one.values)
        assert np.array_equal(other.witness, one.witness)
