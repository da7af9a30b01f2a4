"""From what the user typed to an agent. Only a worker process runs an agent's own code."""

import copy
import hashlib
import importlib
import importlib.util
import inspect
import os
import random
import sys
from dataclasses import dataclass, replace
from importlib.metadata import entry_points, packages_distributions, version
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

import kobold_gym as kg
from kobold_gym.protocol import ENTRY_POINT_GROUP, agent_names, checked_agent

from .modules import is_library, module_digest, module_file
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
    module: str = ""  # the module that defines it, unless it is a file
    revision: str = ""  # that module's content and release
    revision_in_place: str = ""  # the same, with the module's absolute path

    @property
    def fingerprint(self) -> str:
        """Changes when the agent's code or settings do, but not when its folder moves."""
        is_path = self.kind in ("file", "kept")
        return self._digest(Path(self.source).name if is_path else self.source, self.revision)

    @property
    def fingerprint_in_place(self) -> str:
        """Also tells apart two copies of an agent, which may have different neighbours."""
        return self._digest(self.source, self.revision_in_place)

    def _digest(self, source: str, revision: str) -> str:
        identity = f"{self.kind} {source} {self.attribute} {revision} "
        return hashlib.sha256(os.fsencode(identity) + self.content).hexdigest()

    @property
    def search_path(self) -> list[str]:
        """The `sys.path` that the agent's code runs with."""
        if self.kind == "file":
            return [str(Path(self.source).parent), *sys.path]
        return [*sys.path, *([os.getcwd()] if self.kind == "module" else [])]

    @property
    def folder(self) -> Path | None:
        """The folder that holds the agent's file or its top package, unless that is a library."""
        if self.kind == "file":
            return Path(self.source).parent
        if not self.module or self.module.partition(".")[0] == kg.__name__:
            return None
        file = module_file(self.module, self.search_path)
        if file is None or is_library(file):
            return None
        depth = self.module.count(".") + (file.name == "__init__.py")
        return file.parents[min(depth, len(file.parents) - 1)]

    def revision_here(self, *, with_place: bool = False) -> str:
        """The revision of the module that this machine has, or an empty string if it has none."""
        if self.module in ("", "__main__"):
            return ""
        digest = module_digest(self.module, self.search_path, with_place=with_place)
        if self.kind == "installed":
            entries = entry_points(group=ENTRY_POINT_GROUP, name=self.source)
            entry = next(iter(entries), None)
            return f"{entry.value} {entry.dist and entry.dist.version} {digest}" if entry else ""
        if self.kind == "module" and digest:
            distributions = packages_distributions().get(self.module.partition(".")[0], ())
            return " ".join([digest, *map(version, dict.fromkeys(distributions))])
        return digest

    def make_importable(self, folder: Path) -> None:
        """Let the processes that an agent's file spawns import it, with `folder` on their path."""
        if self.kind == "file":
            run = f"__file__ = {self.source!a}\nexec(compile({self.content!a}, __file__, 'exec'))\n"
            (folder / f"{ENTRANT_MODULE}.py").write_text(run, encoding="ascii")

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
        content = cloudpickle.dumps(given)
        return _pinned(Entrant(name or kind.__name__, "object", "", "", content, kind.__module__))
    text = os.fspath(given)
    if text in agent_names():
        module = entry_points(group=ENTRY_POINT_GROUP)[text].module
        return _pinned(Entrant(name or text, "installed", text, module=module))
    if text.endswith((".zip", ".npz")):
        return Entrant(name or text, "kept", text, content=_read(text))
    source, _, attribute = text.rpartition(":")
    if source.endswith(".py") and attribute.isidentifier():
        return Entrant(name or text, "file", str(Path(source).resolve()), attribute, _read(source))
    if attribute.isidentifier() and all(part.isidentifier() for part in source.split(".")):
        entrant = _pinned(Entrant(name or text, "module", source, attribute, module=source))
        if not entrant.revision:
            raise ValueError(f"agent {text!r}: there is no module called {source!r}")
        return entrant
    raise ValueError(
        f"no agent is called {text!r}. Use one of {', '.join(agent_names())}; or "
        "my_file.py:MyAgent, module:name, or the path of a saved .zip or .npz"
    )


def _pinned(entrant: Entrant) -> Entrant:
    in_place = entrant.revision_here(with_place=True)
    return replace(entrant, revision=entrant.revision_here(), revision_in_place=in_place)


def _read(path: str) -> bytes:
    if not Path(path).is_file():
        raise ValueError(f"the agent's file {path!r} does not exist")
    return Path(path).read_bytes()
