"""The decorators that compile kernels, and the game's two rules in compiled form."""

import ast
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from .. import game, model

Function = TypeVar("Function", bound=Callable[..., Any])

_RULES = model.energy_change, game.expected_tries


def _imported_files(path: Path) -> Iterator[Path]:
    """The files that a module's relative imports name."""
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            source = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            files = [source / name.name for name in node.names] if source.is_dir() else [source]
            yield from filter(Path.is_file, (file.with_suffix(".py") for file in files))


@functools.cache
def _sources(path: Path) -> frozenset[Path]:
    """A kernel module's file, and those that it imports, followed through other kernel modules."""
    files = {path}
    if path != Path(__file__):  # this module takes only the two rules from what it imports
        for file in _imported_files(path):
            files |= _sources(file) if file.parent == path.parent else {file}
    return frozenset(files)


@functools.cache
def revision(path: Path) -> str:
    """A digest of all the code that a module's kernels are compiled from.

    Numba's cache notices a change only in a kernel's own file, not in the code that it calls.
    """
    texts = [file.read_bytes() for file in sorted(_sources(path))]
    texts += [inspect.getsource(rule).encode() for rule in _RULES]
    return hashlib.sha256(b"".join(texts)).hexdigest()[:10]


def helper(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, _nrt=False))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached where it can be.

    Kernels allocate nothing, so they run without reference counts, which threads would fight over.
    """
    function.__qualname__ += f"_{revision(Path(inspect.getfile(function)))}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the install folder nor the home folder is writable
        return cast(Function, numba.njit(function, **options))


energy_change = helper(model.energy_change)
expected_tries = helper(game.expected_tries)
# Numba tests a signed index for being negative at every use.
unsigned: Callable[[int], int] = numba.uintp
