"""Whatever a user passes as a policy, as a function of a batch of observations."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..model import IsingModel
from ..observations import View
from ..states import state_index
from ..support.arrays import Array
from .answers import Policy, PolicyError, checked_answer


def is_sb3(policy: Any) -> bool:
    """Whether this is a Stable-Baselines3 algorithm or network, without importing the library."""
    return any(kind.__module__.startswith("stable_baselines3.") for kind in type(policy).__mro__)


def as_policy(
    policy: Any, model: IsingModel, observation: str | None, deterministic: bool
) -> tuple[Policy, str]:
    """A callable for whatever the user passed as a policy, and the observation that it needs."""
    if is_sb3(policy):
        from .stable_baselines import adapt  # it loads torch

        return adapt(policy, model, observation, deterministic)
    if not callable(policy):
        raise PolicyError(
            "a policy is a callable on a batch of observations or a Stable-Baselines3 model, "
            f"not {type(policy).__name__}"
        )
    return policy, observation or str(getattr(policy, "observation", "spins"))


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
    if not isinstance(policy, np.ndarray | list | tuple):
        act, observation = as_policy(policy, model, observation, deterministic)
        return Player(model, act, View.checked(model, observation, noise, hidden))
    table, view = np.asarray(policy), View.checked(model, "spins", noise, hidden)
    n, size = model.n_spins, 1 << model.n_spins
    if table.shape not in ((size,), (size, n + 1)):
        raise PolicyError(
            f"a policy's table has shape ({size},) or ({size}, {n + 1}), not {table.shape}"
        )
    if view.hidden:
        raise PolicyError("a table is indexed by every spin, so it cannot play with some hidden")
    return Player(model, table, view)
