"""One agent on one task with one seed: what goes to a worker, and what comes back."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import kobold_gym as kg

from ..plan.agents import AgentSpec
from ..plan.tasks import Task
from .rows import Record
from .sources import Source
from .versions import Versions, versions

# Each run solves its game for itself, on one core. These sizes take about a minute there.
_MOST_STATES = {"table": 1 << 28, "classes": 50_000_000}
# Round figures for a run's memory: Python with torch, and Stable-Baselines3's default buffer.
_LIBRARY_BYTES, _BUFFER_STEPS = 600 << 20, 1_000_000
_BYTES_PER_STATE = 240  # the vectors of an exact score, apart from the policy's own table


@dataclass(frozen=True)
class Job:
    """Usually a job fits the agent on its task, and scores it there.

    In a group with `train` those are separate jobs. One is `fit_only`, and each task's job has the
    outcome of that one as its `fit`. `exact` says whether the task is small enough to score over
    all its states. A `check_only` job just looks for a mistake in the agent's name or settings.
    """

    task: Task
    agent: AgentSpec
    seed: int
    budget: int
    exact: bool
    episodes: int
    keep: bool  # whether to send back the trained agent
    timeout: float | None = None  # in seconds
    versions: Versions = field(default_factory=versions)  # those of the machine that asks
    checkpoints: tuple[int, ...] = ()
    fit_only: bool = False
    check_only: bool = False
    fit: "Outcome | None" = field(default=None, repr=False)

    def shared_fit(self) -> "Job":
        """The job that fits the agent on the training models of this job's group."""
        assert self.task.train is not None
        return replace(self, task=self.task.train.task, exact=False, episodes=0, fit_only=True)

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        settings: dict[str, Any] = {
            "game": self.task.game.fingerprint,
            "noise": self.task.noise,
            "hidden": list(self.task.hidden),
            "agent": self.agent.fingerprint,
            "seed": self.seed,
            "budget": self.budget,
            "exact": self.exact,
            "episodes": self.episodes,
            "horizon": self.task.horizon,
            "versions": self.versions,
        }
        if self.task.train:
            settings |= {"train": self.task.train.description, "fit_only": self.fit_only}
        if self.checkpoints:
            settings["checkpoints"] = list(self.checkpoints)
        return settings

    @property
    def key(self) -> str:
        """A digest of the settings, which stays the same when the agent's folder moves."""
        return digest(self.settings)[:20]

    @cached_property
    def key_in_place(self) -> str:
        """Tells the jobs of one leaderboard apart, even those of two copies of an agent."""
        return digest(self.settings | {"agent": self.agent.fingerprint_in_place})

    @property
    def label(self) -> str:
        return f"{self.agent.name} on {self.task.name}, seed {self.seed}"

    @property
    def memory(self) -> int:
        """About the most that the run takes: the libraries, a replay buffer and the tables."""
        n = self.task.game.n_spins
        if self.fit_only or self.check_only:
            tables = 0
        elif self.exact:
            tables = (8 * n + _BYTES_PER_STATE) * 2**n
        else:
            tables = oracle_memory(self.task.game) or 0
        replay_buffer = 8 * n * min(self.budget, _BUFFER_STEPS)
        return _LIBRARY_BYTES + replay_buffer + tables


@dataclass
class Outcome:
    """A run's row, and what is needed to store it and to trust it later."""

    row: Record
    seedless: bool = False
    too_large: bool = False
    agent_settings: dict[str, str] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)  # the user's files, by their paths
    versions: Versions = field(default_factory=versions)  # those of the process that ran it
    # Each distribution that it imported, with the release that the asking machine then had.
    libraries: Versions = field(default_factory=dict)
    cpu_seconds: float = 0.0
    saved_agent: tuple[str, bytes] | None = None  # a suffix and the file's content
    # Of a `fit_only` job: the file of its `Fitted`, or None if the agent is fitted on each task.
    fitted: bytes | None = field(default=None, repr=False)

    @cached_property
    def fitted_digest(self) -> str | None:
        return None if self.fitted is None else hashlib.sha256(self.fitted).hexdigest()

    @property
    def failed(self) -> bool:
        return bool(self.row["status"] == "failed")

    @classmethod
    def failure(cls, reason: str) -> "Outcome":
        return cls({"status": "failed", "error": reason})


@lru_cache(maxsize=256)
def oracle_memory(game: kg.Game) -> int | None:
    """The bytes that solving a game takes, or None if a leaderboard should not wait for it."""
    from kobold_gym.exact.solve import oracle_size  # it loads numba, which delays every command

    size = oracle_size(game)
    return size.memory if size.states <= _MOST_STATES[size.method] else None


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
