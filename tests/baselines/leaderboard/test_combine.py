import json
import shutil
from pathlib import Path

import pytest
from in_process import kobold

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, run_leaderboard
from kobold_gym.baselines.leaderboard.combine import combine
from kobold_gym.baselines.leaderboard.report.text import to_markdown

pytestmark = pytest.mark.usefixtures("no_drawing")
# Release 0.1.0 wrote it: q-learning and metropolis on chain:3, with two seeds and 64 steps.
RELEASED = Path(__file__).parents[2] / "data" / "folder-v1"
AGENT = """
    import numpy as np
    import kobold_choice

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            assert briefing.seed != kobold_choice.FAILS
            return lambda spins: np.full(len(spins), kobold_choice.ACTION)
"""


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "old")


def edit(folder, agent, change, seed=None):
    """Change the records of one agent, as if its runs had been made otherwise."""
    for path in folder.glob("runs/*.json"):
        record = json.loads(path.read_text())
        if record["agent"] == agent and seed in (None, record["settings"]["seed"]):
            change(record)
            path.write_text(json.dumps(record))


def seeds(board):
    agents = dict.fromkeys(row["agent"] for row in board.results)
    return {agent: [row["seed"] for row in board.rows(agent=agent)] for agent in agents}


def test_a_folder_of_the_first_release_gives_its_own_rows_and_the_yardstick(old):
    then, now = load_leaderboard(old), combine([old, old, RELEASED])
    assert seeds(now) == {"q-learning": [0, 1], "metropolis": [0, 1], "greedy": [0, 1]}
    for row, again in zip(then.results, now.results, strict=False):
        assert row | {"kept": None} == {key: again[key] for key in row} | {"kept": None}
    assert (now.suite, now.versions, now.notes) == (then.suite, then.versions, [])


@pytest.mark.parametrize("lost", ["runs", "results.json"])
def test_either_the_records_or_the_results_are_enough(old, lost):
    scores = [one["score"] for one in load_leaderboard(old).ranking()]
    (old / lost).rename(old / "aside")
    board = combine([old])
    assert [one["score"] for one in board.ranking() if one["agent"] != "greedy"] == scores
    assert "chain:3" in to_markdown(board)


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (lambda r: r["settings"].update(budget=99), ("budget 64", "budget 99")),
        (lambda r: r["settings"].update(agent="0" * 64), ("code 1", "code 2")),
        (lambda r: r["worker_versions"].update(numpy="9.0"), ("code 1", "code 2")),
        (
            lambda r: r["sources"].update({"a.py": str(r["settings"]["seed"]) * 64}),
            ("code 1", "code 2"),
        ),
        (lambda r: r["sources"].update({"a.py": "edited during the run"}), ("code 1", "code 2")),
    ],
)
def test_unlike_runs_never_share_a_name(old, change, names):
    (old / "results.json").unlink()
    edit(old, "q-learning", lambda record: record["sources"].update({"a.py": "f" * 64}))
    edit(old, "q-learning", change, seed=1)
    found = {name: s for name, s in seeds(combine([old])).items() if name.startswith("q-")}
    assert sorted(found) == [f"q-learning ({name})" for name in names]
    assert sorted(found.values()) == [[0], [1]]


def test_different_games_never_share_a_name(old):
    edit(old, "metropolis", lambda record: record["settings"].update(game="0" * 64))
    (old / "results.json").unlink()
    board = combine([old])
    mine, theirs = (board.rows(agent=name)[0]["task"] for name in ("metropolis", "q-learning"))
    assert mine != theirs
    assert [one["score"] for one in board.ranking()] == [None] * 3
    assert board.rows(agent="metropolis")[0]["gap_closed"] is None
    assert "different games or settings are called chain:3" in board.notes[0]


def test_a_repeated_run_is_listed_once_with_a_note(old):
    edit(old, "q-learning", lambda r: r["row"].update(score=0.125, mean_value=0.125), seed=0)
    (old / "results.json").unlink()
    board = combine([RELEASED, old])
    assert board.rows(agent="q-learning")[0]["score"] == 0.125
    assert seeds(board)["q-learning"] == [0, 1]
    assert "repeat a task and seed" in board.notes[0]


@pytest.mark.parametrize(
    "text", ["", "[]", "null", '{"format_version": 1}', '{"format_version": 9}']
)
def test_a_damaged_file_is_named_and_the_rest_are_read(old, text):
    (old / "runs" / "bad.json").write_text(text)
    (old / "results.json").write_text(text)
    board = combine([old])
    assert len(board.results) == 6
    assert "results.json" in board.notes[0]
    assert "bad.json is left out" in board.notes[1]


def test_a_folder_with_no_runs_is_refused(tmp_path):
    with pytest.raises(ValueError, match="holds no runs"):
        combine([RELEASED, tmp_path])
    with pytest.raises(ValueError, match="is not a folder"):
        combine([tmp_path / "missing"])


@pytest.mark.usefixtures("forked")
def test_an_edited_agent_is_kept_apart_with_its_failures(write):
    write("agent.py", AGENT)
    game, agents = kg.Game("single-spin:1,field=1"), {"mine": "agent.py:Agent"}
    write("kobold_choice.py", "ACTION, FAILS = 1, None")
    assert run_leaderboard([game], agents, out="out").notes == []
    write("kobold_choice.py", "ACTION, FAILS = 0, 1")
    second = run_leaderboard([game], agents, seeds=2, out="out")
    assert "leaves out 1 earlier run in its folder, of mine" in second.notes[0]

    done = kobold("report", "out", "--out", "all", "--json")
    assert done.returncode == 0, done.stderr
    board = load_leaderboard("all")
    assert json.loads(done.stdout)["results"] == board.results
    assert [(row["agent"], row["seed"], row["score"]) for row in board.results[:3]] == [
        ("mine (code 1)", 0, 0.0),
        ("mine (code 2)", 0, second.results[0]["score"]),
        ("mine (code 2)", 1, None),
    ]
    assert board.ranking()[-1]["agent"] == "mine (code 2)"
    assert "a change to kobold_choice" in done.stderr
    # A report's own folder adds nothing to its sources, and stands without them.
    assert seeds(combine(["all", "out"])) == seeds(combine(["all"])) == seeds(board)


def test_a_damaged_row_is_named(old):
    content = json.loads((old / "results.json").read_text())
    del content["results"][0]["score"]
    (old / "results.json").write_text(json.dumps(content))
    assert "results.json has a damaged row: 'score'" in combine([old]).notes[0]


def test_the_records_decide_what_was_one_agent_and_its_rows_are_not_repeated(old):
    edit(old, "q-learning", lambda record: record["settings"].update(agent="0" * 64), seed=1)
    assert sorted(s for name, s in seeds(combine([old])).items() if "q-" in name) == [[0], [1]]
