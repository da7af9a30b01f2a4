"""Hearing of each change that Python code is about to make to a file, in time to refuse it.

Python announces most changes as audit events. The few usual writers that do not, because they open
their files in C, are wrapped. Other C code, and other programs, go unheard.

This also runs in users' own interpreters, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple
from urllib.parse import parse_qs, unquote, urlsplit

from .imports import AfterImport


class Change(NamedTuple):
    """What is about to happen to a file or folder. Its paths are absolute and lead through no link.

    To `make` is to create, and fails if the path is taken. To `write` is to open for writing what
    exists. To `edit` is to change it unopened: its length, mode, owner, times or hard links.
    """

    kind: Literal["make", "write", "edit", "remove", "move"]
    path: Path
    destination: Path | None = None


_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC
# Audit events, with the place of the argument `dir_fd` if they have one. The path is the first.
_EDITS = {"os.chmod": 2, "os.chown": 3, "os.utime": 3}
_EDITS_WITHOUT_DIR_FD = "os.truncate", "os.setxattr", "os.removexattr", "os.chflags"
_LISTINGS = "os.listdir", "os.scandir"
_NAMINGS = "os.mkdir", "os.symlink", "os.link", "os.remove", "os.rmdir", "os.rename"
_EVENTS = {"open", "sqlite3.connect", *_NAMINGS, *_EDITS, *_EDITS_WITHOUT_DIR_FD, *_LISTINGS}


def guard_writes(
    before_change: Callable[[Change], None], before_use: Callable[[str], None] = lambda path: None
) -> None:
    """Call `before_change`, which refuses by raising, for the rest of this process and its forks.

    `before_use` is given each absolute path whose present content is about to matter, as when it is
    read, listed, appended to or moved. What the two functions do themselves is not reported.
    """
    thread = threading.local()

    def report(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in _EVENTS or getattr(thread, "is_reporting", False):
            return
        thread.is_reporting = True
        try:
            for change in _changes(event, arguments, before_use):
                before_change(change)
        finally:
            thread.is_reporting = False

    sys.addaudithook(report)
    _announce_unaudited_writes()


def _changes(
    event: str, arguments: tuple[Any, ...], before_use: Callable[[str], None]
) -> Iterator[Change]:
    def used(path: Any, dir_fd: int = -1) -> str:
        before_use(absolute := _absolute(path, dir_fd))
        return absolute

    path = arguments[0]
    if event == "open":
        yield from _opening(path, arguments[2], before_use)
    elif event == "sqlite3.connect":
        yield from _opening(*_database(os.fsdecode(path)), before_use)
    elif event in _LISTINGS:
        if not isinstance(path, int):
            used(path or os.curdir)
    elif event == "os.mkdir":
        yield Change("make", _entry(_absolute(path, arguments[2])))
    elif event == "os.symlink":
        yield Change("make", _entry(_absolute(arguments[1], arguments[2])))
    elif event == "os.link":  # a write to the new name would change the old file
        yield Change("edit", _target(used(path, arguments[2])))
        yield Change("make", _entry(_absolute(arguments[1], arguments[3])))
    elif event in ("os.remove", "os.rmdir"):
        yield Change("remove", _entry(used(path, arguments[1])))
    elif event == "os.rename":
        destination = _entry(_absolute(arguments[1], arguments[3]))
        yield Change("move", _entry(used(path, arguments[2])), destination)
    else:
        dir_fd = arguments[_EDITS[event]] if event in _EDITS else -1
        yield Change("edit", _target(used(path, dir_fd)))


def _opening(path: Any, flags: int, before_use: Callable[[str], None]) -> Iterator[Change]:
    if isinstance(path, int) or not path:  # a descriptor was judged when it was opened
        return
    absolute = _absolute(path)
    if not flags & os.O_TRUNC:
        before_use(absolute)
    if flags & os.O_CREAT and flags & os.O_EXCL:
        yield Change("make", _entry(absolute))
    elif flags & _WRITING:
        is_new = flags & os.O_CREAT and not os.path.exists(absolute)
        yield Change("make" if is_new else "write", _target(absolute))


def _database(name: str) -> tuple[str, int]:
    """The file that SQLite opens for a name or a URI, if any, and the flags with which it does."""
    mode = "rwc"
    if name.startswith("file:"):
        uri = urlsplit(name)
        name, mode = unquote(uri.path), parse_qs(uri.query).get("mode", [mode])[-1]
    if name == ":memory:" or mode == "memory":
        return "", os.O_RDONLY
    return name, os.O_RDONLY if mode == "ro" else os.O_RDWR | os.O_CREAT


def _absolute(path: Any, dir_fd: int = -1) -> str:
    """This keeps each `..`, whose meaning depends on the links before it."""
    if isinstance(path, int):
        return _path_of(path)
    name = os.fsdecode(path)
    if os.path.isabs(name):
        return name
    return os.path.join(os.getcwd() if dir_fd < 0 else _path_of(dir_fd), name)


def _path_of(descriptor: int) -> str:
    if sys.platform == "darwin":
        import fcntl

        return os.fsdecode(fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024)).rstrip(b"\0"))
    if sys.platform == "win32":  # where only a descriptor that was opened for writing can edit
        return os.devnull
    return os.readlink(f"/proc/self/fd/{descriptor}")


def _target(path: str) -> Path:
    """What a path leads to."""
    return Path(os.path.realpath(path))


def _entry(path: str) -> Path:
    """What a path names, which may itself be a link."""
    parent, name = os.path.split(path.rstrip(os.sep))
    return _target(path) if name in ("", os.curdir, os.pardir) else _target(parent) / name


# Each of these takes a writer's own arguments, and returns the files that it will write.


def _second_argument(_: Any, filename: Any = None, *__: Any, **___: Any) -> list[Any]:
    return [filename]


def _hdf5_files(_: Any, name: Any, mode: str | None = "r", *__: Any, **___: Any) -> list[Any]:
    return [] if mode in ("r", None) else [name]


def _gdbm_files(filename: Any, flags: str = "r", *_: Any) -> list[Any]:
    return [] if flags.startswith("r") else [filename]


def _ndbm_files(filename: Any, flags: str = "r", *_: Any) -> list[Any]:
    suffixes = () if flags == "r" else (".db", ".dir", ".pag")
    return [os.fsdecode(filename) + suffix for suffix in suffixes]


_C_WRITERS: dict[str, dict[str, Callable[..., list[Any]]]] = {
    "torch": {
        "PyTorchFileWriter.__init__": _second_argument,  # under torch.save and torch.export.save
        "ScriptModule.save": _second_argument,  # these two are under torch.jit.save
        "ScriptFunction.save": _second_argument,
    },
    "safetensors": {"serialize_file": _second_argument},
    "h5py": {"File.__init__": _hdf5_files},
    "dbm.gnu": {"open": _gdbm_files},  # these two are under shelve
    "dbm.ndbm": {"open": _ndbm_files},
}


@functools.cache
def _announce_unaudited_writes() -> None:
    real_open = os.open

    @functools.wraps(real_open)
    def open_by_path(path: Any, flags: int, mode: int = 0o777, *, dir_fd: int | None = None) -> int:
        # The audit event leaves out `dir_fd`, and so would name the wrong file.
        return real_open(path if dir_fd is None else _absolute(path, dir_fd), flags, mode)

    if real_open in os.supports_dir_fd:
        os.supports_dir_fd.add(open_by_path)
        os.open = open_by_path
    for name in _C_WRITERS.keys() & sys.modules.keys():
        _wrap_writers(sys.modules[name])
    sys.meta_path.insert(0, AfterImport(_C_WRITERS, _wrap_writers))


def _wrap_writers(module: ModuleType | None) -> None:
    for name, files_of in _C_WRITERS.get(getattr(module, "__name__", ""), {}).items():
        class_name, _, attribute = name.rpartition(".")
        owner = getattr(module, class_name, None) if class_name else module
        if owner is not None and hasattr(owner, attribute):
            setattr(owner, attribute, _announcing(getattr(owner, attribute), files_of))


def _announcing(writer: Callable[..., Any], files_of: Callable[..., list[Any]]) -> Any:
    @functools.wraps(writer)
    def write(*arguments: Any, **options: Any) -> Any:
        for file in files_of(*arguments, **options):
            if isinstance(file, (str, bytes, os.PathLike)):  # and not a buffer
                sys.audit("open", file, None, os.O_RDWR | os.O_CREAT)
        return writer(*arguments, **options)

    return write
