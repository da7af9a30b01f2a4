"""Fit one agent and score its policy. This is what a worker process does."""

import dataclasses
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import kobold_gym as kg
from kobold_gym.policies.adapt import Player, as_policy, has_memory, make_player
from kobold_gym.scoring.stochastic import InexactError
from kobold_gym.scoring.tabulate import policy_table
from kobold_gym.scoring.worst_states import worst_states

from ..results import Row
from . import saved_agents
from .failures import failure_reason
from .job import Job, Outcome

_WORST_STATES = 3


def fit_and_score(job: Job, progress: Callable[[str, float], None]) -> Outcome:
    """Run a job. Whatever the agent raises becomes a failed row.

    `progress(stage, fraction)` tells the harness how much of the current stage is done. It is
    cheap, so it may be called often.
    """
    started, outcome = time.process_time(), Outcome({})
    about: Row = {}
    try:
        agent = job.entrant.build(job.seed)
        about = {"knows": agent.knows, "taught_by": _text_or_none(agent, "taught_by")}
        _Run(job, agent, outcome).finish()
    except (Exception, SystemExit) as error:
        outcome = Outcome.failure(failure_reason(error))
        outcome.too_large = isinstance(error, kg.TooLargeError)
    outcome.row = about | outcome.row
    outcome.cpu_seconds = time.process_time() - started
    return outcome


class _Run:
    """The state that fitting and scoring share."""

    def __init__(self, job: Job, agent: kg.Agent, outcome: Outcome) -> None:
        self.job, self.agent, self.outcome, self.game = job, agent, outcome, job.task.game
        self.optimum = kg.solve(self.game) if job.exact else None
        self.curve: list[Row] = []
        self.reported: Any = None
        # A point of the curve costs a pass over all states, so they are spaced by doubling.
        halvings = 6 if self.game.n_spins <= 16 else 3
        self.marks = [job.budget >> k for k in range(halvings, 0, -1)] if job.exact else []

    def faults(self) -> dict[str, Any]:
        """Learners see a hidden spin as 0. Agents that need whole states see a coin toss there."""
        task = self.job.task
        sees_blanks = getattr(self.agent, "observation", "spins") in ("spins", "graph")
        if not task.hidden or (self.agent.knows == "samples" and sees_blanks):
            return {"noise": task.noise, "hidden": task.hidden}
        noise = np.full(self.game.n_spins, task.noise)
        noise[list(task.hidden)] = 0.5
        return {"noise": noise, "hidden": ()}

    def viewing(self) -> dict[str, Any]:
        return {
            "observation": getattr(self.agent, "observation", None),
            "deterministic": bool(getattr(self.agent, "deterministic", True)),
            **self.faults(),
        }

    def on_report(self, steps: int, policy: Any) -> None:
        self.reported = policy
        if self.marks and self.marks[0] <= steps < self.job.budget and not has_memory(policy):
            self.marks = [mark for mark in self.marks if mark > steps]
            try:
                self.add_point(steps, self.evaluate(policy))
            except InexactError:
                self.marks = []

    def add_point(self, steps: int, result: kg.Evaluation) -> None:
        earlier = [point for point in self.curve if point["steps"] < steps]
        self.curve = [*earlier, {"steps": steps, "score": result.score, "regret": result.regret}]

    def evaluate(self, policy: Any) -> kg.Evaluation:
        return kg.evaluate(self.game, policy, optimum=self.optimum, **self.viewing())

    def finish(self) -> None:
        job, agent, outcome = self.job, self.agent, self.outcome
        if dataclasses.is_dataclass(agent):
            outcome.agent_settings = {
                one.name: repr(getattr(agent, one.name, None)) for one in dataclasses.fields(agent)
            }
        if isinstance(agent, saved_agents.SavedAgent):
            agent.require_game(self.game)
        briefing = kg.Briefing(
            agent,
            self.game,
            seed=job.seed,
            budget=job.budget,
            solution=self.optimum,
            on_report=self.on_report,
            **self.faults(),
        )
        try:
            policy = agent.fit(briefing)
        except kg.BudgetSpentError:
            if (policy := self.reported) is None:
                raise
        steps = briefing.steps
        figures = self.exact_figures(policy, steps) or self.estimated_figures(policy)
        observation = self.observation(policy)
        outcome.row |= figures | {"steps": steps, "observation": observation}
        if agent.knows == "samples" and observation in ("gains", "graph"):
            outcome.row["knows"] = "model"  # these observations show it
        outcome.row.setdefault("deterministic", self.viewing()["deterministic"])
        outcome.seedless = figures["status"] == "exact" and bool(getattr(agent, "seedless", False))
        if job.keep and steps:
            outcome.saved_agent = self.file(policy)

    def exact_figures(self, policy: Any, steps: int) -> Row | None:
        if self.optimum is None or has_memory(policy):
            return None
        try:
            result = self.evaluate(policy)
        except InexactError:
            if self.job.task.horizon is None:
                raise
            return None
        if steps:
            self.add_point(steps, result)
        player = self.player(policy)
        gives_actions = player.answers(self.optimum.ground_state[None]).ndim == 1
        names = "mean_value", "optimal_value", "score", "regret", "worst_regret", "optimal_share"
        return {name: getattr(result, name) for name in names} | {
            "status": "exact",
            "ground_energy": self.optimum.ground_energy,
            "curve": self.curve,
            "worst_states": worst_states(player, result, _WORST_STATES),
            "deterministic": self.viewing()["deterministic"] and gives_actions,
        }

    def estimated_figures(self, policy: Any) -> Row:
        result = kg.estimate(
            self.game,
            policy,
            episodes=self.job.episodes,
            horizon=self.job.task.horizon,
            seed=self.job.seed,
            memoryless=not has_memory(policy),
            **self.viewing(),
        )
        return {
            "status": "estimate",
            "estimate": result.estimate,
            "interval": list(result.interval),
            "best_energy": result.best_energy,
            "horizon": result.horizon,
            "episodes": self.job.episodes,
        }

    def observation(self, policy: Any) -> str:
        if has_memory(policy):  # a recurrent model makes no player
            return as_policy(policy, self.game.model, self.viewing()["observation"], True)[1]
        return self.player(policy).view.observation

    def player(self, policy: Any) -> Player:
        """The policy, and what it sees when no spin is misread."""
        return make_player(self.game.model, policy, **self.viewing() | {"noise": 0.0})

    def file(self, policy: Any) -> tuple[str, bytes] | None:
        if saved_agents.fits_archive(policy):
            try:
                return ".zip", saved_agents.model_file(policy, self.viewing()["deterministic"])
            except Exception as error:  # such as a schedule that holds on to the briefing
                print(
                    f"{self.job.entrant.name} on {self.job.task.name} is not kept as a .zip, "
                    f"because part of the model cannot be pickled ({failure_reason(error)})",
                    file=sys.stderr,
                )
        if self.outcome.row["status"] != "exact":
            return None
        return ".npz", saved_agents.table_file(policy_table(self.player(policy)), self.game)


def _text_or_none(agent: kg.Agent, attribute: str) -> str | None:
    value = getattr(agent, attribute, None)
    return None if value is None else str(value)
