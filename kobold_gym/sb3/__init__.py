"""What Stable-Baselines3 users need. It takes the `rl` extra."""

from .callback import ExactScoreCallback, ReportCallback
from .diagnosis import DiagnosisCallback
from .vec_env import KoboldVecEnv

__all__ = ["DiagnosisCallback", "ExactScoreCallback", "KoboldVecEnv", "ReportCallback"]
