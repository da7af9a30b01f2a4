"""Reading a tensor's numbers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch
from torch import Tensor

if TYPE_CHECKING:
    from ....support.arrays import Array


def to_numpy(tensor: Tensor) -> Array:
    """A tensor's numbers, in single precision or better."""
    if tensor.dtype not in (torch.float32, torch.float64):
        tensor = tensor.float()
    return tensor.detach().cpu().numpy()
