"""Starting a worker's process, exchanging messages with it, and ending it."""

import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from .entrants import Entrant

_ONE_THREAD = ("KOBOLD", "OMP_NUM", "MKL_NUM", "OPENBLAS_NUM", "NUMBA_NUM", "VECLIB_MAXIMUM")
_SERVE = f"from {__package__}.serve import serve; serve()"
_GUARD_FILE = str(Path(__file__).with_name("guard.py"))
_GUARD = f"import runpy; runpy.run_path({_GUARD_FILE!a}, run_name='__main__')"


class WorkerProcess:
    """A process for one agent. It is started afresh, and never imports the user's main script."""

    def __init__(self, entrant: Entrant) -> None:
        self._scratch = tempfile.mkdtemp(prefix="kobold-")
        entrant.make_importable(Path(self._scratch))
        self._process = _python(_SERVE, [*sys.path, self._scratch])
        self._guard = _python(_GUARD, sys.path, os.getpid(), self._process.pid, self._scratch)
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # Only these threads touch the pipes, which a forked child of the agent can hold open.
        threading.Thread(target=self._write, args=[self._process.stdin], daemon=True).start()
        self._reader = threading.Thread(target=self._read, args=[self._process.stdout], daemon=True)
        self._reader.start()

    def send(self, request: bytes) -> None:
        self._requests.put(request)

    def receive(self, seconds: float) -> Any:
        """The next reply, or None if none comes in that time."""
        with suppress(queue.Empty):
            return self._replies.get(timeout=seconds)
        return None

    @property
    def status(self) -> int | None:
        """The exit status, minus the number of a fatal signal, or None while it runs."""
        return self._process.poll()

    def end(self) -> None:
        """End the process and all that it started. Replies that it has sent can still be read."""
        with suppress(subprocess.TimeoutExpired):
            self._guard.communicate(b"\n", timeout=30)
        for process in self._guard, self._process:
            process.kill()
            process.wait()
        self._requests.put(None)
        self._reader.join(1)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            for request in iter(self._requests.get, None):
                pickle.dump(request, pipe)
                pipe.flush()

    def _read(self, pipe: IO[bytes]) -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
            while True:
                self._replies.put(pickle.load(pipe))


def _python(code: str, path: list[str], *arguments: object) -> "subprocess.Popen[bytes]":
    start = f"import sys; sys.path[:] = {list(map(str, path))!a}; {code}"
    # Sums in torch and BLAS depend on the number of threads, so one thread makes runs repeatable.
    environment = os.environ | {f"{name}_THREADS": "1" for name in _ONE_THREAD}
    encoding = os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
    environment |= {
        "PYTHONHASHSEED": "0",
        "PYTHONIOENCODING": f"{encoding}:backslashreplace",  # no character makes a print fail
        "PYTHONUNBUFFERED": "1",  # a crash loses no prints
        "PYTHONFAULTHANDLER": "1",  # and says where it happened
    }
    return subprocess.Popen(
        [sys.executable, "-c", start, *map(str, arguments)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        # Ctrl-C reaches only the harness, which then ends its workers.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
