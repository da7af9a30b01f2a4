"""TorchScript, which hides a network's layers from the hooks.

A script's first attempt therefore has it switched off. One that then fails, because it saves or
loads a compiled module, is run again with it on.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from traceback import walk_tb
from typing import Any
from unittest.mock import patch

import torch
from torch import nn


@contextlib.contextmanager
def calling_originals(note_use: Callable[[], None]) -> Iterator[None]:
    """Let a module that is compiled within the block call the original, whose weights it shares."""

    def watched(function: Any) -> Any:
        @functools.wraps(function)
        def call(*arguments: Any, **options: Any) -> Any:
            original = arguments[0] if arguments else None
            if function.__name__ == "load" or isinstance(original, nn.Module):
                note_use()
            elif function.__name__ == "script":  # it looks for names in its caller's frame
                options["_frames_up"] = options.get("_frames_up", 0) + 1
            compiled = function(*arguments, **options)
            if isinstance(original, nn.Module) and compiled is not original:
                vars(compiled)["forward"] = functools.partial(_forward, original, compiled)
            return compiled

        return call

    with contextlib.ExitStack() as stack:
        for name in ("script", "trace", "load"):
            stack.enter_context(patch.object(torch.jit, name, watched(getattr(torch.jit, name))))
        yield


def is_raised_in_torchscript(error: BaseException) -> bool:
    """Whether an error passed through `torch.jit`, some of whose modules need it switched on."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    return any(module.startswith("torch.jit") for module in modules)


def _forward(original: nn.Module, compiled: nn.Module, *arguments: Any, **options: Any) -> Any:
    if original.training != compiled.training:
        original.train(compiled.training)
    return original(*arguments, **options)
