"""A model of Stable-Baselines3 or sb3-contrib as a policy."""

from typing import Any

import numpy as np

from ..model import IsingModel
from .conditions import Conditions
from .functions import BatchFunction
from .outputs import Policy, PolicyError, warn
from .sb3_inputs import network_of, warn_of_a_clearer_view
from .sb3_network import Network, is_a, policy_of


def adapt(
    learner: Any, model: IsingModel, conditions: Conditions, allowed: BatchFunction | None
) -> tuple[Policy, str]:
    """The best action or the action probabilities of an algorithm or of its policy network."""
    n, deterministic = model.n_spins, not conditions.samples
    network, observation = network_of(learner, n, deterministic, allowed)
    if conditions.observation not in (None, observation):
        raise PolicyError(
            f"this model sees {observation!r} observations, not {conditions.observation!r}"
        )
    if allowed is None and is_a(network.module, "MaskableActorCriticPolicy"):
        raise PolicyError(
            "MaskablePPO plays with an action mask, which the model does not hold. Pass "
            "kobold_gym.with_mask(model, mask), where mask maps a batch of observations to "
            f"booleans of shape (B, {n + 1}), or is None if the model plays without one"
        )
    view = conditions.view(model, observation)
    warn_of_a_clearer_view(learner, network.stack, view, n)
    bypasses_predict = network.is_recurrent or allowed or not deterministic
    if bypasses_predict and _has_its_own_predict(learner, network.module):
        spins = np.random.default_rng(0).choice([-1, 1], (min(1024, view.batch_size(n)), n))
        _require_the_networks_choice(network, view.show(model, spins))
    return policy_of(network, deterministic, allowed), observation


def _has_its_own_predict(learner: Any, module: Any) -> bool:
    """Whether the user's code stands between the network's outputs and the model's actions."""
    for method in (learner.predict, module.predict, getattr(module, "_predict", module.predict)):
        source = getattr(method, "__module__", None) or ""
        if not source.startswith(("stable_baselines3.", "sb3_contrib.")):
            return True
    return False


def _require_the_networks_choice(network: Network, obs: Any) -> None:
    """Probabilities, masks and memory are read from the network, and so bypass `predict`."""
    if network.is_recurrent:
        best = policy_of(network, True, None)(obs)
    else:
        best = network.run(lambda x, _: network.preferences(x), obs).argmax(axis=1)
    advice = "Pass a function that returns its actions, or their probabilities if it samples"
    if not np.array_equal(network.predictions(obs), best):
        raise PolicyError(f"this model has its own predict, which overrules its network. {advice}")
    warn(
        "this model has its own predict, but sampling, masks and memory are scored from its "
        f"network alone. That is wrong if predict treats them differently. {advice}"
    )
