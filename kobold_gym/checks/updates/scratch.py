"""A copy of the user's folders, in which a script can read its files and overwrite none of them.

The scratch folder mirrors the file system: `/home/me/rl` is `SCRATCH/home/me/rl`. So relative paths
keep their meaning, even those that start with `..`. Files are copies, because a script would write
through a link.
"""

import os
import shutil
from collections import deque
from pathlib import Path
from typing import Any

# What is copied ahead, nearest first. Anything else is copied when Python opens or lists it.
_MOST_FILES, _MOST_BYTES = 3000, 200_000_000
_NOT_COPIED = {".git", "__pycache__", "node_modules", "site-packages"}
_WRITING = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
# Python's audit events that change a file, and which of their arguments name it.
_CHANGES = {
    "os.remove": (0,),
    "os.rename": (0, 1),
    "os.rmdir": (0,),
    "os.mkdir": (0,),
    "os.truncate": (0,),
    "os.symlink": (1,),
    "os.link": (1,),
    "shutil.rmtree": (0,),
}


class Scratch:
    """Mirrors the folders in `protected` under `root`, and refuses changes to the originals."""

    def __init__(self, root: Path, protected: list[Path]) -> None:
        self._root, self._anchor = root, Path(protected[0].anchor)
        self._protected = [folder for folder in protected if folder != self._anchor]
        self._listed: set[Path] = set()
        self._copied: set[Path] = set()
        self._is_copying = False
        for folder in protected:
            self._copy_folder(folder)

    def mirror(self, path: Path) -> Path:
        """Where an absolute path's copy is."""
        return self._root / path.relative_to(path.anchor)

    def redirect(self, argument: str) -> str:
        """Point a command-line argument that is an absolute path at the path's copy."""
        flag, equals, value = argument.rpartition("=")
        is_device = os.path.exists(value) and not (os.path.isfile(value) or os.path.isdir(value))
        if not os.path.isabs(value) or is_device:
            return argument
        copy = self.mirror(Path(value).resolve())
        self._fetch(copy, is_replaced=False)
        return f"{flag}{equals}{copy}"

    def prepare_to_save(self, path: Path) -> None:
        """Make room for a checkpoint, or refuse if it would replace a file of the user's."""
        path = path.resolve()
        if self._is_protected(path) or (path.is_file() and not path.is_relative_to(self._root)):
            raise _refusal(path)
        self._fetch(path, is_replaced=True)

    def audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        """A hook for `sys.addaudithook`."""
        if self._is_copying:
            return
        if event == "open" and (path := _absolute(arguments[0])):
            if arguments[2] & _WRITING:
                self._refuse_if_protected(path)
            self._fetch(path, is_replaced=bool(arguments[2] & os.O_TRUNC))
        elif event in ("os.listdir", "os.scandir") and (path := _absolute(arguments[0] or ".")):
            self._fetch(path, is_replaced=False)
        elif event in _CHANGES:
            for place in _CHANGES[event]:
                path = _absolute(arguments[place])
                if path and not (event == "os.mkdir" and os.path.isdir(path)):
                    self._refuse_if_protected(path)

    def _refuse_if_protected(self, path: Path) -> None:
        if self._is_protected(path.resolve()):
            raise _refusal(path)

    def _is_protected(self, path: Path) -> bool:
        if path.is_relative_to(self._root):
            return False
        for folder in self._protected:
            if path.is_relative_to(folder):
                # Libraries keep caches in an environment, and in a home folder's hidden folders.
                parents = path.relative_to(folder).parts[:-1]
                is_hidden = folder == Path.home() and bool(parents) and parents[0].startswith(".")
                if not is_hidden and "site-packages" not in path.parts:
                    return True
        return False

    def _fetch(self, copy: Path, is_replaced: bool) -> None:
        """Copy a file or folder that the script is about to use, unless it has been copied."""
        if not copy.is_relative_to(self._root):
            return
        original = self._anchor / copy.relative_to(self._root)
        self._is_copying = True
        try:
            if os.path.isdir(original):
                self._copy_folder(original)
            elif os.path.isdir(original.parent):
                copy.parent.mkdir(parents=True, exist_ok=True)
                if not is_replaced and os.path.isfile(original):
                    self._copy_file(original)
                self._copied.add(original)
        finally:
            self._is_copying = False

    def _copy_folder(self, top: Path) -> None:
        waiting, n_entries, n_bytes = deque([top]), 0, 0
        self.mirror(top).mkdir(parents=True, exist_ok=True)
        while waiting and n_entries < _MOST_FILES:
            folder = waiting.popleft()
            if folder in self._listed or not os.access(folder, os.R_OK | os.X_OK):
                continue
            self._listed.add(folder)
            for path in sorted(folder.iterdir()):
                n_entries += 1
                if os.path.isdir(path):
                    is_environment = os.path.exists(path / "pyvenv.cfg")
                    if path.name not in _NOT_COPIED and path != self._root and not is_environment:
                        self.mirror(path).mkdir(exist_ok=True)
                        waiting.append(path)
                elif os.path.isfile(path):
                    size = path.stat().st_size
                    fits = n_entries <= _MOST_FILES and n_bytes + size <= _MOST_BYTES
                    if fits or path.suffix == ".py":  # an import opens only what it can see
                        n_bytes += size
                        self._copy_file(path)

    def _copy_file(self, original: Path) -> None:
        copy = self.mirror(original)
        if original not in self._copied and not copy.exists() and os.access(original, os.R_OK):
            shutil.copyfile(original, copy)
            copy.chmod(original.stat().st_mode | 0o200)
        self._copied.add(original)


def folders_of(script: Path, working_folder: Path) -> list[Path]:
    """The working folder, the script's own, and the repository or project that holds the script."""
    folders = [working_folder, script.parent]
    for parent in script.parents:
        if parent == Path.home():
            break
        if (parent / ".git").exists() or (parent / "pyproject.toml").exists():
            return [*folders, parent]
    return folders


def _refusal(path: Path) -> PermissionError:
    return PermissionError(
        f"kobold check keeps the script from changing {path}, because what it learns here is "
        "nonsense. Give it a relative path, which leads into a scratch folder"
    )


def _absolute(path: object) -> Path | None:
    """An audit event's path, or None for a file descriptor."""
    if not isinstance(path, str | bytes | os.PathLike):
        return None
    return Path(os.path.abspath(os.fsdecode(path)))
