"""Finding the user's own Python, in which a script is to run."""

import os
import re
import shutil
import subprocess

_OLDEST = 3, 9
_SECONDS_TO_ANSWER = 30
_PRINT_VERSION = "import sys; print('version %d %d' % sys.version_info[:2])"  # in Python 2 too
_PROGRAM_FOLDERS = "bin", "Scripts", os.curdir  # of an environment, also on Windows


def find_interpreter(python: str | os.PathLike[str]) -> str:
    """The absolute path of a Python, given its path, its name on PATH or its environment's folder.

    Links are kept, because a virtual environment's Python is a link to one without its packages.

    Raises:
        ValueError: There is no such program, or it is not Python 3.9 or newer.
    """
    name = os.fspath(python)
    program = _program(os.path.expanduser(name))
    if program is None:
        raise ValueError(
            f"there is no Python interpreter at {name!r}. Give --python an interpreter's path, "
            "its name on PATH, or a virtual environment's folder"
        )
    program = os.path.abspath(program)
    if (version := _version(program)) < _OLDEST:
        raise ValueError(
            f"{program} is Python {version[0]}.{version[1]}, and the check needs "
            f"{_OLDEST[0]}.{_OLDEST[1]} or newer"
        )
    return program


def _program(name: str) -> str | None:
    if os.path.isdir(name):
        folders = [os.path.join(name, folder) for folder in _PROGRAM_FOLDERS]
        if program := shutil.which("python", path=os.pathsep.join(folders)):
            return program
    return shutil.which(name) or (name if os.path.isfile(name) else None)


def _version(program: str) -> tuple[int, int]:
    try:
        done = subprocess.run(
            [program, "-c", _PRINT_VERSION],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
        )
    except OSError as error:
        detail = error.strerror or ""
    except subprocess.TimeoutExpired:
        detail = f"it gave no answer in {_SECONDS_TO_ANSWER} seconds"
    else:
        if found := re.search(r"version (\d+) (\d+)$", done.stdout, re.MULTILINE):
            return int(found[1]), int(found[2])
        detail = done.stderr.strip().partition("\n")[0] or "it did not tell its version"
    raise ValueError(f"{program} is not a working Python interpreter: {detail}")
