"""Letting a run's process exit as a script does, with the agent's files written out in full."""

import atexit
import gc
import io
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.process import BaseProcess

_SECONDS_FOR_THREADS = 2


def begin_exit() -> None:
    """Call this last. Python then waits for threads and children, but not for long."""
    _flush_files()  # in case an exit handler crashes or hangs
    # An exit handler may start others, and wait for them.
    running = threading.enumerate(), multiprocessing.active_children()
    timer = threading.Timer(_SECONDS_FOR_THREADS, _stop_waiting, running)
    timer.daemon = True
    timer.start()


def flush_files_at_exit() -> None:
    """Call this before the agent's code runs, so that its own exit handlers come first.

    Python's exit alone loses what a file has buffered, if a thread or a cycle still holds it.
    """
    atexit.register(_flush_files, is_last=True)


def _flush_files(is_last: bool = False) -> None:
    files = [value for value in gc.get_objects() if issubclass(type(value), io.IOBase)]
    # Text passes through a compressor, which is complete only once it is closed, to a buffer.
    for file in sorted(files, key=lambda file: not isinstance(file, io.TextIOBase)):
        with suppress(Exception):  # it is closed already, or its disk is full
            file.flush()
            if is_last and type(file).__module__ in ("gzip", "bz2", "lzma"):
                file.close()


def _stop_waiting(threads: list[threading.Thread], children: list[BaseProcess]) -> None:
    for child in children:
        child.kill()
    if any(thread.is_alive() and not thread.daemon for thread in threads):
        # As after Ctrl-C in a script, Python goes on to the exit handlers.
        sys.unraisablehook = lambda interruption: None
        os.kill(os.getpid(), signal.SIGINT)
