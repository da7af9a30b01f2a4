import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from plain import kobold, python

ROOT = Path(__file__).parents[1]
FOLDERS = {
    "kobold_gym": "kobold_gym",
    "agents": "kobold_gym/agents",
    "baselines": "kobold_gym/baselines",
}


def files(folder):
    return [p for p in (ROOT / folder).rglob("*") if p.is_file() and "__pycache__" not in p.parts]


def test_the_wheel_holds_every_file_under_one_name_and_runs_outside_the_checkout(tmp_path):
    pytest.importorskip("build")
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next((source / "dist").glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(site)
    assert shipped == {
        f"{place}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, place in FOLDERS.items()
        for path in files(folder)
    }
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in python("import kobold_gym.agents as a; print(a.__file__)", **options)
    done = kobold("leaderboard", "chain:12", "--agents", "bellman", "--json", **options)
    assert json.loads(done.stdout)["results"][0]["mean_value"] == pytest.approx(4.899913132)
