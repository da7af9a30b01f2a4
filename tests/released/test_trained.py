"""What each release since 0.3.0 stored of training still opens, and says what it said."""

import json
import pickle
import shutil
import sys
import zipfile
from contextlib import nullcontext
from pathlib import Path

import pytest
from in_process import without_drawing

import kobold_gym as kg
from kobold_gym.baselines import load_leaderboard, run_leaderboard

pytest.importorskip("stable_baselines3")
pytest.importorskip("minari")
import record_training
import stable_baselines3
import usage
from test_promise import DATA, RELEASES, assert_holds, stored

TASK = "spin-glass:4,seed=1001"
needs_the_same_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="the stored policies hold Python 3.11's bytecode"
)


@pytest.fixture(params=RELEASES[2:])
def folders(request, tmp_path, monkeypatch):
    shutil.unpack_archive(DATA / request.param / "trained-folders.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    Path("own.py").unlink()  # a stored policy must open without its agent's file
    # Every release ran the same suite, so only the oldest one's charts are drawn from their data.
    with nullcontext() if request.param == RELEASES[2] else without_drawing():
        yield


@pytest.mark.parametrize("release", RELEASES[2:])
def test_pickled_verdicts_probes_comparisons_and_planners_open_whole(release):
    made, then = stored(release, "trained-results"), stored(release, "trained-content")
    assert_holds(json.loads(json.dumps(record_training.content(made))), then)

    both = made["verdicts"]["findings and doubts"]
    printed = " ".join(str(both).split())
    assert both.findings[0].fix in printed
    assert both.doubts[0].advice in printed
    for name, verdict in made["verdicts"].items():
        assert bool(verdict) == (then["verdicts"][name]["status"] == "passed")
        assert verdict.status in repr(verdict)
        assert verdict.status in str(verdict).lower()
    assert all(probe.make_env().action_space.n == 2 for probe in made["probes"])
    assert str(made["comparison"]) == then["comparison"]["sentence"]
    again = made["leaderboard"].compare(record_training.LEARNERS[0], "greedy")
    assert again.difference == pytest.approx(made["comparison"].difference)
    assert "greedy" in made["leaderboard"]._repr_html_()
    assert all(str(made[name]) and made[name]._repr_html_() for name in ("estimate", "diagnosis"))


@pytest.mark.usefixtures("folders")
@pytest.mark.parametrize("folder", ["study", "learners"])
def test_a_folder_with_a_training_group_opens_and_is_reported(folder):
    then = json.loads(Path(folder, "results.json").read_bytes())["results"]
    board = load_leaderboard(folder)
    assert_holds(board.results, then)
    board.write(folder)
    play = "--play best" if folder == "study" else ""  # as each was run
    with without_drawing():  # these are the same rows again
        now = json.loads(usage.kobold(f"report {folder} {play} --json"))["results"]
    by_run = {(row["task"], row["agent"], row["seed"]): row for row in now}
    for row in then:
        kept_keys = row.keys() & {"status", "score", "trained_on", "checkpoints", "error", "steps"}
        same = {key: row[key] for key in kept_keys}
        assert_holds(by_run[row["task"], row["agent"], row["seed"]], same)


@needs_the_same_python
@pytest.mark.usefixtures("folders")
@pytest.mark.parametrize("folder", ["study", "learners"])
def test_every_stored_fit_opens_and_scores_what_it_scored(folder):
    pytest.importorskip("sb3_contrib")
    board, files = load_leaderboard(folder), sorted(Path(folder, "fits").glob("*.policy"))
    assert len(files) == 6
    for file in files:
        record = json.loads(file.with_suffix(".json").read_bytes())
        (row,) = board.rows(task=TASK, agent=record["agent"], seed=record["settings"]["seed"])
        with zipfile.ZipFile(file) as archive:
            about = json.loads(archive.read("about.json"))
            policies = {
                name: pickle.loads(archive.read(f"{name}.pickle")) for name in about["snapshots"]
            }
        play = "best" if row["deterministic"] else "sample"
        options = {"observation": about["declared"]["observation"], "play": play}
        if row["status"] == "exact":
            score = kg.evaluate(kg.Game(TASK), policies["policy"], **options).score
            assert score == pytest.approx(row["score"], abs=1e-6), record["agent"]
        else:  # it has memory
            guess = kg.estimate(kg.Game(TASK), policies["policy"], episodes=8, **options)
            assert guess.returns.shape == (8,)


@needs_the_same_python
@pytest.mark.usefixtures("folders")
def test_a_kept_policy_can_be_entered_as_an_agent():
    study, learners = load_leaderboard("study"), load_leaderboard("learners")
    (own,) = study.rows(task=TASK, agent="own.py:Holder", seed=0)
    (graph,) = learners.rows(task=TASK, agent=record_training.LEARNERS[-1])
    kept = {f"study/{own['kept']}": own, f"learners/{graph['kept']}": graph}
    assert all(path.endswith(".policy") for path in kept)
    again = run_leaderboard([TASK], list(kept), workers=1, play="best")
    for path, row in kept.items():
        assert again.rows(agent=path)[0]["score"] == pytest.approx(row["score"], abs=1e-6)


@needs_the_same_python
@pytest.mark.usefixtures("folders")
def test_every_kept_archive_loads_with_its_library():
    contrib = pytest.importorskip("sb3_contrib")
    algorithms = {
        "ppo": stable_baselines3.PPO,
        "dqn": stable_baselines3.DQN,
        "signed-ppo": stable_baselines3.PPO,
        "recurrent-ppo": contrib.RecurrentPPO,
    }
    rows = load_leaderboard("learners").rows(task=TASK)
    by_agent = {row["agent"].partition("(")[0]: row for row in rows}
    for agent, algorithm in algorithms.items():
        row = by_agent[agent]
        loaded = algorithm.load(f"learners/{row['kept']}", device="cpu")
        assert loaded.num_timesteps == row["steps"]
        if row["status"] == "exact":
            score = kg.evaluate(kg.Game(TASK), loaded).score
            assert score == pytest.approx(row["score"], abs=1e-6), agent
