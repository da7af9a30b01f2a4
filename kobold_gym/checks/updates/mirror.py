"""Copies of the user's files, in a folder that mirrors the file system.

`/home/me/rl` is `ROOT/home/me/rl`. So relative paths keep their meaning, even those that start with
`..`. Files are copies, because a script would write through a link.

This runs in the user's interpreter, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import os
import shutil
from collections import deque
from collections.abc import Container
from pathlib import Path

from .repository import copy_repository

# What is copied ahead, nearest first. Anything else is copied when Python opens or lists it.
_MOST_FILES, _MOST_BYTES = 3000, 200_000_000
_NOT_COPIED = {"__pycache__", "node_modules", "site-packages"}


class Mirror:
    """The copies under `root`. Those in `removed` were removed on purpose, and do not come back."""

    def __init__(self, root: Path, removed: Container[Path]) -> None:
        self.root, self._removed = root, removed
        self._prefix = f"{root}{os.sep}"
        self._listed: set[Path] = set()

    def copy_of(self, original: Path) -> Path:
        """Where an absolute path's copy is."""
        return self.root / original.relative_to(original.anchor)

    def original_of(self, copy: Path) -> Path:
        """The path that a copy stands for."""
        return self.root.anchor / copy.relative_to(self.root)

    def fetch(self, path: str) -> None:
        """Copy the file or folder that belongs at an absolute path, if that is in the mirror."""
        if not path.startswith(self._prefix):  # as for nearly every file that an import opens
            return
        copy = Path(os.path.normpath(path))
        if not copy.is_relative_to(self.root) or copy in self._removed:
            return
        original = self.original_of(copy)
        if ".git" in original.parts:  # its hooks and its links to other folders must stay behind
            self._copy_repository(Path(*original.parts[: original.parts.index(".git")]))
        elif os.path.isdir(original):
            self.copy_folder(original)
        else:
            self.make_parent(copy)
            if os.path.isfile(original):
                self._copy_file(original)

    def make_parent(self, copy: Path) -> None:
        """Make the folder that holds a path in the mirror, if the user has that folder."""
        if os.path.isdir(self.original_of(copy).parent) and copy.parent not in self._removed:
            copy.parent.mkdir(parents=True, exist_ok=True)

    def copy_folder(self, top: Path) -> None:
        """Copy as much of a folder as the limits allow."""
        waiting, n_entries, n_bytes = deque([top]), 0, 0
        working_trees = []
        self.copy_of(top).mkdir(parents=True, exist_ok=True)
        while waiting and n_entries < _MOST_FILES:
            folder = waiting.popleft()
            if folder in self._listed or not os.access(folder, os.R_OK | os.X_OK):
                continue
            self._listed.add(folder)
            for path in sorted(folder.iterdir()):
                n_entries += 1
                if self.copy_of(path) in self._removed:
                    continue
                if path.name == ".git":
                    working_trees.append(folder)
                elif os.path.isdir(path):
                    if self._is_worth_copying(path):
                        self.copy_of(path).mkdir(exist_ok=True)
                        waiting.append(path)
                elif os.path.isfile(path):
                    size = path.stat().st_size
                    fits = n_entries <= _MOST_FILES and n_bytes + size <= _MOST_BYTES
                    if fits or path.suffix == ".py":  # an import opens only what it can see
                        n_bytes += size
                        self._copy_file(path)
        for folder in waiting:  # an import looks for this file before it lists a package
            if os.path.isfile(folder / "__init__.py"):
                self.fetch(str(self.copy_of(folder / "__init__.py")))
        for tree in working_trees:
            self._copy_repository(tree)

    def _copy_repository(self, tree: Path) -> None:
        if self.copy_of(tree / ".git") not in self._removed:
            copy_repository(tree, self.copy_of(tree))

    def _is_worth_copying(self, folder: Path) -> bool:
        is_environment = os.path.exists(folder / "pyvenv.cfg")
        return folder.name not in _NOT_COPIED and folder != self.root.parent and not is_environment

    def _copy_file(self, original: Path) -> None:
        copy = self.copy_of(original)
        # The script may have put a link in the way, and these writes are not guarded.
        is_free = not os.path.lexists(copy) and copy.parent.resolve() == copy.parent
        if is_free and os.access(original, os.R_OK):
            shutil.copyfile(original, copy)
            about = original.stat()
            copy.chmod(about.st_mode | 0o200)
            os.utime(copy, ns=(about.st_atime_ns, about.st_mtime_ns))
