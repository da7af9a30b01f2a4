"""The small process that `processes.guarded` starts to end a command and its descendants.

The command cannot do that itself: code that is inside a C call keeps all of its Python threads from
running. This file is run as a script, so that it starts without loading the package.

Its first line of input is the command's process id. It then waits for another, or for its caller to
die. It closes its output once it knows the descendants, and the command may then exit by itself.
"""

import os
import shutil
import signal
import sys
import threading
import time
from contextlib import suppress

import psutil

_SECONDS_BETWEEN_SEARCHES, _SECONDS_BETWEEN_CHECKS = 0.5, 0.01
_SECONDS_TO_DIE = 2


def guard(caller: int, command: int, seconds_to_exit: float) -> None:
    asked, orphaned = threading.Event(), True

    def listen() -> None:
        nonlocal orphaned
        orphaned = not os.read(0, 1)
        asked.set()

    threading.Thread(target=listen, daemon=True).start()
    leader: set[psutil.Process] = set()
    with suppress(psutil.Error):  # it has exited already, but the caller may need its folder
        leader = {psutil.Process(command)}
    tree = leader
    with suppress(psutil.Error):
        parent = psutil.Process(caller)
        # Children are noted as they appear, because an orphan no longer says whose it was.
        while not asked.wait(_SECONDS_BETWEEN_SEARCHES) and _is_alive(parent):
            tree = _with_descendants(tree)
    tree = _with_descendants(tree)
    os.close(1)
    _wait_for(leader, 0 if orphaned else seconds_to_exit)
    tree = _with_descendants(tree)
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(command, signal.SIGKILL)
    for process in tree:  # these include any that left the command's process group
        with suppress(psutil.Error):
            process.kill()
    _wait_for(tree, _SECONDS_TO_DIE)


def _is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _wait_for(processes: set[psutil.Process], seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and any(map(_is_alive, processes)):
        time.sleep(_SECONDS_BETWEEN_CHECKS)


def _with_descendants(tree: set[psutil.Process]) -> set[psutil.Process]:
    found: set[psutil.Process] = set()
    for process in sorted(tree, key=lambda process: process.pid):
        if process not in found and process.is_running():
            with suppress(psutil.Error):
                found |= {process, *process.children(recursive=True)}
    return found


if __name__ == "__main__":
    # Unbuffered, so that the next line is left for `listen`. It is empty if nothing was started.
    if line := open(0, "rb", buffering=0, closefd=False).readline().strip():  # noqa: SIM115
        guard(int(sys.argv[1]), int(line), float(sys.argv[2]))
    for folder in sys.argv[3:]:
        shutil.rmtree(folder, ignore_errors=True)
