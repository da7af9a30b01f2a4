"""Finding a module's files without running any of its code."""

import hashlib
import importlib
import os
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import Distribution, distributions
from pathlib import Path

import kobold_gym as kg


def module_file(name: str, search: Sequence[str]) -> Path | None:
    """The file that a new process would import, with `search` as its `sys.path`."""
    spec = _spec(name, search)
    return Path(spec.origin).resolve() if spec and spec.origin and spec.has_location else None


def _spec(name: str, search: Sequence[str]) -> ModuleSpec | None:
    parent, _, last = name.rpartition(".")
    if parent:
        package = _spec(parent, search)
        search = list(package.submodule_search_locations or []) if package else []
    # Asked by its full name, a namespace package would need its parent to be imported.
    spec = PathFinder.find_spec(last, search)
    if spec and spec.origin:
        return spec
    # An editable install has a finder of its own.
    for finder in sys.meta_path:
        if finder is not PathFinder and (
            found := finder.find_spec(name, search if parent else None)
        ):
            return found
    if spec:  # a namespace package, whose own list of folders would follow `sys.path`
        spec.submodule_search_locations = [os.path.join(folder, last) for folder in search]
    return spec


def module_digest(name: str, search: Sequence[str], *, with_place: bool = False) -> str:
    """A digest of a module's content, or an empty string if there is no such module."""
    importlib.invalidate_caches()
    if (path := module_file(name, search)) is None:
        return ""
    files = [path]
    if path.name == "__init__.py":  # a package's code and weights lie beside it
        files = sorted(file for file in path.parent.iterdir() if file.suffix in (".py", ".npz"))
    place = os.fsencode(path) if with_place and name.partition(".")[0] != kg.__name__ else b""
    content = b"".join(file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(place + content).hexdigest()


def distributions_of(packages: Collection[str], search: Sequence[str]) -> Iterator[Distribution]:
    """The installed distributions that hold any of these top-level packages.

    `packages_distributions` says the same, but takes longer than many a run.
    """
    for distribution in distributions(path=list(search)):
        listing = distribution.read_text("top_level.txt") or distribution.read_text("RECORD")
        if not set(re.findall(r"(?m)^\w+(?=[/.]|$)", listing or "")).isdisjoint(packages):
            yield distribution
