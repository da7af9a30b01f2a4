"""A torch module, a function or a table over the states, as a function from arrays to an array."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from ..observations import INDEX, SPINS
from ..states import state_index
from ..support.arrays import Array
from .outputs import PolicyError, as_array

BatchFunction = Callable[[Any], Array]
# What torch raises when it is given an array, and NumPy code when it is given a tensor.
_WRONG_TYPE_ERRORS = TypeError, AttributeError


def is_table(source: Any) -> bool:
    """Whether this is an array, a tensor or a sequence, and so is read by state index."""
    torch = sys.modules.get("torch")  # whoever holds a tensor has imported it
    is_tensor = torch is not None and isinstance(source, torch.Tensor)
    return is_tensor or isinstance(source, np.ndarray | list | tuple)


def module_of(source: Any) -> Any:
    """The torch module that `source` is, or is a method of. None if there is none."""
    torch, owner = sys.modules.get("torch"), getattr(source, "__self__", source)
    return owner if torch is not None and isinstance(owner, torch.nn.Module) else None


def takes_actions(critic: Any) -> bool:
    """Whether a critic needs a second argument, as Q(obs, actions) does."""
    try:
        inspect.signature(critic.forward if module_of(critic) is critic else critic).bind("obs")
    except ValueError:  # a compiled function may have no signature
        return False
    except TypeError:
        return callable(critic)
    return False


def default_observation(source: Any) -> str:
    """The observation that `source` is shown when the user names none."""
    return INDEX.name if is_table(source) else str(getattr(source, "observation", SPINS.name))


def require_rows(source: Any, name: str, n_spins: int) -> None:
    """Refuse a table that does not have one row for each state of the game."""
    if is_table(source) and len(source) != 1 << n_spins:
        raise PolicyError(f"{name} is a table of {len(source):,} rows, not of 2^{n_spins} states")


def batch_function(source: Any, name: str) -> BatchFunction:
    """`source` as a function of a batch of observations. Messages call it `name`.

    A torch module, or a method of one, is given tensors. Any other function is given NumPy arrays.
    """
    if is_table(source):
        return _lookup(as_array(source, name), name)
    _require_callable(source, name)
    as_tensors = module_of(source) is not None
    return lambda observations: _one_array(_call(source, [observations], as_tensors), name)


def output_of(source: Any, name: str, *batches: Array) -> Array:
    """What a function gives for these batches, whether it takes arrays or tensors.

    It first gets what `batch_function` would give it, and then the other kind, because a lambda or
    an agent's method may hide a module. It may return a distribution, or twin critics' values.
    """

    def attempt(as_tensors: bool) -> Array:
        output = _call(source, [batch.copy() for batch in batches], as_tensors)
        if len(batches) > 1 and isinstance(output, tuple):  # twins share one target
            output = output[0]
        return _one_array(_without_distribution(output), name)

    _require_callable(source, name)
    is_torch = module_of(source) is not None
    try:
        return attempt(is_torch)
    except _WRONG_TYPE_ERRORS as error:
        if "torch" not in sys.modules:
            raise
        try:
            return attempt(not is_torch)
        except _WRONG_TYPE_ERRORS as second_error:
            error.add_note(f"With the other of arrays and tensors, {name} raised {second_error!r}.")
            raise error from None


@contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """Switch off gradients and any module's training mode, and then give each layer its mode."""
    torch = sys.modules.get("torch")
    modes = [] if module is None else [(layer, layer.training) for layer in module.modules()]
    for layer, _ in modes:  # `eval` calls `train`, which many agents replace with their update
        layer.training = False
    try:
        with torch.no_grad() if torch else nullcontext():
            yield
    finally:
        for layer, training in modes:
            layer.training = training


def _require_callable(source: Any, name: str) -> None:
    if not callable(source):
        raise PolicyError(
            f"{name} must be a torch module, a function of a batch of observations or a table "
            f"over the states, not {type(source).__name__}"
        )


def _call(source: Any, batches: list[Any], as_tensors: bool) -> Any:
    module = module_of(source)
    with evaluating(module):
        output = source(*(_tensors(batch, module) if as_tensors else batch for batch in batches))
    if isinstance(output, tuple) and len(output) == 2 and output[1] is None:
        return output[0]  # Tianshou's networks also return a recurrent state, here none
    return output


def _tensors(batch: Any, module: Any) -> Any:
    """A copy of a batch, which a module may change, on its device and in its precision."""
    import torch

    if isinstance(batch, dict):
        return {key: _tensors(part, module) for key, part in batch.items()}
    weights = [] if module is None else [*module.parameters(), *module.buffers()]
    floats = next((part.dtype for part in weights if part.is_floating_point()), torch.float32)
    tensor = torch.from_numpy(np.array(batch, order="C"))
    is_index = tensor.ndim == 1 and not tensor.is_floating_point()
    return tensor.to(weights[0].device if weights else "cpu", torch.int64 if is_index else floats)


def _one_array(output: Any, name: str) -> Array:
    if isinstance(output, tuple) and any(np.ndim(part) == 2 for part in output):
        raise PolicyError(
            f"{name} returned {len(output)} things. Pass the part of the network that gives "
            "one array, or a function such as lambda obs: net(torch.as_tensor(obs))[0]"
        )
    return as_array(output, name)


def _without_distribution(output: Any) -> Any:
    """A torch distribution as its probabilities or its mean. Anything else stays as it is."""
    torch = sys.modules.get("torch")
    if torch is None or not isinstance(output, torch.distributions.Distribution):
        return output
    if isinstance(output, torch.distributions.Categorical | torch.distributions.OneHotCategorical):
        return output.probs
    try:
        return output.mean
    except NotImplementedError:  # such as a Gaussian that is squashed by a tanh
        return output.sample()


def _lookup(table: Array, name: str) -> BatchFunction:
    size = len(table) if table.ndim else 0
    n = size.bit_length() - 1
    if n < 1 or size != 1 << n:
        raise PolicyError(
            f"as a table, {name} needs one row for each of the 2^N states, not shape {table.shape}"
        )

    def rows(observations: Any) -> Array:
        obs = np.asarray(observations["spins"] if isinstance(observations, dict) else observations)
        if obs.ndim == 2 and obs.shape[1] in (n, 2 * n):
            if not obs[:, :n].all():
                raise PolicyError(f"{name} is indexed by every spin, so none may be hidden")
            obs = np.asarray(state_index(obs[:, :n]))
        if obs.ndim != 1 or obs.dtype.kind not in "iu" or ((obs < 0) | (obs >= size)).any():
            raise PolicyError(f"{name} is a table for {n} spins, and these states are not its own")
        return np.asarray(table[obs])

    return rows
