"""Running users' code so that it changes nothing: no variable, no file and no connection.

A forked child has its own copy of every variable. Windows cannot fork, so there the code runs in
this process, where only what `guard_writes` and Python's audit events hear of can be stopped.
"""

import builtins
import contextlib
import functools
import gc
import io
import logging
import os
import random
import signal
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

import numpy as np
import torch

from ...support.writes import Change, guard_writes

Ask = Callable[..., Any]

# A child has none of its parent's threads, so it may wait for one of them for ever.
_TIMEOUT_SECONDS = 20
_REACHING_OUT = {
    *("os.kill", "os.system", "os.fork", "os.posix_spawn", "subprocess.Popen", "socket.__new__")
}
_is_guarded = ContextVar("is_guarded", default=False)


def run_isolated(work: Callable[[Ask], Any], ask: Ask) -> Any:
    """The result of `work(ask)`. Only `ask` runs as usual, since a GPU is no use after a fork.

    Raises:
        ChildProcessError: The child could not start, died or stopped answering.
    """
    if not hasattr(os, "fork"):
        with _guarded():
            return work(ask)
    parent, child = Pipe()
    with parent, child:
        pid = _fork()
        if pid == 0:
            _serve(work, child)
        child.close()
        try:
            while parent.poll(_TIMEOUT_SECONDS):
                is_result, message = parent.recv()
                if is_result:
                    return message
                parent.send(ask(*message))
            raise ChildProcessError(f"a copy of it gave no sign of life for {_TIMEOUT_SECONDS} s")
        except EOFError:
            raise ChildProcessError("the process that tried it died") from None
        finally:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)


def _fork() -> int:
    try:
        with warnings.catch_warnings(action="ignore"):  # about threads, which the timeout covers
            return os.fork()
    except OSError as error:
        raise ChildProcessError(f"no process could be started to try it ({error})") from error


def _serve(work: Callable[[Ask], Any], connection: Any) -> None:
    """The whole life of the child. It ends without running any finaliser."""

    def ask(*arguments: Any) -> Any:
        connection.send((False, arguments))
        return connection.recv()

    try:
        gc.disable()  # a collection would touch every object, and so copy all the parent's memory
        _cut_off_files(keep=connection.fileno())
        with _guarded():
            connection.send((True, work(ask)))
            os._exit(0)
    finally:
        os._exit(1)


def _cut_off_files(keep: int) -> None:
    """Send what is written to the null device, and let only Python's own functions open a file.

    A library in C is not heard by the guard, but can open nothing while the limit on files is 0.
    """
    import resource

    null = os.open(os.devnull, os.O_RDWR)
    for descriptor in map(int, os.listdir("/dev/fd")):
        if descriptor != keep:
            os.dup2(null, descriptor)
    usual_limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    real_open = open

    def open_or_discard(file: Any, mode: str = "r", *arguments: Any, **options: Any) -> Any:
        if not isinstance(file, int) and set(mode) & set("wax+"):
            file, mode = os.devnull, mode.replace("x", "w")
        return real_open(file, mode, *arguments, **options)

    def without_limit(function: Callable[..., Any]) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            limits = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, usual_limits)
            try:
                return function(*arguments, **options)
            finally:
                resource.setrlimit(resource.RLIMIT_NOFILE, limits)

        return call

    builtins.open = io.open = without_limit(open_or_discard)
    builtins.__import__ = without_limit(builtins.__import__)
    os.listdir, os.scandir = without_limit(os.listdir), without_limit(os.scandir)
    resource.setrlimit(resource.RLIMIT_NOFILE, (0, usual_limits[1]))


def _refuse_change(change: Change) -> None:
    if _is_guarded.get() and change[:2] != ("write", Path(os.devnull)):
        raise PermissionError(f"a trial may not {change.kind} {change.path}")


def _refuse_reaching_out(event: str, _: tuple[Any, ...]) -> None:
    if event in _REACHING_OUT and _is_guarded.get():
        raise PermissionError(f"a trial may change nothing, so {event} is refused")


@functools.cache
def _install_hooks() -> None:
    """They can never be removed, so they are added once."""
    guard_writes(_refuse_change)
    sys.addaudithook(_refuse_reaching_out)


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    """Refuse changes to files, silence all output, and then restore the random generators."""
    _install_hooks()
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    disabled = logging.root.manager.disable
    logging.disable()
    with (
        torch.random.fork_rng(devices=[]),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        token = _is_guarded.set(True)
        try:
            yield
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # they would keep the copies alive
            raise
        finally:
            gc.collect()  # now, or a copy's __del__ could later delete the original's files
            _is_guarded.reset(token)
            logging.disable(disabled)
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
