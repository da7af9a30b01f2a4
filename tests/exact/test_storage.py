import mmap
import os
import pickle
import weakref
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
    "classes": kg.Game("block-glass:3x6", 0.5, 0.99),
    "undiscounted-classes": kg.Game("hopfield:18", 2.0, 1.0),
}


def assert_solves(opened, game):
    fresh = kg.solve(game)
    assert opened.game == game
    assert list(opened.game.model.labels) == list(game.model.labels)
    assert opened.game.model.name == game.model.name
    np.testing.assert_allclose(opened.values, fresh.values, rtol=0, atol=1e-13)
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


@pytest.mark.parametrize("name", ["half-table", "undiscounted", "ladder"])
def test_files_of_format_version_1_still_open(name):
    assert_solves(kg.load_solution(DATA / f"{name}-v1.solution"), GAMES[name])


def test_a_file_of_format_version_2_opens():
    assert_solves(kg.load_solution(DATA / "classes-v2.solution"), GAMES["classes"])


@pytest.mark.parametrize(("name", "version"), [("half-table", 1), ("classes", 2)])
def test_a_file_takes_the_oldest_format_version_that_can_hold_it(name, version, tmp_path):
    kg.solve(GAMES[name]).save(tmp_path / "saved")
    assert int.from_bytes((tmp_path / "saved").read_bytes()[16:24], "little") == version


def test_a_solution_by_classes_can_be_pickled():
    assert_solves(pickle.loads(pickle.dumps(kg.solve(GAMES["classes"]))), GAMES["classes"])


@pytest.fixture
def windows(monkeypatch):
    """Refuse, as Windows does, to replace a file while any map of it is alive."""
    maps, replace = weakref.WeakKeyDictionary(), Path.replace

    class Watched(mmap.mmap):
        def __init__(self, descriptor, *_, **__):
            maps[self] = os.fstat(descriptor)

    def refusing(draft, target):
        if target.exists() and any(os.path.samestat(target.stat(), one) for one in maps.values()):
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(mmap, "mmap", Watched)
    monkeypatch.setattr(Path, "replace", refusing)


@pytest.mark.parametrize("name", GAMES)
def test_on_windows_a_solution_is_saved_over_its_own_file(name, tmp_path, windows):
    kg.solve(GAMES[name]).save(tmp_path / "saved")
    opened = kg.load_solution(tmp_path / "saved")
    opened.save(tmp_path / "saved")
    assert_solves(opened, GAMES[name])
    assert_solves(kg.load_solution(tmp_path / "saved"), GAMES[name])
    assert os.listdir(tmp_path) == ["saved"]


def test_on_windows_a_file_that_another_solution_has_open_is_left_whole(saved, windows):
    opened = kg.load_solution(saved)
    with pytest.raises(PermissionError, match=r"load_solution.*another name"):
        kg.solve(GAMES["ladder"]).save(saved)
    assert_solves(opened, GAMES["half-table"])
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(("name", "table"), [("half-table", "table"), ("classes", "point_values")])
def test_the_table_is_memory_mapped(name, table, saved):
    kg.solve(GAMES[name]).save(saved)
    array = getattr(kg.load_solution(saved)._optimum, table)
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
