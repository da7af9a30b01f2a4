"""The modules that have moved since release 0.1.0, whose names stand in users' pickles."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "kobold_gym.simulation": "kobold_gym.scoring.estimate",
    "kobold_gym.exact.evaluate": "kobold_gym.scoring.evaluate",
    "kobold_gym.exact.magnetisation": "kobold_gym.exact.ladder",
    "kobold_gym.baselines.board": "kobold_gym.baselines.leaderboard.board",
}


class MovedModules:
    """An entry for `sys.meta_path` that answers an old name with the module's present self."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NEW_NAMES[module.__name__])
