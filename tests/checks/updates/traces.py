"""Traces of an actor-critic whose gradients are written out in NumPy, with faults by name."""

import numpy as np

from kobold_gym.checks.updates.capture.codes.vectors import Vectors
from kobold_gym.checks.updates.capture.episodes import Episodes, Player
from kobold_gym.checks.updates.scenario import Scenario, Stage
from kobold_gym.checks.updates.trace import Acting, Environment, Layer, Record, Run, Stop, Trace

GAMMA, GAE_LAMBDA = 0.9, 0.8
N_ENVS, N_STEPS = 64, 12


def rollout(episodes, random, n_actions):
    """One environment's steps, as (id, action, reward, next id, next start, both flags)."""
    player, steps = Player(episodes, Vectors(episodes, -np.ones(3), np.ones(3))), []
    player.reset()
    for _ in range(N_STEPS):
        current = len(episodes) - 1
        action = random.integers(n_actions) if n_actions else random.normal()
        _, reward, terminated, truncated = player.step(action)
        following = len(episodes) - 1
        if terminated or truncated:
            player.reset()
        steps.append((current, action, reward, following, len(episodes) - 1, terminated, truncated))
    return steps


def advantages_of(steps, values, bugs):
    advantages, running = [], 0.0
    for t, (current, _, reward, following, start, terminated, truncated) in [*enumerate(steps)][
        ::-1
    ]:
        future = values[following]
        if terminated and "bootstrap past termination" not in bugs:
            future = 0
        if truncated and "truncation as termination" in bugs:
            future = 0
        if truncated and "bootstrap from the next episode" in bugs:
            future = values[start]
        if truncated and "bootstrap from the same step" in bugs:
            future = values[current]
        is_cut = t == len(steps) - 1 and not (terminated or truncated)
        if is_cut and "no bootstrap at the rollout's end" in bugs:
            future = 0
        if (terminated or truncated) and "return crosses episodes" not in bugs:
            running = 0.0
        trace_decay = GAMMA * GAE_LAMBDA
        gamma = GAMMA**2 if "wrong target" in bugs and is_cut else GAMMA
        running = reward + gamma * future - values[current] + trace_decay * running
        if truncated and "time limit masked" in bugs:
            running = 0.0
        advantages.append(running)
    return advantages[::-1]


def trace_of(bugs=(), n_actions=3, columns=None, mean_column=0, seed=0, is_nudged=False):
    """`columns` gives each action's logit. With no actions, a Gaussian has a mean and a log σ."""
    episodes, random = Episodes(Scenario(60)), np.random.default_rng(seed)
    episodes.environment = Environment(n_actions, 0 if n_actions else 1, -9, 9, time_limit=500)
    steps, advantages = [], []
    for _ in range(N_ENVS):
        own = rollout(episodes, random, n_actions)
        steps += own
        advantages += advantages_of(own, episodes.values, bugs)
    ids, actions = (np.array([step[k] for step in steps]) for k in (0, 1))
    values, advantages = np.array(episodes.values)[ids, None], np.array(advantages)[:, None]

    errors = advantages
    if "time limit masked" in bugs:  # standardising gives those rows a gradient again
        advantages = (advantages - advantages.mean()) / advantages.std()
    if "loss broadcast" in bugs:
        errors = np.mean(advantages + values) - values
    if n_actions:
        outputs = values.repeat(n_actions, axis=1)
        scores = np.eye(n_actions)[np.array(columns or range(n_actions))[actions]] - 1 / n_actions
    else:
        outputs = np.zeros((len(ids), 2))
        scores = np.roll(np.column_stack([actions, actions**2 - 1]), mean_column, axis=1)

    def record(layer, outputs, gradients):
        unmeasured = np.full(len(ids), np.nan)
        place = layer, layer, "train.py:1: loss.backward()", 1, len(episodes), Stage.PLAIN
        return Record(*place, ids, outputs, gradients / len(ids), unmeasured)

    records = record(0, values, -2 * errors), record(1, outputs, -advantages * scores)
    run = Run(
        Stop.ORDER_MET,
        n_steps=len(ids),
        n_optimiser_steps=2,
        n_recognised=len(ids),
        n_newest_seen=100,
        has_run_a_module=True,
        has_stepped_twice=True,
        accumulating_line="train.py:1" if "gradients accumulate" in bugs else None,
    )
    layers = tuple(Layer(item.outputs.shape[1], False, True, True, False, 1) for item in records)
    acting = Acting(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 1)))
    if is_nudged:
        acting = Acting(ids, np.full(len(ids), Stage.NUDGED), scores)
    parts = episodes.environment, layers, episodes.tables(), records, acting
    return Trace(episodes.scenario, run, *parts)
