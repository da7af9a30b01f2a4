"""DQN in one file of plain torch, in the manner of CleanRL, scored exactly.

python examples/torch_dqn.py
kobold leaderboard spin-glass:8 --agents greedy,examples/torch_dqn.py:Agent --budget 40960
"""

import copy
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import nn

import kobold_gym as kg


@dataclass(frozen=True)
class Agent:
    knows: ClassVar[str] = "samples"

    n_envs: int = 32
    width: int = 128
    learning_rate: float = 2e-3  # falls linearly to 0
    batch_size: int = 256
    target_period: int = 16  # updates
    final_exploration: float = 0.1
    exploration_share: float = 0.3

    def fit(self, briefing: kg.Briefing) -> kg.Policy:
        n, budget = briefing.n_spins, briefing.budget
        torch.manual_seed(briefing.seed)
        random = np.random.default_rng(briefing.seed)
        envs = briefing.make_vec(self.n_envs, max_episode_steps=n)
        network = nn.Sequential(
            nn.Linear(n, self.width),
            nn.ReLU(),
            nn.Linear(self.width, self.width),
            nn.ReLU(),
            nn.Linear(self.width, n + 1),
        )
        target, optimiser = copy.deepcopy(network), torch.optim.Adam(network.parameters())
        policy = kg.from_q_values(network)  # it follows the network as that trains

        before, after = torch.empty(budget, n), torch.empty(budget, n)
        actions, rewards = torch.empty(budget, dtype=torch.int64), torch.empty(budget)
        seen, _ = envs.reset()
        for update in range(budget // self.n_envs):
            progress = briefing.steps / budget
            exploration = max(self.final_exploration, 1 - progress / self.exploration_share)
            explores = random.random(self.n_envs) < exploration
            action = np.where(explores, envs.action_space.sample(), policy(seen))

            new = slice(briefing.steps, briefing.steps + self.n_envs)
            before[new], actions[new] = torch.as_tensor(seen), torch.as_tensor(action)
            seen, reward, _, truncated, _ = envs.step(action)
            after[new], rewards[new] = torch.as_tensor(seen), torch.as_tensor(reward)
            if truncated.all():  # they end together; the batch's own reset would be a false step
                seen, _ = envs.reset()

            batch = torch.randint(briefing.steps, (self.batch_size,))
            with torch.no_grad():  # no state is terminal, so every step is bootstrapped
                goal = rewards[batch] + briefing.gamma * target(after[batch]).amax(dim=1)
            guess = network(before[batch]).gather(1, actions[batch, None])[:, 0]
            optimiser.param_groups[0]["lr"] = self.learning_rate * (1 - progress)
            optimiser.zero_grad()
            nn.functional.mse_loss(guess, goal).backward()
            optimiser.step()
            if update % self.target_period == 0:
                target.load_state_dict(network.state_dict())
            briefing.report(policy)
        return policy


if __name__ == "__main__":
    game, agent = kg.Game("spin-glass:8"), Agent()
    policy = agent.fit(kg.Briefing(agent, game, budget=40_960))
    print(f"exact score: {kg.evaluate(game, policy).score:.4f}")
