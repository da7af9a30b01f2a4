"""What every kind of observation must be able to do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn

if TYPE_CHECKING:
    from .....support.arrays import Array, Floats, Ints
    from ..episodes import Episodes

UNKNOWN = -2  # for a row that is neither an observation nor padding
REAL = -3  # for a row that came from the real environment


def to_numpy(tensor: Tensor) -> Array:
    """A tensor's numbers, in single precision or better."""
    if tensor.dtype not in (torch.float32, torch.float64):
        tensor = tensor.float()
    return tensor.detach().cpu().numpy()


class Code(ABC):
    """Draws observations, and recognises them in a network's input."""

    def __init__(self, episodes: Episodes) -> None:
        self.episodes = episodes

    @abstractmethod
    def draw(self, observation_id: int) -> Array:
        """The observation to show for this id."""

    @abstractmethod
    def note_real(self, observation: Array) -> None:
        """Note that the learner was shown a real observation."""

    @abstractmethod
    def may_hold(self, module: nn.Module, inputs: Tensor) -> bool:
        """Whether a module's input could hold observations, by its shape and type alone."""

    @abstractmethod
    def identify(self, inputs: Tensor) -> Ints:
        """The id of each row of such an input. Padding is `NONE`."""

    def value_of(self, observation_id: int) -> float:
        """What a critic answers for an id that `identify` gave."""
        return self.episodes.values[observation_id]

    def steps_of(self, ids: Ints, gradients: Floats) -> Ints:
        """The steps that the rows of an update are about."""
        return ids
