"""A user's network, as a function from states to logits that torch can differentiate."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..game import Game
from ..observations import View
from ..policies.functions import default_observation
from ..policies.outputs import warn
from ..states import state_spins
from ..support.arrays import Array, map_parts

# The states on which a network is tried before the work begins.
_TRIAL_STATES = 16
# Rows that add up to 1 this closely look like probabilities, even in half precision.
_SUM_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Actor:
    """A network with its game and kind of observation. `parameters` are those that can learn."""

    network: nn.Module
    game: Game
    view: View
    parameters: tuple[Tensor, ...]

    @classmethod
    def checked(cls, game: Game, network: Any, observation: str | None) -> "Actor":
        """An actor from users' arguments."""
        if not isinstance(network, nn.Module):
            raise ValueError(
                "actor must be a torch module that maps observations to logits, not "
                f"{type(network).__name__}. Pass the network itself, without from_logits"
            )
        view = View.checked(game.model, observation or default_observation(network))
        parameters = tuple(tensor for tensor in network.parameters() if tensor.requires_grad)
        if not parameters:
            raise ValueError("actor has no parameter that requires a gradient")
        actor = cls(network, game, view, parameters)
        first, again = actor._trial_logits(), actor._trial_logits()
        if not torch.allclose(first, again, equal_nan=True):
            raise ValueError(
                "actor gave two different outputs for the same states, so it is random or has "
                "memory. Its logits must depend only on the observation and its parameters"
            )
        if (first >= 0).all() and ((first.sum(1) - 1).abs() < _SUM_TOLERANCE).all():
            warn(
                "actor gave rows that look like probabilities, but they are taken as logits. If "
                "the network ends in a softmax, pass it without that layer"
            )
        return actor

    def tensor(self, array: Array) -> Tensor:
        """A copy on the network's device. Floats take the network's precision."""
        like = self.parameters[0]
        dtype = like.dtype if array.dtype.kind == "f" else torch.int64
        return torch.tensor(np.ascontiguousarray(array), dtype=dtype, device=like.device)

    def observe(self, states: Array) -> Any:
        """The observations of a flat array of state indices: a tensor, or a dict of them."""
        obs = self.view.show(self.game.model, state_spins(states, self.game.n_spins))
        return map_parts(self.tensor, obs)

    def logits(self, obs: Any, count: int) -> Tensor:
        """The network's output for a batch of `count` observations."""
        with self.evaluation_mode():
            logits = self.network(obs)
        shape = count, self.game.n_spins + 1
        if not isinstance(logits, Tensor) or logits.shape != shape:
            found = tuple(logits.shape) if isinstance(logits, Tensor) else type(logits).__name__
            raise ValueError(
                f"for {count} observations, actor must give logits of shape {shape}, with a column "
                f"for each spin and one for waiting, but it gave {found}"
            )
        return logits

    @contextmanager
    def evaluation_mode(self) -> Iterator[None]:
        """Switch off dropout and the like, as `from_logits` does, and then restore each layer."""
        modes = [(layer, layer.training) for layer in self.network.modules()]
        self.network.eval()
        try:
            yield
        finally:
            for layer, training in modes:
                layer.training = training

    def graph_bytes(self) -> int:
        """About how much memory torch keeps for the backward pass, for each observation."""
        # The weights are kept too, but only once, so they drop out of the difference.
        extra = self._saved_bytes(2 * _TRIAL_STATES) - self._saved_bytes(_TRIAL_STATES)
        return max(1, extra // _TRIAL_STATES)

    def _saved_bytes(self, count: int) -> int:
        sizes = []

        def note_size(tensor: Tensor) -> Tensor:
            sizes.append(tensor.numel() * tensor.element_size())
            return tensor.detach()

        with torch.autograd.graph.saved_tensors_hooks(note_size, lambda tensor: tensor):
            self.logits(self.observe(self._trial_states(count)), count)
        return sum(sizes)

    def _trial_logits(self) -> Tensor:
        obs = self.observe(self._trial_states(_TRIAL_STATES))
        try:
            with torch.no_grad():
                return self.logits(obs, _TRIAL_STATES).clone()
        except RuntimeError as error:
            error.add_note(
                f"This happened in your actor, on {_TRIAL_STATES} observations of a game with "
                f"{self.game.n_spins} spins. If it takes another kind of observation, name that, "
                'as in observation="gains".'
            )
            raise

    def _trial_states(self, count: int) -> Array:
        return np.arange(count) % (1 << self.game.n_spins)
