"""Telling the user's code from libraries, so that an error is shown where they can mend it.

This also runs in users' own interpreters, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import os
import sysconfig
import traceback
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# In a checkout, the commands lie beside the package.
_IS_CHECKOUT = _PACKAGE.with_name("pyproject.toml").exists()
_COMMANDS = _PACKAGE.with_name("baselines") if _IS_CHECKOUT else _PACKAGE / "baselines"
_OURS = f"{_PACKAGE}{os.sep}", f"{_COMMANDS}{os.sep}"
_HOOKS = f"{_PACKAGE / 'checks' / 'updates'}{os.sep}"
_PYTHONS = f"{sysconfig.get_path('stdlib')}{os.sep}", "<frozen "


def is_library(path: str | os.PathLike[str]) -> bool:
    """Whether a file belongs to Python, to this package or to an installed library."""
    return _is_installed(os.fspath(path)) or is_ours_or_pythons(os.fspath(path))


def user_traceback(error: BaseException) -> str:
    """An exception as Python prints it, less the frames that led to the user's code.

    That code may be installed, so only our frames and Python's are dropped. An error that never
    reached it keeps them all, unless it is one of syntax, which names its own place.
    """
    frames = error.__traceback__
    while frames and is_ours_or_pythons(frames.tb_frame.f_code.co_filename):
        frames = frames.tb_next
    if frames is None and not isinstance(error, SyntaxError):
        frames = error.__traceback__
    printed = traceback.TracebackException(type(error), error, frames)
    if frames is not error.__traceback__:  # the script check's hooks lie between the user's frames
        printed.stack[:] = [
            frame for frame in printed.stack if not frame.filename.startswith(_HOOKS)
        ]
    lines = list(printed.format())
    if not hasattr(error, "add_note"):  # before 3.11, Python leaves them out
        lines += [f"{note}\n" for note in getattr(error, "__notes__", ())]
    return "".join(lines)


def failure_reason(error: BaseException) -> str:
    """The error, and the last line of the user's own code that it passed through."""
    where = ""
    for frame in traceback.extract_tb(error.__traceback__):
        if not is_library(frame.filename):
            where = f" ({Path(frame.filename).name}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{where}"


def _is_installed(file: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))


def is_ours_or_pythons(file: str) -> bool:
    """Whether a file belongs to this package or to Python itself."""
    # Python's own folder may hold site-packages.
    return file.startswith(_OURS) or (file.startswith(_PYTHONS) and not _is_installed(file))
