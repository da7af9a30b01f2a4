from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import kobold_gym as kg
from kobold_gym.baselines.cli import main
from kobold_gym.baselines.teaching.race import run_race


@pytest.fixture
def opened(monkeypatch):
    """The addresses that a browser was asked to open."""
    addresses = []
    monkeypatch.setattr("webbrowser.open", addresses.append)
    return addresses


@pytest.fixture
def kobold(monkeypatch, capsys, tmp_path, opened):
    """Run the command in a scratch folder, and give its status and remarks."""
    monkeypatch.chdir(tmp_path)
    Path("graph.txt").write_text("3 2\n1 2 3\n2 3 -2\n")

    def run(line):
        monkeypatch.setattr("sys.argv", ["kobold", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, capsys.readouterr().err

    return run


def test_play_opens_its_page_or_says_that_it_could_not(kobold, opened):
    status, remarks = kobold("play")
    assert (status, opened) == (0, [Path("kobold-play.html").resolve().as_uri()])
    assert "No browser" in remarks


def test_play_takes_a_problem_file_and_the_rules(kobold, opened, page):
    line = "play --file graph.txt --format maxcut --gamma 0.555 --temperature 2.25"
    assert kobold(f"{line} --out cut.html --no-open")[0] == 0
    assert opened == []
    page.goto(Path("cut.html").resolve().as_uri())
    assert page.locator(".spin small").all_inner_texts() == ["1", "2", "3"]
    assert page.locator(".slider b").all_inner_texts() == ["0.555", "2.25"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("play chain:15", "up to 14 spins"),
        ("play chain:3 --out nowhere/page.html", "folder does not exist"),
        ("play --file graph.txt --format maxcut --out graph.txt", "overwrite"),
        ("race chain:40", "up to 14 spins"),
        ("race --out race.mp4", ".gif"),
        ("race --seed -1", "seed"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing_behind(kobold, opened, line, cause):
    status, remarks = kobold(line)
    assert (status, opened) == (2, [])
    assert cause in remarks
    assert [path.name for path in Path().iterdir()] == ["graph.txt"]


def test_race_writes_a_frame_for_each_step(kobold):
    assert kobold("race chain:2")[0] == 0
    with Image.open("race.gif") as animation:
        assert animation.n_frames == len(run_race(kg.Game("chain:2"), 0)["greedy"])


def test_in_the_readme_race_greedy_gets_stuck_and_the_kobold_climbs_out():
    game = kg.Game("lattice:2x7")
    runs = run_race(game, seed=0)
    energies = {name: [info["energy"] for _, _, info in run] for name, run in runs.items()}
    ground = game.model.energy(kg.state_spins(np.arange(1 << game.n_spins), game.n_spins)).min()
    assert len({tuple(run[0][0]) for run in runs.values()}) == 1
    assert (game.model.energy_changes(runs["greedy"][-1][0]) >= 0).all()
    assert energies["greedy"][-1] > ground + 0.5
    assert np.diff(energies["bellman"]).max() > 0.1
    assert energies["bellman"][-1] == pytest.approx(ground)
