"""What the check says to learners that it cannot simply pass or accuse."""

import contextlib
import json
import subprocess
import sys
import types
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from tabular import actor_critic, q_learning, steps_of

import kobold_gym as kg
from kobold_gym.checks.probes.tables import RIGHT_ACTIONS

RIGHT = np.array([*RIGHT_ACTIONS, 0, 0])
REWARDS = np.array([0, 3, -1, 3, 0, 0, 0, -1, -1, -2, -1, -2, 1, 3, -3])
TRUTH = np.array([0, 3, 1.4, 3, 1.536, 1.92, 2.4, -4.616, -4.52, -4.4, -2.6, -2, 1, 3, -3])


def check_values(values, **options):
    """The verdict on a learner that chooses rightly, and whose critic arrives at these values."""
    return kg.check_learner(lambda probe: (RIGHT, np.append(values, 0)), **options)


def changed(values, changes):
    values = values.copy()
    values[list(changes)] = list(changes.values())
    return values


@pytest.mark.parametrize("swallows_the_error", [False, True])
def test_a_learner_that_ignores_the_time_limit_is_named(swallows_the_error):
    def train(probe):
        with contextlib.suppress(*[Exception] if swallows_the_error else []):
            return q_learning(probe, ["time limit ignored"])

    verdict = kg.check_learner(train, steps=6000)
    assert verdict.faults == ("time limit ignored",)
    assert verdict.checked == ("policy does not improve", "time limit ignored")


def test_requiring_every_check_adds_no_doubt_to_a_fault_that_cut_the_check_short():
    train = partial(q_learning, bugs=["time limit ignored"])
    verdict = kg.check_learner(train, steps=6000, require_all=True)
    assert (verdict.status, len(verdict.unchecked), verdict.doubts) == ("faulty", 8, ())


def test_a_learner_that_stops_early_is_told_its_steps_and_is_not_accused():
    def train(probe):
        return actor_critic(replace(probe, steps=1278), actor_rate=0)[0]

    verdict = kg.check_learner(train)
    assert (verdict.status, verdict.steps, verdict.steps_taken) == ("inconclusive", 24_000, 2556)
    assert "took only 1,278 of the 12,000 steps" in verdict.doubts[0].found


def test_longer_episodes_on_another_probe_do_not_prove_that_a_learner_bootstraps():
    def train(probe):  # it counts 600 episodes, and learns from each 1,000 steps at once
        steps = 6000 if probe.name == "bootstrap" else 1000
        return actor_critic(replace(probe, steps=steps), trace=0, rollout=1000, rate=0.015)

    verdict = kg.check_learner(train, deliberate=["rewards scaled"])
    assert verdict.status == "inconclusive"


def test_a_learner_that_gives_every_reset_one_seed_is_told_so_and_is_not_accused():
    def train(probe):
        env = probe.make_env()
        for _ in range(probe.steps):
            env.reset(seed=probe.seed)
            env.step(0)
        return np.zeros(16, int)

    verdict = kg.check_learner(train)
    assert verdict.status == "inconclusive"
    assert "only to the first `reset`" in verdict.doubts[0].advice


def test_a_learner_that_never_resets_is_told_to():
    def train(probe):
        env = probe.make_env()
        env.reset(seed=probe.seed)
        for _ in range(probe.steps):
            env.step(0)
        return np.zeros(16, int)

    verdict = kg.check_learner(train, steps=6000)
    assert "Reset the environment after every episode" in verdict.doubts[0].advice


def in_workers(probe):
    envs = gym.make_vec(probe.env_id, 1, "async", vector_kwargs={"context": "fork"})
    q_learning(replace(probe, steps=5))  # an evaluation beside the workers
    envs.close()


def in_a_script(probe):
    busy = "import time\nwhile time.process_time() < 0.1: pass"
    subprocess.run([sys.executable, "-S", "-c", busy], check=True)
    q_learning(replace(probe, steps=5))


def in_jax(probe):
    assert probe.make_gymnax() == (probe.name, "params")
    q_learning(replace(probe, steps=5))


@pytest.mark.skipif(sys.platform == "win32", reason="it forks, and reads its children's CPU time")
@pytest.mark.parametrize("run", [in_workers, in_a_script, in_jax, lambda probe: None])
def test_steps_that_cannot_be_counted_bring_no_complaint(run, monkeypatch):
    module = types.SimpleNamespace(make_probe=lambda name, *_: (name, "params"))
    monkeypatch.setitem(sys.modules, "kobold_gym.checks.probes.in_jax", module)

    def train(probe):
        run(probe)
        return RIGHT, np.zeros(16)

    verdict = kg.check_learner(train)
    assert (verdict.status, verdict.steps_taken) == ("inconclusive", None)
    assert "took only" not in str(verdict)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.zeros(15), "critic is constant"),
        (-0.3 + 0.02 * np.cos(np.arange(15)), "critic is constant"),
        (REWARDS + 0.0, "own reward, and almost nothing"),
        (changed(REWARDS + 0.0, {4: 0.3, 7: -1.4, 10: -0.7}), "own reward, and almost nothing"),
        (changed(TRUTH, {1: 1.0, 12: 3.0, 14: 0.5}), "done flag that is out of step"),
        (changed(TRUTH, {4: -1, 7: -1, 10: 2}), "Steps that terminate are right"),
        (changed(TRUTH, {0: 0, 1: 0, 12: 0, 13: 0, 14: 0}), "within each episode"),
    ],
)
def test_a_critic_that_fits_nothing_is_described_with_every_state(values, words):
    verdict = check_values(values)
    (doubt,) = verdict.doubts
    assert words in doubt.found + doubt.advice
    assert [row.true_value for row in doubt.states] == pytest.approx(TRUTH)
    assert doubt.states[6].td_error == pytest.approx(0.8 * values[1] - values[6])
    assert doubt.states[3].td_error == pytest.approx(3 - values[3])
    assert doubt.states[6].description == "the last step before a time limit"
    assert "the second-last step before a termination" in str(verdict)
    assert "one-step error is r + γ V(next state) − V(state)" in str(verdict)
    assert len(json.loads(json.dumps(verdict.to_dict()))["doubts"][0]["states"]) == 15


@pytest.mark.parametrize("noisy_state", [0, 2, 8, 11, 12])
def test_one_noisy_state_hides_no_large_fault(noisy_state):
    values = TRUTH.copy()  # the time limits bootstrap from states 7 and 10, which come next
    values[9] = -2 + 0.8 * values[10]
    for state, next_state in (8, 9), (7, 8), (6, 7), (5, 6), (4, 5):
        values[state] = REWARDS[state] + 0.8 * values[next_state]
    values[noisy_state] += 0.36
    assert check_values(values).faults == ("bootstrap from the next episode",)
    assert check_values(changed(TRUTH, {noisy_state: TRUTH[noisy_state] + 0.6})).faults == ()


def test_a_crash_on_nan_is_told_of_the_episodes_of_one_step():
    with pytest.raises(ValueError, match="last one step"):  # pytest matches the notes too
        kg.check_learner(lambda probe: int(np.nan))


def standardised_monte_carlo(probe, bootstraps, reward_shift=0.0):
    """Every 200 steps, a table moves toward returns that are standardised over those steps."""
    random, logits, batch = np.random.default_rng(probe.seed), np.zeros(16), []
    values, raw_values = np.zeros(16), np.zeros(16)

    def act(state):
        return int(random.logistic() < logits[state])

    for step in steps_of(probe, act, () if bootstraps else ["truncation as termination"]):
        batch.append(step)
        if len(batch) < 200 or not step[-1]:
            continue
        returns, later = [], 0.0
        for _, _, reward, next_state, goes_on, ended in reversed(batch):
            if ended:
                later = raw_values[next_state] if goes_on else 0.0
            later = reward + probe.gamma * later
            returns.insert(0, later)
        targets = (returns - np.mean(returns) + reward_shift) / (np.std(returns) + 1e-8)
        for (state, action, *_), raw, target in zip(batch, returns, targets, strict=True):
            logits[state] += 0.1 * (target - values[state]) * (action - 0.5)
            values[state] += 0.1 * (target - values[state])
            raw_values[state] += 0.1 * (raw - raw_values[state])
        batch = []
    return kg.from_logits(np.column_stack([np.zeros(16), logits])), values


def test_standardised_returns_are_judged_once_the_scale_is_declared():
    def check(deliberate, **settings):
        train = partial(standardised_monte_carlo, **settings)
        return kg.check_learner(train, deliberate=deliberate, steps=12_000)

    assert check(["rewards scaled"], bootstraps=True)
    assert check(["rewards scaled"], bootstraps=True, reward_shift=1.0)
    assert check(["rewards scaled"], bootstraps=False).faults == ("truncation as termination",)
    assert "declare 'rewards scaled'" in check([], bootstraps=False).doubts[0].advice
