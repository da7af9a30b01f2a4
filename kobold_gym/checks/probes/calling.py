"""Calling a user's policy or critic, whether it takes NumPy arrays or torch tensors."""

import inspect
import sys
from types import MethodType
from typing import Any

import numpy as np

from ...policies.functions import batch_function, is_module, is_table
from ...policies.outputs import PolicyError, as_array
from ...support.arrays import Array
from .envs import N_STATES

# What torch raises when it is given an array, and NumPy code when it is given a tensor.
_WRONG_TYPE_ERRORS = (TypeError, AttributeError)


def output_of(source: Any, name: str, obs: Array, actions: Array | None = None) -> Array:
    """What a table or a function gives for `obs`, and for `actions` if it takes those too.

    A torch module or its method is tried with tensors first, and anything else with arrays. The
    other kind is tried next, because a lambda or an agent's method may hide a module.
    """
    if is_table(source):
        table = as_array(source, name)
        if table.shape[:1] != (N_STATES,):
            raise PolicyError(
                f"as a table, {name} needs a row for each of the {N_STATES} states, not shape "
                f"{table.shape}"
            )
        return np.asarray(table[obs.argmax(axis=-1)])
    batch_function(source, name)  # refuses what cannot be called
    module = source if is_module(source) else getattr(source, "__self__", None)

    def call(obs: Any, actions: Any) -> Any:
        if actions is None:
            return _numbers(source(obs))
        q_values = source(obs, actions)
        return q_values[0] if isinstance(q_values, tuple) else q_values  # twins share one target

    def with_arrays(obs: Array) -> Any:
        return call(obs, actions)

    def with_tensors(_owner: Any, obs: Any) -> Any:
        obs = sys.modules["torch"].as_tensor(obs)
        return call(obs, None if actions is None else obs.new_tensor(actions))

    if is_module(module):
        # As a method of the module, it is called in evaluation mode and on the module's device.
        first: Any = MethodType(with_tensors, module)
        second: Any = with_arrays
    else:
        first, second = with_arrays, MethodType(with_tensors, source)
    try:
        return batch_function(first, name)(obs.copy())
    except _WRONG_TYPE_ERRORS as error:
        if "torch" not in sys.modules:
            raise
        try:
            return batch_function(second, name)(obs.copy())
        except _WRONG_TYPE_ERRORS as second_error:
            error.add_note(f"With the other of arrays and tensors, {name} raised {second_error!r}.")
            raise error from None


def takes_actions(critic: Any) -> bool:
    """Whether a critic needs a second argument, as Q(obs, actions) does."""
    if not callable(critic):
        return False
    try:
        signature = inspect.signature(critic.forward if is_module(critic) else critic)
    except ValueError:  # a compiled function may have none
        return False
    try:
        signature.bind("obs")
    except TypeError:
        return True
    return False


def _numbers(output: Any) -> Any:
    """A torch distribution as its probabilities or its mean. Anything else stays as it is."""
    if isinstance(output, tuple) and len(output) == 2 and output[1] is None:
        output = output[0]
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(output, torch.distributions.Distribution):
        return output
    if isinstance(output, torch.distributions.Categorical | torch.distributions.OneHotCategorical):
        return output.probs
    try:
        return output.mean
    except NotImplementedError:  # such as a Gaussian that is squashed by a tanh
        return output.sample()
