"""Networks that outlive a check in the caller's own process, as those of a notebook do."""

from __future__ import annotations

import contextlib
import gc
import weakref
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.module import register_module_forward_pre_hook

from .optimisers import before_each_step
from .tracking import has_storage


class LiveNetworks:
    """Keeps each module's weights as they were at its first call, until `restore`."""

    def __init__(self) -> None:
        self._saved: dict[int, tuple[weakref.ref[nn.Module], dict[str, Tensor]]] = {}
        # A parameter such as a log σ may belong to a module that is never called.
        self._others: dict[int, tuple[weakref.ref[Tensor], Tensor]] = {}
        self._hooks = contextlib.ExitStack()
        self._hooks.enter_context(register_module_forward_pre_hook(self._save))
        self._hooks.enter_context(before_each_step(self._save_parameters))

    def restore(self) -> list[str]:
        """Undo the training of the networks that still exist, and return their classes' names."""
        self._hooks.close()
        if self._changed():
            gc.collect()  # they may only be waiting for that
        changed = self._changed()
        for module in changed:
            saved = self._saved[id(module)][1]
            for name, tensor in _tensors_of(module).items():
                if name in saved and saved[name].shape == tensor.shape:
                    tensor.data.copy_(saved[name])
                    tensor.grad = None
        restored = {id(item) for module in changed for item in module.parameters(recurse=False)}
        for key, (reference, copy) in self._others.items():
            if (parameter := reference()) is not None and key not in restored:
                parameter.data.copy_(copy)
        networks = [item for item in self._alive() if not set(changed).isdisjoint(item.modules())]
        parts = {id(child) for network in networks for child in network.children()}
        return sorted({type(item).__name__ for item in networks if id(item) not in parts})

    def _save(self, module: nn.Module, _: Any) -> None:
        if id(module) not in self._saved or self._saved[id(module)][0]() is not module:
            copies = {name: item.detach().clone() for name, item in _tensors_of(module).items()}
            self._saved[id(module)] = weakref.ref(module), copies

    def _save_parameters(self, optimiser: torch.optim.Optimizer, *_: Any) -> None:
        for group in optimiser.param_groups:
            for item in group["params"]:
                if id(item) not in self._others or self._others[id(item)][0]() is not item:
                    self._others[id(item)] = weakref.ref(item), item.detach().clone()

    def _alive(self) -> list[nn.Module]:
        modules = [reference() for reference, _ in self._saved.values()]
        return [module for module in modules if module is not None]

    def _changed(self) -> list[nn.Module]:
        changed = []
        for module in self._alive():
            now, saved = _tensors_of(module), self._saved[id(module)][1]
            if any(
                name in now and not now[name].equal(saved[name].to(now[name])) for name in saved
            ):
                changed.append(module)
        return changed


def _tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """Its own weights and statistics. Some have no numbers yet, or none outside `torch.vmap`."""
    tensors = {}
    for name, tensor in chain(module.named_parameters("", False), module.named_buffers("", False)):
        if not (torch.nn.parameter.is_lazy(tensor) or tensor.is_meta) and has_storage(tensor):
            tensors[name] = tensor
    return tensors
