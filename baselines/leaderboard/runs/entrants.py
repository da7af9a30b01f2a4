"""From what the user typed to an agent. Only a worker process runs an agent's own code."""

import copy
import hashlib
import importlib
import importlib.util
import inspect
import os
import random
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from importlib.metadata import entry_points, packages_distributions, version
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

import kobold_gym as kg
from kobold_gym.protocol import ENTRY_POINT_GROUP, agent_names, checked_agent

from .saved_agents import SavedAgent

INSTALL_RL = "install the rl extra: pip install 'kobold-gym[rl]', or '.[rl]' in a checkout"
ENTRANT_MODULE = "kobold_entrant"
_NEED_RL = ("ppo", "dqn")


@dataclass(frozen=True)
class Entrant:
    """A recipe for an agent that can be sent to another process or machine."""

    name: str
    kind: str  # installed, module, file, kept or object
    source: str
    attribute: str = ""
    content: bytes = b""
    revision: str = ""

    @property
    def fingerprint(self) -> str:
        """Changes when the agent's code or settings do."""
        identity = f"{self.kind} {self.source} {self.attribute} {self.revision} "
        return hashlib.sha256(identity.encode() + self.content).hexdigest()

    @property
    def lacks_extra(self) -> bool:
        """Whether this is a built-in learner and its libraries are not installed."""
        needs_rl = self.kind == "installed" and self.source in _NEED_RL
        return needs_rl and not all(map(importlib.util.find_spec, ("torch", "stable_baselines3")))

    def build(self, seed: int) -> kg.Agent:
        """Run the agent's code and make a fresh instance."""
        _seed_globals(seed)
        target = self._load()
        _seed_globals(seed)  # again: loading may have imported torch, or drawn numbers
        is_maker = inspect.isclass(target) or (callable(target) and not hasattr(target, "fit"))
        # An imported instance outlives the run, and must not carry what it learnt to the next.
        return checked_agent(target() if is_maker else copy.deepcopy(target))

    def _load(self) -> Any:
        if self.kind == "installed":
            return entry_points(group=ENTRY_POINT_GROUP)[self.source].load()
        if self.kind == "kept":
            return SavedAgent(self.content, Path(self.source).suffix)
        if self.kind == "object":
            return cloudpickle.loads(self.content)
        module = self._run_file() if self.kind == "file" else importlib.import_module(self.source)
        if not hasattr(module, self.attribute):
            raise ValueError(f"{self.source} defines nothing called {self.attribute!r}")
        return getattr(module, self.attribute)

    def _run_file(self) -> ModuleType:
        """Run the text that was fingerprinted, whatever the file holds by now."""
        path = Path(self.source)
        module = sys.modules[ENTRANT_MODULE] = ModuleType(ENTRANT_MODULE)
        module.__file__ = str(path)
        cloudpickle.register_pickle_by_value(module)  # a saved model must open without this module
        if str(path.parent) not in sys.path:
            sys.path.insert(0, str(path.parent))
        exec(compile(self.content, path, "exec"), module.__dict__)
        return module


def _seed_globals(seed: int) -> None:
    """An agent that draws from the global generators is repeatable too."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


def make_entrant(given: Any, name: str | None = None) -> Entrant:
    """An entrant from a name, `file.py:Class`, `module:name`, a saved agent's path or an object."""
    if not isinstance(given, str | os.PathLike):
        kind = given if hasattr(given, "__name__") else type(given)
        revision = _module_digest(kind.__module__)
        return Entrant(name or kind.__name__, "object", "", "", cloudpickle.dumps(given), revision)
    text = os.fspath(given)
    if text in agent_names():
        entry = entry_points(group=ENTRY_POINT_GROUP)[text]
        revision = (
            f"{entry.value} {entry.dist and entry.dist.version} {_module_digest(entry.module)}"
        )
        return Entrant(name or text, "installed", text, revision=revision)
    if text.endswith((".zip", ".npz")):
        return Entrant(name or text, "kept", text, content=_read(text))
    source, _, attribute = text.rpartition(":")
    if source.endswith(".py") and attribute.isidentifier():
        return Entrant(name or text, "file", str(Path(source).resolve()), attribute, _read(source))
    if attribute.isidentifier() and all(part.isidentifier() for part in source.split(".")):
        if not (revision := _module_digest(source)):
            raise ValueError(f"agent {text!r}: there is no module called {source!r}")
        for distribution in packages_distributions().get(source.partition(".")[0], ()):
            revision += f" {version(distribution)}"
        return Entrant(name or text, "module", source, attribute, revision=revision)
    raise ValueError(
        f"no agent is called {text!r}. Use one of {', '.join(agent_names())}; or "
        "my_file.py:MyAgent, module:name, or the path of a saved .zip or .npz"
    )


def _read(path: str) -> bytes:
    if not Path(path).is_file():
        raise ValueError(f"the agent's file {path!r} does not exist")
    return Path(path).read_bytes()


def _module_digest(name: str) -> str:
    """A digest of a module's file, found without importing it. Empty if there is none.

    A user's module is known by its place too, because a copy elsewhere has other neighbours.
    """
    search, spec, parts = [os.getcwd(), *sys.path], None, name.split(".")
    for depth in range(1, len(parts) + 1):
        prefix = ".".join(parts[:depth])
        if prefix in sys.modules:
            spec = sys.modules[prefix].__spec__
            search = list(getattr(sys.modules[prefix], "__path__", []))
            continue
        # An editable install has a finder of its own, which only the second call asks.
        spec = PathFinder.find_spec(prefix, search)
        if spec is None and (depth == 1 or ".".join(parts[: depth - 1]) in sys.modules):
            spec = importlib.util.find_spec(prefix)
        if spec is None:
            return ""
        search = list(spec.submodule_search_locations or [])
    path = Path(spec.origin or "") if spec else Path()
    files = [path]
    if path.name == "__init__.py":  # a package's code and weights lie beside it
        files = sorted(one for one in path.parent.iterdir() if one.suffix in (".py", ".npz"))
    place = b"" if parts[0] == kg.__name__ else os.fsencode(path.resolve())
    content = b"".join(one.read_bytes() for one in files if one.is_file())
    return hashlib.sha256(place + content).hexdigest()
