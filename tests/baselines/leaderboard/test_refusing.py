"""Mistakes that are refused before any run starts, and slips that get advice."""

import sys
from pathlib import Path

import numpy as np
import pytest
from in_process import kobold

import kobold_gym as kg
from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec
from kobold_gym.baselines.leaderboard.plan.tasks import Task
from kobold_gym.baselines.leaderboard.runs.building import mistake_in
from kobold_gym.baselines.leaderboard.runs.fit_and_score import fit_and_score
from kobold_gym.baselines.leaderboard.runs.job import Job
from kobold_gym.support import machine

AGENTS = """
    class Learner:
        knows = "samples"
        def __init__(self, rate=0.1, observation="spins"):
            self.observation = observation
            if rate <= 0:
                raise ValueError("rate must be positive")
        def fit(self, briefing):
            open("trained", "w").close()

    class Unlucky(Learner):
        def __init__(self):
            raise OSError("the disk is busy")

    learner = Learner()
"""


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        ("mine.py:Lerner", "defines nothing called 'Lerner'. Did you mean Learner?"),
        ("json:Lerner", "defines nothing called 'Lerner'"),
        ("mine.py:Learner(rat=1)", "it takes rate, observation"),
        ("lookahead(deep=2)", "it takes depth"),
        ("mine.py:learner(rate=1)", "only a class takes settings"),
        ("mine.py:Learner(rate=-1)", None),  # only a run calls the user's constructor
        ("mine.py:Learner(rate=1)", None),
        ("mine.py:Unlucky", None),
        ("broken.py:Learner", None),
    ],
)
def test_a_mistake_in_what_was_typed_is_told_from_a_crash(write, monkeypatch, agent, cause):
    write("mine.py", AGENTS)
    write("broken.py", "import a_missing_library")
    monkeypatch.setitem(sys.modules, "kobold_entrant", None)  # so that it is removed afterwards
    mistake = mistake_in(agent_spec(agent))
    assert mistake is None if cause is None else cause in mistake


@pytest.mark.usefixtures("forked")
def test_a_users_constructor_runs_once_for_each_run(write):
    agent = """
        import os
        import numpy as np

        class Agent:
            knows = "samples"
            def __init__(self):
                os.mkdir("logs")
            def fit(self, briefing):
                return np.full(8, 3)
    """
    write("mine.py", agent)
    (row,) = run_leaderboard(["chain:3"], ["mine.py:Agent"]).results
    assert (row["status"], row["score"]) == ("exact", 0)


@pytest.mark.usefixtures("all_processes")
def test_a_misspelt_setting_stops_the_command_before_another_agent_trains(write):
    write("mine.py", AGENTS)
    agents = "mine.py:Learner,fast=mine.py:Learner(rat=1)"
    done = kobold("leaderboard", "chain:3", "--agents", agents, "--out", "out")
    assert (done.returncode, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert message.startswith("kobold: fast: got an unexpected keyword argument 'rat'")
    assert [path.name for path in Path().iterdir()] == ["mine.py"]


@pytest.mark.parametrize(
    ("tasks", "options", "cause"),
    [
        ("paper", {"seeds": 10**8}, "400,000,000 runs"),
        (["chain:40"], {"episodes": 10**12}, "fewer episodes"),
    ],
)
def test_work_that_cannot_end_is_refused(tasks, options, cause):
    with pytest.raises(ValueError, match=cause):
        run_leaderboard(tasks, ["greedy"], progress=pytest.fail, **options)


@pytest.mark.parametrize("in_a_file", [False, True])
@pytest.mark.parametrize(
    "names",
    [
        ["spin-glass:200,seed=1..1000"],
        [f"spin-glass:200,seed={seed}" for seed in range(1000)],
        ["spin-glass:200,seed=1..150", "gaussian-glass:200,seed=1..150"],
    ],
)
def test_models_that_do_not_fit_together_are_refused_unbuilt(write, monkeypatch, names, in_a_file):
    """Each takes about 0.5 MB: 200 × 199 couplings of 12 bytes."""
    built, make_model = [], kg.make_model
    monkeypatch.setattr(machine, "available_memory", lambda: 120 << 20)
    monkeypatch.setattr(kg, "make_model", lambda name: built.append(name) or make_model(name))
    groups = "".join(f'[[groups]]\ntasks = ["{name}"]\n' for name in names)
    with pytest.raises(ValueError, match=r"Holding [\d,]+ Ising models needs"):
        run_leaderboard(write("suite.toml", groups) if in_a_file else names, progress=pytest.fail)
    assert 1 <= len(built) <= 2


def waits(spins):
    return np.full(len(spins), spins.shape[1])


@pytest.mark.parametrize(
    ("returned", "advice"),
    [
        ((waits, waits), "a tuple of 2 things. Return only the policy"),
        ((np.zeros(4, int), np.zeros(4)), "a tuple of 2 things. Return only the policy"),
        ([waits, 0.5], "a list of 2 things. Return only the policy"),
        ({"policy": waits, "loss": 0.5}, "a dict of 2 things. Return only the policy"),
        (None, "End it with `return policy`"),
        ((0, 1, 2, 2), None),
    ],
)
def test_fit_is_told_to_return_one_policy(returned, advice):
    class Agent:
        knows = "model"

        def fit(self, briefing):
            return returned

    job = Job(Task.of(kg.Game("chain:2")), agent_spec(Agent), 0, 1, True, 2, False)
    row = fit_and_score(job, lambda stage, done: None).row
    assert row["status"] == "exact" if advice is None else advice in row["error"]
