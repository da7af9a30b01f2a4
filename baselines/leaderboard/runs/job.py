"""One agent on one task with one seed: what goes to a worker, and what comes back."""

import hashlib
import json
import platform
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import kobold_gym as kg

from ..results import Row
from ..suite import Task
from .entrants import Entrant

_LIBRARIES = ("numpy", "scipy", "numba", "gymnasium", "torch", "stable-baselines3")


@cache
def versions() -> dict[str, str]:
    """The releases that a result can depend on."""
    found = {"kobold-gym": kg.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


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
            "versions": versions(),
        }

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self.settings, sort_keys=True).encode()).hexdigest()[:20]

    @property
    def memory(self) -> int:
        """About the most that the run takes: the libraries, a replay buffer and the tables."""
        n = self.task.game.n_spins
        tables = (8 * n + 200) << n if self.exact else 8 << n if n <= 32 else 0
        return (600 << 20) + 8 * n * min(self.budget, 1_000_000) + tables


@dataclass
class Outcome:
    """A run's row, and what is needed to store it and to trust it later."""

    row: Row
    seedless: bool = False
    too_large: bool = False
    agent_settings: dict[str, str] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # the user's modules and their digests
    versions: dict[str, str] = field(default_factory=versions)
    cpu_seconds: float = 0.0
    saved_agent: tuple[str, bytes] | None = None  # a suffix and the file's content

    @classmethod
    def failure(cls, reason: str) -> "Outcome":
        return cls({"status": "failed", "error": reason})
