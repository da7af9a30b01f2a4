"""The user's modules and data files that a run read, and whether they are still the same.

A module is known by its name, and a data file by its path from the agent's folder, so that both
can be found again in a project that has moved, or on another machine.
"""

import hashlib
import os
import re
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import kobold_gym as kg
from kobold_gym.support.tracebacks import is_library

from ..plan.agents import FILE_MODULE, AgentSpec
from ..plan.modules import module_file


@dataclass(frozen=True)
class Source:
    """One file. `places` say where to look for it, unless importing `name` finds it."""

    name: str
    digest: str
    places: tuple[str, ...] = ()

    def digests_here(self, agent: AgentSpec) -> set[str]:
        """The digest of each file on this machine that the agent might read in its place."""
        if self.places:
            files = [(agent.folder or Path.cwd()) / place for place in self.places]
        else:
            module = module_file(self.name, agent.search_path)
            files = [module] if module else []
        digests = [file_digest(file) for file in files]
        return {digest for digest in digests if digest}


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            status = path.stat()
            return _digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return None


@lru_cache(maxsize=4096)
def _digest(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class SourceWatch:
    """Notes what an agent reads. Make it in the worker's process, before the agent's code runs."""

    def __init__(self, agent: AgentSpec) -> None:
        self._agent, self._started = agent, time.time()
        self._search, self._folder = agent.search_path, agent.folder
        self._read: set[str] = set()
        self._written: set[str] = set()
        if self._folder is not None:
            sys.addaudithook(self._on_event)

    def _on_event(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and not isinstance(arguments[0], int):
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            with suppress(OSError):  # the working folder may be gone
                path = os.path.abspath(os.fsdecode(arguments[0]))
                if writes:
                    self._written.add(path)
                else:
                    self._read.add(path)

    def sources(self) -> dict[str, Source]:
        """Everything read so far, by its path on this machine."""
        found = {}
        for path, (name, places) in (self._data_files() | self._modules()).items():
            if digest := file_digest(path):
                if path.stat().st_mtime > self._started:  # the run may have read the older content
                    digest = "edited during the run"
                found[str(path)] = Source(name, digest, places)
        return found

    def _modules(self) -> dict[Path, tuple[str, tuple[str, ...]]]:
        found: dict[Path, tuple[str, tuple[str, ...]]] = {}
        searched = set(map(os.path.abspath, self._search))
        for name, module in list(sys.modules.items()):
            file, package = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
            if not isinstance(file, str) or package in (kg.__name__, FILE_MODULE):
                continue
            # A library's release stands for it, unless it lies where releases are not looked up.
            site = re.match(r".*(site|dist)-packages", file)
            has_release = is_library(file) and (site is None or site[0] in searched)
            if has_release and package != self._agent.module.partition(".")[0]:
                continue
            if (path := Path(file).resolve()) == module_file(name, self._search):
                found[path] = name, ()
            else:  # the agent found it by a path of its own, which may be relative or absolute
                found.setdefault(path, (name, (self._relative(path), str(path))))
        return found

    def _data_files(self) -> dict[Path, tuple[str, tuple[str, ...]]]:
        found: dict[Path, tuple[str, tuple[str, ...]]] = {}
        for file in self._read - self._written:
            if self._is_data(path := Path(file)):
                name = self._relative(path)
                found[path] = name, (name,)
        return found

    def _is_data(self, path: Path) -> bool:
        folder = self._folder
        if folder is None or not path.is_relative_to(folder) or not os.path.isfile(path):
            return False
        parts = path.relative_to(folder).parts
        for part in parts[:-1]:
            if part.startswith((".", "__pycache__")) or part.endswith("-info"):
                return False
        if parts[0] in ("proc", "sys"):  # of an agent that lies in a container's root folder
            return False
        # The agent's own file is in its fingerprint already.
        return not is_library(path) and str(path) != self._agent.source

    def _relative(self, path: Path) -> str:
        try:
            return Path(os.path.relpath(path, self._folder or Path.cwd())).as_posix()
        except ValueError:  # on another drive
            return str(path)
