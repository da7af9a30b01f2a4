"""Libraries that may be missing, or that are too slow to import unless someone else does.

This also runs in users' own interpreters, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


@contextmanager
def needing_extra(extra: str, user: str, *libraries: str) -> Iterator[None]:
    """Say what to install, if the block fails to import one of an extra's libraries."""
    try:
        yield
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in libraries:
            raise
        raise ModuleNotFoundError(
            f"{user} needs {library}. Install the {extra} extra: "
            f"pip install 'kobold-gym[{extra}]', or '.[{extra}]' in a checkout",
            name=error.name,
        ) from None


def on_first_use(
    package: str, modules: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for names whose modules load when they are used."""

    def attribute(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(modules[name], package), name)

    return attribute, lambda: sorted({*vars(sys.modules[package]), *modules})


class AfterImport:
    """An entry for `sys.meta_path` that loads the named modules as usual, and then calls `act`."""

    def __init__(self, names: Container[str], act: Callable[[Any], object]) -> None:
        self._names, self._act = names, act

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._names:
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target)
            if spec is not None:
                if spec.loader is not None:  # a bare folder of that name has none
                    spec.loader = _Loader(spec.loader, self._act)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    def __init__(self, loader: Any, act: Callable[[Any], object]) -> None:
        self._loader, self._act = loader, act

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        module.__loader__ = module.__spec__.loader = self._loader  # type: ignore[union-attr]
        self._loader.exec_module(module)
        self._act(module)
