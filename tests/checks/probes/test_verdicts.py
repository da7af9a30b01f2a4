"""The check names planted faults, and accuses no correct learner."""

from functools import partial
from itertools import combinations

import numpy as np
import pytest
from tabular import actor_critic, q_learning
from unconverged import draw_learner, values_after

import kobold_gym as kg
from kobold_gym.checks.faults import PROBED, Finding
from kobold_gym.checks.probes import tables
from kobold_gym.checks.probes.check import LEAST_BOOTSTRAPPED_SHARE
from kobold_gym.checks.probes.critic import bootstrapped_share, judge_critic

each_learner = pytest.mark.parametrize("learner", [q_learning, actor_critic])
# Both cannot be planted at once, or the second cannot be judged on such rewards.
EXCLUSIVE = [
    {"truncation as termination", "bootstrap from the next episode"},
    {"reset step stored", "bootstrap from the next episode"},
    {"rewards out of step", "policy does not improve"},
]
PAIRS = [pair for pair in combinations(PROBED, 2) if set(pair) not in EXCLUSIVE]


def check(learner, deliberate=(), steps=6000, seed=0, **settings):
    train = partial(learner, **settings)
    return kg.check_learner(train, deliberate=deliberate, steps=steps, seed=seed)


@each_learner
@pytest.mark.parametrize("fault", PROBED)
def test_a_fault_is_named(learner, fault):
    verdict = check(learner, bugs=[fault])
    assert (verdict.status, verdict.faults) == ("faulty", (fault,))
    assert verdict.steps <= 6000


@pytest.mark.parametrize("pair", PAIRS, ids=" and ".join)
def test_two_faults_are_named_at_once(pair):
    steps = 12_000 if "truncation as termination" in pair else 6000  # it takes one more probe
    assert check(q_learning, bugs=pair, steps=steps).faults == pair


@pytest.mark.parametrize(
    "settings", [{"trace": 0}, {"trace": 0.5}, {"trace": 1}, {"trace": 1, "rollout": 5}], ids=str
)
def test_any_kind_of_return_passes_with_the_true_values(settings):
    verdict = check(actor_critic, steps=12_000, **settings)
    assert verdict.status == "passed"
    assert verdict.values == pytest.approx(verdict.true_values, abs=1e-3)
    assert verdict.true_values[4] == pytest.approx(3 * 0.8**3)


@pytest.mark.parametrize(
    ("learner", "settings"),
    [
        (q_learning, {"rate": 0}),
        (q_learning, {"rate": 0.001}),
        (q_learning, {"rate": 0.01}),
        (q_learning, {"steps": 60}),
        (actor_critic, {"trace": 1, "rate": 0.0002}),  # it looks scaled, and cut off
        (actor_critic, {"trace": 1, "rollout": 10**6}),  # one update: it looks exactly cut off
        (actor_critic, {"learns_cut": False}),
        (actor_critic, {"actor_rate": 1e-7}),
    ],
    ids=lambda value: getattr(value, "__name__", str(value)),
)
def test_a_correct_learner_that_cannot_show_it_is_inconclusive(learner, settings):
    verdict = check(learner, **settings)
    assert verdict.status == "inconclusive"
    assert "Try:" in str(verdict)


def test_no_correct_critic_is_accused_however_early_it_is_stopped():
    passed = 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        learner = draw_learner(random)
        share = bootstrapped_share(values_after(tables.BOOTSTRAP, 0.99, learner, random))
        values = values_after(tables.VALUES, tables.GAMMA, learner, random)
        if seed % 3 == 0:
            values[seed % 15] += 0.2 * values.std()  # one noisy state
        results, _ = judge_critic(
            values, (), lambda fit, share=share: share > LEAST_BOOTSTRAPPED_SHARE
        )
        assert not any(isinstance(result, Finding) for result in results), learner
        passed += not results
    assert 5 < passed < 50  # the learners are of both sorts


def test_a_monte_carlo_critic_that_does_not_bootstrap_at_the_time_limit_is_named():
    verdict = check(actor_critic, bugs=["truncation as termination"], trace=1, rollout=100)
    assert verdict.faults == ("truncation as termination",)
    (finding,) = verdict.findings
    assert finding.expected.endswith(("state 6 is then 2.40.", "state 9 is then -4.40."))


@pytest.mark.parametrize("gamma", [0.4, 0.64, 0.9, 1.0])
def test_the_discount_that_was_used_is_reported(gamma):
    (finding,) = check(q_learning, gamma=gamma).findings
    assert f"The discount is about {gamma:.2f}." in finding.found


def test_what_is_declared_is_reported_and_hides_no_other_fault():
    verdict = check(q_learning, ["rewards scaled"], bugs=["rewards scaled"])
    assert verdict.status == "passed"
    assert verdict.deliberate == ("Rewards are multiplied by about 0.1.",)
    bugs = ["rewards scaled", "reset step stored", "truncation as termination"]
    assert set(check(q_learning, "rewards scaled", bugs=bugs).faults) == set(bugs[1:])


def test_an_entropy_bonus_is_measured_and_must_be_declared():
    bonus = f"{0.8 * np.log(2):.2f}"
    verdict = check(q_learning, temperature=1, steps=12_000)
    assert verdict.status == "inconclusive"
    assert bonus in verdict.doubts[0].found
    assert "'entropy bonus'" in verdict.doubts[0].advice
    assert check(q_learning, ["entropy bonus"], temperature=1).status == "passed"
    bugs = ("truncation as termination",)
    assert check(q_learning, temperature=1, bugs=bugs).faults == bugs


def test_a_learner_with_no_critic_has_its_policy_checked_and_is_told_the_rest():
    def reinforce(probe, **settings):
        return actor_critic(probe, trace=1, rate=0, **settings)[0]

    with pytest.warns(UserWarning, match="9 of its 10 faults were not looked for"):
        verdict = check(reinforce, steps=60_000)
    assert (verdict.status, verdict.steps) == ("passed", 12_000)
    assert set(verdict.unchecked) == {*PROBED, "time limit ignored"} - {"policy does not improve"}
    assert "Passed 1 of the 10 checks" in str(verdict)
    assert kg.check_learner(reinforce, require_all=True).status == "inconclusive"
    assert check(reinforce, steps=60_000, actor_rate=0).faults == ("policy does not improve",)
    assert check(reinforce, steps=60_000, actor_rate=1e-7).status == "inconclusive"
    assert check(reinforce, steps=60, rollout=100, actor_rate=0).status == "inconclusive"


def test_a_policy_is_not_blamed_for_rewards_that_are_out_of_step():
    assert "policy does not improve" in check(q_learning, bugs=["rewards out of step"]).unchecked
