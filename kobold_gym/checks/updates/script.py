"""Checking a training script in a process and a scratch folder of its own."""

import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import psutil

from ..verdict import Verdict
from .check import checked_declarations, verdict_of
from .evidence import TRAIN_LONGER, Evidence

SECONDS = 180  # for a script that hangs where `check_updates` cannot stop it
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


@dataclass(frozen=True)
class Request:
    """What the script's process is to do. It finds this in `request.pickle` in its first folder."""

    script: Path
    arguments: tuple[str, ...]
    working_folder: Path
    deliberate: tuple[str, ...]
    require_all: bool


def check_script(
    script: Path,
    arguments: Sequence[str] = (),
    *,
    deliberate: Sequence[str] = (),
    require_all: bool = False,
    seconds: float = SECONDS,
) -> Verdict:
    """Run `check_updates` on a script, as if by `python SCRIPT ARGUMENTS` in the working folder."""
    if not script.is_file():
        raise ValueError(f"the file {str(script)!r} does not exist")
    declared = tuple(checked_declarations(deliberate))
    request = Request(script.resolve(), tuple(arguments), Path.cwd(), declared, require_all)
    with tempfile.TemporaryDirectory(prefix="kobold-check-", ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        (folder / "request.pickle").write_bytes(pickle.dumps(request))
        status = _run(folder, seconds)
        if (folder / "answer.pickle").exists():
            answer: Verdict | str = pickle.loads((folder / "answer.pickle").read_bytes())
            if isinstance(answer, str):
                raise ScriptError(f"{_last_output(folder)}{answer}")
            return answer
        if status is not None:
            raise ScriptError(
                f"{_last_output(folder)}The script's process died, with status {status}.\n"
            )
    evidence = Evidence()
    evidence.doubt(
        f"The script was stopped after {seconds:g} seconds, before its updates could be read.",
        f"See that it does not wait for input, or for another process. {TRAIN_LONGER}",
    )
    return verdict_of(evidence, 0)


def _run(folder: Path, seconds: float) -> int | None:
    """Run the script's process, and end all that it starts. Return None if it ran out of time."""
    (folder / "temporary").mkdir()
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment |= _ENVIRONMENT | {"TMPDIR": str(folder / "temporary")}
    if paths := os.environ.get("PYTHONPATH"):  # the process starts in another folder
        absolute = [os.path.abspath(path) for path in paths.split(os.pathsep)]
        environment["PYTHONPATH"] = os.pathsep.join(absolute)
    command = [sys.executable, "-u", "-m", f"{__package__}.in_scratch"]
    with (folder / "output.txt").open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.poll() is None:
            end_children(process.pid)
            process.kill()
            process.wait()


def end_children(pid: int) -> None:
    """Kill every process that this one has started."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()


def _last_output(folder: Path) -> str:
    """The end of what the script printed, which may explain its error."""
    with (folder / "output.txt").open("rb") as output:
        output.seek(max(0, output.seek(0, os.SEEK_END) - 2000))
        lines = output.read().decode(errors="replace").splitlines()[-10:]
    return "".join(f"{line}\n" for line in lines)
