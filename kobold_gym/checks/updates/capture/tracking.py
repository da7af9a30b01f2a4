"""Following observations through a network, to know which one each row of a layer belongs to."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn

from ..trace import NONE
from .episodes import UNKNOWN, Episodes

if TYPE_CHECKING:
    from ....support.arrays import Ints

_OUTPUTS_KEPT = 32  # more than the modules of a trunk that runs twice before its head does


class _OutsideVmap(torch.autograd.Function):
    """Calls a function on the ordinary tensor behind one that `torch.vmap` has batched."""

    @staticmethod
    def forward(tensor: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
        return tensor.view_as(tensor)  # under another transform, there is nothing to read

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient, None

    @staticmethod
    def vmap(info: Any, in_dims: Any, tensor: Tensor, function: Any) -> tuple[Tensor, int]:
        return on_ordinary(tensor.movedim(in_dims[0], 0), function), 0


def has_storage(tensor: Tensor) -> bool:
    """Whether a tensor's numbers can be read, which inside `torch.vmap` they cannot."""
    try:
        tensor.data_ptr()
    except RuntimeError:
        return False
    return True


def on_ordinary(tensor: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """`function(tensor)`, also inside `torch.vmap`."""
    if has_storage(tensor):
        return function(tensor)
    return _OutsideVmap.apply(tensor, function)  # type: ignore[no-any-return,no-untyped-call]


class Tracker:
    """Recognises observations where they enter a module, and follows them to later layers.

    A module's output keeps the ids of its input. After a plain function, such as `F.relu`, a tensor
    is taken to be the latest batch of observations that had as many rows.
    """

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self._outputs: deque[tuple[Tensor, Ints]] = deque(maxlen=_OUTPUTS_KEPT)
        self._batches: dict[int, Ints] = {}  # by the number of rows
        self._latest: Ints | None = None
        self._is_latest_recurrent: dict[int, bool] = {}
        self._input_modules: set[int] = set()
        # A network hands one tensor down through many modules. Between its calls, that may change.
        self._network: nn.Module | None = None
        self._identified: tuple[Tensor, int, Ints] | None = None

    def enter(self, module: nn.Module, inputs: Tensor) -> None:
        """Note the tensor that a module is about to take."""
        if self._network is None or module is self._network:
            self._network, self._identified = module, None
        for output, ids in reversed(self._outputs):
            if output is inputs:
                self._batches[ids.size] = self._latest = ids
                return
        code, has_numbers = self._episodes.code, inputs.layout == torch.strided and inputs.numel()
        if code is not None and has_numbers and code.may_hold(module, inputs):
            on_ordinary(inputs, lambda tensor: self._recognise(module, tensor))

    def leave(self, output: Tensor) -> None:
        """Note the tensor that a module has returned."""
        ids = self._batches.get(math.prod(output.shape[:-1]))
        if ids is not None and ids is self._latest:
            self._outputs.append((output, ids))

    def finish(self, module: nn.Module) -> None:
        """Note that a module's call has ended."""
        if module is self._network:
            self._network = self._identified = None

    def ids_of(self, output: Tensor) -> Ints | None:
        """The observation behind each row of a layer's output, or None if that is not known."""
        shape, latest = tuple(output.shape[:-1]), self._latest
        n_rows = math.prod(shape)
        if latest is None:
            return None
        if latest.size != n_rows:
            if latest.ndim == 2 and shape == latest.shape[:1]:  # the last step of each sequence
                return latest[:, -1]
            if len(shape) > 1 and math.prod(shape[1:]) == latest.size:  # an ensemble
                return np.tile(latest.ravel(), shape[0])
        ids = self._batches.get(n_rows)
        if ids is not None and ids.ndim == 2 and shape != ids.shape and shape == ids.shape[::-1]:
            ids = ids.T
        return None if ids is None else ids.ravel()

    def is_repeated(self, n_rows: int) -> bool:
        """Whether so many rows are several for each of the latest observations."""
        if self._latest is None or self._latest.size == 1 or self._latest.max() <= NONE:
            return False
        return n_rows > self._latest.size and n_rows % self._latest.size == 0

    def _recognise(self, module: nn.Module, inputs: Tensor) -> Tensor:
        ids = self._identify(inputs)
        if ((ids != UNKNOWN) & (ids != NONE)).any():
            self._input_modules.add(id(module))
        elif id(module) not in self._input_modules:
            return inputs
        # A recurrent layer is often handed a batch in time order, which is undone after it.
        is_recurrent = isinstance(module, nn.RNNBase)
        if is_recurrent and not self._is_latest_recurrent.get(ids.size, True):
            earlier = self._batches[ids.size]
            if np.array_equal(np.sort(ids, axis=None), np.sort(earlier, axis=None)):
                return inputs
        self._batches[ids.size] = self._latest = ids
        self._is_latest_recurrent[ids.size] = is_recurrent
        return inputs

    def _identify(self, inputs: Tensor) -> Ints:
        clock = len(self._episodes)
        if self._identified and self._identified[0] is inputs and self._identified[1] == clock:
            return self._identified[2]
        assert self._episodes.code is not None
        ids = self._episodes.code.identify(inputs)
        self._identified = inputs, clock, ids
        return ids
