import json
import re
import runpy
import sys
from dataclasses import replace

import pytest
from boards import FAILED, board_of, exact
from typer.testing import CliRunner

from kobold_gym.baselines import load_leaderboard, published, run_leaderboard
from kobold_gym.baselines.cli import app, terminal
from kobold_gym.baselines.cli.report import show_board
from kobold_gym.baselines.leaderboard import published as shipped
from kobold_gym.baselines.leaderboard.plan.suite import load_suite, suite_names
from kobold_gym.baselines.leaderboard.runs.scores import score_of

PAPER = load_suite("paper")


def on_paper(agents, suite=PAPER, **about):
    about = {"name": suite.name, "version": suite.version, "budget": suite.budget} | about
    return board_of({name: [runs] * 4 for name, runs in agents.items()}, suite.tasks, **about)


def stored(board, folder):
    (folder / "results.json").write_text(board.to_json())
    return folder


@pytest.fixture
def nothing_published(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(shipped, "FOLDER", tmp_path_factory.mktemp("published"))


@pytest.fixture
def theirs(nothing_published, tmp_path_factory):
    board = on_paper({"ppo": [exact(0.9, 0.95), exact(0.8, 0.9)], "greedy": [exact(0.7)] * 2})
    shipped.publish(stored(board, tmp_path_factory.mktemp("finished")))
    return board


def test_a_suite_with_no_file_is_an_error_and_shows_nothing(nothing_published):
    with pytest.raises(ValueError, match="no published results of a suite 'paper'"):
        published("paper")
    mine = on_paper({"mine": [exact(0.5)]})
    assert shipped.beside_published(mine) == mine


def test_published_results_open_whole(theirs):
    assert published("paper") == theirs
    for name in "standard", "../paper", None:
        with pytest.raises(ValueError, match="It has those of paper"):
            published(name)


def test_they_stand_beside_a_run_and_never_among_its_results(theirs, tmp_path):
    mine = on_paper({"ppo": [exact(0.75)], "ppo (published)": [exact(0.1)]})
    board = shipped.beside_published(mine)
    assert (board.results, board.ranking()) == (mine.results, mine.ranking())
    assert [(one["score"], one["published"]) for one in board.ranking(published=True)] == [
        (pytest.approx(0.85), True),
        (0.75, False),
        (0.7, True),
        (0.1, False),
    ]
    assert load_leaderboard(stored(board, tmp_path)) == board
    shipped.publish(tmp_path)
    assert published("paper") == mine


@pytest.mark.usefixtures("no_drawing")
def test_the_command_shows_them_in_the_terminal_and_in_every_report(theirs, tmp_path):
    done = CliRunner().invoke(app, ["leaderboard", "--agents", "greedy", "--out", str(tmp_path)])
    assert done.exit_code == 0, done.output
    assert "ppo (published)" in done.stdout
    for name in "report.md", "report.tex", "report.html":
        assert "(published)" in (tmp_path / name).read_text("utf-8")
    assert "ppo" not in (tmp_path / "results.csv").read_text("utf-8")
    again = json.loads(CliRunner().invoke(app, ["report", str(tmp_path), "--json"]).stdout)
    assert {row["agent"] for row in again["results"]} == {"greedy"}
    assert len(again["published"]) == len(theirs.results)


@pytest.mark.parametrize("suite", ["standard", "large"])
def test_a_table_of_many_agents_is_split_to_fit_the_terminal(suite, monkeypatch, capsys):
    def printed(width):
        for console in terminal.output, terminal.tabular:
            monkeypatch.setattr(console, "width", width)
        show_board(board, as_json=False, written_to=None, details=True)
        return capsys.readouterr().out.partition("\n")[2]  # the terminal wraps the headline

    board = published(suite)
    board = replace(board, published=board.results)
    narrow, whole = printed(80), printed(1000)
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, whole.splitlines()))
    figures = re.compile(r"\d\.\d{4}")
    assert sorted(figures.findall(narrow)) == sorted(figures.findall(whole))


DIFFERENT = [
    ({"budget": 1000}, "a budget of 409,600 steps is needed, and these runs have 1,000"),
    ({"version": 2}, "version 1 of the suite is needed, and this one is version 2"),
    ({"suite": load_suite("paper", gamma=0.5), "name": "paper"}, "chain:12 gamma=0.5 differ"),
    ({"suite": load_suite("paper", noise=0.1), "name": "paper"}, "chain:12 noise=0.1 differ"),
    ({"suite": load_suite("paper", horizon=5), "name": "paper"}, "chain:12 differ"),
]


@pytest.mark.parametrize(("about", "reason"), DIFFERENT)
def test_a_run_that_does_not_compare_is_told_why(theirs, tmp_path, about, reason):
    mine = on_paper({"mine": [exact(0.5)]}, **about)
    board = shipped.beside_published(mine)
    assert board.published is None
    assert reason in board.notes[0]
    with pytest.raises(ValueError, match=reason):
        shipped.publish(stored(mine, tmp_path))


def test_a_modified_suite_is_told_why_too(theirs):
    mine = on_paper({"mine": [exact(0.5)]}, load_suite("paper", temperature=2))
    assert "chain:12 T=2 differ" in shipped.beside_published(mine).notes[0]


def test_only_a_finished_run_of_a_built_in_suite_is_published(theirs, tmp_path):
    for board, reason in (
        (on_paper({"a": [FAILED]}), "4 runs failed"),
        (on_paper({"a": [exact(0.5)]}, name="mine"), "not built in"),
        (on_paper({"a": [exact(0.5)]}, play="sample"), "without --play"),
        (replace(theirs, results=theirs.results[4:]), "no run of chain:12"),
    ):
        with pytest.raises(ValueError, match=reason):
            shipped.publish(stored(board, tmp_path))
    assert published("paper") == theirs


def test_the_maintainers_script_publishes_a_folder(nothing_published, tmp_path, monkeypatch):
    board = on_paper({"a": [exact(0.5)]})
    monkeypatch.setattr(sys, "argv", ["published", str(stored(board, tmp_path))])
    runpy.run_module(shipped.__name__)
    assert published("paper") == board


def test_added_agents_leave_the_published_rows_as_they_are(theirs, tmp_path, monkeypatch):
    run = on_paper({"ppo": [exact(0.1)] * 2, "new": [exact(0.5), exact(0.6)]})
    run = replace(run, versions={"numpy": "99"})
    monkeypatch.setattr(sys, "argv", ["published", "--add", str(stored(run, tmp_path))])
    runpy.run_module(shipped.__name__)
    board = published("paper")
    assert [row for row in board.results if row["agent"] != "new"] == theirs.results
    assert board.rows(agent="new") == run.rows(agent="new")
    assert "99" in board.versions["numpy"].split(", ")
    for other, reason in (run, "published already"), (on_paper({"a": [exact(0.5)]}), "has 1 seed"):
        with pytest.raises(ValueError, match=reason):
            shipped.publish(stored(other, tmp_path), add=True)
    assert published("paper") == board


@pytest.mark.parametrize("name", suite_names())
def test_the_shipped_results_are_of_todays_suite_and_scoring(name):
    board, suite = published(name), load_suite(name)
    assert (board.suite["version"], board.suite["budget"]) == (suite.version, suite.budget)
    assert [t["fingerprint"] for t in board.tasks] == [t.game.fingerprint for t in suite.tasks]
    agents = {row["agent"] for row in board.results}
    assert agents >= {*suite.agents, "generalist"}
    assert ("model-based" in agents) == (name not in ("imperfect", "transfer"))
    assert len(board.results) == 3 * len(agents) * len(suite.tasks)

    task = min(suite.tasks, key=lambda task: task.game.n_spins)
    (today,) = run_leaderboard(replace(suite, tasks=(task,)), ["greedy"]).results
    (row,) = board.rows(task=task.name, agent="greedy", seed=0)
    assert row.keys() == today.keys()
    for key in ("score", "regret_by_cause", "score_estimate", "score_interval"):
        assert row[key] == pytest.approx(today[key])


@pytest.mark.parametrize("name", ["paper", "standard", "imperfect", "large"])
def test_a_uniform_policy_has_no_published_score_by_its_best_action(name):
    rows = published(name).rows(agent="metropolis")
    assert {score_of(row, "best_action") for row in rows} == {None}
