"""A small process that ends a worker's process, and every process that the agent started.

It does so when the harness asks or dies. The worker cannot do this itself: an agent that is
inside a C call keeps all of its Python threads from running. This file is run as a script, so
that it starts without loading the package.
"""

import os
import shutil
import signal
import sys
import threading
from contextlib import suppress

import psutil


def guard(harness: int, worker: int, scratch: str) -> None:
    """Wait until standard input closes or the harness is gone, then leave nothing behind."""
    asked = threading.Event()

    def listen() -> None:
        os.read(0, 1)
        asked.set()

    threading.Thread(target=listen, daemon=True).start()
    tree: set[psutil.Process] = set()
    with suppress(psutil.Error):
        tree = {psutil.Process(worker)}
        parent = psutil.Process(harness)
        # Children are noted as they appear, because an orphan no longer says whose it was.
        while not asked.wait(0.5) and _is_alive(parent):
            tree = _with_descendants(tree)
    tree = _with_descendants(tree)
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(worker, signal.SIGKILL)
    for process in tree:  # these include any that left the worker's process group
        with suppress(psutil.Error):
            process.kill()
    shutil.rmtree(scratch, ignore_errors=True)


def _is_alive(process: psutil.Process) -> bool:
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def _with_descendants(tree: set[psutil.Process]) -> set[psutil.Process]:
    found: set[psutil.Process] = set()
    for process in sorted(tree, key=lambda one: one.pid):
        if process not in found and process.is_running():
            with suppress(psutil.Error):
                found |= {process, *process.children(recursive=True)}
    return found


if __name__ == "__main__":
    guard(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
