"""The analysis alone, on traces that no network made."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from traces import GAE_LAMBDA, GAMMA, trace_of

from kobold_gym.checks import faults
from kobold_gym.checks.updates.judgement import judge, verdict_of
from kobold_gym.checks.updates.rules import CHECKS
from kobold_gym.checks.updates.trace import load_trace, save_trace

AT_TIME_LIMIT = {faults.TRUNCATION, faults.NEXT_EPISODE, faults.SAME_STEP}
AT_ROLLOUT_END = {faults.ROLLOUT_END, faults.WRONG_TARGET}
PLANTED = sorted(
    {*AT_TIME_LIMIT, *AT_ROLLOUT_END, faults.TERMINATION, faults.BROADCAST, faults.ACCUMULATE}
)
PAIRS = [
    pair
    for pair in combinations(PLANTED, 2)
    if not ({*pair} <= AT_TIME_LIMIT or {*pair} <= AT_ROLLOUT_END)  # those exclude each other
]


def verdict(trace, declared=()):
    return verdict_of(judge(trace), 0, declared)


def test_a_correct_trace_passes_and_every_check_has_one_result():
    found = verdict(trace_of())
    assert found.status == "passed"
    assert (found.settings["gamma"], found.settings["gae_lambda"]) == (GAMMA, GAE_LAMBDA)
    assert sorted([*found.checked, *found.unchecked, *found.not_applicable]) == sorted(CHECKS)
    assert str(found).startswith("Passed 15 of the 18 checks (2 not checked, 1 not applicable).")


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_two_faults_are_both_named_and_declaring_one_leaves_the_other(pair):
    judgement = judge(trace_of(pair))
    assert set(verdict_of(judgement, 0).faults) == set(pair)
    for declared, other in (pair, pair[::-1]):
        found = verdict_of(judgement, 0, [declared])
        assert found.faults == (other,)
        assert found.deliberate[0].startswith(declared)


def test_the_order_of_the_checks_changes_no_result():
    judgement = judge(trace_of([faults.SAME_STEP, faults.TERMINATION]))
    backwards = {fault: CHECKS[fault](judgement.reading) for fault in reversed(CHECKS)}
    assert backwards == judgement.results


@pytest.mark.parametrize(
    "bugs", [[faults.BROADCAST], [faults.CROSSES, faults.TRUNCATION]], ids=" + ".join
)
def test_a_declared_fault_that_hides_others_is_no_pass(bugs):
    found = verdict(trace_of(bugs), declared=bugs[:1])
    assert found.status == "inconclusive"
    assert faults.TRUNCATION in found.unchecked


def test_a_declared_fault_is_not_counted_as_passed():
    found = verdict(trace_of([faults.TRUNCATION]), declared=[faults.TRUNCATION])
    assert str(found).startswith("Passed 14 of the 18 checks (1 declared, ")


@settings(max_examples=10)
@given(st.integers(2, 40).flatmap(lambda n: st.permutations(range(n))), st.integers(0, 99))
def test_the_logits_may_be_any_number_in_any_order(columns, seed):
    options = {"n_actions": len(columns), "columns": columns, "seed": seed, "is_nudged": True}
    assert verdict(trace_of(**options)).status == "passed"
    assert verdict(trace_of([faults.TRUNCATION], **options)).findings[0].where.endswith("advantage")


@settings(max_examples=6)
@given(st.integers(0, 1), st.integers(0, 99))
def test_a_gaussians_mean_may_be_either_column(column, seed):
    found = verdict(trace_of(n_actions=0, mean_column=column, seed=seed))
    assert (found.status, found.notes[1]) == ("passed", "Advantage: GAE with γ = 0.9 and λ = 0.8.")


def test_a_reversed_gradient_is_not_named_until_the_actions_were_seen_to_follow_the_actor():
    found = verdict(trace_of(n_actions=2, columns=[1, 0]))
    assert found.status == "inconclusive"
    assert "before its actions were seen to follow" in found.unchecked[faults.REVERSED]


def test_a_margin_too_wide_for_a_power_of_gamma_leaves_that_fault_unchecked():
    trace, random = trace_of(), np.random.default_rng(0)
    weights = random.uniform(0.8, 1, (len(trace.records[0].ids), 1))
    records = [replace(record, gradients=weights * record.gradients) for record in trace.records]
    found = verdict(replace(trace, records=tuple(records)))
    assert "too much noise for a wrong power" in found.unchecked[faults.WRONG_TARGET]
    assert abs(found.settings["gamma"] - GAMMA) < found.settings["margin"]
    assert faults.TRUNCATION in found.checked


def test_a_learner_may_leave_out_the_step_at_a_time_limit():
    assert verdict(trace_of(["time limit masked"])).status == "passed"


def test_a_saved_trace_gives_the_same_verdict(tmp_path):
    trace = trace_of([faults.TERMINATION, faults.ACCUMULATE])
    save_trace(trace, tmp_path / "trace.npz")
    loaded = load_trace(tmp_path / "trace.npz")
    assert (loaded.run, loaded.layers) == (trace.run, trace.layers)
    assert verdict(loaded) == verdict(trace)
