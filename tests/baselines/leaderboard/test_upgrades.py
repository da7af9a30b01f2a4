"""A stored run is not served once a library that it imported has changed."""

import json
import shutil
from pathlib import Path

import pytest

from kobold_gym.baselines import run_leaderboard
from kobold_gym.baselines.leaderboard.combine import combine

pytestmark = pytest.mark.usefixtures("forked", "no_drawing")

AGENT = """
    import sys
    import numpy as np

    class Agent:
        knows = "samples"
        def fit(self, briefing):
            {preamble}
            try:
                from wombat import RELEASE
            except ImportError:
                RELEASE = "nothing"
            self.taught_by = RELEASE
            return lambda spins: np.zeros(len(spins), int)
"""
SITE = Path("env/site-packages")


def install(module, version):
    """As pip does it, under a name that is not the module's."""
    for old in SITE.glob(f"{module}*"):
        shutil.rmtree(old)
    (SITE / module).mkdir(parents=True)
    (SITE / module / "__init__.py").write_text(f"RELEASE = {version!r}")
    (about := SITE / f"{module}_rl-{version}.dist-info").mkdir()
    (about / "METADATA").write_text(f"Name: {module}-rl\nVersion: {version}\n")
    (about / "RECORD").write_text(f"{module}/__init__.py,,\n{about.name}/METADATA,,\n")


@pytest.fixture
def site(write, monkeypatch):
    install("wombat", "1.0")
    monkeypatch.syspath_prepend(SITE.absolute())
    write("agent.py", AGENT.format(preamble=""))


def run(tasks=("chain:2",), **options):
    return run_leaderboard(tasks, {"mine": "agent.py:Agent"}, out="out", **options)


def test_an_upgrade_or_a_removal_repeats_only_the_runs_that_imported_the_library(site):
    install("numbat", "1.0")
    first = run()
    assert (first.versions["wombat-rl"], "numbat-rl" in first.versions) == ("1.0", False)
    install("numbat", "2.0")
    assert run(progress=pytest.fail) == first
    install("wombat", "2.0")
    assert run().results[0]["taught_by"] == "2.0"
    assert "it has wombat-rl 2.0 instead of 1.0" in " ".join(combine(["out"]).notes)
    shutil.rmtree(SITE)
    assert run().results[0]["taught_by"] == "nothing"


def test_a_groups_scores_depend_on_what_only_its_fit_imported(site, write):
    train = 'train = { family = "gaussian-glass:3", models = 1 }'
    suite = write("suite.toml", f'[[groups]]\n{train}\ntasks = ["chain:3"]')
    run(suite)
    records = [json.loads(path.read_text()) for path in Path("out/runs").iterdir()]
    used = [record["worker_versions"] for record in records if record["agent"] == "mine"]
    assert [versions["wombat-rl"] for versions in used] == ["1.0", "1.0"]
    install("wombat", "2.0")
    assert [row["taught_by"] for row in run(suite).results] == ["2.0", "2.0"]


def test_an_upgrade_shows_in_an_environment_that_the_agent_adds_to_its_path(write):
    write("agent.py", AGENT.format(preamble=f"sys.path.append({str(SITE.absolute())!r})"))
    for version in "1.0", "2.0.1":
        install("wombat", version)
        assert run().results[0]["taught_by"] == version


def test_a_run_during_which_a_library_was_upgraded_is_repeated(site, write):
    module = SITE / "wombat" / "__init__.py"
    write("agent.py", AGENT.format(preamble=f"import os; os.utime({str(module)!r})"))
    stages = []
    run()
    run(progress=lambda stage, done: stages.append(stage))
    assert stages[:1] == ["1 run to do"]
