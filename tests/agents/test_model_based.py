import numpy as np
import pytest
from plain import all_spins

import kobold_gym as kg

AGENT = kg.make_agent("model-based")


@pytest.mark.parametrize("acceptance", ["glauber", "metropolis"])
@pytest.mark.parametrize("temperature", [0.1, 1.0, 10.0])
def test_it_plays_optimally_after_few_steps(temperature, acceptance):
    game = kg.Game("gaussian-glass:10,seed=1001", temperature, 0.99, acceptance)
    briefing = kg.Briefing(AGENT, game, seed=1001)
    policy = AGENT.fit(briefing)
    assert briefing.steps < 800
    assert kg.evaluate(game, policy).score > 0.9999
    assert policy.game.acceptance == acceptance
    # When hot, the data fix the chances far better than T, so the chances are compared. Two
    # standard errors of a frequency in 512 steps are 0.044.
    changes = game.model.energy_changes(all_spins(10))
    errors = policy.game.acceptance_probability(changes) - game.acceptance_probability(changes)
    assert np.abs(errors).mean() < 0.044


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_it_recovers_couplings_and_fields_in_any_unit(unit):
    random = np.random.default_rng(1002)
    couplings, fields = np.triu(random.normal(size=(7, 7)), 1), random.normal(size=7)
    couplings[0, 3] = fields[2] = 0
    game = kg.Game(kg.IsingModel(unit * couplings, unit * fields), temperature=unit)
    fitted = AGENT.fit(kg.Briefing(AGENT, game)).game.model
    assert np.triu(fitted.coupling_matrix().toarray()) / unit == pytest.approx(couplings, abs=1e-12)
    assert fitted.fields / unit == pytest.approx(fields, abs=1e-12)
    assert (fitted.n_couplings, fitted.fields[2]) == (20, 0)


@pytest.mark.parametrize("name", ["block-glass:3x16,seed=1003", "hopfield:48,seed=1003"])
def test_it_solves_twins_because_equal_couplings_are_fitted_exactly_equal(name):
    game = kg.Game(name)
    fitted = AGENT.fit(kg.Briefing(AGENT, game)).game.model

    def pattern(model):
        numbers = np.append(model.coupling_matrix().toarray(), model.fields)
        return np.sign(numbers) * np.unique(np.abs(numbers), return_inverse=True)[1]

    assert np.array_equal(pattern(fitted), pattern(game.model))
    states = np.random.default_rng(0).choice([-1, 1], (200, 48))
    level = game.model.energy_changes(states) == 0
    assert np.array_equal(fitted.energy_changes(states) == 0, level)


def test_its_reports_trace_a_curve_and_keep_what_it_knew_then():
    game, reports = kg.Game("spin-glass:10,seed=1004"), []
    AGENT.fit(kg.Briefing(AGENT, game, on_report=lambda *report: reports.append(report)))
    (early, first), (_, last) = reports[0], reports[-1]
    assert early == 10
    assert kg.evaluate(game, first).score < 0.8
    assert kg.evaluate(game, last).score > 0.999


@pytest.mark.parametrize("budget", [1, 7, 60])
def test_a_small_budget_gives_its_best_guess(budget):
    game = kg.Game("spin-glass:10,seed=1005", temperature=0)
    for seed in range(3):
        briefing = kg.Briefing(AGENT, game, budget=budget, seed=seed)
        assert kg.evaluate(game, AGENT.fit(briefing)).score < 1
        assert 0 < briefing.steps <= budget


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("spin-glass:8", {"noise": 0.02}, ValueError, "misreads some"),
        ("spin-glass:8", {"hidden": [3]}, ValueError, "hides some"),
        ("spin-glass:48", {}, kg.TooLargeError, "cannot solve what it fitted"),
        ("chain:1000", {}, kg.TooLargeError, "needs about 1,201,200 steps"),
    ],
)
def test_it_says_when_it_does_not_apply(name, options, error, message):
    with pytest.raises(error, match=message):
        AGENT.fit(kg.Briefing(AGENT, kg.Game(name), **options))
