"""A scratch folder in which a script can read the user's files, and lose none of them.

The script works on copies. Outside the folder it may make new files, and change only those.

This runs in the user's interpreter, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import stat
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...support.tracebacks import is_library
from ...support.writes import Change, guard_writes
from .mirror import Mirror
from .repository import confine_git

# What this module keeps in the scratch folder.
_COPIES, _RECORDS = "files", "guard"
_HOME_CACHES = ".cache", "Library/Caches", ".triton"
_CACHE_VARIABLES = (
    *("XDG_CACHE_HOME", "PYTHONPYCACHEPREFIX", "NUMBA_CACHE_DIR"),
    *("TORCH_EXTENSIONS_DIR", "TORCHINDUCTOR_CACHE_DIR", "TRITON_CACHE_DIR"),
)
# A new interpreter imports this as it starts. It hides any other of its name, and so runs that too.
_SITECUSTOMIZE = """\
import importlib, importlib.machinery, importlib.util, os, sys, types

package = sys.modules["_kobold_guard"] = types.ModuleType("_kobold_guard")
package.__path__ = [{package!r}]
importlib.import_module("_kobold_guard.checks.updates.scratch").guard({folder!r}, {caches!r})

others = [path for path in sys.path if path != os.path.dirname(__file__)]
spec = importlib.machinery.PathFinder.find_spec("sitecustomize", others)
if spec is not None:
    spec.loader.exec_module(importlib.util.module_from_spec(spec))
"""


def enter_scratch(
    folder: Path, script: Path, working_folder: Path, arguments: Sequence[str]
) -> list[str]:
    """Move this process into copies of the user's folders, and guard it and its Python children.

    Returns:
        The script's `sys.argv`, in which the script and any absolute path lead to their copies.
    """
    folder, working_folder = folder.resolve(), working_folder.resolve()
    script = (working_folder / script).resolve()
    own_folders = [working_folder, script.parent]
    own_folders += _nearest_with(script.parent, ".git", "pyproject.toml")
    own_folders += _nearest_with(script.parent, ".git") + _nearest_with(working_folder, ".git")
    caches = _caches(own_folders)
    scratch = _Scratch(folder, caches)
    confine_git(scratch.mirror.root)
    for own_folder in own_folders:
        scratch.mirror.copy_folder(own_folder)
    _redirect_python_path(own_folders, scratch.mirror)
    argv = [_redirect(argument, scratch.mirror) for argument in (str(script), *arguments)]
    _guard_new_interpreters(folder, caches)
    guard_writes(scratch.before_change, scratch.mirror.fetch)
    os.chdir(scratch.mirror.copy_of(working_folder))
    os.environ["PWD"] = os.getcwd()
    return argv


def guard(folder: str, caches: Sequence[str]) -> None:
    """Guard a Python process that the script has started."""
    scratch = _Scratch(Path(folder), caches)
    guard_writes(scratch.before_change, scratch.mirror.fetch)


def as_original(folder: Path, text: str) -> str:
    """A text, such as a traceback, with the paths of the copies written as the user's own."""
    return text.replace(str(folder.resolve() / _COPIES), "")


def left_outside(folder: Path) -> list[Path]:
    """The files and folders that the script made outside its scratch folder, and that remain."""
    made = _PathSet(folder / _RECORDS / "made")
    # Behind a link that has appeared since, the same path would name another file.
    return sorted(
        path for path in made if os.path.lexists(path) and path.parent.resolve() == path.parent
    )


def remove_left_outside(folder: Path) -> None:
    """Remove what `left_outside` lists. A folder stays if it holds anything else."""
    made = _PathSet(folder / _RECORDS / "made")
    for path in reversed(left_outside(folder)):
        with contextlib.suppress(OSError):
            if _is_folder(path):
                path.rmdir()
            else:
                path.unlink()
            made.discard(path)


class _PathSet:
    """A set of paths with a file for each, so that processes share it and it outlasts a kill."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def _file(self, path: object) -> Path:
        return self._folder / hashlib.sha256(os.fsencode(str(path))).hexdigest()

    def __contains__(self, path: object) -> bool:
        return self._file(path).exists()

    def __iter__(self) -> Iterator[Path]:
        for file in self._folder.glob("*"):
            path = Path(os.fsdecode(file.read_bytes()))
            if file == self._file(path):  # and so was written whole
                yield path

    def add(self, path: Path) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._file(path).write_bytes(os.fsencode(path))

    def discard(self, path: Path) -> None:
        self._file(path).unlink(missing_ok=True)


class _Scratch:
    """Decides which changes a script may make, and records what it makes and removes.

    It hears of a change beforehand. So it records only those that can succeed, or a file that
    someone else later put at that path would pass for the script's.
    """

    def __init__(self, folder: Path, caches: Sequence[str]) -> None:
        self._folder, self._caches = folder, caches
        self._made = _PathSet(folder / _RECORDS / "made")
        self._removed = _PathSet(folder / _RECORDS / "removed")
        self.mirror = Mirror(folder / _COPIES, self._removed)

    def before_change(self, change: Change) -> None:
        kind, path, destination = change
        if destination is not None:
            self._before_move(path, destination)
        elif kind == "make":
            if not os.path.lexists(path) and self._can_make(path):
                self._note_made(path)
        elif kind == "remove":
            self._require_own(path)
            if not (_is_folder(path) and os.listdir(path)):
                self._note_removed(path)
        elif kind == "edit" or (_holds_data(path) and not _is_lock(path)):
            self._require_own(path)

    def _before_move(self, source: Path, destination: Path) -> None:
        moved = list(_tree(source))
        for path in (*moved, destination):
            self._require_own(path)
        if not moved or source == destination or not self._can_make(destination):
            return
        # Between file systems a move fails, and `shutil.move` then copies and removes.
        if source.lstat().st_dev == destination.parent.stat().st_dev:
            for path in moved:
                self._note_made(destination / path.relative_to(source))
                self._note_removed(path)

    def _can_make(self, path: Path) -> bool:
        if path.is_relative_to(self.mirror.root):
            self.mirror.make_parent(path)
        return os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)

    def _note_made(self, path: Path) -> None:
        if not self._is_disposable(path):
            self._made.add(path)

    def _note_removed(self, path: Path) -> None:
        if not path.is_relative_to(self.mirror.root):
            self._made.discard(path)
        elif os.path.lexists(self.mirror.original_of(path)):
            self._removed.add(path)

    def _require_own(self, path: Path) -> None:
        if os.path.lexists(path) and not self._is_disposable(path) and path not in self._made:
            raise PermissionError(
                errno.EACCES,
                f"kobold check keeps the script from changing {path}, because what it learns here "
                "is nonsense. Give it a relative path, which leads into a scratch folder",
            )

    def _is_disposable(self, path: Path) -> bool:
        if path.is_relative_to(self._folder):
            return not path.is_relative_to(self._folder / _RECORDS)
        return "__pycache__" in path.parts or any(map(path.is_relative_to, self._caches))


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and not os.path.islink(path)


def _holds_data(path: Path) -> bool:
    """Whether this is a file or a disk, and not a folder, a pipe or a device like `/dev/null`."""
    return os.path.isfile(path) or (os.path.exists(path) and stat.S_ISBLK(path.stat().st_mode))


def _is_lock(path: Path) -> bool:
    """Libraries open such empty files for writing as they load, and write nothing."""
    return (path.suffix == ".lock" or is_library(path)) and path.stat().st_size == 0


def _tree(path: Path) -> Iterator[Path]:
    """A path, if it exists, and all that lies under it."""
    if os.path.lexists(path):
        yield path
    if _is_folder(path):
        for child in path.iterdir():
            yield from _tree(child)


def _nearest_with(folder: Path, *names: str) -> list[Path]:
    """The folder, or the nearest above it and below the user's home, that holds such a name."""
    for parent in (folder, *folder.parents):
        if parent == Path.home():
            break
        if any((parent / name).exists() for name in names):
            return [parent]
    return []


def _caches(own_folders: list[Path]) -> list[str]:
    """Libraries' caches. A folder that holds the user's work is none, whatever names it."""
    named = [Path.home() / name for name in _HOME_CACHES]
    named += [Path(os.environ[name]) for name in _CACHE_VARIABLES if os.environ.get(name)]
    caches = []
    for cache in map(Path.resolve, named):
        if not any(folder.is_relative_to(cache) for folder in (Path.home(), *own_folders)):
            caches.append(str(cache))
    return caches


def _redirect(argument: str, mirror: Mirror) -> str:
    """Point an absolute path at its copy, whether it stands alone or follows an `=`."""
    flag, value = "", argument
    while not os.path.isabs(value):
        name, equals, value = value.partition("=")
        if not equals:
            return argument
        flag += name + equals
    if os.path.exists(value) and not (os.path.isfile(value) or os.path.isdir(value)):
        return argument  # a device
    copy = str(mirror.copy_of(Path(os.path.realpath(value))))
    mirror.fetch(copy)
    return flag + copy + (os.sep if value.endswith(os.sep) else "")


def _redirect_python_path(own_folders: list[Path], mirror: Mirror) -> None:
    """Import from the copies, where an entry of PYTHONPATH lies in or above a copied folder."""
    if not os.environ.get("PYTHONPATH"):
        return
    entries = [os.path.abspath(entry) for entry in os.environ["PYTHONPATH"].split(os.pathsep)]
    copies = {}
    for entry in entries:
        path = Path(entry).resolve()
        is_own = any(path.is_relative_to(own) or own.is_relative_to(path) for own in own_folders)
        if is_own and not is_library(f"{path}{os.sep}"):
            copies[entry] = _redirect(entry, mirror)
    sys.path[:] = [copies.get(entry, entry) for entry in sys.path]
    os.environ["PYTHONPATH"] = os.pathsep.join(copies.get(entry, entry) for entry in entries)


def _guard_new_interpreters(folder: Path, caches: list[str]) -> None:
    site = folder / _RECORDS / "site"
    site.mkdir(parents=True)
    package = str(Path(__file__).resolve().parents[2])
    code = _SITECUSTOMIZE.format(package=package, folder=str(folder), caches=caches)
    (site / "sitecustomize.py").write_text(code, encoding="utf-8")
    paths = [str(site), os.environ.get("PYTHONPATH", "")]
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
