"""The script check on a file. Each attempt has a new process and a new scratch folder.

The process is `capture/process.py`. It finds a request in its folder, and leaves each trace there.
Its replies are lines of JSON on standard output, and each order is such a line on standard input.
"""

import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

from ...support.processes import guarded
from ..verdict import Verdict
from .check import verdict_by_attempts
from .judgement import checked_declarations
from .scenario import CheckError, Order, Scenario
from .scratch import as_original, left_outside, remove_left_outside
from .trace import Ask, Run, Stop, Trace, load_trace

SECONDS = 180  # for each attempt, if the script hangs where the hooks cannot stop it
_SECONDS_TO_CLOSE = 5  # for a stopped script to unwind, and its environments to close
_SECONDS_BETWEEN_LOOKS = 0.2  # at whether its process has died
_LAST_BYTES, _LAST_LINES = 2000, 10  # of its output, which are shown before its traceback
# The package is loaded under another name and without its `__init__`, so that the script's own
# imports are left as they were. Collecting garbage while torch loads finds none, and is slow.
_START = (
    "import gc, sys, types; gc.disable(); "
    "package = sys.modules['_kobold_check'] = types.ModuleType('_kobold_check'); "
    f"package.__path__ = [{str(Path(__file__).parents[2])!a}]; "
    "from _kobold_check.checks.updates.capture.process import main; main()"
)
_ENVIRONMENT = {
    # No experiment is tracked or uploaded.
    "WANDB_MODE": "disabled",
    "COMET_START_ONLINE": "0",
    "COMET_MODE": "OFFLINE",
    "NEPTUNE_MODE": "debug",
    "CLEARML_OFFLINE_MODE": "1",
    "SWANLAB_MODE": "disabled",
    "HF_HUB_OFFLINE": "1",
    # No window opens.
    "MPLBACKEND": "Agg",
    "SDL_VIDEODRIVER": "dummy",
    "SDL_AUDIODRIVER": "dummy",
    "QT_QPA_PLATFORM": "offscreen",
    # TorchScript would hide a network's layers from the hooks.
    "PYTORCH_JIT": "0",
}
_UNSET = "DISPLAY", "WAYLAND_DISPLAY", "MLFLOW_TRACKING_URI", "PYTEST_CURRENT_TEST"


class ScriptError(Exception):
    """The script raised an exception or died. The text is its traceback, or its last output."""


def check_script(
    script: Path,
    arguments: Sequence[str] = (),
    *,
    deliberate: Sequence[str] = (),
    require_all: bool = False,
    seconds: float = SECONDS,
) -> Verdict:
    """Check a script, run as if by `python SCRIPT ARGUMENTS` in the working folder.

    Raises:
        ValueError: The script or a declaration does not exist.
        ScriptError: The script failed.
        CheckError: The check itself did.
    """
    if not script.is_file():
        raise ValueError(f"the file {str(script)!r} does not exist")
    declared = checked_declarations(deliberate)
    request = {"script": str(script.resolve()), "arguments": arguments, "folder": os.getcwd()}
    with contextlib.closing(_Attempts(request, seconds)) as attempts:
        try:
            verdict = verdict_by_attempts(attempts.run, declared, require_all)
            files = attempts.files_left()
        except CheckError:
            raise
        except Exception as error:
            raise CheckError("the check failed in its own code") from error
    if verdict is None:
        note = "".join(f"The script left {file} outside its scratch folder.\n" for file in files)
        raise ScriptError(attempts.errors[0] + note)
    return replace(verdict, files_left=files)


class _Attempts:
    """Runs the attempts at one script. The latest one's folder stays until the next one starts.

    Attributes:
        errors: What the script printed and raised, in each attempt in which it failed.
    """

    def __init__(self, request: dict[str, Any], seconds: float) -> None:
        self.errors: list[str] = []
        self._request, self._seconds = request, seconds
        self._folder: Path | None = None
        self._stack = contextlib.ExitStack()

    def run(self, scenario: Scenario, order: Order, ask: Ask) -> Trace:
        if self._folder is not None:
            remove_left_outside(self._folder)  # so that this attempt starts as the first did
        self.close()
        name = self._stack.enter_context(
            tempfile.TemporaryDirectory(prefix="kobold-", ignore_cleanup_errors=True)
        )
        self._folder = folder = Path(name).resolve()
        request = self._request | {"scenario": asdict(scenario), "order": asdict(order)}
        (folder / "request.json").write_text(json.dumps(request))
        process = self._stack.enter_context(_start(folder))
        return self._follow(process, folder, scenario, ask)

    def files_left(self) -> tuple[str, ...]:
        return () if self._folder is None else tuple(map(str, left_outside(self._folder)))

    def close(self) -> None:
        self._stack.close()

    def _follow(
        self, process: subprocess.Popen[bytes], folder: Path, scenario: Scenario, ask: Ask
    ) -> Trace:
        """Answer the process's traces with orders, and return its last trace."""
        replies: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        threading.Thread(target=_read, args=[process.stdout, replies], daemon=True).start()
        deadline = time.monotonic() + self._seconds
        trace, has_started, is_disturbed = None, False, False
        while (reply := _next_reply(replies, process, deadline)) is not None:
            if "own_error" in reply:
                raise CheckError(f"the check failed in the script's process:\n{reply['own_error']}")
            has_started = True
            if reply["kind"] == "started":
                continue
            trace = _with_original_paths(load_trace(folder / "trace.npz"), folder)
            if reply["kind"] == "last":
                if reply["traceback"]:
                    self.errors.append(as_original(folder, _output(folder) + reply["traceback"]))
                return trace
            order = ask(trace)
            _send(process, None if order is None else asdict(order))
            if order is None:
                _next_reply(replies, process, time.monotonic() + _SECONDS_TO_CLOSE)
                return trace
            is_disturbed = order.layer is not None

        status = process.poll()
        if trace is not None and (is_disturbed or status is None):
            return trace
        if status is None:
            message = f"was stopped after {self._seconds:g} seconds, before its updates were read"
            return Trace.empty(scenario, Run(Stop.NO_ANSWER, message))
        if not has_started:
            raise CheckError(f"the script's process could not be started:\n{_output(folder)}")
        self.errors.append(f"{_output(folder)}The script's process died, with status {status}.\n")
        return Trace.empty(scenario, Run(Stop.LEARNER_RAISED, f"died, with status {status}"))


@contextlib.contextmanager
def _start(folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    (folder / "tmp").mkdir()
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment |= _ENVIRONMENT | {"TMPDIR": str(folder / "tmp")}
    if paths := os.environ.get("PYTHONPATH"):  # the process starts in another folder
        absolute = [os.path.abspath(path) for path in paths.split(os.pathsep)]
        environment["PYTHONPATH"] = os.pathsep.join(absolute)
    with (
        (folder / "output.txt").open("wb") as output,
        guarded(
            [sys.executable, "-u", "-c", _START],
            scratch=folder,
            seconds_to_exit=_SECONDS_TO_CLOSE,
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
        ) as process,
    ):
        yield process


def _read(pipe: IO[bytes], replies: queue.SimpleQueue[dict[str, Any] | None]) -> None:
    with pipe:
        for line in pipe:
            # Python's start-up may have printed something first.
            if (start := line.find(b'{"kind"')) >= 0:
                replies.put(json.loads(line[start:]))
    replies.put(None)


def _next_reply(
    replies: queue.SimpleQueue[dict[str, Any] | None],
    process: subprocess.Popen[bytes],
    deadline: float,
) -> dict[str, Any] | None:
    """None if the process has died, or the time is up. A forked child may hold its pipe open."""
    while (seconds := deadline - time.monotonic()) > 0:
        has_died = process.poll() is not None
        with contextlib.suppress(queue.Empty):
            if (reply := replies.get(timeout=min(seconds, _SECONDS_BETWEEN_LOOKS))) is not None:
                return reply
        if has_died:
            break
    return None


def _send(process: subprocess.Popen[bytes], order: dict[str, Any] | None) -> None:
    assert process.stdin is not None
    with contextlib.suppress(OSError):  # it has died, which the next reply will show
        process.stdin.write(json.dumps(order).encode() + b"\n")
        process.stdin.flush()


def _with_original_paths(trace: Trace, folder: Path) -> Trace:
    """The trace, with the user's own paths in place of those of their copies."""
    lines = {record.line for record in trace.records} | {trace.run.accumulating_line or ""}
    original = {line: as_original(folder, line) for line in lines}
    run = replace(
        trace.run,
        message=as_original(folder, trace.run.message),
        accumulating_line=original[trace.run.accumulating_line or ""] or None,
    )
    records = [replace(record, line=original[record.line]) for record in trace.records]
    return replace(trace, run=run, records=tuple(records))


def _output(folder: Path) -> str:
    """The end of what the script printed, which may explain its error."""
    with (folder / "output.txt").open("rb") as output:
        output.seek(max(0, output.seek(0, os.SEEK_END) - _LAST_BYTES))
        lines = output.read().decode(errors="replace").splitlines()[-_LAST_LINES:]
    return "".join(f"{line}\n" for line in lines)
