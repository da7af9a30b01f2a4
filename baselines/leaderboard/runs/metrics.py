"""The second step of a run: the metrics of a policy on one task, in each way that it can play."""

from dataclasses import dataclass, replace
from typing import Any

import kobold_gym as kg
from kobold_gym.exact.linear_system import InexactError
from kobold_gym.policies.adapt import as_policy, has_memory, has_probabilities, make_player
from kobold_gym.policies.conditions import Conditions
from kobold_gym.scoring.estimate import is_long_enough
from kobold_gym.scoring.worst_states import worst_states

from .fitted import Declared
from .job import Job
from .remarks import hear_policy_warnings
from .rows import Record
from .scores import ACTION_SELECTIONS
from .snapshots import sample_outputs

_WORST_STATES = 3
_EXACT = "mean_value", "score", "regret", "worst_regret", "optimal_share"
_NO_SCORE = "It has no estimated score, because the horizon is too short or the optimum earns 0."
_NO_EFFECT = {
    False: "Its `deterministic = False` has no effect, because its policy gives no probabilities.",
    True: "Its `deterministic = True` has no effect, because its likeliest actions always tie.",
}


@dataclass(frozen=True)
class Scorer:
    """Scores policies on a job's task. `play` is `best` or `sample`, as in `evaluate`."""

    job: Job
    optimum: kg.Solution | None
    declared: Declared
    remarks: list[str]

    @property
    def game(self) -> kg.Game:
        return self.job.task.game

    def conditions(self, play: str | None = None) -> Conditions:
        declared = self.declared.conditions(self.job.task)
        return declared if play is None else replace(declared, deterministic=True, play=play)

    def plays(self, policy: Any) -> list[str]:
        """The ways in which a policy can play, starting with the one that its agent chose."""
        if has_probabilities(policy):
            return (
                ["sample", "best"]
                if self.declared.deterministic is False
                else list(ACTION_SELECTIONS)
            )
        outputs = sample_outputs(policy, self.game.model, self.conditions())
        if outputs.ndim == 1:
            return ["best"]
        likeliest = outputs.max(axis=1, keepdims=True)
        is_tied = (outputs == likeliest).sum(axis=1) > 1
        ties = is_tied[likeliest[:, 0] < 1]  # in the states where it is not sure of its action
        if ties.size and ties.all():  # its best action would be no more than a tie-break
            return ["sample"]
        return list(ACTION_SELECTIONS) if self.declared.deterministic else ["sample", "best"]

    def metrics(self, policy: Any) -> dict[str, Record]:
        """The metrics of each way, exact where the task and the policy allow that."""
        hear_policy_warnings()
        first, *others = self.plays(policy)
        wants_best = self.declared.deterministic
        if wants_best is not None and wants_best != (first == "best"):
            self.remarks.append(_NO_EFFECT[wants_best])
        by_play = {first: self._exact_or_estimated(policy, first)}
        for play in others:
            try:
                if by_play[first]["status"] == "exact":
                    by_play[play] = self._exact(policy, play)
                else:
                    by_play[play] = self._estimated(policy, play)
            except (InexactError, kg.TooLargeError) as error:
                words = ACTION_SELECTIONS[play].replace("_", " ")
                self.remarks.append(f"It has no score by its {words}: {error}")
        return by_play

    def point(self, policy: Any, play: str, exact: bool) -> Record:
        """The few metrics that a point of a learning curve has."""
        if exact:
            result = kg.evaluate(self.game, policy, **self._arguments(play))
            return {"score": result.score, "regret": result.regret}
        return as_point(self._estimated(policy, play))

    def observation(self, policy: Any) -> str:
        return as_policy(policy, self.game.model, self.conditions())[1]

    def _arguments(self, play: str) -> Record:
        return {"optimum": self.optimum} | self.conditions(play).arguments()

    def _exact_or_estimated(self, policy: Any, play: str) -> Record:
        if self.job.exact and not has_memory(policy):
            try:
                return self._exact(policy, play)
            except InexactError:
                if self.job.task.horizon is None:
                    raise
        return self._estimated(policy, play)

    def _exact(self, policy: Any, play: str) -> Record:
        try:
            diagnosis = kg.diagnose(self.game, policy, critic=False, **self._arguments(play))
            result, by_cause = diagnosis.evaluation, diagnosis.regret_by_cause
        except (InexactError, kg.TooLargeError):  # the score may be within reach all the same
            result, by_cause = kg.evaluate(self.game, policy, **self._arguments(play)), None
        player = make_player(self.game.model, policy, replace(self.conditions(play), noise=0.0))
        return {name: getattr(result, name) for name in _EXACT} | {
            "status": "exact",
            "optimal_value": result.optimal_value,
            "ground_energy": result.optimum.ground_energy,
            "worst_states": worst_states(player, result, _WORST_STATES),
            "regret_by_cause": by_cause,
        }

    def _estimated(self, policy: Any, play: str) -> Record:
        job, optimum = self.job, self.optimum
        if optimum is not None:
            best = optimum.mean_value
            if not best or not is_long_enough(self.game, job.task.horizon, best):
                self.remarks.append(_NO_SCORE)
                optimum = None
        options = self._arguments(play) | {"optimum": optimum, "memoryless": not has_memory(policy)}
        options |= {"episodes": job.episodes, "horizon": job.task.horizon, "seed": job.seed}
        result = kg.estimate(self.game, policy, **options)
        row: Record = {
            "status": "estimate",
            "estimate": result.estimate,
            "interval": list(result.interval),
            "best_energy": result.best_energy,
            "final_energy": result.final_energy,
            "final_energy_interval": list(result.final_energy_interval or ()),
            "horizon": result.horizon,
            "episodes": job.episodes,
        }
        values = result.returns
        if optimum is not None and result.regrets is not None:
            values = optimum.mean_value - result.regrets
            row |= {"optimal_value": optimum.mean_value, "ground_energy": optimum.ground_energy}
            row["score_estimate"] = result.score
            row["score_interval"] = list(result.score_interval or ())
        return row | {"episode_values": [float(f"{value:.6g}") for value in values]}


def as_point(metrics: Record) -> Record:
    keys = "score", "regret", "estimate", "interval", "score_estimate", "score_interval"
    return {key: metrics[key] for key in keys if key in metrics}


def as_row(by_play: dict[str, Record]) -> Record:
    """The first action selection's metrics, with each one's score. `other_play` has the rest."""
    first, *others = by_play
    row = by_play[first] | {"deterministic": first == "best"}
    for play, metrics in by_play.items():
        if "score" in metrics:
            row[f"score_{ACTION_SELECTIONS[play]}"] = metrics["score"]
        elif "score_estimate" in metrics:
            row[f"{ACTION_SELECTIONS[play]}_estimate"] = metrics["score_estimate"]
            row[f"{ACTION_SELECTIONS[play]}_interval"] = metrics["score_interval"]
    return row | {"other_play": by_play[others[0]] if others else None}
