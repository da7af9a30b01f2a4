"""Whatever a user passes as a policy, as a function of a batch of observations."""

import os
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model import IsingModel
from ..observations import SPINS, View
from ..states import state_index
from ..support.arrays import Array
from .conditions import Conditions
from .functions import batch_function, default_observation, is_table, module_of, require_rows
from .masks import Masked, allowed_actions, batch_length, restrict, unmasked
from .memory import without_memory
from .outputs import NAME_THE_OUTPUT, Policy, PolicyError, as_array, checked_output, with_memory_of
from .preferences import Preferences

_FIT = "pass agent.fit(kobold_gym.Briefing(agent, game))"
_LOADERS = {
    ".npz": "numpy.load({})['table']",
    ".npy": "numpy.load({})",
    ".zip": "stable_baselines3.PPO.load({}), or the same with its own algorithm",
    ".solution": "kobold_gym.load_solution({})",
}


def is_sb3(policy: Any) -> bool:
    """Whether this is a Stable-Baselines3 algorithm or network, without importing the library."""
    return hasattr(policy, "predict") and any(
        kind.__module__.startswith("stable_baselines3.") for kind in type(policy).__mro__
    )


def _sb3_network(policy: Any) -> Any:
    """The network of a Stable-Baselines3 model, masked or not. None for any other policy."""
    policy = unmasked(policy)
    return getattr(policy, "policy", policy) if is_sb3(policy) else None


def _is_recurrent(policy: Any) -> bool:
    return hasattr(_sb3_network(policy), "lstm_actor")


def has_memory(policy: Any) -> bool:
    """Whether a policy is a recurrent model, or says with a `reset` method that it has memory."""
    inner = unmasked(policy)
    return _is_recurrent(inner) if is_sb3(inner) else hasattr(inner, "reset")


def has_probabilities(policy: Any) -> bool:
    """Whether this is a library's model whose network defines a distribution over the actions.

    `play="sample"` then gives that distribution.
    """
    return hasattr(_sb3_network(policy), "get_distribution")


def as_policy(policy: Any, model: IsingModel, conditions: Conditions) -> tuple[Policy, str]:
    """A callable for whatever the user passed as a policy, and the observation that it needs.

    The callable has a method `reset(episodes)` exactly when the policy has memory.
    """
    n = model.n_spins
    inner = unmasked(policy)
    allowed = allowed_actions(policy.mask, n) if isinstance(policy, Masked) else None
    if is_sb3(inner):
        from .stable_baselines import adapt  # it loads torch

        return adapt(inner, model, conditions, allowed)
    act = _as_function(inner, n)
    if allowed is not None:
        act = restrict(act, allowed, n)
    if conditions.play == "best":
        act = _by_likeliest_action(act, n)
    return act, conditions.observation or default_observation(inner)


def _by_likeliest_action(policy: Policy, n_spins: int) -> Policy:
    def likeliest(observations: Any) -> Array:
        size = batch_length(observations)
        return _likeliest(checked_output(policy(observations), n_spins, size))

    return with_memory_of(policy, likeliest)


def _likeliest(policy_outputs: Array) -> Array:
    if policy_outputs.ndim == 1:
        return policy_outputs
    return np.asarray(policy_outputs.argmax(axis=1))


def _as_function(policy: Any, n_spins: int) -> Policy:
    if is_table(policy):
        return batch_function(_checked_table(policy, n_spins), "the policy")
    if isinstance(policy, Preferences):
        require_rows(policy.source, "f", n_spins)
        return replace(policy, n_spins=n_spins)
    if not callable(policy):
        raise PolicyError(
            "a policy is a callable on a batch of observations, a table or a Stable-Baselines3 "
            f"model, not {type(policy).__name__}{_line_to_write(policy)}"
        )
    if isinstance(policy, type) and hasattr(policy, "fit"):
        raise PolicyError(f"this is an agent's class. With agent = {policy.__name__}(), {_FIT}")
    owner = getattr(policy, "__self__", None)
    if is_sb3(owner) and policy == getattr(owner, "predict", None):
        raise PolicyError(
            "model.predict samples its actions and returns a pair. Pass the model itself, as in "
            "kobold_gym.evaluate(game, model)"
        )
    function: Policy = policy
    if module_of(policy) is None:
        return function

    def module_on_arrays(observations: Any) -> Any:
        try:
            return function(observations)
        except (TypeError, AttributeError) as error:
            raise PolicyError(
                f"a policy is called with NumPy arrays, and this torch module failed ({error}). "
                f"For a module f, {NAME_THE_OUTPUT}"
            ) from error

    return with_memory_of(policy, module_on_arrays)


def _line_to_write(given: Any) -> str:
    """How to get a policy from something that is often mistaken for one."""
    if hasattr(given, "fit") and hasattr(given, "knows"):
        return f". This is an agent, whose fit returns a policy: {_FIT}"
    if isinstance(given, np.lib.npyio.NpzFile):
        return ". Pass the array in it, as in numpy.load(path)['table']"
    if not isinstance(given, str | os.PathLike):
        return ""
    path = os.fspath(given)
    if line := _LOADERS.get(os.path.splitext(path)[1].lower()):
        return f". Load the file first, and pass {line.format(repr(path))}"
    if re.fullmatch(r"[\w-]+", path) and not os.path.exists(path):
        return f". If that names an agent, set agent = kobold_gym.make_agent({path!r}), and {_FIT}"
    return ". Load the file first, and pass what it holds"


def _checked_table(policy: Any, n_spins: int) -> Array:
    table, size = as_array(policy, "the policy's table"), 1 << n_spins
    if table.shape not in ((size,), (size, n_spins + 1)):
        raise PolicyError(
            f"a policy's table has shape ({size},) or ({size}, {n_spins + 1}), not {table.shape}"
        )
    return table


@dataclass(frozen=True, eq=False)
class Player:
    """A policy in one Ising model: a function or a table over the states, and what it is shown."""

    model: IsingModel
    policy: Policy | Array
    view: View

    def outputs(self, spins: Array) -> Array:
        """Its checked actions or probabilities in a batch of states, read without noise."""
        if isinstance(self.policy, np.ndarray):
            output = self.policy[state_index(spins)]
        else:
            output = self.policy(self.view.show(self.model, spins))
        return checked_output(output, self.model.n_spins, len(spins))


def make_player(model: IsingModel, policy: Any, conditions: Conditions) -> Player:
    """A player from the arguments of `evaluate`."""
    if _is_recurrent(policy):
        raise PolicyError(
            "a recurrent model has memory, so it has no exact score. Simulate it with "
            "kobold_gym.estimate(game, model)"
        )
    if not is_table(policy):
        act, observation = as_policy(policy, model, conditions)
        view = conditions.view(model, observation)
        if has_memory(policy):
            act = without_memory(act, model, view)
        return Player(model, act, view)
    table = _checked_table(policy, model.n_spins)
    view = conditions.view(model, SPINS.name)
    if view.hidden:
        raise PolicyError("a table is indexed by every spin, so it cannot play with some hidden")
    if conditions.play == "best":
        table = _likeliest(checked_output(table, model.n_spins, len(table), first_state=0))
    return Player(model, table, view)
