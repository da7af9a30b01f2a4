"""The game from its definition, in the slowest and plainest way, to hold the package against."""

import itertools
import subprocess
import sys
import textwrap

import numpy as np
from hypothesis import strategies as st
from scipy.special import expit

import kobold_gym as kg


def all_spins(n):
    return np.array(list(itertools.product([1, -1], repeat=n)))[:, ::-1]


def energies(model):
    spins = all_spins(model.n_spins)
    pairs = sum(J * spins[:, i] * spins[:, j] for i, j, J in zip(*model.pairs(), strict=True))
    return pairs + spins @ model.fields + model.offset


def moves(game):
    """For each state and action, waiting included: the target, the change and its acceptance."""
    n, energy = game.n_spins, energies(game.model)
    targets = np.arange(2**n)[:, None] ^ np.append(2 ** np.arange(n), 0)
    changes = energy[targets] - energy[:, None]
    changes[np.abs(changes) <= 1e-13 * np.abs(energy).max()] = 0.0
    with np.errstate(all="ignore"):
        exponents = np.where(changes == 0, 0.0, -changes / game.temperature)
        glauber = game.acceptance == "glauber"
        return targets, changes, expit(exponents) if glauber else np.minimum(1, np.exp(exponents))


def value_iteration(game):
    """`Q*`, with every refused flip as a step of its own."""
    targets, changes, accepted = moves(game)
    values = np.zeros(len(targets))
    while True:
        stay = (1 - accepted) * game.gamma * values[:, None]
        q = accepted * (game.gamma * values[targets] - changes) + stay
        if np.abs(q.max(axis=1) - values).max() <= 1e-14 * max(1, values.max()):
            return q
        values = q.max(axis=1)


def chain_of(game, policy):
    """The transition matrix and expected rewards of a table of actions or of probabilities."""
    targets, changes, accepted = moves(game)
    chances = np.eye(game.n_spins + 1)[policy] if np.ndim(policy) == 1 else policy
    transitions = np.diag((chances * (1 - accepted)).sum(axis=1))
    np.add.at(transitions, (np.arange(len(targets))[:, None], targets), chances * accepted)
    return transitions, -(chances * accepted * changes).sum(axis=1)


def policy_values(game, policy):
    transitions, rewards = chain_of(game, policy)
    return np.linalg.solve(np.eye(len(rewards)) - game.gamma * transitions, rewards)


def occupancy_of(game, table, start=None):
    transitions = chain_of(game, table)[0]
    start = np.full(len(table), 1 / len(table)) if start is None else start
    return (1 - game.gamma) * np.linalg.solve(
        np.eye(len(table)) - game.gamma * transitions.T, start
    )


def q_of(game, values):
    targets, changes, accepted = moves(game)
    stay = (1 - accepted) * game.gamma * values[:, None]
    return accepted * (game.gamma * values[targets] - changes) + stay


def limit_values(game, policy):
    """`E − lim ⟨E_t⟩`, by squaring the transition matrix."""
    transitions = (chain_of(game, policy)[0] + np.eye(2**game.n_spins)) / 2
    for _ in range(200):
        transitions = transitions @ transitions
        transitions /= transitions.sum(axis=1, keepdims=True)
    return energies(game.model) - transitions @ energies(game.model)


def resting_places(actions, n):
    """Where each state's arrows end. It fails if the policy has a cycle."""
    ends = np.arange(2**n) ^ np.where(actions < n, 1 << actions, 0)
    for _ in range(n):
        ends = ends[ends]
    assert (actions[ends] == n).all(), "the policy has a cycle"
    return ends


def random_model(n, seed, fields=True, whole=False):
    """Whole-number couplings give many ties and level moves; real ones give none."""
    random = np.random.default_rng(seed)
    draw = (lambda size: random.integers(-1, 2, size)) if whole else random.standard_normal
    return kg.IsingModel(np.triu(draw((n, n)), 1), draw(n) * fields, random.normal())


def random_actions(game, seed):
    """Mostly cycles: it seldom waits."""
    return np.random.default_rng(seed).integers(0, game.n_spins + 1, 2**game.n_spins)


def random_chances(game, seed):
    """Sparse, with some states at rest, so that there are many closed classes."""
    random, shape = np.random.default_rng(seed), (2**game.n_spins, game.n_spins + 1)
    weights = random.random(shape) * (random.random(shape) < 0.4)
    weights[:, -1] += 0.01
    return weights / weights.sum(axis=1, keepdims=True)


def games(gammas=(0.0, 0.3, 0.8, 0.95), temperatures=(0.0, 0.004, 0.5, 1.0, 30.0), most=7):
    models = st.builds(
        random_model, st.integers(1, most), st.integers(0, 10**6), st.booleans(), st.booleans()
    )
    rules = st.sampled_from(["glauber", "metropolis"])
    return st.builds(kg.Game, models, st.sampled_from(temperatures), st.sampled_from(gammas), rules)


def policy_of(name, game, **settings):
    agent = kg.make_agent(name, **settings)
    return agent.fit(kg.Briefing(agent, game))


def python(code, **options):
    """Run code in a fresh interpreter and return what it printed."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


KOBOLD = [sys.executable, "-m", "kobold_gym.baselines.cli"]


def kobold(*arguments, **options):
    command = [*KOBOLD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=500, **options)
