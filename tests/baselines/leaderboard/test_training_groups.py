"""Groups with `train`: one fit, scored on models that it has never seen."""

import json
from pathlib import Path

import numpy as np
import pytest
from in_process import kobold, running_here
from plain import all_spins, policy_values, value_iteration

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, run_leaderboard
from kobold_gym.baselines.leaderboard.combine import combine
from kobold_gym.baselines.leaderboard.plan.suite import load_suite
from kobold_gym.baselines.leaderboard.report.tables import all_tables

FIRST = 2**32
SUITE = """
    budget = 64
    gamma = 0.9
    [[groups]]
    name = "size"
    train = {{ family = "gaussian-glass:4", models = 2 }}
    tasks = [{}]
"""
TASKS = '"gaussian-glass:4,seed=900..901", "gaussian-glass:5"'
AGENTS = """
    import time
    import numpy as np

    class Threshold:
        "Flips its best spin if that gains more than a number which it learns from its rewards."
        knows, observation = "samples", "gains"

        def fit(self, briefing):
            self.log = open("fits", "a")
            print(type(self).__name__, briefing.seed, briefing.family, file=self.log, flush=True)
            envs, self.least = briefing.make_vec(8, 100), 0.0
            assert "model_seed" not in envs.reset()[1]
            while briefing.steps < briefing.budget:
                self.least += abs(envs.step(envs.action_space.sample())[1]).mean() / 8
                briefing.report(self.act)
                np.save(f"least-{briefing.seed}-{briefing.steps}", self.least)
            self.briefing = briefing
            return self.act

        def act(self, seen):
            gains = seen[:, seen.shape[1] // 2 :]
            return np.where(gains.max(axis=1) > self.least, gains.argmax(axis=1), gains.shape[1])

    class Fixed(Threshold):
        def act(self, seen):
            return (seen @ np.eye(8, 5)).argmax(axis=1)

    class Practises:
        knows = "model"
        def fit(self, briefing):
            env = briefing.make_env()
            env.reset()
            env.step(0)

    class Sleeps(Threshold):
        def fit(self, briefing):
            time.sleep(300)

    class Unpicklable(Threshold):
        def fit(self, briefing):
            self.numbers = (k for k in range(3))
            return super().fit(briefing)
"""


@pytest.fixture
def suite(write):
    write("agents.py", AGENTS)
    return write("suite.toml", SUITE.format(TASKS))


def fits():
    return sorted(Path("fits").read_text().splitlines())


def true_score(name, least):
    game = kg.Game(name, gamma=0.9)
    gains = -game.model.energy_changes(all_spins(game.n_spins))
    actions = np.where(gains.max(axis=1) > least, gains.argmax(axis=1), game.n_spins)
    return policy_values(game, actions).mean() / value_iteration(game).max(axis=1).mean()


def test_one_fit_is_scored_on_every_task_resumed_and_reported(suite, write):
    agents = {"any": "agents.py:Threshold", "fixed": "agents.py:Fixed", "greedy": "greedy"}
    board = run_leaderboard(suite, agents, seeds=2, out="out", checkpoints=[20])
    once = [f"{name} {seed} gaussian-glass:4" for name in ("Fixed", "Threshold") for seed in (0, 1)]
    assert fits() == once
    unseen = ["gaussian-glass:4,seed=900", "gaussian-glass:4,seed=901", "gaussian-glass:5"]
    trained = [f"gaussian-glass:4,seed={FIRST + k}" for k in (0, 1)]
    truth = np.array(
        [[true_score(n, np.load(f"least-{s}-64.npy")) for s in (0, 1)] for n in unseen + trained]
    )
    mine = board.rows(agent="any")
    assert [row["score"] for row in mine] == pytest.approx(truth.ravel())
    assert {(row["steps"], row["trained_on"]) for row in mine} == {
        (64, "2 models of gaussian-glass:4 gamma=0.9")
    }
    early = [row["checkpoints"][0]["score"] for row in mine]
    then = [true_score(n, np.load(f"least-{s}-16.npy")) for n in unseen + trained for s in (0, 1)]
    assert early == pytest.approx(then) != truth.ravel().tolist()
    assert {(row["steps"], row["trained_on"]) for row in board.rows(agent="greedy")} == {(0, None)}

    # Each score twice, so that a quarter of them is a whole number.
    middle = [
        np.sort(np.repeat(part, 2))[k:-k].mean() for part, k in ((truth[:3], 3), (truth[3:], 2))
    ]
    (ranked,) = (one for one in board.ranking() if one["agent"] == "any")
    (gap,) = (one for one in json.loads(board.to_json())["generalisation"] if one["agent"] == "any")
    assert [ranked["score"], gap["gap"]] == pytest.approx([middle[0], middle[1] - middle[0]])
    assert gap["interval"][0] < gap["gap"] < gap["interval"][1]

    statuses = [row["status"] for row in board.rows(agent="fixed", seed=0)]
    assert statuses == ["exact", "exact", "does not apply", "exact", "exact"]
    assert "plays 4 spins, and this task has 5" in board.rows(status="does not apply")[0]["error"]
    assert len(board.compare("any", "fixed").by_task) == 2
    assert {"ranking-1", "generalisation", "not-applicable"} <= {t.key for t in all_tables(board)}

    again = run_leaderboard(
        suite, agents, seeds=2, out="out", checkpoints=[20], progress=pytest.fail
    )
    assert again == board == load_leaderboard("out")
    Path("out/results.json").rename("results.json")
    assert sorted(map(str, combine(["out"]).ranking())) == sorted(map(str, board.ranking()))
    Path("results.json").rename("out/results.json")

    write("suite.toml", SUITE.format(f'{TASKS}, "chain:3"'))
    arguments = "--suite", suite, "--agents", "agents.py:Threshold", "--checkpoints", 20
    done = kobold("leaderboard", *arguments, "--out", "out")
    assert (done.returncode, fits()) == (0, once)
    assert "Generalisation gap" in done.stdout
    saved = run_leaderboard([kg.Game("gaussian-glass:5", gamma=0.9)], [f"out/{mine[0]['kept']}"])
    assert saved.results[0]["score"] == pytest.approx(truth[2, 0])


@pytest.mark.usefixtures("forked")
def test_a_fit_that_fails_fails_each_task_with_the_reason(suite, write):
    write("suite.toml", SUITE.format('"chain:3"').replace("models = 2", "models = 1"))
    text = """
        import numpy as np
        learnt = {"action": 0}

        def policy(spins):
            return np.full(len(spins), learnt["action"])

        class Agent:
            knows = "samples"
            def fit(self, briefing):
                learnt["action"] = 1
                return policy
    """
    write("kobold_global.py", text)
    reasons = {
        "agents.py:Practises": "takes no steps",
        "agents.py:Unpicklable": "cannot be copied with cloudpickle",
        "kobold_global:Agent": "acts differently from the original",
    }
    for row in run_leaderboard(suite, reasons.keys()).results:
        assert reasons[row["agent"]] in row["error"]
    with running_here(lambda job: not job.fit_only or job.agent.is_built_in):
        slow = run_leaderboard(suite, ["agents.py:Sleeps"], timeout=1)
    assert [row["error"] for row in slow.results] == ["timed out after 1 s"] * 2


@pytest.mark.usefixtures("no_drawing")
def test_a_model_of_stable_baselines3_keeps_its_scores_at_its_own_size(suite, write):
    sb3 = pytest.importorskip("stable_baselines3")
    text = """
        from stable_baselines3 import DQN

        class Agent:
            knows = "samples"
            def fit(self, briefing):
                return DQN("MlpPolicy", briefing.make_env(), learning_starts=8, seed=0).learn(32)
    """
    write("network.py", text)
    own, _, larger, *_ = run_leaderboard(suite, ["network.py:Agent"], out="out").results
    game = kg.Game("gaussian-glass:4,seed=900", gamma=0.9)
    assert own["score"] == kg.evaluate(game, sb3.DQN.load(f"out/{own['kept']}")).score
    assert (own["remarks"], larger["status"]) == ([], "does not apply")


def test_a_policy_file_of_format_version_1_still_plays():
    path = Path(__file__).parents[2] / "data" / "threshold-v1.policy"
    (row,) = run_leaderboard([kg.Game("gaussian-glass:5", gamma=0.9)], [path]).results
    assert row["score"] == pytest.approx(true_score("gaussian-glass:5", 0.5))


def test_groups_share_their_training_models_and_tell_their_tasks_apart(write):
    groups = [
        f'[[groups]]\nname = "{name}"\ntrain = {{ family = "gaussian-glass:4"{more} }}\n'
        f'tasks = ["chain:{n}"]\n'
        for name, more, n in (("a", ", models = 1", 3), ("b", "", 3), ("c", "", 4))
    ]
    tasks = load_suite(write("suite.toml", "".join(groups))).tasks
    assert [task.name for task in tasks[:3]] == ["chain:3 (a)", "chain:3 (b)", "chain:4"]
    seeds = [int(task.game.model.name.rpartition("=")[2]) - FIRST for task in tasks[3:]]
    assert seeds == [0, *range(8)]


@pytest.mark.parametrize(
    ("train", "task", "cause"),
    [
        (
            'family = "gaussian-glass:4", models = 2',
            f"gaussian-glass:4,seed={FIRST + 1}",
            "also a tr",
        ),
        (
            'family = "gaussian-glass:4"',
            f"gaussian-glass:4,seed={FIRST + 10**9}",
            "also a training",
        ),
        ('family = "spin-glass:3", models = 99', "spin-glass:3,seed=900", "also a training"),
        ('family = "chain:4"', "chain:5", "a family is a random model"),
        ('family = "spin-glass:4", models = 0', "chain:5", "models must be"),
        ('famliy = "spin-glass:4"', "chain:5", "takes a family"),
        ('family = "spin-glass:4"', "spin-glass:5,seed=3..2", "must run upwards"),
        ('family = "spin-glass:4"', "spin-glass:5,seed=0..99999999999", "at most 1,000"),
    ],
)
def test_a_bad_group_is_refused_with_its_cause(write, train, task, cause):
    with pytest.raises(ValueError, match=cause):
        load_suite(write("suite.toml", f'[[groups]]\ntrain = {{ {train} }}\ntasks = ["{task}"]'))


def test_the_model_after_the_last_training_model_is_unseen(write):
    text = SUITE.format(f'"gaussian-glass:4,seed={FIRST + 2}"')
    assert not load_suite(write("suite.toml", text)).tasks[0].is_training
