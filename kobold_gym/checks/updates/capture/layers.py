"""Which of a learner's layers have weights, and which of those are hidden.

A hidden layer may be as wide as an output. What tells it is that another layer takes its input from
it in every call. An actor feeds a critic too, but not when that critic is shown stored actions.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from ..trace import Layer
from .optimisers import OptimiserWatch

_CALLS_TRACED = 8  # for each layer; a critic has been shown stored actions by then
_NODES_TRACED = 200  # in each call; the layer before is far nearer, and a recurrent graph is long


@dataclass
class _Known:
    """A layer with weights. `sources` are the layers behind its input in every traced call."""

    number: int
    width: int
    sources: set[int] | None = None
    n_traced: int = 0


class Layers:
    """Numbers the layers with weights, in the order of their first calls.

    Attributes:
        hidden: The numbers of those that are hidden, as far as their gradients have shown.
    """

    def __init__(self) -> None:
        self.hidden: set[int] = set()
        self._modules: dict[int, tuple[nn.Module, _Known | None]] = {}
        self._layers: list[_Known] = []
        self._owners: dict[int, int] = {}  # each parameter's layer

    def see(self, module: nn.Module, inputs: Any, width: int) -> int | None:
        """Note a call. Return the layer's number, or None if the module is no such layer."""
        if id(module) not in self._modules:
            self._modules[id(module)] = module, self._add(module, width)
        layer = self._modules[id(module)][1]
        if layer is None:
            return None
        if layer.n_traced < _CALLS_TRACED and torch.is_grad_enabled():
            sources = self._sources_of(inputs) - {layer.number}
            layer.sources = sources if layer.sources is None else layer.sources & sources
            layer.n_traced += 1
            self.hidden = set().union(*(known.sources or () for known in self._layers))
        return layer.number

    def forget_modules(self) -> None:
        """Let go of the learner's modules."""
        self._modules.clear()

    def described(self, optimisers: OptimiserWatch) -> tuple[Layer, ...]:
        """The layers, for a trace."""
        frozen, descents = optimisers.frozen_layers(), optimisers.descents()
        return tuple(
            Layer(
                width=layer.width,
                is_hidden=layer.number in self.hidden,
                is_trained=layer.n_traced > 0,
                is_optimised=layer.number in optimisers.held_layers,
                is_frozen=layer.number in frozen,
                descent=descents.get(layer.number, 0),
            )
            for layer in self._layers
        )

    def _add(self, module: nn.Module, width: int) -> _Known | None:
        is_leaf = next(module.children(), None) is None  # such as a noisy linear layer
        has_matrix = is_leaf and any(weight.ndim >= 2 for weight in module.parameters())
        if not (isinstance(module, nn.Linear) or has_matrix):
            return None
        layer = _Known(len(self._layers), width)
        self._layers.append(layer)
        for weight in module.parameters():
            self._owners[id(weight)] = layer.number
        return layer

    def _sources_of(self, inputs: Any) -> set[int]:
        """The layers whose weights a tensor depends on."""
        if isinstance(inputs, nn.utils.rnn.PackedSequence):
            inputs = inputs.data
        if not isinstance(inputs, Tensor) or inputs.grad_fn is None:
            return set()
        sources, waiting, seen = set(), deque([inputs.grad_fn]), {inputs.grad_fn}
        while waiting and len(seen) < _NODES_TRACED:
            for node, _ in waiting.popleft().next_functions:
                if node is not None and node not in seen:
                    seen.add(node)
                    waiting.append(node)
                    if id(weight := getattr(node, "variable", None)) in self._owners:
                        sources.add(self._owners[id(weight)])
        return sources
