"""What a study asks of the runs: settings, ways of playing, checkpoints and honest failures."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from boards import FAILED, board_of, estimated, exact
from test_figures import CHANCES, GAME, Chancy, row_of, true_score
from typer.testing import CliRunner

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, published, run_leaderboard
from kobold_gym.baselines.cli import app
from kobold_gym.baselines.cli.report import show_board
from kobold_gym.baselines.leaderboard.combine import combine
from kobold_gym.baselines.leaderboard.plan.agent_text import settings_values, split_agents
from kobold_gym.baselines.leaderboard.plan.agents import agent_spec
from kobold_gym.baselines.leaderboard.plan.suite import suite_names
from kobold_gym.baselines.leaderboard.report.tables import all_tables
from kobold_gym.baselines.leaderboard.stats.results import as_played

LEARNER = """
    import numpy as np

    class Agent:
        "Its preference for flipping spin 0 grows with its steps, in the table that it reports."
        knows, observation = "samples", "index"

        def __init__(self, reports=(), fails=None):
            self.reports, self.fails = reports, fails

        def fit(self, briefing):
            assert briefing.seed != self.fails
            env, table = briefing.make_env(-1), np.zeros((2, 2))
            env.reset()
            while briefing.steps < briefing.budget:
                env.step(0)
                share = briefing.steps / (briefing.budget + 1)
                table[:] = [[share, 1 - share], [0, 1]]
                if briefing.steps in self.reports:
                    briefing.report(table)
            return table
"""
SPIN = kg.Game("single-spin:1,field=1", temperature=0, gamma=0.5)


def spin_score(share):
    """A flip is worth 2, and waiting for it halves that."""
    return share / (1 - 0.5 * (1 - share))


def test_agents_are_split_outside_their_settings_and_paths_keep_their_brackets():
    agents = ["ppo(entropy=0.1, layers=(64, 64))", "a (1)/b.py:B(text='),(')", "run(2).zip", "dqn"]
    assert split_agents(", ".join(agents) + ",") == agents


def test_settings_are_values_and_part_of_a_runs_identity():
    first, same, other = map(
        agent_spec,
        ("ppo(entropy=.1, layers=[8])", "ppo(layers=[8],entropy=1e-1)", "ppo(entropy=0)"),
    )
    assert settings_values(first.settings) == {"entropy": 0.1, "layers": [8]}
    assert first.fingerprint == same.fingerprint != other.fingerprint
    assert agent_spec("ppo()").fingerprint == agent_spec("ppo").fingerprint


@pytest.mark.parametrize(
    ("agent", "cause"),
    [
        ("ppo(entropy=open('made', 'w'))", "would have to be run as code"),
        ("ppo(activation=relu)", "text in quotes"),
        ("ppo(0.1)", "Write name=value"),
        ("ppo(**{})", "Write name=value"),
        ("ppo(entropy=0.1", "Write name=value"),
        ("ppo(a=1) or ppo(a=1)", "Write name=value"),
        ("ppo(a=1, a=2)", "twice|name=value"),
    ],
)
def test_a_setting_that_is_not_a_literal_is_refused_and_never_run(write, agent, cause):
    with pytest.raises(ValueError, match=cause):
        run_leaderboard(["chain:2"], agent, progress=pytest.fail)
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("no_drawing")
def test_checkpoints_score_the_last_report_before_each_in_both_ways(write):
    write("mine.py", LEARNER)
    agents = "mine.py:Agent(reports=(10, 20, 30, 95))"
    options = {"budget": 99, "checkpoints": [5, 20, 90, 99], "out": "out"}
    board = run_leaderboard([SPIN], agents, **options)
    (row,) = board.results
    points = [(one["checkpoint"], one["steps"], one["score"]) for one in row["checkpoints"]]
    expected = [
        (at, s, pytest.approx(spin_score(s / 100))) for at, s in ((20, 20), (90, 30), (99, 99))
    ]
    assert points == expected
    with Path("out/curves.csv").open(newline="") as file:
        lines = [line for line in csv.DictReader(file) if line["checkpoint"]]
    assert [(int(k["checkpoint"]), int(k["steps"]), float(k["score"])) for k in lines] == expected

    best = run_leaderboard([SPIN], agents, play="best", progress=pytest.fail, **options)
    assert [one["score"] for one in best.results[0]["checkpoints"]] == [0, 0, 1]
    (table,) = (one for one in all_tables(best) if one.key == "checkpoints")
    assert [cell.text for cell in table.rows[1][1:]] == ["90", "30", "0.0000"]
    assert combine(["out"]).results[0]["score"] == row["score"]
    assert [note for note in best.notes if "leaves out" in note] == []


@pytest.mark.parametrize("marks", ["10,000", "1e3", "", "101"])
def test_bad_checkpoints_are_refused_before_any_run(marks):
    done = CliRunner().invoke(app, ["leaderboard", "--budget", "100", "--checkpoints", marks])
    assert "checkpoint" in str(done.exception)


@pytest.mark.usefixtures("no_drawing")
def test_a_failure_is_remembered_after_another_agent_has_used_the_folder(write):
    write("mine.py", LEARNER)
    name = "mine.py:Agent(fails=1)"
    warm = replace(SPIN, temperature=5.0)
    run_leaderboard([warm], [name], seeds=2, budget=1, out="out")
    run_leaderboard([warm], ["metropolis"], seeds=2, budget=1, out="out")
    board = combine(["out"])
    assert [row["status"] for row in board.rows(agent=name)] == ["exact", "failed"]
    assert (board.ranking()[-1]["agent"], board.ranking()[-1]["score"]) == (name, None)
    (causes,) = (one for one in all_tables(board) if one.key == "causes")
    assert [row[0].text for row in causes.rows] == ["metropolis"]


def test_no_table_shows_a_mean_of_survivors():
    alone = board_of({"a": [[exact(0.9123)], [FAILED]]})
    assert alone.ranking()[0]["score"] is None
    board = board_of({"a": [[estimated(0.9123, 0.01), FAILED]], "b": [[estimated(0.5, 0.1)] * 2]})
    assert "9123" not in " ".join(c.text for t in all_tables(board) for r in t.rows for c in r)


def test_the_counter_counts_each_run_once(write):
    write("mine.py", LEARNER)
    calls = []
    run_leaderboard(
        [SPIN], ["mine.py:Agent"], seeds=3, budget=1, progress=lambda *c: calls.append(c)
    )
    counts = [stage.partition(" done")[0] for stage, _ in calls[1:]]
    assert (calls[0][0], counts[-1]) == ("6 runs to do", "6 of 6")
    assert counts == sorted(counts)
    assert all(count.endswith(" of 6") for count in counts)


@pytest.mark.parametrize(("declared", "way"), [(True, "best"), (False, "sample"), (None, "sample")])
def test_an_agent_is_ranked_as_it_declares_and_play_overrides_that(declared, way):
    agent = Chancy()
    agent.deterministic = declared
    truth = {"best": true_score(CHANCES.argmax(axis=1)), "sample": true_score(CHANCES)}
    board = board_of({"a": [[row_of(agent)]]})
    assert board.ranking()[0]["score"] == pytest.approx(truth[way])
    for play, score in truth.items():
        (row,) = as_played(board, play).results
        assert [row["score"], row["mean_value"] / row["optimal_value"]] == pytest.approx(
            [score] * 2
        )
        assert sum(row["regret_by_cause"].values()) == pytest.approx(row["regret"])
        assert row["remarks"] == []


def test_a_declaration_that_has_no_effect_gets_a_remark():
    greedy, metropolis = kg.make_agent("greedy"), kg.make_agent("metropolis")
    greedy.deterministic, metropolis.deterministic = False, True
    rows = row_of(greedy), row_of(metropolis)
    assert all("has no effect" in row["remarks"][0] for row in rows)
    assert (rows[1].get("score_best_action"), rows[1]["deterministic"]) == (None, False)
    assert rows[1]["score"] == pytest.approx(
        kg.evaluate(GAME, np.full((64, 7), 1 / 6) * (np.arange(7) < 6)).score
    )


def test_published_rows_play_either_way_and_a_mix_is_announced(tmp_path):
    theirs = published("paper")
    sampling = {one["agent"]: one for one in as_played(theirs, "sample").ranking()}
    for one in theirs.ranking():
        expected = one["score_probabilities"] or one["score"]
        assert sampling[one["agent"]]["score"] == pytest.approx(expected)
    assert "some by sampling" in all_tables(theirs)[0].caption
    assert (
        "some by sampling"
        not in all_tables(replace(theirs, results=theirs.rows(agent="ppo")))[0].caption
    )
    (tmp_path / "results.json").write_text(theirs.to_json())
    done = CliRunner().invoke(app, ["report", str(tmp_path), "--play", "sample", "--json"])
    assert json.loads(done.stdout)["suite"]["play"] == "sample"
    assert load_leaderboard(tmp_path) == theirs
    assert "play must be" in str(CliRunner().invoke(app, "leaderboard --play both").exception)


@pytest.mark.parametrize("suite", suite_names())
def test_the_summary_of_every_suite_fits_one_screen(suite, capsys):
    theirs = published(suite)
    agents = list(dict.fromkeys(row["agent"] for row in theirs.results))
    own = [row for row in theirs.results if row["agent"] in agents[:5]]
    board = replace(theirs, results=own, published=theirs.results, notes=["A note."])
    show_board(board, as_json=False, written_to=Path("out"))
    printed = "".join(capsys.readouterr())
    assert len(printed.splitlines()) <= 40
    assert max(map(len, printed.splitlines())) <= 100
    assert all(agent in printed for agent in agents)
    assert f"{agents[0]} (published)" not in printed
    assert "Scores by" in printed
    assert "report.html" in printed
