"""A user's actor-critic. Its argument names a change to it, for each outcome of a script check."""

import sys

import gymnasium as gym
import torch
from torch import nn


def train(change):
    if change == "broken":
        raise ValueError("my own mistake")
    is_gaussian = change == "gaussian"
    env = gym.make("Pendulum-v1" if is_gaussian else "CartPole-v1")
    width = env.observation_space.shape[0]
    actor, critic = nn.Linear(width, 1 if is_gaussian else 2), nn.Linear(width, 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()])

    for _ in range(0 if change == "idle" else 1000):
        obs, done = torch.tensor(env.reset()[0]), False
        while not done:
            if is_gaussian:
                policy = torch.distributions.Normal(actor(obs), 1.0)
            else:
                policy = torch.distributions.Categorical(logits=actor(obs))
            action = policy.sample()
            next_obs, reward, terminated, truncated, _ = env.step(action.numpy())
            next_obs, done = torch.tensor(next_obs), terminated or truncated
            next_value = critic(next_obs) if change == "residual" else critic(next_obs).detach()
            stops = done if change == "one-flag" else terminated
            error = reward + 0.9 * (1 - stops) * next_value - critic(obs)
            loss = error**2 - policy.log_prob(action) * error.detach() - 0.01 * policy.entropy()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            obs = next_obs


if __name__ == "__main__":
    train(sys.argv[1])
