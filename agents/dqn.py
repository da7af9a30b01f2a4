"""Deep Q-learning, from Stable-Baselines3."""

from dataclasses import dataclass
from typing import Any, ClassVar

import stable_baselines3
import torch
from stable_baselines3.common.utils import LinearSchedule

from kobold_gym import Briefing
from kobold_gym.sb3 import KoboldVecEnv, ReportCallback


@dataclass(frozen=True)
class DQN:
    """Trains on raw spins with the game's γ and short episodes, until the budget is spent."""

    knows: ClassVar[str] = "samples"

    n_envs: int = 128
    steps_per_spin: float = 0.7  # an episode's length, over N
    batch_size: int = 256
    updates: int = 3  # for each step of the batch
    target_period: int = 2048  # environment steps
    final_exploration: float = 0.1
    exploration_share: float = 0.15
    learning_rate: float = 2e-3  # falls linearly to 0
    layers: tuple[int, ...] = (128, 128)

    def fit(self, briefing: Briefing) -> Any:
        n_envs = min(self.n_envs, briefing.budget)
        episode = max(4, round(self.steps_per_spin * briefing.n_spins))
        model = stable_baselines3.DQN(
            "MlpPolicy",
            KoboldVecEnv(briefing.make_vec(n_envs, episode)),
            gamma=briefing.gamma,
            buffer_size=min(briefing.budget, 1_000_000),
            learning_starts=briefing.budget // 100,
            batch_size=self.batch_size,
            train_freq=1,
            gradient_steps=self.updates,
            target_update_interval=self.target_period,
            exploration_fraction=self.exploration_share,
            exploration_final_eps=self.final_exploration,
            learning_rate=LinearSchedule(self.learning_rate, 0.0, 1.0),
            policy_kwargs={"net_arch": list(self.layers), "activation_fn": torch.nn.ReLU},
            seed=briefing.seed,
            device="cpu",
        )
        whole_steps = briefing.budget // n_envs * n_envs
        return model.learn(whole_steps, ReportCallback(briefing.report, 32 * n_envs))
