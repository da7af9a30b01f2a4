"""No process that a guarded command starts outlives the block, or the caller."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from kobold_gym.support.processes import guarded

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the commands start sessions")

# It starts a child in its own group and one in a new session, and exits when its input ends.
PARENT = """
import os, subprocess, sys
sleep = {"args": ["sleep", "300"], "stdout": subprocess.DEVNULL}
children = subprocess.Popen(**sleep), subprocess.Popen(**sleep, start_new_session=True)
print(os.getpid(), *(child.pid for child in children), flush=True)
sys.stdin.read()
"""
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}


def living(line):
    pids = []
    for pid in map(int, line.split()):
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                pids.append(pid)
    return pids


@pytest.mark.parametrize("seconds_to_exit", [0, 60])
def test_the_command_its_children_and_its_folder_go_with_the_block(tmp_path, seconds_to_exit):
    (scratch := tmp_path / "scratch").mkdir()
    options = {"scratch": scratch, "seconds_to_exit": seconds_to_exit, "cwd": scratch}
    with guarded([sys.executable, "-S", "-c", PARENT], **options, **PIPES) as process:
        with process.stdout:
            pids = process.stdout.readline()
        assert len(living(pids)) == 3
    assert (living(pids), scratch.exists()) == ([], False)
    if seconds_to_exit:
        assert process.returncode == 0


def test_the_folder_stays_for_the_block_however_soon_the_command_exits(tmp_path):
    with guarded(["touch", "answer"], scratch=tmp_path, cwd=tmp_path) as process:
        process.wait()
        time.sleep(1)  # for the guard to start
        assert (tmp_path / "answer").exists()
    assert not tmp_path.exists()


def test_a_command_that_does_not_exit_in_its_time_is_killed():
    with guarded(["sleep", "300"], seconds_to_exit=0.1) as process:
        pass
    assert process.returncode == -9


def test_they_go_when_the_caller_is_killed(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    code = f"""
import sys, time
from kobold_gym.support.processes import guarded
with guarded([sys.executable, "-S", "-c", {PARENT!r}], scratch={str(scratch)!r}):
    time.sleep(300)
"""
    with subprocess.Popen([sys.executable, "-c", code], **PIPES) as caller:
        pids = caller.stdout.readline()
        assert len(living(pids)) == 3
        caller.kill()
        deadline = time.monotonic() + 30
        while scratch.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        assert (living(pids), scratch.exists()) == ([], False)


def test_a_command_that_cannot_start_leaves_nothing(tmp_path):
    (scratch := tmp_path / "scratch").mkdir()
    before = psutil.Process().children()
    with pytest.raises(FileNotFoundError), guarded([str(tmp_path / "missing")], scratch=scratch):
        pytest.fail("the block ran")
    assert not scratch.exists()
    assert psutil.Process().children() == before
