"""Whether a policy that has a `reset` method really depends on what it was asked before."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ..model import IsingModel
from ..observations import View
from ..support.arrays import Array
from .masks import batch_length
from .outputs import Policy, PolicyError, checked_probs, draw_actions, same_outputs, warn

_HAS_MEMORY = (
    "this policy has memory: its answers depend on what it was asked before, so it has no exact "
    "score. Simulate it with kobold_gym.estimate"
)


def without_memory(policy: Policy, model: IsingModel, view: View) -> Policy:
    """The policy as a plain function. It is refused if any history changes one of its answers."""
    reset = _resetter(policy)
    n = model.n_spins
    random = np.random.default_rng(0)

    def afresh(observations: Any) -> Any:
        reset(batch_length(observations))
        return policy(observations)

    def first_probs(spins: Array) -> Array:
        return checked_probs(afresh(view.show(model, spins)), n, len(spins))

    wide = min(1024, view.batch_size(n))
    # Each is a number of episodes, their steps, and the probability of a jump to a random state.
    histories = (
        (64, 8, 0.0),  # the cheapest, which finds most memories
        (wide, 4 * n, 0.0),  # many starts, each played until it comes to rest
        (64, 32, 0.3),  # sequences of states that the game cannot give
        (8, 2048, 0.0),  # for a memory that takes long to show
    )
    for episodes, steps, jump_prob in histories:
        starts = random.choice(np.array([-1, 1], np.int8), (episodes, n))
        first_probs(starts)  # a mistake that has nothing to do with memory raises its own error
        reset(episodes)
        try:
            states, probs = _play(policy, model, view, starts, steps, jump_prob, random)
        except Exception as error:  # such as a filter that is shown what cannot happen
            raise PolicyError(_HAS_MEMORY) from error
        distinct, places = np.unique(states, axis=0, return_inverse=True)
        fresh = [first_probs(distinct[k : k + wide]) for k in range(0, len(distinct), wide)]
        if not same_outputs(np.concatenate(fresh)[places.ravel()], probs):
            raise PolicyError(_HAS_MEMORY)
    warn(
        "this policy has a reset method, which says that it has memory. No answer depended on what "
        "it was asked before, so it is scored as having none. If it has, use kobold_gym.estimate. "
        "If not, pass lambda obs: policy(obs) to skip this test"
    )
    return afresh


def _resetter(policy: Any) -> Callable[[int], object]:
    """`reset`, if it takes the number of episodes. Any other might wipe what the agent learnt."""
    try:
        inspect.signature(policy.reset).bind(1)
    except TypeError:
        return lambda episodes: None
    reset: Callable[[int], object] = policy.reset
    return reset


def _play(
    policy: Policy,
    model: IsingModel,
    view: View,
    spins: Array,
    steps: int,
    jump_prob: float,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """The states that a policy read as it played, and its action probabilities.

    Its flips always fail in the first episode, always succeed in the last, and do both in between.
    With probability `jump_prob`, a step leads to a random state, as no step of the game can.
    """
    size, n = spins.shape
    success = np.linspace(0, 1, size)
    states, probs = [], []
    for _ in range(steps):
        states.append(view.misread(spins, random))
        probs.append(checked_probs(policy(view.show(model, states[-1].copy())), n, size))
        tried = draw_actions(probs[-1], random)[:, None] == np.arange(n)
        flips = tried & (random.random(size) < success)[:, None]
        flips ^= (random.random((size, 1)) < jump_prob) & (random.random((size, n)) < 0.5)
        spins = np.where(flips, -spins, spins)
    return np.concatenate(states), np.concatenate(probs)
