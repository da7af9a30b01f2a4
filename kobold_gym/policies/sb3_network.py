"""The network of a Stable-Baselines3 model, and the policy that it plays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete

from ..support.arrays import Array, Floats
from .functions import BatchFunction, evaluating
from .masks import batch_length
from .outputs import Policy, PolicyError, one_hot
from .preferences import checked_preferences, softmax
from .wrappers.stack import Stack

# The library turns each state index into 2^N numbers, so a batch of indices is run in pieces.
_NUMBERS_AT_ONCE = 1 << 22


def is_a(network: Any, name: str) -> bool:
    """`isinstance` by name, because sb3-contrib need not be installed."""
    return any(kind.__name__ == name for kind in type(network).__mro__)


class Network:
    """A model's network, with the path that an observation takes to reach it."""

    def __init__(self, learner: Any, stack: Stack) -> None:
        self.learner, self.stack = learner, stack
        self.module = getattr(learner, "policy", learner)
        self.is_recurrent = hasattr(self.module, "lstm_actor")
        self.has_state_values = hasattr(self.module, "predict_values")
        self.has_probabilities = hasattr(self.module, "get_distribution")

    def run(self, function: Callable[[Any, slice], Any], observations: Any) -> Array:
        """`function(inputs, rows)` over a batch, in evaluation mode and with no gradients."""
        observations, space = self.stack.show(observations), self.module.observation_space
        with evaluating(self.module):
            self.module.set_training_mode(False)  # in which a subclass may do more
            if not isinstance(space, Discrete):
                return np.asarray(function(observations, slice(None)))
            size = max(1, _NUMBERS_AT_ONCE // int(space.n))
            pieces = [slice(k, k + size) for k in range(0, len(observations), size)]
            return np.concatenate([function(observations[rows], rows) for rows in pieces])

    @property
    def has_critic(self) -> bool:
        """Whether it values states, or each discrete action, with no need of memory."""
        return not self.is_recurrent and (self.has_state_values or _q_head(self.module) is not None)

    def values(self, observations: Any) -> Floats:
        """Its critic's state or action values, in the unit of the rewards under the wrappers."""

        def head(inputs: Any, _: slice) -> Any:
            if self.has_state_values:
                return self.module.predict_values(self.tensors(inputs)).cpu().numpy()
            return self.q_values(inputs)

        return np.divide(self.run(head, observations), self.stack.reward_scale, dtype=np.float64)

    def predictions(self, observations: Any) -> Array:
        """The model's own best actions. A subclass may choose them in its own way."""
        return self.run(lambda x, _: self.learner.predict(x, deterministic=True)[0], observations)

    def tensors(self, inputs: Any) -> Any:
        return self.module.obs_to_tensor(inputs)[0]

    def q_values(self, inputs: Any) -> Any:
        """DQN's action values, or the mean of QR-DQN's quantiles."""
        values = _q_head(self.module)(self.tensors(inputs))
        return (values.mean(dim=1) if values.ndim == 3 else values).cpu().numpy()

    def preferences(self, inputs: Any) -> Any:
        """The numbers whose largest is the network's best action."""
        module = self.module
        if self.has_probabilities:
            return module.get_distribution(self.tensors(inputs)).distribution.logits.cpu().numpy()
        if _q_head(module) is not None:
            return self.q_values(inputs)
        if is_a(module, "ARSPolicy"):
            features = module.extract_features(self.tensors(inputs), module.features_extractor)
            return module.action_net(features).cpu().numpy()
        raise PolicyError(
            f"{type(module).__name__} does not show how it ranks the actions. Mask "
            "kobold_gym.from_q_values(f), where f gives a number for each action"
        )


def _q_head(module: Any) -> Any:
    if is_a(module, "QNetwork") or is_a(module, "QuantileNetwork"):
        return module
    return getattr(module, "q_net", getattr(module, "quantile_net", None))


class _Recurrent:
    """A recurrent network that keeps one LSTM state for each episode of a batch."""

    def __init__(self, network: Network, deterministic: bool, allowed: BatchFunction | None):
        self._network, self._deterministic, self._allowed = network, deterministic, allowed
        self._states: Any = None

    def reset(self, episodes: int) -> None:
        module = self._network.module
        layers, _, width = module.lstm_hidden_state_shape
        self._states = torch.zeros(2, layers, episodes, width, device=module.device)

    def __call__(self, observations: Any) -> Array:
        size = batch_length(observations)
        if self._states is None:
            self.reset(size)
        if self._states.shape[2] != size:
            raise PolicyError(
                f"this recurrent model remembers {self._states.shape[2]} episodes, but was shown "
                f"{size}: it must see every episode at every step"
            )
        mask = None if self._allowed is None else self._allowed(observations)
        logits = checked_preferences(self._network.run(self._step, observations), "logits", mask)
        return np.asarray(logits.argmax(axis=1)) if self._deterministic else softmax(logits)

    def _step(self, inputs: Any, rows: slice) -> Any:
        state = self._states[:, :, rows].contiguous()
        starts = torch.zeros(state.shape[2], device=state.device)
        actions, next_state = self._network.module.get_distribution(
            self._network.tensors(inputs), tuple(state), starts
        )
        self._states[:, :, rows] = torch.stack(next_state)
        return actions.distribution.logits.cpu().numpy()


def policy_of(network: Network, deterministic: bool, allowed: BatchFunction | None) -> Policy:
    """The best action or the action probabilities, as a function of the game's observations."""
    if network.is_recurrent:
        return _Recurrent(network, deterministic, allowed)
    n = int(network.module.action_space.n) - 1
    samples = not deterministic and network.has_probabilities

    def policy(observations: Any) -> Array:
        mask = None if allowed is None else allowed(observations)
        if mask is None and not samples:
            best = network.predictions(observations)
        else:
            numbers = network.run(lambda x, _: network.preferences(x), observations)
            numbers = checked_preferences(numbers, "this model's outputs", mask)
            if samples:
                return softmax(numbers)
            best = numbers.argmax(axis=1)
        if deterministic:
            return best
        exploration = getattr(network.learner, "exploration_rate", 0.0)  # DQN is ε-greedy
        uniform = 1 / (n + 1) if mask is None else mask / mask.sum(axis=1, keepdims=True)
        return np.asarray((1 - exploration) * one_hot(best, n) + exploration * uniform)

    return policy
