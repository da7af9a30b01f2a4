"""Noticing an optimiser that steps on gradients which it has already used, on none, or up them."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

_ALIGNED = 0.5  # the cosine of a weight's change with its gradients, if it follows them


@dataclass
class _Weight:
    """The state of one output layer's `.grad`."""

    layer: int
    tensor: Tensor
    first_values: Tensor
    hook: tuple[RemovableHandle, Any]
    total_gradient: Tensor  # until an optimiser steps on it
    line: str = ""
    is_used: bool = False  # it holds a gradient that an optimiser has stepped on
    is_expected: bool = False  # `before_backward` has looked at it, and nothing was added since
    has_grown: bool = False  # `backward` has added to it since that step


class OptimiserWatch:
    """Watches the output layers' `.grad` from one optimiser step to the next.

    Attributes:
        has_stepped_twice: Whether an optimiser has stepped twice on some output layer.
        held_layers: The output layers that an optimiser holds, and that a loss has reached.
        line: The call of `backward` that added to a used gradient, if there is one.
    """

    def __init__(self) -> None:
        self.has_stepped_twice = False
        self.line: str | None = None
        self.held_layers: set[int] = set()
        self._descents: dict[int, int] = {}
        self._weights: dict[int, _Weight] = {}
        self._stepped: set[int] = set()

    def before_backward(self, layer: nn.Module, number: int, line: str) -> None:
        """Note that a gradient is on its way to the layer's weights."""
        tensor = next(layer.parameters(), None)
        if tensor is None or not (tensor.requires_grad and tensor.is_leaf):
            return
        if id(tensor) not in self._weights:
            hook = _after_accumulating(tensor, self._after_backward)
            self._weights[id(tensor)] = _Weight(
                number, tensor, tensor.detach().clone(), hook, torch.zeros_like(tensor)
            )
        weight = self._weights[id(tensor)]
        weight.line, weight.is_expected = line, True
        if not _has_gradient(tensor):
            weight.is_used = False

    def before_step(self, optimiser: torch.optim.Optimizer) -> None:
        """Note that the optimiser is about to use its parameters' gradients."""
        for group in optimiser.param_groups:
            for tensor in group["params"]:
                weight = self._weights.get(id(tensor))
                if weight is None:
                    continue
                self.held_layers.add(weight.layer)
                if not weight.has_grown or not _has_gradient(tensor):
                    continue
                if id(tensor) in self._stepped:
                    self.has_stepped_twice = True
                if weight.is_used:
                    self.line = weight.line
                self._stepped.add(id(tensor))
                self._descents[weight.layer] = -1 if group.get("maximize") else 1
                weight.is_used, weight.has_grown = True, False

    def frozen_layers(self) -> set[int]:
        """The layers that have had a gradient, but have not changed since."""
        weights = self._weights.values()
        return {weight.layer for weight in weights if weight.tensor.equal(weight.first_values)}

    def descents(self) -> dict[int, int]:
        """By layer, 1 if its weights move down their gradient and −1 if up, where that is known."""
        descents = {}
        for weight in self._weights.values():
            change = (weight.tensor.detach() - weight.first_values).flatten()
            cosine = float(torch.cosine_similarity(change, weight.total_gradient.flatten(), 0, 0))
            if abs(cosine) > _ALIGNED:
                descents[weight.layer] = 1 if cosine < 0 else -1
        return descents | self._descents

    def close(self) -> None:
        """Remove the hooks."""
        for weight in self._weights.values():
            weight.hook[0].remove()

    def _after_backward(self, tensor: Tensor) -> None:
        weight = self._weights[id(tensor)]
        if weight.layer not in self._descents and tensor.grad is not None:
            weight.total_gradient += tensor.grad.detach()
        # Otherwise we cannot know whether `.grad` had been cleared.
        weight.has_grown, weight.is_expected = weight.is_expected, False


@contextlib.contextmanager
def before_each_step(hook: Callable[..., None]) -> Iterator[None]:
    """Within the block, call `hook` with each optimiser that is about to step."""
    module = sys.modules[torch.optim.Optimizer.__module__]
    if hasattr(module, "register_optimizer_step_pre_hook"):
        with module.register_optimizer_step_pre_hook(hook):
            yield
        return

    # Before torch 2.0 there are no such hooks, so each new optimiser's class gets one.
    initialise, hooked = torch.optim.Optimizer.__init__, set()

    def initialise_and_hook(optimiser: Any, *arguments: Any, **options: Any) -> None:
        initialise(optimiser, *arguments, **options)
        step = type(optimiser).step
        if step not in hooked:

            @functools.wraps(step)
            def hook_and_step(*arguments: Any, **options: Any) -> Any:
                hook(arguments[0])
                return step(*arguments, **options)

            hooked.add(hook_and_step)
            stack.enter_context(patch.object(type(optimiser), "step", hook_and_step))

    with contextlib.ExitStack() as stack:
        stack.enter_context(patch.object(torch.optim.Optimizer, "__init__", initialise_and_hook))
        yield


def _after_accumulating(tensor: Tensor, hook: Callable[[Tensor], None]) -> tuple[Any, Any]:
    """Call `hook` after each addition to `.grad`. Return its handle, and the node that holds it."""
    with torch.enable_grad():
        node = tensor.expand_as(tensor).grad_fn.next_functions[0][0]  # type: ignore[union-attr]
    return node.register_hook(lambda *_: hook(tensor)), node  # type: ignore[union-attr]


def _has_gradient(tensor: Tensor) -> bool:
    return tensor.grad is not None and bool(tensor.grad.any())
