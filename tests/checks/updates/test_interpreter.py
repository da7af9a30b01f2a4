"""What `kobold check --python` accepts."""

import os
import venv

import pytest

from kobold_gym.checks.updates.interpreter import find_interpreter

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these tests need links and a shell")


def test_a_path_a_name_and_a_folder_all_give_the_environments_own_link(tmp_path, monkeypatch):
    venv.create(tmp_path / "env", symlinks=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path / "env/bin"))
    for name in tmp_path / "env/bin/python", "env/bin/python", "python", "env", "env/bin", "~/env/":
        assert find_interpreter(name) == str(tmp_path / "env/bin/python")


@pytest.mark.parametrize("name", ["absent", "absent/python", ".", ""])
def test_a_name_that_leads_to_no_program_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="there is no Python interpreter at"):
        find_interpreter(name)


@pytest.mark.parametrize(
    ("text", "mode", "message"),
    [
        ("#!/bin/sh\necho version 3 8", 0o755, "is Python 3.8, and the check needs 3.9 or newer"),
        ("#!/bin/sh\necho hello", 0o755, "not a working Python interpreter: it did not tell"),
        ("#!/bin/sh\necho no such version >&2", 0o755, "interpreter: no such version"),
        ("import torch", 0o644, "not a working Python interpreter: Permission denied"),
    ],
)
def test_a_program_that_is_not_a_recent_python_is_refused(text, mode, message, tmp_path):
    (tmp_path / "program").write_text(text)
    (tmp_path / "program").chmod(mode)
    with pytest.raises(ValueError, match=message):
        find_interpreter(tmp_path / "program")
