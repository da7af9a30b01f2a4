"""Running a vector environment's members in this process, where their steps are recorded."""

from __future__ import annotations

import contextlib
import inspect
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any
from unittest.mock import patch


@contextlib.contextmanager
def without_async(library: ModuleType) -> Iterator[None]:
    """Within the block, the library's `AsyncVectorEnv` is a `SyncVectorEnv`."""
    with contextlib.ExitStack() as stack:
        for name in ("vector", "experimental.vector"):
            if module := sys.modules.get(f"{library.__name__}.{name}"):
                stack.enter_context(patch.object(module, "AsyncVectorEnv", _in_process(module)))
        yield


def _in_process(module: Any) -> type:
    shared = inspect.signature(module.SyncVectorEnv.__init__).parameters.keys()

    class InProcess(module.SyncVectorEnv):  # type: ignore[misc]
        def __new__(cls, *arguments: Any, **options: Any) -> Any:
            if module.AsyncVectorEnv is InProcess or not (arguments or options):
                return super().__new__(cls)
            # A module imported this name during an earlier check.
            return module.AsyncVectorEnv(*arguments, **options)

        def __init__(self, env_fns: Any, *_: Any, **options: Any) -> None:
            super().__init__(env_fns, **{name: options[name] for name in shared & options.keys()})

        if not hasattr(module.SyncVectorEnv, "step_async"):

            def step_async(self, actions: Any) -> None:
                self._pending_actions = actions

            def step_wait(self, timeout: float | None = None) -> Any:
                return self.step(self._pending_actions)

    return InProcess
