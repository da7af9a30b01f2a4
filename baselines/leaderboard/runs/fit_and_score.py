"""What a run's process does: fit an agent, score its policy, or both."""

import dataclasses
import time
from typing import Any

import kobold_gym as kg
from kobold_gym.observations import observation_kind
from kobold_gym.support.threads import Progress
from kobold_gym.support.tracebacks import failure_reason

from . import saved_agents
from .building import build, seed_globals
from .curves import Checkpoints, Curve, add_checkpoints
from .fitted import Declared, Fitted, fitted_file, read_fitted
from .job import Job, Outcome, oracle_memory
from .metrics import Scorer, as_row
from .other_sizes import refusal
from .remarks import NO_STEPS, NOT_KEPT, OWN_ENVIRONMENT, hear_policy_warnings, watching
from .rows import NOT_APPLICABLE, Record
from .snapshots import sample_outputs


def fit_and_score(job: Job, progress: Progress) -> Outcome:
    """Run a job. Whatever the agent raises becomes a failed row.

    `progress(stage, fraction)` tells the leaderboard how much of the current stage is done. It is
    cheap, so it may be called often.
    """
    started, run = time.process_time(), _Run(job, progress)
    try:
        with watching(run.remarks):
            if job.fit is not None and job.fit.fitted is not None:
                outcome = run.score_shared_fit(job.fit, job.fit.fitted)
            elif job.fit_only:
                outcome = run.fit_for_group()
            else:
                outcome = run.fit_for_task()
    except BaseException as error:  # even Ctrl-C: the leaderboard knows if it sent that
        outcome = Outcome.failure(failure_reason(error))
        outcome.too_large = isinstance(error, kg.TooLargeError)
    outcome.row = run.about | outcome.row | {"remarks": list(dict.fromkeys(run.remarks))}
    outcome.agent_settings = run.agent_settings
    outcome.cpu_seconds = time.process_time() - started
    return outcome


class _Run:
    """The three kinds of job. Its attributes are what a row says even if the run fails."""

    def __init__(self, job: Job, progress: Progress) -> None:
        self.job, self.progress = job, progress
        self.about: Record = {}
        self.remarks: list[str] = []
        self.agent_settings: dict[str, str] = {}

    def fit_for_task(self) -> Outcome:
        job, agent = self.job, self._build()
        optimum = self._optimum()
        curve = Curve(job, lambda: Scorer(job, optimum, Declared.of(agent), self.remarks))
        fitted = self._fit(agent, optimum, curve)
        outcome = self._score(fitted, optimum, curve)
        if job.keep and fitted.steps:
            try:
                outcome.saved_agent = saved_agents.archive(fitted, job.label) or (
                    saved_agents.table(fitted, job.task)
                    if outcome.row["status"] == "exact"
                    else (".policy", fitted_file(fitted, job.task))
                )
            except Exception as error:  # its metrics are good all the same
                self.remarks.append(f"{NOT_KEPT}: {error}.")
        return outcome

    def fit_for_group(self) -> Outcome:
        job, agent = self.job, self._build()
        if agent.knows != "samples":  # each task's job fits it
            return Outcome({"status": "fitted"}, seedless=True)
        fitted = self._fit(agent, None, None)
        # A fault that shows here must not be taken later for a sign that its size is fixed.
        sample_outputs(fitted.policy, job.task.game.model, fitted.declared.conditions(job.task))
        content = fitted_file(fitted, job.task)
        outcome = Outcome({"status": "fitted"}, fitted.declared.seedless, fitted=content)
        if job.keep and fitted.steps:
            outcome.saved_agent = saved_agents.archive(fitted, job.label) or (".policy", content)
        return outcome

    def score_shared_fit(self, shared: Outcome, content: bytes) -> Outcome:
        job, task = self.job, self.job.task
        assert task.train is not None
        declared, final, checkpoints = read_fitted(content)
        self._declare(declared)
        self.about["trained_on"] = task.train.name
        if "kept" in shared.row:
            self.about["kept"] = shared.row["kept"]
        self.remarks += shared.row["remarks"]
        self.agent_settings = shared.agent_settings
        seed_globals(job.seed)
        first = task.train.first
        policy = final.open_checked(first.game.model, declared.conditions(first))
        fitted = Fitted(policy, declared, final.steps, checkpoints)
        if reason := refusal(fitted, task, first.game.n_spins, self.remarks):
            row = {"status": NOT_APPLICABLE, "error": reason, "steps": fitted.steps}
            return Outcome(row, declared.seedless)
        return self._score(fitted, self._optimum(), None)

    def _build(self) -> kg.Agent:
        agent = build(self.job.agent, self.job.seed)
        self._declare(Declared.of(agent))
        if dataclasses.is_dataclass(agent):
            for field in dataclasses.fields(agent):
                self.agent_settings[field.name] = repr(getattr(agent, field.name, None))
        hear_policy_warnings()
        return agent

    def _declare(self, declared: Declared) -> None:
        keys = "knows", "taught_by", "assumes", "seedless"
        self.about |= {key: getattr(declared, key) for key in keys}

    def _fit(self, agent: kg.Agent, optimum: kg.Solution | None, curve: Curve | None) -> Fitted:
        """Fit an agent on the job's task, or on its training models if the job is `fit_only`."""
        job, task = self.job, self.job.task
        self.progress("training" if agent.knows == "samples" else "planning", 0.0)
        if isinstance(agent, saved_agents.SavedAgent):
            agent.require_game(task.game)
        checkpoints = Checkpoints(agent, job, self.remarks)

        def on_report(steps: int, policy: Any) -> None:
            checkpoints.report(steps, policy)
            self.progress("training", steps / job.budget)
            if curve is not None:
                curve.report(steps, policy)

        conditions = Declared.of(agent).conditions(task)
        # An agent may read an unseen model, but to practise on it would be training.
        may_step = task.train is None or job.fit_only
        briefing = kg.Briefing(
            agent,
            task.game,
            seed=job.seed,
            budget=job.budget if may_step else 0,
            noise=conditions.noise,
            hidden=conditions.hidden,
            solution=optimum,
            on_report=on_report,
            family=task.train.family if task.train else None,
            n_models=task.train.models if task.train else None,
        )
        try:
            policy = agent.fit(briefing)
        except kg.BudgetSpentError:
            if not may_step:
                raise ValueError(
                    f"in a group with train, an agent that knows the {agent.knows} takes no steps. "
                    "To learn from the training models, declare knows = 'samples'"
                ) from None
            if checkpoints.last_reported is None:
                raise
            policy = checkpoints.last_reported
        _require_one_policy(policy, briefing.n_spins)
        declared = Declared.of(agent)
        self._declare(declared)
        learns = declared.knows == "samples" and not (declared.seedless or declared.taught_by)
        if learns and not briefing.steps and OWN_ENVIRONMENT not in self.remarks:
            self.remarks.append(NO_STEPS)
        return Fitted(policy, declared, briefing.steps, checkpoints.before(briefing.steps))

    def _optimum(self) -> kg.Solution | None:
        self.progress("solving", 0.0)
        game = self.job.task.game
        try:
            return kg.solve(game) if self.job.exact or oracle_memory(game) is not None else None
        except kg.TooLargeError as error:
            if self.job.exact:
                raise
            self.remarks.append(f"It has no estimated score, as the optimum is unknown. {error}")
            return None

    def _score(self, fitted: Fitted, optimum: kg.Solution | None, curve: Curve | None) -> Outcome:
        self.progress("scoring", 0.0)
        scorer = Scorer(self.job, optimum, fitted.declared, self.remarks)
        by_play = scorer.metrics(fitted.policy)
        for play, metrics in by_play.items():
            if metrics["status"] == "exact":
                metrics["curve"] = curve.points(play, fitted.steps, metrics) if curve else []
        if self.job.checkpoints and fitted.steps:
            add_checkpoints(by_play, fitted, scorer)
        observation = scorer.observation(fitted.policy)
        row = as_row(by_play) | {"observation": observation, "steps": fitted.steps}
        if fitted.declared.knows == "samples" and observation_kind(observation).reveals_model:
            row["knows"] = "model"
        return Outcome(row, seedless=fitted.declared.seedless and row["status"] == "exact")


def _require_one_policy(returned: Any, n_spins: int) -> None:
    """Name the two usual slips. Scoring explains any other thing that is not a policy."""
    if returned is None:
        raise ValueError("fit returned None. End it with `return policy`")
    if callable(returned) or not isinstance(returned, tuple | list | dict):
        return
    # A sequence with an action, or a row of probabilities, for each state is a policy.
    items = returned.values() if isinstance(returned, dict) else returned
    holds_policy = any(callable(item) or hasattr(item, "predict") for item in items)
    if holds_policy or (isinstance(returned, tuple) and len(returned) != 2**n_spins):
        raise ValueError(
            f"fit returned a {type(returned).__name__} of {len(returned)} things. Return only the "
            "policy, as the leaderboard scores nothing else. To check a critic, pass it to "
            "kobold_gym.diagnose"
        )
