"""Whatever a user passes as a policy, as a function of a batch of observations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import IsingModel
from ..observations import View
from ..states import state_index
from ..support.arrays import Array
from .answers import NAME_THE_OUTPUT, Policy, PolicyError, as_array, checked_answer
from .functions import batch_function, default_observation, is_module, is_table, require_rows
from .masks import Masked, allowed_actions, restrict, unmasked
from .preferences import Preferences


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

    `deterministic=False` then gives that distribution.
    """
    return hasattr(_sb3_network(policy), "get_distribution")


def as_policy(
    policy: Any, model: IsingModel, observation: str | None, deterministic: bool
) -> tuple[Policy, str]:
    """A callable for whatever the user passed as a policy, and the observation that it needs.

    The callable has a method `reset(episodes)` exactly when the policy has memory.
    """
    n, inner = model.n_spins, unmasked(policy)
    allowed = allowed_actions(policy.mask, n) if isinstance(policy, Masked) else None
    if is_sb3(inner):
        from .stable_baselines import adapt  # it loads torch

        return adapt(inner, model, observation, deterministic, allowed)
    act = _as_function(inner, n)
    observation = observation or default_observation(inner)
    return act if allowed is None else restrict(act, allowed, n), observation


def _as_function(policy: Any, n_spins: int) -> Policy:
    if is_table(policy):
        return batch_function(_checked_table(policy, n_spins), "the policy")
    if isinstance(policy, Preferences):
        require_rows(policy.source, "f", n_spins)
        return replace(policy, n_spins=n_spins)
    if not callable(policy):
        raise PolicyError(
            "a policy is a callable on a batch of observations or a Stable-Baselines3 model, "
            f"not {type(policy).__name__}"
        )
    owner = getattr(policy, "__self__", None)
    if is_sb3(owner) and policy == getattr(owner, "predict", None):
        raise PolicyError(
            "model.predict samples its actions and returns a pair. Pass the model itself, as in "
            "kobold_gym.evaluate(game, model)"
        )
    function: Policy = policy
    if not is_module(policy) and not is_module(owner):
        return function

    def module_on_arrays(observations: Any) -> Any:
        try:
            return function(observations)
        except (TypeError, AttributeError) as error:
            raise PolicyError(
                f"a policy is called with NumPy arrays, and this torch module failed ({error}). "
                f"For a module f, {NAME_THE_OUTPUT}"
            ) from error

    if hasattr(policy, "reset"):
        module_on_arrays.reset = policy.reset  # type: ignore[attr-defined]
    return module_on_arrays


def _checked_table(policy: Any, n_spins: int) -> Array:
    table, size = as_array(policy, "the policy's table"), 1 << n_spins
    if table.shape not in ((size,), (size, n_spins + 1)):
        raise PolicyError(
            f"a policy's table has shape ({size},) or ({size}, {n_spins + 1}), not {table.shape}"
        )
    return table


@dataclass(frozen=True, eq=False)
class Player:
    """A policy in one model: a function or a table over the states, and what it is shown."""

    model: IsingModel
    policy: Policy | Array
    view: View

    def answers(self, spins: Array) -> Array:
        """Its checked actions or probabilities in a batch of states, read without noise."""
        if isinstance(self.policy, np.ndarray):
            answer = self.policy[state_index(spins)]
        else:
            answer = self.policy(self.view.show(self.model, spins))
        return checked_answer(answer, self.model.n_spins, len(spins))


def make_player(
    model: IsingModel,
    policy: Any,
    observation: str | None = None,
    deterministic: bool = True,
    noise: ArrayLike = 0.0,
    hidden: Iterable[int] = (),
) -> Player:
    """A player from the arguments of `evaluate`."""
    if _is_recurrent(policy):
        raise PolicyError(
            "a recurrent model has memory, so it has no exact score. Simulate it with "
            "kobold_gym.estimate(game, model)"
        )
    if has_memory(policy):
        raise PolicyError(
            "this policy has a reset method, which says that it has memory, so it has no exact "
            "score. Simulate it with kobold_gym.estimate, or, if it has no memory, pass "
            "lambda seen: policy(seen)"
        )
    if not is_table(policy):
        act, observation = as_policy(policy, model, observation, deterministic)
        return Player(model, act, View.checked(model, observation, noise, hidden))
    table = _checked_table(policy, model.n_spins)
    view = View.checked(model, "spins", noise, hidden)
    if view.hidden:
        raise PolicyError("a table is indexed by every spin, so it cannot play with some hidden")
    return Player(model, table, view)
