"""The probes as environments, and what `check_learner` takes and gives."""

import json
import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from plain import python
from tabular import q_learning

import kobold_gym as kg
from kobold_gym.checks.probes.tables import RIGHT_ACTIONS

each_probe = pytest.mark.parametrize("name", ["choices", "mirror", "values", "bootstrap"])
RIGHT = np.array([*RIGHT_ACTIONS, 0, 0])


def probe_called(name):
    return kg.Probe(name, gamma=0.8, steps=100, seed=0)


@each_probe
@pytest.mark.filterwarnings("error")
def test_a_probe_is_a_registered_environment_with_the_common_spaces(name):
    probe = pickle.loads(pickle.dumps(probe_called(name)))
    env = probe.make_env()
    assert env.observation_space == gym.spaces.Box(0, 1, (16,), np.float32)
    assert env.action_space == gym.spaces.Discrete(2)
    assert gym.spec(probe.env_id).kwargs == env.spec.kwargs
    check_env(env.unwrapped)
    with pytest.raises(ValueError, match="actions are 0 and 1"):
        env.unwrapped.step(2)


@each_probe
@pytest.mark.parametrize("actions", ["discrete", "continuous"])
def test_a_probe_has_what_scripts_ask_of_an_environment(name, actions):
    probe = kg.Probe(name, 0.8, 100, 0, actions)
    plain_id = probe.env_id.removeprefix("kobold_gym:")
    env = gym.make(plain_id)
    assert ":" not in plain_id
    assert env.action_space == probe.make_env().action_space
    assert env.get_wrapper_attr("action_masks")().tolist() == [True, True]
    assert env.spec.reward_threshold > 3 * env.spec.max_episode_steps  # no episode reaches it


def test_the_true_values_are_the_returns_that_the_environment_pays():
    env, steps = probe_called("values").make_env(), {}
    for seed in range(60):
        obs, ended, length = env.reset(seed=seed)[0], False, 0
        while not ended:
            next_obs, reward, terminated, truncated, _ = env.step(seed % 2)
            step = reward, None if terminated else next_obs.argmax()
            assert steps.setdefault(obs.argmax(), step) == step
            obs, ended, length = next_obs, terminated or truncated, length + 1
        assert truncated == (length == env.spec.max_episode_steps) != terminated

    def value(state):
        return 0 if state is None else steps[state][0] + 0.8 * value(steps[state][1])

    verdict = kg.check_learner(lambda probe: (RIGHT, None), require_all=True)
    assert verdict.true_values == pytest.approx([value(state) for state in range(len(steps))])


def test_a_second_reset_skips_no_episode():
    env, starts = probe_called("values").make_env(), set()
    for _ in range(9):
        env.reset(), env.reset()
        starts.add(env.reset()[0].argmax())
        while not any(env.step(0)[2:4]):
            pass
    assert len(starts) == 9


def test_the_id_needs_no_import_and_the_check_loads_nothing_heavy():
    printed = python(f"""
        import sys, gymnasium
        gymnasium.make({probe_called("values").env_id!r})
        import kobold_gym as kg
        kg.check_learner(lambda probe: kg.from_q_values(lambda obs: obs[:, :2]))
        print({{"torch", "numba", "matplotlib"}} & set(sys.modules))
    """)
    assert printed == "set()\n"


def test_train_is_asked_for_at_most_60000_steps_with_the_seed_and_progress_is_told():
    probes, stages = [], []

    def train(probe):
        probes.append(probe)
        bugs = "truncation as termination", "policy does not improve"
        return q_learning(probe, bugs)

    verdict = kg.check_learner(train, seed=7, progress=lambda *stage: stages.append(stage))
    assert [probe.name for probe in probes] == ["choices", "values", "bootstrap", "mirror"]
    assert sum(probe.steps for probe in probes) == verdict.steps == 60_000
    assert {probe.seed for probe in probes} == {7}
    assert stages[1] == ("training on the probe 'values' for 32,000 steps", 0.2)


@pytest.mark.parametrize(
    "form",
    [
        lambda q: (q.argmax(axis=1), q.max(axis=1)),
        lambda q: (lambda obs: (obs @ q).argmax(axis=1), lambda obs: obs @ q),
        lambda q: (kg.from_logits(q), lambda obs: (obs @ q).max(axis=1, keepdims=True)),
        lambda q: (lambda obs: np.eye(2)[(obs @ q).argmax(axis=1)], kg.from_q_values(q)),
        lambda q: (None, q),
    ],
)
@pytest.mark.filterwarnings("ignore:the check passed")
def test_train_may_return_tables_functions_or_a_critic_alone(form):
    verdict = kg.check_learner(lambda probe: form(q_learning(probe).source), steps=6000)
    assert verdict.status == "passed"
    assert len(verdict.values) == 15


def test_a_policy_that_samples_at_random_does_not_improve():
    random = np.random.default_rng(0)
    verdict = kg.check_learner(lambda probe: lambda obs: random.integers(2, size=len(obs)))
    assert verdict.faults == ("policy does not improve",)


def test_a_diverged_learner_is_inconclusive_and_still_gives_json():
    verdict = kg.check_learner(lambda probe: kg.from_q_values(np.full((16, 2), np.nan)))
    assert [doubt.found for doubt in verdict.doubts] == [
        "The critic has diverged.",
        "The policy has diverged.",
    ]
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False))["status"] == "inconclusive"


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        (None, "returned nothing"),
        ((RIGHT, None, None), "returned 3 things"),
        ("agent.pt", "must be a torch module, a function"),
        ((RIGHT, lambda obs: obs), "a critic must give state values"),
        ((RIGHT, np.zeros(4)), "a row for each of the 16 states"),
        (lambda obs: obs[:, :2] - 1, "from_logits"),
    ],
)
def test_a_wrong_return_value_is_explained(returned, message):
    with pytest.raises(ValueError, match=message):
        kg.check_learner(lambda probe: returned)


@pytest.mark.parametrize(
    "options",
    [
        {"actions": "both"},
        {"steps": 0},
        {"seed": -1},
        {"seed": 2**32},
        {"deliberate": ["reset step stored"]},
    ],
)
def test_bad_arguments_are_refused_before_any_training(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        kg.check_learner(lambda probe: 1 / 0, **options)


def test_an_exception_in_train_stays_the_users_own_and_names_the_probe():
    with pytest.raises(ZeroDivisionError) as caught:
        kg.check_learner(lambda probe: 1 / 0)
    assert "in your train function, on the probe 'choices'" in caught.value.__notes__[0]


def test_a_failed_assertion_shows_the_whole_explanation(capsys):
    train = partial(q_learning, bugs=["rewards clipped"])
    with pytest.raises(AssertionError, match="faulty"):
        assert kg.check_learner(train, steps=6000)
    shown = capsys.readouterr().out
    for part in "Expected:", "Found:", "Usual cause:", "Usual fix:", "does not prove", "advantage":
        assert part in shown
