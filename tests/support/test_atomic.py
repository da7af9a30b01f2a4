import errno
import itertools
import os
from pathlib import Path

import pytest

from kobold_gym.support.atomic import atomic_write, require_writable, write_together


def fail_call(monkeypatch, owner, name, number, error):
    real, calls = getattr(owner, name), itertools.count(1)

    def call(*arguments):
        if next(calls) == number:
            raise error
        return real(*arguments)

    monkeypatch.setattr(owner, name, call)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def files(tmp_path):
    """New content for two files that exist and one that does not."""
    for name in "ac":
        (tmp_path / name).write_bytes(b"old")
    return {tmp_path / name: b"new" for name in "abc"}


def test_files_are_replaced_together(files, tmp_path):
    write_together(files)
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


@pytest.mark.parametrize(
    ("owner", "name", "number", "culprit"),
    [(os, "fsync", k, name) for k, name in enumerate("abc", 1)]
    + [(Path, "replace", k, name) for k, name in enumerate("aabcc", 1)],
)
def test_a_failure_at_any_step_changes_nothing_and_names_the_file(
    files, tmp_path, monkeypatch, owner, name, number, culprit
):
    fail_call(monkeypatch, owner, name, number, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(OSError, match=f"cannot write .*{culprit}: No space") as raised:
        write_together(files)
    assert raised.value.errno == errno.ENOSPC
    assert contents(tmp_path) == dict.fromkeys("ac", b"old")


def test_a_single_file_is_named_but_another_files_error_is_left_alone(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match="absent"), atomic_write(tmp_path / "table"):
        (tmp_path / "absent").read_bytes()
    fail_call(monkeypatch, os, "fsync", 1, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(OSError, match="table: No space"), atomic_write(tmp_path / "table"):
        pass
    assert contents(tmp_path) == {}


def test_trying_a_folder_leaves_it_empty(tmp_path):
    require_writable(tmp_path / "new" / "folder")
    assert contents(tmp_path / "new" / "folder") == {}
