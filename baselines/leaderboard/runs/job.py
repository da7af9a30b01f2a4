"""One agent on one task with one seed: what goes to a worker, and what comes back."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from ..results import Row
from ..suite import Task
from .entrants import Entrant
from .oracle import oracle_memory
from .sources import Source
from .versions import Versions, versions


@dataclass(frozen=True)
class Job:
    """`exact` says whether the task is small enough to score over all its states."""

    task: Task
    entrant: Entrant
    seed: int
    budget: int
    exact: bool
    episodes: int
    keep: bool
    timeout: float | None = None  # in seconds
    versions: Versions = field(default_factory=versions)  # those of the machine that asks

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        return {
            "game": self.task.game.fingerprint,
            "noise": self.task.noise,
            "hidden": list(self.task.hidden),
            "agent": self.entrant.fingerprint,
            "seed": self.seed,
            "budget": self.budget,
            "exact": self.exact,
            "episodes": self.episodes,
            "horizon": self.task.horizon,
            "versions": self.versions,
        }

    @property
    def key(self) -> str:
        """A digest of the settings, which stays the same when the agent's folder moves."""
        return _digest(self.settings)

    @property
    def key_in_place(self) -> str:
        """Tells the jobs of one leaderboard apart, even those of two copies of an agent."""
        return _digest(self.settings | {"agent": self.entrant.fingerprint_in_place})

    @property
    def label(self) -> str:
        return f"{self.entrant.name} on {self.task.name}, seed {self.seed}"

    @property
    def memory(self) -> int:
        """About the most that the run takes: the libraries, a replay buffer and the tables."""
        n = self.task.game.n_spins
        tables = (8 * n + 240) << n if self.exact else oracle_memory(self.task.game) or 0
        return (600 << 20) + 8 * n * min(self.budget, 1_000_000) + tables


@dataclass
class Outcome:
    """A run's row, and what is needed to store it and to trust it later."""

    row: Row
    seedless: bool = False
    too_large: bool = False
    agent_settings: dict[str, str] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)  # the user's files, by their paths
    versions: Versions = field(default_factory=versions)  # those of the process that ran it
    cpu_seconds: float = 0.0
    saved_agent: tuple[str, bytes] | None = None  # a suffix and the file's content

    @property
    def failed(self) -> bool:
        return bool(self.row["status"] == "failed")

    @classmethod
    def failure(cls, reason: str) -> "Outcome":
        return cls({"status": "failed", "error": reason})


def _digest(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:20]
