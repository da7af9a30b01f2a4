"""Small torch learners, into each of which a bug can be planted by name."""

import copy
import random
from collections import deque

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical, Normal


def network(n_inputs, n_outputs):
    return nn.Sequential(nn.Linear(n_inputs, 8), nn.Tanh(), nn.Linear(8, n_outputs))


def tensor(array):
    return torch.as_tensor(np.asarray(array), dtype=torch.float32)


def standardised(numbers):
    return (numbers - numbers.mean()) / (numbers.std() + 1e-8)


def collect(envs, obs, act, n_steps, bug):
    """A rollout from a SAME_STEP batch: each entry has the shape (steps, environments, ...)."""
    steps = []
    for _ in range(n_steps):
        action, sent = act(tensor(obs))
        next_obs, reward, terminated, truncated, info = envs.step(sent)
        last_obs = next_obs.copy()
        if bug != "bootstrap from the next episode":
            for k in np.flatnonzero(terminated | truncated):
                last_obs[k] = info["final_obs"][k]
        if bug == "bootstrap from the same step":
            last_obs[truncated] = obs[truncated]
        steps.append((obs, action, reward, last_obs, terminated, truncated))
        obs = next_obs
    return obs, [tensor(column) for column in zip(*steps, strict=True)]


def advantages_of(rewards, values, next_values, terminated, truncated, gamma, weights, bug):
    """Σ_k weights[k] δ[t+k], within the episode and the rollout."""
    ended = torch.maximum(terminated, truncated)
    stops = {"truncation as termination": ended, "bootstrap past termination": 0 * ended}
    future = (1 - stops.get(bug, terminated)) * next_values
    if bug == "no bootstrap at the rollout's end":
        future[-1] *= truncated[-1]
    if bug == "rewards out of step":
        rewards = rewards.roll(1, 0)
    deltas = rewards + gamma * future - values
    total, goes_on = torch.zeros_like(deltas), torch.ones_like(deltas)
    for k, weight in enumerate(weights[: len(deltas)]):
        n = len(deltas) - k
        total[:n] += weight * goes_on[:n] * deltas[k:]
        if bug != "return crosses episodes":
            goes_on[:n] *= 1 - ended[k:]
    return total


def ppo(
    bug=None,
    advantage_bug=None,
    env_id="CartPole-v1",
    gamma=0.97,
    gae_lambda=0.9,
    weights=None,
    entropy=0.02,
    clip=0.25,
    standardise=True,
    wrap=lambda envs: envs,
    n_envs=16,
    n_steps=32,
    mode="sync",
    normalise_values=False,
):
    """`advantage_bug` is planted in the actor's advantage alone."""
    torch.manual_seed(0)
    envs = wrap(gym.make_vec(env_id, n_envs, mode, {"autoreset_mode": "SameStep"}))
    (size,), space = envs.single_observation_space.shape, envs.single_action_space
    is_discrete = isinstance(space, gym.spaces.Discrete)
    actor, critic = network(size, space.n if is_discrete else space.shape[0]), network(size, 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
    weights = weights or [(gamma * gae_lambda) ** k for k in range(8)]

    def policy(obs):
        if is_discrete:
            return Categorical(logits=actor(obs))
        return torch.distributions.Independent(Normal(actor(obs), 1.5), 1)

    @torch.no_grad()
    def act(obs):
        action = policy(obs).sample().numpy()
        sent = action if is_discrete else action.clip(space.low, space.high)
        return (sent if bug == "clipped action stored" else action), sent

    obs, _ = envs.reset(seed=0)
    while True:
        obs, (states, actions, rewards, last, *flags) = collect(envs, obs, act, n_steps, bug)
        with torch.no_grad():
            values, next_values = critic(states)[..., 0], critic(last)[..., 0]
            terms = rewards, values, next_values, *flags, gamma, weights
            returns = (advantages_of(*terms, bug) + values).flatten()
            returns = standardised(returns) if normalise_values else returns
            advantages = advantages_of(*terms, advantage_bug or bug)
            states, actions = states.flatten(0, 1), actions.flatten(0, 1)
            old_log_probs = policy(states).log_prob(actions)
        advantages = (advantages.T if bug == "advantage of another step" else advantages).flatten()
        for batch in 3 * torch.randperm(len(states)).chunk(4):
            advantage = standardised(advantages[batch]) if standardise else advantages[batch]
            if advantage_bug == "loss broadcast":
                advantage = advantages[batch, None]
            distribution = policy(states[batch])
            ratio = (distribution.log_prob(actions[batch]) - old_log_probs[batch]).exp()
            pick = torch.maximum if bug == "clipping reversed" else torch.minimum
            clipped = ratio.clamp(1 - clip, 1 + clip) * advantage
            gain = clipped if bug == "only the clipped term" else pick(ratio * advantage, clipped)
            gain = -gain if bug == "policy gradient reversed" else gain
            bonus = (-entropy if bug == "entropy sign" else entropy) * distribution.entropy()
            value = (
                critic(states[batch]) if bug == "loss broadcast" else critic(states[batch])[:, 0]
            )
            value = value.detach() if bug == "critic not trained" else value
            loss = 0.5 * ((value - returns[batch]) ** 2).mean() - gain.mean() - bonus.mean()
            if bug != "gradients accumulate":
                optimiser.zero_grad()
            loss.backward()
            optimiser.step()


class Duelling(nn.Module):
    def __init__(self, n_inputs, n_actions):
        super().__init__()
        self.trunk, self.value = nn.Linear(n_inputs, 8), nn.Linear(8, 1)
        self.advantages = nn.Linear(8, n_actions)

    def forward(self, obs):
        hidden = self.trunk(obs).relu()
        advantages = self.advantages(hidden)
        return self.value(hidden) + advantages - advantages.mean()


def dqn(
    bug=None,
    n=1,
    gamma=0.9,
    build=network,
    loss=nn.functional.mse_loss,
    episodes=10_000,
    warm_up=64,
):
    """Double DQN with n-step returns, which counts episodes and hard-codes CartPole's sizes."""
    draw = random.Random(0)
    env, online = gym.make("CartPole-v1"), build(4, 2)
    target = online if bug == "gradient through the target" else copy.deepcopy(online)
    optimiser, buffer = torch.optim.SGD(online.parameters(), 0.01), []
    for _ in range(episodes):
        obs, recent, ended = env.reset()[0], deque(), False
        while not ended:
            action = draw.randrange(2)
            next_obs, reward, terminated, truncated, _ = env.step(action)
            ended = terminated or (truncated and bug != "time limit ignored")
            if bug == "own last reward" and terminated:
                reward = -0.5
            recent.append((obs, action, reward))
            obs = next_obs
            while len(recent) == n or (ended and recent):
                total = sum(gamma**k * step[2] for k, step in enumerate(recent))
                discount = gamma if bug == "wrong target" else gamma ** len(recent)
                buffer.append((*recent.popleft()[:2], total, obs, discount * (1 - terminated)))
        if len(buffer) >= warm_up:
            states, actions, totals, last, discounts = map(
                tensor, zip(*draw.sample(buffer, 64), strict=True)
            )
            best = online(last).argmax(1, keepdim=True)
            goals = totals + discounts * target(last).gather(1, best)[:, 0]
            actions = 0 * actions if bug == "another action" else actions
            if bug == "max over the batch":
                goals = totals + discounts * target(last).max()
            values = online(states)
            if bug == "every action":
                goals = goals[:, None].expand(-1, 2)
            else:
                values = values.gather(1, actions.long()[:, None])[:, 0]
            optimiser.zero_grad()
            (-loss(values, goals) if bug == "loss negated" else loss(values, goals)).backward()
            if bug == "zero_grad before step":
                optimiser.zero_grad()
            optimiser.step()


def a2c(mode="NextStep", bug=None, gamma=0.95, env_id="CartPole-v1", vectorisation="sync"):
    """One-step actor-critic with a shared trunk, in any autoreset mode or on a native batch."""
    torch.manual_seed(0)
    options = {"autoreset_mode": mode} if vectorisation else {}
    envs = gym.make_vec(env_id, 16, vectorisation, options)
    trunk = nn.Linear(envs.single_observation_space.shape[0], 8)
    actor, critic = nn.Linear(8, envs.single_action_space.n), nn.Linear(8, 1)
    optimiser = torch.optim.Adam(nn.ModuleList([trunk, actor, critic]).parameters())
    obs, is_real = envs.reset(seed=0)[0], torch.ones(16)
    while True:
        hidden = trunk(tensor(obs)).tanh()
        policy, value = Categorical(logits=actor(hidden)), critic(hidden)[:, 0]
        action = policy.sample()
        obs, reward, terminated, truncated, info = envs.step(action.numpy())
        ended, last_obs = terminated | truncated, obs.copy()
        if mode == "SameStep":
            for k in np.flatnonzero(ended):
                last_obs[k] = info["final_obs"][k]
        if mode == "Disabled" and ended.any():
            obs, _ = envs.reset(options={"reset_mask": ended})
        next_value = critic(trunk(tensor(last_obs)).tanh())[:, 0].detach()
        error = tensor(reward) + gamma * tensor(~terminated) * next_value - value
        advantage = error if bug == "advantage not detached" else error.detach()
        optimiser.zero_grad()
        (is_real * (error**2 - policy.log_prob(action) * advantage)).sum().backward()
        optimiser.step()
        if mode == "NextStep" and bug != "reset step stored":
            is_real = tensor(~ended)


def reinforce(form="to go", gamma=0.9, own_limit=None):
    """One update for each episode, with a critic only as a baseline, if at all."""
    torch.manual_seed(0)
    env, actor, critic = gym.make("CartPole-v1"), network(4, 2), network(4, 1)
    optimiser, baseline = torch.optim.Adam([*actor.parameters(), *critic.parameters()]), 0.0
    while True:
        obs, states, log_probs, rewards, ended = env.reset()[0], [], [], [], False
        while not ended:
            states.append(obs)
            policy = Categorical(logits=actor(tensor(obs)))
            action = policy.sample()
            obs, reward, terminated, truncated, _ = env.step(action.item())
            log_probs.append(policy.log_prob(action))
            rewards.append(reward)
            ended = terminated or (len(rewards) == own_limit if own_limit else truncated)
        to_go = [sum(gamma**k * r for k, r in enumerate(rewards[t:])) for t in range(len(rewards))]
        returns = tensor([sum(rewards)] * len(rewards) if form == "whole episode" else to_go)
        if form == "whole discounted":
            returns = tensor(to_go[:1] * len(rewards))
        if form == "standardised":
            returns = standardised(returns)
        if form == "moving baseline":
            for t, total in enumerate(to_go):
                returns[t], baseline = total - baseline, 0.5 * (baseline + total)
        optimiser.zero_grad()
        if form == "learnt baseline":
            errors = returns - critic(tensor(states))[:, 0]
            errors.square().mean().backward()
            returns = errors.detach()
        (-torch.stack(log_probs) * returns).mean().backward()
        optimiser.step()


def ddpg(bug=None, alpha=0.0, gamma=0.98):
    """With twin critics. An `alpha` above 0 makes it SAC."""
    torch.manual_seed(0)
    env, draw = gym.make("Pendulum-v1"), random.Random(0)
    mean, log_std = network(3, 1), network(3, 1)
    critics = nn.ModuleList([network(4, 1), network(4, 1)])
    actor_optimiser = torch.optim.Adam([*mean.parameters(), *log_std.parameters()])
    critic_optimiser, buffer = torch.optim.Adam(critics.parameters()), []

    def act(obs):
        policy = Normal(mean(obs), log_std(obs).exp())
        sample = policy.rsample()
        return 2 * sample.tanh(), policy.log_prob(sample)[..., 0]

    def values(obs, action):
        return [critic(torch.cat([obs, action], -1))[:, 0] for critic in critics]

    obs = env.reset()[0]
    while True:
        action = env.action_space.sample()
        next_obs, reward, terminated, truncated, _ = env.step(action)
        stops = terminated or (truncated and bug == "truncation as termination")
        buffer.append((obs, action, reward, next_obs, stops))
        obs = env.reset()[0] if terminated or truncated else next_obs
        if len(buffer) < 500:
            continue
        states, actions, rewards, last, stops = map(
            tensor, zip(*draw.sample(buffer, 64), strict=True)
        )
        with torch.no_grad():
            next_actions, log_probs = act(last)
            future = torch.min(*values(last, next_actions)) - alpha * log_probs
            goals = rewards + gamma * (1 - stops) * future
        critic_optimiser.zero_grad()
        sum(((value - goals) ** 2).mean() for value in values(states, actions)).backward()
        critic_optimiser.step()
        new_actions, log_probs = act(states)
        if bug == "actor detached":
            new_actions, log_probs = new_actions.detach(), log_probs.detach()
        gain = (torch.min(*values(states, new_actions)) - alpha * log_probs).mean()
        actor_optimiser.zero_grad()
        (gain if bug == "policy gradient reversed" else -gain).backward()
        actor_optimiser.step()


def discrete_sac(alpha=1e-4, delay=1):
    torch.manual_seed(0)
    env, draw, buffer = gym.make("CartPole-v1"), random.Random(0), []
    actor, q = network(4, 2), network(4, 2)
    optimiser, obs = torch.optim.Adam([*actor.parameters(), *q.parameters()]), env.reset()[0]
    while True:
        action = draw.randrange(2)
        next_obs, reward, terminated, truncated, _ = env.step(action)
        buffer.append((obs, action, reward, next_obs, not terminated))
        obs = env.reset()[0] if terminated or truncated else next_obs
        if len(buffer) < 600:
            continue
        batch = zip(*draw.sample(buffer, 500), strict=True)
        states, actions, rewards, last, goes_on = map(tensor, batch)

        def soft_values(obs):
            log_probs = actor(obs).log_softmax(1)
            return (log_probs.exp() * (q(obs).detach() - alpha * log_probs)).sum(1)

        goals = rewards + 0.9 * goes_on * soft_values(last).detach()
        errors = q(states).gather(1, actions.long()[:, None])[:, 0] - goals
        optimiser.zero_grad()
        gain = soft_values(states) if len(buffer) % delay == delay - 1 else 0
        (errors**2 - gain).mean().backward()
        optimiser.step()


def actor_critic(
    env,
    bug=None,
    build=network,
    policy=None,
    n_outputs=None,
    send=lambda action: action,
    value_loss=lambda values, old_values, targets: ((values - targets) ** 2).mean(),
    resets=True,
    ascent=None,
):
    """One-step actor-critic on one environment that it is handed. It updates every 128 steps."""
    torch.manual_seed(0)
    size, n_actions = env.observation_space.shape[-1], getattr(env.action_space, "n", 0)
    actor, critic = build(size, n_outputs or n_actions or 1), build(size, 1)
    weights = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(weights, maximize=ascent == "maximize")

    def usual_policy(outputs):
        return Categorical(logits=outputs) if n_actions else Normal(outputs[:, 0], 1.0)

    policy, obs = policy or usual_policy, env.reset()[0]
    while True:
        steps = []
        for _ in range(128):
            with torch.no_grad():
                action = policy(actor(tensor(obs)[None])).sample()
            sent = send(action.item() if n_actions else action.numpy())
            next_obs, reward, terminated, truncated, _ = env.step(sent)
            stops = terminated or (truncated and bug == "truncation as termination")
            steps.append((obs, action.item(), reward, next_obs, not stops))
            obs = env.reset()[0] if resets and (terminated or truncated) else next_obs
        states, actions, rewards, last, goes_on = map(tensor, zip(*steps, strict=True))
        values = critic(states)[:, 0]
        with torch.set_grad_enabled(bug == "gradient through the target"):
            targets = rewards + 0.9 * goes_on * critic(last)[:, 0]
        distribution = policy(actor(states))
        gain = (distribution.log_prob(actions) * (targets - values).detach()).mean()
        gain = -gain if bug == "policy gradient reversed" else gain
        loss = value_loss(values, values.detach(), targets) - gain
        optimiser.zero_grad()
        loss = loss - 0.05 * distribution.entropy().mean()
        (-loss if ascent else loss).backward()
        if ascent == "by hand":
            for weight in weights:
                weight.data += 0.01 * weight.grad
        else:
            optimiser.step()
