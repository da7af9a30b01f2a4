import json
import os
import sys

import numpy as np
import plain
import pytest
from in_process import kobold, running_here
from plain import all_spins, policy_of, policy_values, value_iteration

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, run_leaderboard

AGENTS = """
    import os
    import numpy as np

    print("chatter on standard output")

    class Waits:
        knows = "samples"
        def fit(self, briefing):
            return lambda spins: np.full(len(spins), briefing.n_spins)

    class Raises(Waits):
        def fit(self, briefing):
            return 1 / 0

    class Dies(Waits):
        def fit(self, briefing):
            return os._exit(9) if briefing.n_spins == 4 else super().fit(briefing)

    class Peeks(Waits):
        def fit(self, briefing):
            return briefing.solution

    class Overspends(Waits):
        def fit(self, briefing):
            env = briefing.make_env(-1)
            env.reset()
            while True:
                env.step(0)

    class Reports(Overspends):
        def fit(self, briefing):
            briefing.report(Waits().fit(briefing))
            super().fit(briefing)

    class BadAction(Waits):
        def fit(self, briefing):
            return lambda spins: np.full(len(spins), 99)
"""


def test_the_main_job_gives_the_same_table_for_the_same_seed(write):
    pytest.importorskip("stable_baselines3")
    write("model.txt", "# a ring in a field\n1 2 -1\n2 3 -1\n3 4 0.5\n4 1 -1\n2 2 0.25\n")
    command = "leaderboard", "--file", "model.txt", "--budget", 8192, "--json"
    with running_here(lambda job: job.agent.name != "ppo"):
        first = kobold(*command, "--out", "out")
    second = kobold(*command, "--workers", 1)
    assert first.returncode == second.returncode == 0, first.stderr
    board = json.loads(first.stdout)
    rows = {row["agent"]: row for row in board["results"]}
    assert board["format_version"] == 1
    assert list(rows) == ["metropolis", "greedy", "bellman", "ppo", "dqn"]
    assert [row | {"kept": None} for row in rows.values()] == json.loads(second.stdout)["results"]
    optimum = value_iteration(kg.Game(kg.read_model("model.txt"))).max(axis=1).mean()
    for row in rows.values():
        assert (row["status"], row["seed"], row["acceptance"]) == ("exact", 0, "glauber")
        assert row["optimal_value"] == pytest.approx(optimum)
        assert row["score"] == pytest.approx(row["mean_value"] / optimum)
    assert [row["steps"] for row in rows.values()] == [0, 0, 0, 8192, 8192]
    assert [row["deterministic"] for row in rows.values()] == [False, True, True, True, True]
    assert rows["dqn"]["curve"][-1] == {"steps": 8192} | {
        k: rows["dqn"][k] for k in ("score", "regret")
    }

    kept = [f"out/{rows[name]['kept']}" for name in ("ppo", "dqn")]
    again = run_leaderboard([kg.read_model("model.txt")], kept).results
    assert [row["score"] for row in again] == [rows[name]["score"] for name in ("ppo", "dqn")]
    assert "outside the budget" in again[0]["taught_by"]


def test_without_the_rl_extra_the_other_three_run(monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    board = run_leaderboard(["chain:4"])
    assert [row["agent"] for row in board.rows(status="exact")] == [
        "metropolis",
        "greedy",
        "bellman",
    ]
    assert len(board.results) == 3
    (note,) = board.notes
    assert "ppo and dqn" in note
    assert "[rl]" in note
    assert "[rl]" in run_leaderboard(["chain:4"], ["ppo"]).rows(status="failed")[0]["error"]


def test_a_broken_agent_fails_its_own_rows_and_the_exit_status_says_so(write, capfd):
    write("mine.py", AGENTS)
    write("broken.py", "def (:\n")
    reasons = {
        "mine.py:Waits": None,
        "mine:Reports": None,
        "mine.py:Raises": "ZeroDivisionError: division by zero (mine.py, line 14)",
        "mine.py:Dies": "exited with status 9",
        "mine.py:Peeks": "declares knows = 'samples'",
        "mine.py:Overspends": "budget of 50 environment steps is spent",
        "mine.py:BadAction": "from 0 to 4",
        "broken.py:Agent": "SyntaxError",
    }
    arguments = "chain:4", "chain:5", "--agents", ",".join(reasons), "--budget", 50, "--json"
    with running_here(lambda job: job.check_only or job.agent.attribute not in ("Dies", "Raises")):
        done = kobold("leaderboard", *arguments)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr + capfd.readouterr().err
    rows = {(row["agent"], row["task"]): row for row in json.loads(done.stdout)["results"]}
    for agent, reason in reasons.items():
        row = rows[agent, "chain:4"]
        assert (row["status"], row["score"]) == (("failed", None) if reason else ("exact", 0))
        assert reason is None or reason in row["error"]
    assert rows["mine.py:Dies", "chain:5"]["status"] == "exact"
    assert rows["mine:Reports", "chain:4"]["steps"] == 50


def test_the_figures_of_a_row():
    game = kg.Game("spin-glass:8,seed=3")
    agents = {
        "deep": kg.make_agent("lookahead", depth=3),
        "random": "metropolis",
        "greedy": "greedy",
    }
    board = run_leaderboard([game, "curie-weiss:4"], agents, seeds=2)
    best, spins = value_iteration(game).max(axis=1), all_spins(8)
    greedy = policy_values(game, policy_of("greedy", game)(spins))
    deep = policy_values(game, policy_of("lookahead", game, depth=3)(spins))
    for row in board.rows(agent="deep", task=game.model.name):
        assert row["gap_closed"] == pytest.approx((deep - greedy).sum() / (best - greedy).sum())
        assert row["knows"] == "model"
    assert [row["gap_closed"] for row in board.rows(task="curie-weiss:4")] == [None] * 6
    worst = board.rows(agent="greedy")[0]["worst_states"][0]
    state = kg.state_index([1 if sign == "+" else -1 for sign in worst["spins"]])
    assert [worst["regret"], (best - greedy)[state]] == pytest.approx([(best - greedy).max()] * 2)
    assert worst["optimal_action"] == kg.solve(game).actions[state] != worst["action"]
    assert [one["agent"] for one in board.ranking()] == ["deep", "greedy", "random"]


@pytest.mark.usefixtures("no_drawing")
def test_a_model_past_the_limit_gets_an_estimate_and_no_score(tmp_path):
    board = run_leaderboard(
        [kg.Game("spin-glass:60", gamma=0.9)], ["metropolis", "greedy"], out=tmp_path
    )
    random, greedy = board.results
    for row in board.results:
        assert (row["status"], row["score"], row["mean_value"], row["optimal_value"]) == (
            "estimate",
            None,
            None,
            None,
        )
        assert row["interval"][0] < row["estimate"] < row["interval"][1]
        assert row["best_energy"] < 0
        assert 0.9 ** row["horizon"] < 1e-4
    assert random["greedy_ratio"] == random["estimate"] / greedy["estimate"]
    assert random["greedy_ratio_interval"][1] < 1
    assert load_leaderboard(tmp_path) == board
    assert board.ranking() == []


def test_a_default_agent_that_cannot_fit_is_left_out_with_a_note(write):
    write("large.toml", 'agents = ["greedy", "bellman"]\n[[groups]]\ntasks = ["chain:50"]')
    board = run_leaderboard("large.toml", episodes=8)
    assert [row["agent"] for row in board.results] == ["greedy"]
    assert "bellman is left out" in board.notes[0]


def test_agents_that_need_whole_states_guess_the_hidden_spins(write):
    write("dim.toml", '[[groups]]\ntasks = [{model = "spin-glass:5", hidden = [1], noise = 0.1}]')
    board, game = run_leaderboard("dim.toml", ["bellman"]), kg.Game("spin-glass:5")
    expected = kg.evaluate(game, kg.solve(game), noise=[0.1, 0.5, 0.1, 0.1, 0.1])
    assert board.results[0]["score"] == pytest.approx(expected.score)
    assert board.tasks[0]["bits_seen"] == pytest.approx(
        4 * (1 + 0.1 * np.log2(0.1) + 0.9 * np.log2(0.9))
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["chain:4", "--agents", "pop"], "no agent is called 'pop'"),
        (["chain:4", "--agents", "absent.py:Agent"], "does not exist"),
        (["chain:4", "--agents", "absent.module:Agent"], "no module"),
        (["chain:4", "--agents", "greedy,greedy"], "only once"),
        (["chain:4", "--seeds", 0], "seeds"),
        (["chain:4", "--suite", "paper"], "only one"),
        (["--suite", "papers"], "no suite is called"),
        (["chain:99", "--gamma", 1], "--horizon"),
    ],
)
def test_bad_input_is_one_message_and_status_2(arguments, cause):
    done = kobold("leaderboard", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) == 1


@pytest.mark.usefixtures("forked", "no_drawing")
def test_an_agent_with_ordinary_habits_is_scored_kept_and_repeatable(write):
    write(
        "habits.py",
        """
        import argparse, dataclasses
        import numpy as np

        argparse.ArgumentParser().parse_args()

        @dataclasses.dataclass(slots=True)
        class Agent:
            knows: str = "samples"
            observation: str = "gains"
            policy: list = dataclasses.field(default_factory=lambda: [np.random.randn(8, 5)])

            def fit(self, briefing):
                env = briefing.make_env()
                env.reset()
                env.step(0)
                self.policy.append(np.random.randn(8, 5))
                return self

            def __call__(self, seen):
                return (seen @ sum(self.policy)).argmax(axis=1)

            def save(self, path):
                raise NotImplementedError

        instance = Agent()
        """,
    )
    agents, task = ["habits.py:Agent", "habits:instance"], "chain:4,field=0.2"
    alone = run_leaderboard([task], agents, out="out").results
    later = run_leaderboard(["chain:4", task], agents, workers=1).rows(task=task)
    assert [row["score"] for row in alone] == [row["score"] for row in later]
    for row in alone:
        assert (row["status"], row["knows"], row["kept"][-4:]) == ("exact", "model", ".npz")


def test_a_narrow_terminal_crops_no_number():
    terminal = os.environ | {"COLUMNS": "40", "FORCE_COLOR": "1"}
    arguments = "--agents", "greedy", "--episodes", 4, "--horizon", 1234, "--details"
    assert "1,234" in plain.kobold("leaderboard", "chain:40", *arguments, env=terminal).stdout


def test_agents_may_be_listed_in_several_flags():
    printed = kobold(
        "leaderboard", "chain:3", "--agents", "greedy", "--agents", "bellman", "--json"
    )
    assert [row["agent"] for row in json.loads(printed.stdout)["results"]] == ["greedy", "bellman"]


def test_a_wrong_setting_or_a_bare_agent_is_a_value_error():
    with pytest.raises(ValueError, match="it takes depth"):
        kg.make_agent("lookahead", deep=1)
    with pytest.raises(ValueError, match="list or a dict"):
        run_leaderboard(["chain:3"], kg.make_agent("greedy"))
