"""Tabular learners on one environment, correct unless they are given bugs."""

import numpy as np

import kobold_gym as kg


def steps_of(probe, act, bugs):
    """(state, action, reward, next state, bootstraps, ended) for each step, as it is stored."""
    env, earlier = probe.make_env().unwrapped, 0.0
    state = env.reset(seed=probe.seed)[0].argmax()
    for _ in range(probe.steps):
        action = act(state)
        obs, reward, terminated, truncated, _ = env.step(action)
        next_state, ended = obs.argmax(), terminated or truncated
        if "time limit ignored" in bugs:
            ended = terminated
        now = env.reset()[0].argmax() if ended else next_state
        if "rewards out of step" in bugs:
            reward, earlier = earlier, reward
        if "rewards clipped" in bugs:
            reward = min(max(reward, -1), 1)
        if "rewards scaled" in bugs:
            reward *= 0.1
        stops = terminated and "bootstrap past termination" not in bugs
        stops = stops or (truncated and "truncation as termination" in bugs)
        stored = now if "bootstrap from the next episode" in bugs else next_state
        yield state, action, reward, stored, not stops, ended
        if ended and "reset step stored" in bugs:
            yield next_state, act(next_state), 0.0, now, True, False
            earlier = 0.0
        state = now


def q_learning(probe, bugs=(), rate=0.1, temperature=0.0, gamma=None):
    """One-step Q-learning from random actions. With a temperature, its targets are soft."""
    random, q = np.random.default_rng(probe.seed), [[0.0, 0.0] for _ in range(16)]
    gamma = 0.99 if "wrong discount" in bugs else gamma or probe.gamma
    for state, action, reward, next_state, bootstraps, _ in steps_of(
        probe, lambda state: int(random.random() < 0.5), bugs
    ):
        best = max(q[next_state])
        if temperature:
            best = temperature * np.logaddexp(*np.divide(q[next_state], temperature))
        if "policy does not improve" in bugs:
            action = 1 - action
        q[state][action] += rate * (reward + gamma * bootstraps * best - q[state][action])
    return kg.from_q_values(np.array(q))


def actor_critic(probe, bugs=(), trace=0.9, rollout=50, rate=0.05, actor_rate=0.2, learns_cut=True):
    """A policy gradient with λ-returns. The policy starts at random. A rollout is one update."""
    random, values = np.random.default_rng(probe.seed), [0.0] * 16
    logits, batch = random.normal(0, 0.3, 16).tolist(), []  # of action 1
    gamma = 0.99 if "wrong discount" in bugs else probe.gamma
    if "policy does not improve" in bugs:
        actor_rate = 0

    def prob(state):
        return 1 / (1 + 2.718 ** -logits[state])

    for step in steps_of(probe, lambda state: int(random.random() < prob(state)), bugs):
        batch.append(step)
        if len(batch) < min(rollout, probe.steps):
            continue
        old, advantage = list(values), 0.0
        while batch:
            state, action, reward, next_state, bootstraps, ended = batch.pop()
            error = reward + gamma * bootstraps * old[next_state] - old[state]
            advantage = error + gamma * trace * (not ended) * advantage
            if ended and bootstraps and not learns_cut:
                advantage = 0.0
            values[state] += rate * (old[state] + advantage - values[state])
            logits[state] += actor_rate * advantage * (action - prob(state))
    return kg.from_logits(np.column_stack([np.zeros(16), logits])), np.array(values)
