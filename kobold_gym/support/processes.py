"""Starting a command so that neither it nor any process that it starts outlives its caller."""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

# Ctrl-C reaches only the caller, which then ends what it started.
_NEW_SESSION: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}
# The guard skips `site`, which is most of Python's start, so it is told where psutil is.
_GUARD = (
    f"import runpy, sys; sys.path.append({str(Path(psutil.__file__).parents[1])!a}); "
    f"runpy.run_path({str(Path(__file__).with_name('guard.py'))!a}, run_name='__main__')"
)
_SECONDS_TO_END = 30


@contextmanager
def guarded(
    command: Sequence[str],
    *,
    scratch: str | os.PathLike[str] | None = None,
    more_scratch: Sequence[str | os.PathLike[str]] = (),
    seconds_to_exit: float = 0,
    **options: Any,
) -> Iterator[subprocess.Popen[Any]]:
    """Start a command, and kill it and its descendants when the block ends or this process dies.

    Descendants are looked for twice a second and at the end. One that leaves the command's process
    group can escape if its parent exits before that, so a command does best to wait to be ended.

    Args:
        command: The program and its arguments.
        scratch: A folder to remove once they have ended.
        more_scratch: Further such folders.
        seconds_to_exit: How long the command may take to exit by itself, after the block's end has
            closed the pipe to its standard input. It gets no time if this process dies.
        **options: Those of `subprocess.Popen`.
    """
    arguments = [str(os.getpid()), str(seconds_to_exit)]
    if scratch is not None:
        arguments.append(os.path.abspath(scratch))
    arguments += [os.path.abspath(folder) for folder in more_scratch]
    guard = subprocess.Popen(
        [sys.executable, "-P", "-S", "-c", _GUARD, *arguments],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        **_NEW_SESSION,
    )
    assert guard.stdin is not None
    assert guard.stdout is not None
    process = None
    try:
        process = subprocess.Popen(command, **options, **_NEW_SESSION)
        guard.stdin.write(b"%d\n" % process.pid)
        yield process
    finally:
        # A line, and not the end of the pipe, which a forked copy of this process would hold open.
        with suppress(OSError), guard.stdin, guard.stdout:
            guard.stdin.write(b"\n")
            guard.stdout.read()
        if process is not None and process.stdin is not None:
            with suppress(OSError):
                process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            guard.wait(seconds_to_exit + _SECONDS_TO_END)
        for child in filter(None, [guard, process]):
            child.kill()
            child.wait()
