"""Exact learning curves from inside a Stable-Baselines3 training run."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from ..game import Game
from ..support.checks import whole_number


class ReportCallback(BaseCallback):
    """Calls `report(model)` at the start of training, every `every` steps, and at the end."""

    def __init__(self, report: Callable[[Any], object], every: int) -> None:
        super().__init__()
        self._report, self._every = report, whole_number(every, "every")
        self._last = -1

    def _now(self) -> None:
        self._last = self.model.num_timesteps
        self._report(self.model)

    def _on_training_start(self) -> None:
        self._now()

    def _on_step(self) -> bool:
        if self.model.num_timesteps // self._every > self._last // self._every:
            self._now()
        return True

    def _on_training_end(self) -> None:
        self._now()


class ExactScoreCallback(ReportCallback):
    """Scores the model exactly as it trains, and logs `exact/score` and `exact/regret`.

    Args:
        game: The game to score on.
        every: Environment steps between scores. Each one asks the model about all 2^N states.
        **options: For `evaluate`, such as `deterministic=False` or `noise=0.1`.

    Attributes:
        curve: A dict of `steps`, `score` and `regret` for each point so far.
    """

    def __init__(self, game: Game, every: int = 10_000, **options: Any) -> None:
        super().__init__(self._score, every)
        self.curve: list[dict[str, float]] = []
        self._game, self._options = game, options

    def _score(self, model: Any) -> None:
        from ..scoring.evaluate import evaluate

        result = evaluate(self._game, model, **self._options)
        self._options["optimum"] = result.optimum
        if self.curve and self.curve[-1]["steps"] == model.num_timesteps:
            self.curve.pop()  # the same steps, after one more update
        self.curve.append(
            {"steps": model.num_timesteps, "score": result.score, "regret": result.regret}
        )
        self.logger.record("exact/score", result.score)
        self.logger.record("exact/regret", result.regret)
