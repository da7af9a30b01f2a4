"""Groups of sampled episodes, as a learner's loss takes them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..envs.batch import KoboldVectorEnv
from ..envs.notices import unannounced
from ..policies.outputs import draw_actions
from ..states import state_spins
from ..support.arrays import Array, Floats, map_parts
from .actors import Actor

# Several batches are played together, up to this many steps, as that is faster.
_STEPS_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Rollout:
    """One batch of episodes, which `gradient_error` hands to your loss.

    The first three axes of each tensor are the group, the episode in that group, and the step. A
    group's episodes share their start. Every episode lasts `horizon` steps.

    Attributes:
        observations: Shape `(groups, group_size, horizon + 1, N)` for spins. It ends with the
            observation after the last step. For `graph` it is a dict of such tensors.
        actions: Shape `(groups, group_size, horizon)`.
        rewards: The same shape. They are not discounted.
        log_probs: The same shape: the log probability of each action that was taken. It carries
            the gradient.
        logits: Shape `(groups, group_size, horizon, N + 1)`, with the gradient too.
    """

    observations: Any
    actions: Tensor
    rewards: Tensor
    log_probs: Tensor
    logits: Tensor


def rollouts(
    actor: Actor, probs: Floats, weights: Floats | None, shape: tuple[int, int, int], seed: int
) -> Iterator[Rollout]:
    """Independent rollouts without end, of shape `(groups, group_size, horizon)`.

    `probs` are the actor's action probabilities in every state, and `weights` those of the starts.
    """
    groups, group_size, horizon = shape
    batches = max(1, _STEPS_AT_ONCE // (groups * group_size * horizon))
    with unannounced():
        envs = KoboldVectorEnv(
            batches * groups * group_size, -1, game=actor.game, observation="index"
        )
    envs.reset(seed=seed)
    random = np.random.default_rng([seed, 1])  # apart from the environment's own stream
    while True:
        starts = random.choice(len(probs), batches * groups, p=weights).repeat(group_size)
        played = _play(envs, probs, starts, horizon, random)
        by_batch = batches, groups, group_size, -1
        states, actions, rewards = (part.reshape(by_batch) for part in played)
        for batch in range(batches):
            yield _rollout(actor, states[batch], actions[batch], rewards[batch])


def _play(
    envs: KoboldVectorEnv, probs: Floats, starts: Array, horizon: int, random: np.random.Generator
) -> tuple[Array, Array, Floats]:
    """The state indices, actions and rewards, with a row for each episode."""
    states = np.empty((len(starts), horizon + 1), np.int64)
    actions = np.empty((len(starts), horizon), np.int64)
    rewards = np.empty((len(starts), horizon))
    states[:, 0], _ = envs.reset(options={"spins": state_spins(starts, envs.game.n_spins)})
    for step in range(horizon):
        actions[:, step] = draw_actions(probs[states[:, step]], random)
        states[:, step + 1], rewards[:, step], *_ = envs.step(actions[:, step])
    return states, actions, rewards


def _rollout(actor: Actor, states: Array, actions: Array, rewards: Floats) -> Rollout:
    obs = map_parts(lambda part: part.unflatten(0, states.shape), actor.observe(states.ravel()))
    # The network gets observations of its own, since it may change them in place.
    logits = actor.logits(actor.observe(states[..., :-1].ravel()), actions.size)
    logits = logits.reshape(*actions.shape, -1)
    taken = actor.tensor(actions)
    log_probs = logits.log_softmax(-1).gather(-1, taken[..., None])[..., 0]
    return Rollout(obs, taken, actor.tensor(rewards), log_probs, logits)
