"""Acting on a library as soon as someone imports it, where importing it ourselves would be slow.

This also runs in users' own interpreters, so it needs only the standard library of Python 3.9.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Container
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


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
