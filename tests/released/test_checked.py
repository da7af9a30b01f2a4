"""What release 0.4.0 said of scripts is still said, and what its checks stored still opens."""

import json
import pickle
import zipfile

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import kobold_gym as kg

pytest.importorskip("stable_baselines3")
pytest.importorskip("minari")
import record_checks
from test_promise import DATA, assert_holds, stored

from kobold_gym.gradients import GradientError


@pytest.mark.parametrize("name", record_checks.COMMANDS)
def test_a_script_gets_the_verdict_and_the_exit_status_that_it_got(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_holds(record_checks.answer(name), stored("0.4.0", "checked-scripts")[name])


def test_pickled_verdicts_probes_and_a_gradients_error_open_whole():
    made, then = stored("0.4.0", "checked-results"), stored("0.4.0", "checked-content")
    assert_holds(json.loads(json.dumps(record_checks.content(made))), then)
    for name, verdict in made["verdicts"].items():
        assert isinstance(verdict, kg.Verdict)
        assert bool(verdict) == (then["verdicts"][name]["status"] == "passed")
        printed = " ".join(str(verdict).split())
        assert verdict.status in printed.lower()
        assert all(finding.line in printed for finding in verdict.findings)
        assert all(doubt.advice in printed for doubt in verdict.doubts)
    assert isinstance(made["gradient error"], GradientError)
    assert then["gradient error"]["objective"] in str(made["gradient error"])


def test_a_probes_stored_spec_makes_its_environment():
    specs = map(EnvSpec.from_json, stored("0.4.0", "probe-specs"))
    steps = [record_checks.probe_steps(gym.make(spec)) for spec in specs]
    assert_holds(steps, stored("0.4.0", "checked-content")["probe steps"])


def test_a_pickle_of_the_check_itself_opens():
    assert pickle.loads(b"ckobold_gym.probes.check\ncheck_learner\n.") is kg.check_learner
    assert pickle.loads(b"ckobold_gym.updates.check\ncheck_updates\n.") is kg.check_updates


def test_a_report_replaces_the_charts_in_a_stored_index_but_not_an_edited_one(tmp_path):
    with zipfile.ZipFile(DATA / "0.4.0/folders.zip") as archive:
        archive.extractall(tmp_path)
    charts = tmp_path / "board/charts"
    edited, *others = json.loads((charts / "index.json").read_bytes())["sha256"]
    (charts / edited).write_text("mine")
    before = {(charts / name).read_bytes() for name in others}
    stored("0.4.0", "results")["leaderboard"].write(tmp_path / "board")
    assert (charts / edited).read_text() == "mine"
    assert before
    assert not before & {path.read_bytes() for path in charts.iterdir()}
