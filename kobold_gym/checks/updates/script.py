"""The script check on a file. Each attempt has a new process and a new scratch folder.

The process is `capture/process.py`. It finds a request in its folder, and leaves each trace there.
Its replies are lines of JSON on standard output, and each order is such a line on standard input.
"""

import contextlib
import json
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import IO, Any

import psutil

from ...support.processes import guarded
from ..verdict import Verdict
from .check import verdict_by_attempts
from .interpreter import find_interpreter
from .judgement import checked_declarations, unread_verdict
from .notebook import read_notebook
from .rules.reasons import BY_TRAINING
from .rules.results import NotChecked
from .scenario import CheckError, Order, Scenario, Stage
from .scratch import as_original, left_outside, remove_left_outside
from .trace import Ask, Run, Stop, Trace, load_trace

SECONDS = 180  # for each attempt, if the script hangs where the hooks cannot stop it
_SECONDS_TO_CLOSE = 5  # for a stopped script to unwind, and its environments to close
_SECONDS_IN_CHILDREN = 20  # of CPU time, before the script is taken to train there
_SECONDS_BETWEEN_LOOKS = 0.2  # at whether its process has died
_LAST_BYTES, _LAST_LINES = 2000, 10  # of its output, which are shown before its traceback
# A socket's path may have 103 bytes on macOS and 107 on Linux. Libraries add up to 40 to TMPDIR.
_LONGEST_TMPDIR, _SHORT_TMPDIR = 63, "/tmp"
# The process starts in the user's folder, by which a launcher such as pyenv's chooses its Python.
# The package is loaded under another name and without its `__init__`, so that the script's own
# imports are left as they were. Collecting garbage while torch loads finds none, and is slow.
_START = f"""
import os, sys
os.chdir(sys.argv[1])
import gc, json, types
gc.disable()
try:
    import numpy, torch
except Exception as error:
    sys.exit(print(json.dumps(dict(kind="no libraries", error=str(error)))))
package = sys.modules["_kobold_check"] = types.ModuleType("_kobold_check")
package.__path__ = [{str(Path(__file__).parents[2])!a}]
from _kobold_check.checks.updates.capture.process import main
main()
"""
_NAME_THE_PYTHON = "If the script has an environment of its own, name it with `--python PATH`."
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
}
_UNSET = "DISPLAY", "WAYLAND_DISPLAY", "MLFLOW_TRACKING_URI", "PYTEST_CURRENT_TEST"


class ScriptError(Exception):
    """The script raised an exception or died. The text is its traceback, or its last output."""


class _NoLibrariesError(Exception):
    """The interpreter could not import torch or NumPy. The text is its error."""


def check_script(
    script: Path,
    arguments: Sequence[str] = (),
    *,
    python: str | os.PathLike[str] | None = None,
    deliberate: Sequence[str] = (),
    require_all: bool = False,
    seconds: float = SECONDS,
) -> Verdict:
    """Check a script, run as if by `python SCRIPT ARGUMENTS` in the working folder.

    A notebook runs in its own folder. `python` is an interpreter's path, its name on PATH or its
    environment's folder, and is this process's own by default.

    Raises:
        ValueError: The script, the interpreter or a declaration does not exist or cannot be used.
        ScriptError: The script failed.
        CheckError: The check itself did.
    """
    if not script.is_file():
        raise ValueError(f"the file {str(script)!r} does not exist")
    declared = checked_declarations(deliberate)
    interpreter = sys.executable if python is None else find_interpreter(python)
    request = _request(script, arguments)
    with contextlib.closing(_Attempts(interpreter, request, seconds)) as attempts:
        try:
            verdict = verdict_by_attempts(attempts.run, declared, require_all)
            files = attempts.files_left()
        except _NoLibrariesError as error:
            reason = f"this check needs torch and NumPy, and {interpreter} lacks one ({error})"
            advice = (
                _NAME_THE_PYTHON if python is None else "Give `--python PATH` one that has both."
            )
            return unread_verdict(NotChecked(reason, f"{advice} {BY_TRAINING}"))
        except CheckError:
            raise
        except Exception as error:
            raise CheckError("the check failed in its own code") from error
    if isinstance(verdict, Trace):
        text = attempts.errors[verdict]
        note = "".join(f"The script left {file} outside its scratch folder.\n" for file in files)
        if python is None and re.search(r"^ModuleNotFoundError\b", text, re.MULTILINE):
            note += f"{_NAME_THE_PYTHON}\n"
        raise ScriptError(text + note)
    return replace(verdict, files_left=files)


def _request(script: Path, arguments: Sequence[str]) -> dict[str, Any]:
    request = {"script": str(script.resolve()), "arguments": arguments, "folder": os.getcwd()}
    if script.suffix == ".ipynb":
        return request | {"cells": read_notebook(script), "folder": str(script.parent.resolve())}
    return request


class _Attempts:
    """Runs the attempts at one script. The latest one's folder stays until the next one starts.

    Attributes:
        errors: What the script printed and raised, by the trace of each attempt that failed.
    """

    def __init__(self, interpreter: str, request: dict[str, Any], seconds: float) -> None:
        self.errors: dict[Trace, str] = {}
        self._interpreter, self._request, self._seconds = interpreter, request, seconds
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
        process = self._stack.enter_context(_start(self._interpreter, folder, scenario))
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
        while (reply := _next_reply(replies, process, deadline, trace is None)) is not None:
            if "own_error" in reply:
                raise CheckError(f"the check failed in the script's process:\n{reply['own_error']}")
            if reply["kind"] == "no libraries":
                raise _NoLibrariesError(reply["error"])
            has_started = True
            if reply["kind"] == "started":
                continue
            trace = _with_original_paths(load_trace(folder / "trace.npz"), folder)
            if reply["kind"] == "last":
                if reply["traceback"]:
                    self.errors[trace] = as_original(folder, _output(folder) + reply["traceback"])
                return trace
            order = ask(trace)
            _send(process, None if order is None else asdict(order))
            if order is None:
                _next_reply(replies, process, time.monotonic() + _SECONDS_TO_CLOSE)
                return trace
            is_disturbed = order.stage != Stage.PLAIN

        status = process.poll()
        if trace is not None and (is_disturbed or status is None):
            return trace
        if status is None and _works_in_children(process):
            return Trace.empty(scenario, Run(Stop.LIMIT, has_children=True))
        if status is None:
            message = f"was stopped after {self._seconds:g} seconds, before its updates were read"
            return Trace.empty(scenario, Run(Stop.NO_ANSWER, message))
        if not has_started:
            raise CheckError(f"the script's process could not be started:\n{_output(folder)}")
        trace = Trace.empty(scenario, Run(Stop.LEARNER_RAISED, f"died, with status {status}"))
        self.errors[trace] = f"{_output(folder)}The script's process died, with status {status}.\n"
        return trace


@contextlib.contextmanager
def _start(interpreter: str, folder: Path, scenario: Scenario) -> Iterator[subprocess.Popen[bytes]]:
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment |= _ENVIRONMENT if scenario.torchscript else _ENVIRONMENT | {"PYTORCH_JIT": "0"}
    if paths := os.environ.get("PYTHONPATH"):  # the process moves to another folder
        absolute = [os.path.abspath(path) for path in paths.split(os.pathsep)]
        environment["PYTHONPATH"] = os.pathsep.join(absolute)
    with (
        _temporary_folder(folder) as temporary,
        (folder / "output.txt").open("wb") as output,
        guarded(
            [interpreter, "-u", "-c", _START, str(folder)],
            scratch=folder,
            more_scratch=[temporary.parent],
            seconds_to_exit=_SECONDS_TO_CLOSE,
            env=environment | {"TMPDIR": str(temporary)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=output,
        ) as process,
    ):
        yield process


@contextlib.contextmanager
def _temporary_folder(folder: Path) -> Iterator[Path]:
    """The script's TMPDIR. If its path is too long for sockets, a short link leads to it."""
    (temporary := folder / "tmp").mkdir()
    is_long = len(os.fsencode(temporary)) > _LONGEST_TMPDIR
    if is_long and os.name == "posix" and os.access(_SHORT_TMPDIR, os.W_OK):
        with tempfile.TemporaryDirectory(prefix="kobold-", dir=_SHORT_TMPDIR) as short:
            (link := Path(short, "tmp")).symlink_to(temporary)
            yield link
    else:
        yield temporary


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
    watches_children: bool = False,
) -> dict[str, Any] | None:
    """None if the process has died, or the time is up. A forked child may hold its pipe open."""
    while (seconds := deadline - time.monotonic()) > 0:
        has_died = process.poll() is not None
        with contextlib.suppress(queue.Empty):
            if (reply := replies.get(timeout=min(seconds, _SECONDS_BETWEEN_LOOKS))) is not None:
                return reply
        if has_died or (watches_children and _works_in_children(process)):
            break
    return None


def _works_in_children(process: subprocess.Popen[bytes]) -> bool:
    """Whether it leaves its work to other Python processes, where nothing is read."""
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(process.pid)
        workers = [child for child in parent.children(True) if child.exe() == parent.exe()]
        seconds = sum(sum(worker.cpu_times()[:2]) for worker in workers)
        return seconds > max(_SECONDS_IN_CHILDREN, 2 * sum(parent.cpu_times()[:2]))
    return False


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
