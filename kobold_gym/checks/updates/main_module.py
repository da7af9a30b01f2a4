"""Running a script, or a notebook's cells, in this process's own `__main__`.

runpy would use a temporary module. But `multiprocessing` has noted the real one by then, and looks
there for the class of what a spawned child returns.

This runs in the user's interpreter, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations
import __future__

import ast
import builtins
import inspect
import linecache
import sys
from collections.abc import Callable, Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any


def run_script(path: str) -> None:
    """Run a file as `python FILE` does."""
    code = compile(Path(path).read_bytes(), path, "exec", dont_inherit=True)
    loader = SourceFileLoader("__main__", path)
    exec(code, _emptied_main(__file__=path, __cached__=None, __loader__=loader))


def run_cells(path: str, cells: Mapping[Any, str]) -> None:
    """Run a notebook's numbered cells as Jupyter does. Each passes for a file, `PATH:cell 3`."""
    namespace = _emptied_main(get_ipython=_Shell)
    vars(builtins)["display"] = _do_nothing
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    for number, source in cells.items():
        name = f"{path}:cell {number}"
        # With no time of change, the lines stay although there is no such file.
        linecache.cache[name] = (
            len(source),
            None,
            [f"{line}\n" for line in source.split("\n")],
            name,
        )
        # One statement at a time, so that `from __future__` may stand anywhere.
        for statement in ast.parse(source, name).body:
            code = compile(ast.Module([statement], []), name, "exec", flags, dont_inherit=True)
            flags |= code.co_flags & __future__.annotations.compiler_flag
            if inspect.iscoroutine(result := eval(code, namespace)):
                import asyncio  # slow to import, and seldom needed

                asyncio.run(result)


def _emptied_main(**names: object) -> dict[str, Any]:
    namespace = vars(sys.modules["__main__"])
    for name in [name for name in namespace if not name.startswith("__")]:
        del namespace[name]
    namespace.update(names)
    return namespace


def _do_nothing(*arguments: object, **options: object) -> None:
    pass


class _Shell:
    """What `get_ipython()` returns. It has every method."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        return _do_nothing
