"""A Stable-Baselines3 model as a policy."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces

from ..model import IsingModel
from .answers import Policy, PolicyError, one_hot

_WRAP = "Pass a function that builds its observation and calls it"


def _holds_spins(space: Any, n_spins: int, width: int) -> bool:
    """Whether this is a box of `width` numbers whose first ones are bounded as spins are."""
    if not isinstance(space, spaces.Box) or space.shape != (width,):
        return False
    return bool((space.low[:n_spins] == -1).all() and (space.high[:n_spins] == 1).all())


def observation_of(learner: Any, n_spins: int) -> str:
    """The observation mode that a model was built for."""
    space = learner.observation_space
    if learner.action_space != spaces.Discrete(n_spins + 1):
        raise PolicyError(
            f"this model's action space is {learner.action_space}, but a game of {n_spins} spins "
            f"has {n_spins + 1} actions"
        )
    is_graph = isinstance(space, spaces.Dict) and set(space) == {"spins", "couplings", "fields"}
    if is_graph and _holds_spins(space["spins"], n_spins, n_spins):
        return "graph"
    if isinstance(space, spaces.Discrete) and space.n == 2**n_spins:
        return "index"
    if _holds_spins(space, n_spins, n_spins):
        return "spins"
    if _holds_spins(space, n_spins, 2 * n_spins) and (space.high != 1).any():  # not two frames
        return "gains"
    raise PolicyError(
        f"this model sees {space}, which is none of the environment's observations. {_WRAP}"
    )


def _require_raw_spins(learner: Any, n_spins: int) -> None:
    """A saved model forgets its `VecNormalize`, but remembers the last thing that it saw."""
    last = getattr(learner, "_last_obs", None)
    spins = last["spins"] if isinstance(last, dict) else last
    if spins is not None and not np.isin(spins[..., :n_spins], (-1, 0, 1)).all():
        raise PolicyError(
            "this model was trained on altered observations. If VecNormalize altered them, load "
            f"the model with env=VecNormalize.load(...). Otherwise: {_WRAP}"
        )


def adapt(
    learner: Any, model: IsingModel, observation: str | None, deterministic: bool
) -> tuple[Policy, str]:
    """The best action or the action probabilities of an algorithm or of its policy network."""
    trained_on = observation_of(learner, model.n_spins)
    if observation not in (None, trained_on):
        raise PolicyError(f"this model sees {trained_on!r} observations, not {observation!r}")
    network = getattr(learner, "policy", learner)
    if hasattr(network, "lstm_actor"):
        raise PolicyError("a recurrent model has memory: wrap it in a policy for estimate")
    normaliser = getattr(learner, "get_vec_normalize_env", lambda: None)()
    n = model.n_spins
    if normaliser is None and trained_on != "index":
        _require_raw_spins(learner, n)

    def policy(observations: Any) -> Any:
        if normaliser is not None:
            observations = normaliser.normalize_obs(observations)
        if not deterministic and hasattr(network, "get_distribution"):
            network.set_training_mode(False)
            with torch.no_grad():
                choice = network.get_distribution(network.obs_to_tensor(observations)[0])
                return choice.distribution.logits.double().softmax(-1).cpu().numpy()
        best = network.predict(observations, deterministic=True)[0]
        if deterministic:
            return best
        exploration = getattr(learner, "exploration_rate", 0.0)  # DQN is ε-greedy
        return (1 - exploration) * one_hot(best, n) + exploration / (n + 1)

    def checked(observations: Any) -> Any:
        # argmax would turn a diverged network's NaN into action 0.
        if not all(torch.isfinite(weights).all() for weights in network.parameters()):
            raise PolicyError("this model's weights hold NaN or infinity")
        if trained_on != "index":
            return policy(observations)
        size = max(1, (1 << 22) >> n)  # the library makes each index a vector of 2^N numbers
        starts = range(0, len(observations), size)
        return np.concatenate([policy(observations[k : k + size]) for k in starts])

    return checked, trained_on
