"""Exact learning curves from inside a Stable-Baselines3 training run."""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from ..game import Game
from ..policies.outputs import PolicyError
from ..policies.wrappers.reuse import reusing_trials
from ..support.checks import whole_number


class ReportCallback(BaseCallback):
    """Calls `report(model)` at the start of training, every `every` steps, and at the end.

    Args:
        report: The function to call. In an agent's `fit`, pass `briefing.report` to get a learning
            curve on the leaderboard.
        every: The number of environment steps between calls.
        policy: What to report in place of the model, such as `with_mask(model, mask)`.
    """

    def __init__(self, report: Callable[[Any], object], every: int, *, policy: Any = None) -> None:
        super().__init__()
        self._policy = policy
        self._report, self._every = report, whole_number(every, "every")
        self._last = -1

    def _report_now(self) -> None:
        self._last = self.model.num_timesteps
        self._report(self.model if self._policy is None else self._policy)

    def _on_training_start(self) -> None:
        self._report_now()

    def _on_step(self) -> bool:
        if self.model.num_timesteps // self._every > self._last // self._every:
            self._report_now()
        return True

    def _on_training_end(self) -> None:
        self._report_now()


class CurveCallback(ReportCallback):
    """Keeps a curve of exact metrics, and writes each point to the model's log under its step."""

    def __init__(
        self, game: Game, every: int = 10_000, *, policy: Any = None, **options: Any
    ) -> None:
        super().__init__(self._add_point, every, policy=policy)
        self.curve: list[dict[str, float]] = []
        self._game, self._options, self._unlogged = game, options, False

    @abstractmethod
    def _measure(self, policy: Any) -> dict[str, float]: ...

    def _add_point(self, policy: Any) -> None:
        point = {"steps": self.model.num_timesteps, **self._measure(policy)}
        if self.curve and self.curve[-1]["steps"] == point["steps"]:
            self.curve.pop()  # the same steps, after one more update
        self.curve.append(point)
        self._unlogged = True

    def _log_last_point(self) -> None:
        """A point is written once no update at the same step can replace it."""
        if not self._unlogged:
            return
        # Dumping the model's own logger would also write its pending metrics, under this step.
        log = Logger(self.logger.dir, self.logger.output_formats)
        log.set_level(self.logger.level)
        metrics = dict(self.curve[-1])
        steps = int(metrics.pop("steps"))
        self._unlogged = False
        log.record("time/total_timesteps", steps, exclude="tensorboard")
        for name, value in metrics.items():
            log.record(f"exact/{name}", value)
        log.dump(steps)

    def _on_step(self) -> bool:
        self._log_last_point()
        return super()._on_step()

    def _on_training_end(self) -> None:
        if self.curve and self.curve[-1]["steps"] != self.model.num_timesteps:
            self._log_last_point()
        super()._on_training_end()
        self._log_last_point()


class ExactScoreCallback(CurveCallback):
    """Scores the model exactly as it trains, and logs `exact/score` and `exact/regret`.

    Args:
        game: The game to score on.
        every: The number of environment steps between scores. Each score runs the network on all
            2^N states.
        policy: What to score in place of the model, such as `with_mask(model, mask)`.
        **options: Passed to `evaluate`, such as `play="sample"` or `noise=0.1`.

    Attributes:
        curve: The learning curve so far: a list of dicts with `steps`, `score` and `regret`.
    """

    def __init__(
        self, game: Game, every: int = 10_000, *, policy: Any = None, **options: Any
    ) -> None:
        super().__init__(game, every, policy=policy, **options)
        self._trials: dict[Any, Any] = {}  # a score does not depend on the rewards, which may drift

    def _on_training_start(self) -> None:
        self._trials.clear()
        super()._on_training_start()

    def _on_training_end(self) -> None:
        """A wrapper may have begun to act since it was tried, so the last score tries it again."""
        policy = self.model if self._policy is None else self._policy
        stale = self._measure(policy)["score"] if self._trials else None
        self._trials.clear()
        super()._on_training_end()
        if stale is not None and not np.isclose(stale, self.curve[-1]["score"], equal_nan=True):
            warnings.warn(
                "a wrapper began to change the observations during training, so the scores from "
                "then on are wrong, apart from the last. Call `evaluate` in a `ReportCallback`",
                stacklevel=2,
            )

    def _measure(self, policy: Any) -> dict[str, float]:
        from ..scoring.evaluate import evaluate

        has_old_trials = bool(self._trials)
        try:
            with reusing_trials(self._trials):
                result = evaluate(self._game, policy, **self._options)
        except PolicyError:
            if not has_old_trials:
                raise
            self._trials.clear()  # only a new trial may refuse the model
            return self._measure(policy)
        self._options["optimum"] = result.optimum
        return {"score": result.score, "regret": result.regret}
