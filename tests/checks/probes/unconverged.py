"""Correct learners that are stopped early, as exact expected updates on scripted episodes."""

import numpy as np


def draw_learner(random):
    """Settings of every usual kind, most of them too slow to converge."""

    def either(usual, other):
        return other if random.random() < 0.3 else usual

    return {
        "rounds": int(np.exp(random.uniform(0, 4.5))),
        "rate": either(np.exp(random.uniform(-4, 0)), 1.0),
        "trace": random.choice([0, 0, 0.2, 0.5, 0.8, 0.95, 1]),
        "horizon": either(20, random.integers(1, 7)),
        "target_rate": either(1.0, np.exp(random.uniform(-5, 0))),
        "target_period": either(1, random.integers(1, 40)),
        "largest_error": either(np.inf, random.choice([0.2, 1])),
        "start": either(0.0, random.choice([-1, 1, 5])),
        "spread": either(0.0, 0.3),
        "bonus": either(0.0, random.uniform(0, 0.7)),
        "noise": random.choice([0, 0, 0.01, 0.03, 0.1, 0.2]),
    }


def values_after(episodes, gamma, learner, random):
    """The critic after `rounds` steps toward its mean targets: λ-returns of at most n steps."""
    size = 1 + max(max(episode.states) for episode in episodes)
    paid, weights, visits = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    for episode in episodes:
        states = (*episode.states, episode.last)
        for t, state in enumerate(episode.states):
            visits[state] += 1
            weight, stop = 1.0, min(len(episode.states), t + learner["horizon"])
            for k in range(t, stop):
                paid[state] += weight * (episode.rewards[k] + learner["bonus"])
                goes_on = episode.truncated or k + 1 < len(episode.states)
                trace = learner["trace"] if k + 1 < stop else 0
                weights[state, states[k + 1]] += weight * gamma * (1 - trace) * goes_on
                weight *= gamma * trace
    values = target = learner["start"] + learner["spread"] * random.normal(size=size)
    for done in range(1, learner["rounds"] + 1):
        errors = (paid + weights @ target) / visits - values
        values = values + learner["rate"] * errors.clip(
            -learner["largest_error"], learner["largest_error"]
        )
        if done % learner["target_period"] == 0:
            target = target + learner["target_rate"] * (values - target)
    return values + learner["noise"] * values.std() / 2 * random.normal(size=size)
