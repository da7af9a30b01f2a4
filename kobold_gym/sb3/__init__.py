"""A vector environment and callbacks for Stable-Baselines3. Install the `rl` extra to use them."""

from ..support.imports import needing_extra

with needing_extra("rl", __name__, "stable_baselines3", "torch"):
    from ..envs.vec_env import KoboldVecEnv
    from .callback import ExactScoreCallback, ReportCallback
    from .diagnosis import DiagnosisCallback

__all__ = ["DiagnosisCallback", "ExactScoreCallback", "KoboldVecEnv", "ReportCallback"]
