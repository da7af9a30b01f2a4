"""A vector environment and callbacks for Stable-Baselines3. Install the `rl` extra to use them."""

from .callback import ExactScoreCallback, ReportCallback
from .diagnosis import DiagnosisCallback
from .vec_env import KoboldVecEnv

__all__ = ["DiagnosisCallback", "ExactScoreCallback", "KoboldVecEnv", "ReportCallback"]
