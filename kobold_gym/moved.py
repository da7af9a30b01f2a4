"""The old names of modules and attributes, which stand in users' pickles."""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_LEADERBOARD = "kobold_gym.baselines.leaderboard"
_NEW_NAMES = {
    "kobold_gym.simulation": "kobold_gym.scoring.estimate",
    "kobold_gym.exact.evaluate": "kobold_gym.scoring.evaluate",
    "kobold_gym.exact.magnetisation": "kobold_gym.exact.ladder",
    "kobold_gym.policies.answers": "kobold_gym.policies.outputs",
    "kobold_gym.probes": "kobold_gym.checks.probes",
    "kobold_gym.probes.check": "kobold_gym.checks.probes.check",
    "kobold_gym.probes.envs": "kobold_gym.checks.probes.envs",
    "kobold_gym.probes.faults": "kobold_gym.checks.faults",
    "kobold_gym.probes.verdict": "kobold_gym.checks.verdict",
    "kobold_gym.gymnax.probes": "kobold_gym.checks.probes.in_jax",
    "kobold_gym.sb3.vec_env": "kobold_gym.envs.vec_env",
    "kobold_gym.updates": "kobold_gym.checks.updates",
    "kobold_gym.updates.check": "kobold_gym.checks.updates.check",
    "kobold_gym.baselines.board": f"{_LEADERBOARD}.report.board",
    f"{_LEADERBOARD}.board": f"{_LEADERBOARD}.report.board",
    f"{_LEADERBOARD}.comparison": f"{_LEADERBOARD}.stats.comparison",
    f"{_LEADERBOARD}.suite": f"{_LEADERBOARD}.plan.suite",
    f"{_LEADERBOARD}.tasks": f"{_LEADERBOARD}.plan.tasks",
}


class MovedModules:
    """An entry for `sys.meta_path` that answers an old name with the module's present self."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])


def renaming(**new_names: str) -> Callable[[Any, dict[str, Any]], None]:
    """A `__setstate__` for a class whose attributes had other names in an earlier release."""

    def restore(instance: Any, state: dict[str, Any]) -> None:
        vars(instance).update({new_names.get(name, name): value for name, value in state.items()})

    return restore
