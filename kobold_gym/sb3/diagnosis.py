"""Exact diagnoses from inside a Stable-Baselines3 training run."""

from typing import Any

from ..game import Game
from .callback import ReportCallback


class DiagnosisCallback(ReportCallback):
    """Diagnoses the model as it trains, and logs the figures under `exact/`.

    They are `score`, `regret`, one such as `regret_not_resting` for each cause, `stuck_share`,
    and the critic's: `critic_bias`, `critic_error`, `critic_uniform_bias`, `critic_uniform_error`
    and `critic_optimum_bias`. A figure that does not apply to the model is left out.

    Args:
        game: The game to diagnose on.
        every: Environment steps between diagnoses. Each one asks the model about all 2^N states.
        policy: What to diagnose in place of the model, such as `with_mask(model, mask)`.
        **options: For `diagnose`, such as `deterministic=False` or `noise=0.1`.

    Attributes:
        curve: A dict of `steps` and those figures for each point so far.
        diagnosis: The latest `Diagnosis`.
    """

    def __init__(
        self, game: Game, every: int = 10_000, *, policy: Any = None, **options: Any
    ) -> None:
        super().__init__(self._diagnose, every, policy=policy)
        self.curve: list[dict[str, float]] = []
        self.diagnosis: Any = None
        self._game, self._options = game, options

    def _diagnose(self, policy: Any) -> None:
        from ..scoring.diagnose import diagnose

        why = self.diagnosis = diagnose(self._game, policy, **self._options)
        self._options["optimum"] = why.evaluation.optimum
        found = {"score": why.score, "regret": why.regret, "stuck_share": why.stuck_share}
        for cause, part in why.regret_by_cause.items():
            words = cause.removeprefix("a ").removeprefix("the ")
            found[f"regret_{words.replace(' ', '_')}"] = part
        for name in ("bias", "error", "uniform_bias", "uniform_error", "optimum_bias"):
            found[f"critic_{name}"] = getattr(why.critic, name, None)
        figures = {name: value for name, value in found.items() if value is not None}
        if self.curve and self.curve[-1]["steps"] == self.model.num_timesteps:
            self.curve.pop()  # the same steps, after one more update
        self.curve.append({"steps": self.model.num_timesteps, **figures})
        for name, value in figures.items():
            self.logger.record(f"exact/{name}", value)
