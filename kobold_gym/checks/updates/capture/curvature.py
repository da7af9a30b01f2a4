"""Measuring each row's weight in a loss, such as the one that prioritised replay gives it.

The gradient of w (V − target)² is 2 w (V − target), and its own derivative is 2 w. Their ratio is
the error, whatever the weight.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from .tensors import to_numpy

if TYPE_CHECKING:
    from ....support.arrays import Floats


def curvatures_of(loss: Tensor, outputs: Sequence[Tensor]) -> list[Floats | None]:
    """Each output's second derivatives, by row. None if the loss does not have them."""
    found: list[Floats | None] = [None] * len(outputs)
    try:
        slopes = torch.autograd.grad(loss, outputs, create_graph=True, allow_unused=True)
        for k, (output, slope) in enumerate(zip(outputs, slopes)):
            if slope is not None and slope.requires_grad:
                total = slope.sum()
                (second,) = torch.autograd.grad(total, output, retain_graph=True, allow_unused=True)
                if second is not None:
                    rows = to_numpy(second).reshape(-1, output.shape[-1])
                    found[k] = rows.sum(axis=1, dtype=np.float64)
    except RuntimeError:  # some operation in the loss has no second derivative
        pass
    return found
