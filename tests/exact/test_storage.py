import os
from pathlib import Path

import numpy as np
import pytest

import kobold_gym as kg

DATA = Path(__file__).parents[1] / "data"
LABELLED = kg.IsingModel(np.eye(3, k=1), [1, 0, 2], 5.0, labels=["a", (1, 2), 7], name="mine")
GAMES = {
    "half-table": kg.Game("spin-glass:7", 3.0),
    "undiscounted": kg.Game(LABELLED, 0.0, 1.0, "metropolis"),
    "ladder": kg.Game("curie-weiss:9,field=0.1"),
}


def assert_solves(opened, game):
    fresh = kg.solve(game)
    assert opened.game == game
    assert list(opened.game.model.labels) == list(game.model.labels)
    assert opened.game.model.name == game.model.name
    assert opened.values == pytest.approx(fresh.values, abs=1e-13)
    assert np.array_equal(opened.actions, fresh.actions)
    assert opened.mean_value == pytest.approx(fresh.mean_value, abs=1e-13)
    assert (opened.strategy, opened.ground_energy) == (fresh.strategy, fresh.ground_energy)


@pytest.fixture
def saved(tmp_path):
    kg.solve(GAMES["half-table"]).save(tmp_path / "saved")
    return tmp_path / "saved"


@pytest.mark.parametrize("name", GAMES)
def test_a_solution_opens_as_it_was_saved(name, tmp_path):
    kg.solve(GAMES[name]).save(tmp_path / "first")
    kg.load_solution(tmp_path / "first").save(tmp_path / "first")
    assert_solves(kg.load_solution(tmp_path / "first"), GAMES[name])


@pytest.mark.parametrize("name", GAMES)
def test_files_of_format_version_1_still_open(name):
    assert_solves(kg.load_solution(DATA / f"{name}-v1.solution"), GAMES[name])


def test_the_table_is_memory_mapped(saved):
    array = kg.load_solution(saved)._optimum.table
    while not isinstance(array, np.memmap):
        array = array.base
    assert Path(array.filename).samefile(saved)


def test_any_damage_is_refused(saved):
    content = saved.read_bytes()
    for place in range(0, len(content), 37):
        flipped = content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :]
        for damaged in (flipped, content[:place], content + b"\0"):
            saved.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"damaged|not a saved solution|format version"):
                kg.load_solution(saved)


def test_another_games_solution_is_refused(saved):
    assert kg.load_solution(saved, GAMES["half-table"]).game is GAMES["half-table"]
    for other in (kg.Game("spin-glass:7"), kg.Game("spin-glass:7,seed=1", 3.0)):
        with pytest.raises(ValueError, match="another game"):
            kg.load_solution(saved, other)


def test_an_interrupted_save_leaves_the_old_file_whole(saved, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        kg.solve(GAMES["ladder"]).save(saved)
    assert_solves(kg.load_solution(saved), GAMES["half-table"])
    assert list(saved.parent.iterdir()) == [saved]
