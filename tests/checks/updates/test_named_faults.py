"""Each fault is named in a learner into which it was planted, and correct learners pass."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kobold_gym as kg
from kobold_gym.checks import faults

torch = pytest.importorskip("torch")
from learners import Duelling, a2c, ddpg, dqn, ppo, reinforce  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:the check passed, but")
BOTH = "critic and advantage"
PLANTED = [
    (ppo, "truncation as termination", BOTH),
    (ppo, "bootstrap from the next episode", BOTH),
    (ppo, "bootstrap from the same step", BOTH),
    (ppo, "bootstrap past termination", BOTH),
    (ppo, "no bootstrap at the rollout's end", BOTH),
    (ppo, "rewards out of step", BOTH),
    (ppo, "return crosses episodes", BOTH),
    (ppo, "advantage of another step", "advantage"),
    (ppo, "loss broadcast", "critic"),
    (ppo, "policy gradient reversed", "actor"),
    (ppo, "entropy sign", "actor"),
    (ppo, "clipping reversed", "actor"),
    (ppo, "gradients accumulate", "optimiser"),
    (a2c, "reset step stored", BOTH),
    (dqn, "gradient through the target", "critic"),
    (dqn, "time limit ignored", "training loop"),
    (ddpg, "truncation as termination", "critic"),
    (ddpg, "policy gradient reversed", "actor"),
]


def check(learner, *arguments, **options):
    return kg.check_updates(lambda: learner(*arguments, **options))


def named(verdict):
    return [(finding.fault, finding.where) for finding in verdict.findings]


@pytest.mark.parametrize(("learner", "fault", "where"), PLANTED)
def test_a_planted_fault_is_named_alone_with_its_place(learner, fault, where):
    verdict = check(learner, bug=fault)
    assert named(verdict) == [(fault, where)]
    assert "learners.py:" in verdict.findings[0].line
    assert ".backward()" in verdict.findings[0].line


@pytest.mark.parametrize(
    "fault",
    [
        "truncation as termination",
        "bootstrap past termination",
        "no bootstrap at the rollout's end",
        "loss broadcast",
    ],
)
def test_a_fault_in_the_advantage_alone_is_found_there(fault):
    assert named(check(ppo, advantage_bug=fault)) == [(fault, "advantage")]


@pytest.mark.parametrize(
    "fault",
    [
        "clipped action stored",
        "clipping reversed",
        "advantage of another step",
        "policy gradient reversed",
    ],
)
def test_a_fault_of_a_gaussian_actor_is_named(fault):
    assert check(ppo, fault, env_id="Pendulum-v1").faults == (fault,)


def test_the_tests_plant_every_fault_that_the_check_can_name():
    planted = {fault for _, fault, _ in PLANTED} | {"clipped action stored", "wrong target"}
    choices = {faults.DISCOUNT, faults.SCALED, faults.CLIPPED, faults.NO_IMPROVEMENT}
    assert planted == set(faults.FAULTS) - choices


def test_a_wrong_power_of_gamma_is_shown_beside_the_right_one():
    (finding,) = check(dqn, "wrong target", n=2, gamma=0.9).findings
    assert finding.fault == "wrong target"
    assert finding.found.endswith("r[t] + 0.9 r[t+1] + 0.9 V(last)")
    assert finding.expected.endswith("r[t] + 0.9 r[t+1] + 0.81 V(last)")


@pytest.mark.parametrize(
    ("learner", "bug", "fault", "words"),
    [
        (dqn, "another action", "wrong target", "another action's value"),
        (dqn, "loss negated", "wrong target", "moves away"),
        (a2c, "advantage not detached", "wrong target", "advantage.detach()"),
        (ppo, "only the clipped term", "clipping reversed", "whatever the sign"),
    ],
)
def test_other_breaches_are_explained(learner, bug, fault, words):
    (finding,) = check(learner, bug=bug).findings
    assert finding.fault == fault
    assert words in finding.found + finding.fix


@pytest.mark.parametrize(
    ("learner", "bug", "words"),
    [
        (dqn, "zero_grad before step", "never changed"),
        (dqn, "every action", "all of a state's actions"),
        (dqn, "max over the batch", "No discount"),
        (ppo, "critic not trained", "not seen to be trained"),
        (ddpg, "actor detached", "reaches no actor"),
    ],
)
def test_a_bug_that_has_no_name_is_not_passed(learner, bug, words, monkeypatch):
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_READING", 600)
    monkeypatch.setattr("kobold_gym.checks.updates.orders._LAST_POOR_READING", 600)
    verdict = check(learner, bug=bug)
    assert verdict.status == "inconclusive"
    assert words in verdict.doubts[0].found


def test_an_episodes_whole_return_is_no_broadcast():
    verdict = check(reinforce, "whole discounted")
    assert verdict.status == "passed"
    assert abs(verdict.settings["gamma"] - 0.9) < verdict.settings["margin"]


def test_one_row_tests_the_end_of_a_long_rollout():
    fault, sizes = "no bootstrap at the rollout's end", {"n_envs": 1, "n_steps": 500}
    assert check(ppo, fault, **sizes).faults == (fault,)
    assert fault in check(ppo, **sizes).checked


def test_a_fault_shows_through_normalised_values():
    fault = "truncation as termination"
    assert check(ppo, fault, normalise_values=True).faults == (fault,)


def test_the_entropy_term_of_sac_hides_neither_gamma_nor_a_fault():
    verdict = check(ddpg, alpha=0.5)
    assert (verdict.status, verdict.settings["gamma"]) == ("passed", pytest.approx(0.98, abs=2e-4))
    fault = "truncation as termination"
    assert check(ddpg, fault, alpha=0.5).faults == (fault,)


CORRECT = [
    (ppo, {}, {"gamma": 0.97, "gae_lambda": 0.9, "clip_range": 0.25, "entropy": 0.02}),
    (ppo, {"standardise": False, "entropy": 0.1}, {"entropy": 0.1, "reward_scale": 1}),
    (ppo, {"env_id": "Pendulum-v1"}, {"gamma": 0.97, "gae_lambda": 0.9}),
    (ppo, {"env_id": "KoboldIsing-v0", "mode": "async"}, {"gamma": 0.97, "entropy": 0.02}),
    (ppo, {"normalise_values": True}, {"gamma": 0.97, "gae_lambda": 0.9}),
    (dqn, {}, {"gamma": 0.9, "n_steps": 1}),
    (dqn, {"n": 3, "loss": torch.nn.functional.smooth_l1_loss}, {"n_steps": 3}),
    (dqn, {"build": Duelling}, {"n_steps": 1, "entropy": None}),
    (dqn, {"bug": "own last reward"}, {"gamma": 0.9}),
    (dqn, {"episodes": 200, "warm_up": 2000}, {"gamma": 0.9}),
    (a2c, {"mode": "NextStep"}, {"gamma": 0.95, "n_steps": 1, "entropy": 0}),
    (a2c, {"mode": "SameStep"}, {"gamma": 0.95}),
    (a2c, {"mode": "Disabled"}, {"gamma": 0.95}),
    (a2c, {"env_id": "KoboldIsing-v0", "vectorisation": None}, {"gamma": 0.95}),
    (reinforce, {}, {"gamma": 0.9, "gae_lambda": 1}),
    (reinforce, {"form": "standardised"}, {"gamma": 0.9}),
    (reinforce, {"form": "whole episode"}, {"gamma": 1}),
    (reinforce, {"own_limit": 20}, {"gamma": 0.9}),
    (ddpg, {}, {"gamma": 0.98, "n_steps": 1}),
]


@pytest.mark.parametrize(("learner", "options", "expected"), CORRECT)
def test_a_correct_learner_passes_and_its_settings_are_read(learner, options, expected):
    verdict = check(learner, **options)
    assert verdict.status == "passed"
    assert verdict.settings["margin"] is None
    assert {name: verdict.settings[name] for name in expected} == pytest.approx(expected, abs=2e-4)


mixtures = st.tuples(
    st.floats(0.5, 1.0),
    st.floats(0, 1),
    st.lists(st.floats(0.01, 1), min_size=1, max_size=7),
    st.floats(0, 1),
)


def mixture_weights(gamma, gae_lambda, shares, lambda_share):
    """The weight of each TD error, in a mixture of a λ-return with 1-step, 2-step, ... returns."""
    reaches = np.array([sum(shares[k:]) / sum(shares) for k in range(8)])
    traces = lambda_share * gae_lambda ** np.arange(8) + (1 - lambda_share) * reaches
    return (gamma ** np.arange(8) * traces).tolist()


@settings(max_examples=10)
@given(mixtures, st.booleans())
def test_any_mixture_of_n_step_and_lambda_returns_passes(mixture, standardise):
    gamma, weights = mixture[0], mixture_weights(*mixture)
    verdict = check(ppo, gamma=gamma, weights=weights, standardise=standardise)
    assert verdict.status == "passed"
    assert verdict.settings["gamma"] == pytest.approx(gamma, abs=1e-3)


@settings(max_examples=5)
@given(mixtures, st.sampled_from(["truncation as termination", "bootstrap past termination"]))
def test_a_fault_is_named_in_any_mixture(mixture, fault):
    verdict = check(ppo, fault, gamma=mixture[0], weights=mixture_weights(*mixture))
    assert verdict.faults == (fault,)


def test_a_declared_choice_is_reported_and_hides_no_other_fault():
    fault = "gradient through the target"
    verdict = kg.check_updates(lambda: dqn(fault), deliberate=[fault])
    assert verdict.status == "passed"
    assert verdict.deliberate[0].startswith(fault)
    assert kg.check_updates(lambda: dqn("wrong target", n=2), deliberate=[fault]).faults


def test_require_all_makes_an_unchecked_fault_inconclusive():
    def gaussian():
        ppo(env_id="Pendulum-v1")

    with pytest.warns(UserWarning, match="1 of its 18 faults"):
        assert list(kg.check_updates(gaussian).unchecked) == ["entropy sign"]
    assert kg.check_updates(gaussian, require_all=True).status == "inconclusive"
    assert kg.check_updates(ppo, require_all=True).status == "passed"
