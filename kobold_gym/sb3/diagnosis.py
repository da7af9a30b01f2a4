"""Exact diagnoses from inside a Stable-Baselines3 training run."""

from typing import Any

from .callback import CurveCallback


class DiagnosisCallback(CurveCallback):
    """Runs `diagnose` on the model as it trains, and logs its metrics under `exact/`.

    It logs `score`, `regret` and `stuck_share`, and the regret of each cause under a name such as
    `regret_not_resting`. For the critic it logs `critic_bias`, `critic_error`,
    `critic_uniform_bias`, `critic_uniform_error` and `critic_optimum_bias`, which `CriticErrors`
    explains. A metric that does not apply to the model is left out.

    Args:
        game: The game to diagnose on.
        every: The number of environment steps between diagnoses. Each diagnosis runs the network on
            all 2^N states.
        policy: What to diagnose in place of the model, such as `with_mask(model, mask)`.
        **options: Passed to `diagnose`, such as `play="sample"` or `noise=0.1`.

    Attributes:
        curve: The history so far: a list of dicts with `steps` and the logged metrics.
        diagnosis: The latest `Diagnosis`.
    """

    diagnosis: Any = None

    def _measure(self, policy: Any) -> dict[str, float]:
        from ..scoring.diagnose import diagnose

        diagnosis = self.diagnosis = diagnose(self._game, policy, **self._options)
        self._options["optimum"] = diagnosis.evaluation.optimum
        metrics = {
            "score": diagnosis.score,
            "regret": diagnosis.regret,
            "stuck_share": diagnosis.stuck_share,
        }
        for cause, part in diagnosis.regret_by_cause.items():
            words = cause.removeprefix("a ").removeprefix("the ")
            metrics[f"regret_{words.replace(' ', '_')}"] = part
        for name in ("bias", "error", "uniform_bias", "uniform_error", "optimum_bias"):
            metrics[f"critic_{name}"] = getattr(diagnosis.critic, name, None)
        return {name: value for name, value in metrics.items() if value is not None}
