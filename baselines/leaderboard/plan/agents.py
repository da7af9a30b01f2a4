"""From what the user typed to an agent. Only a worker process runs an agent's own code."""

import difflib
import hashlib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

import kobold_gym as kg
from kobold_gym.protocol import ENTRY_POINT_GROUP, agent_names
from kobold_gym.support.tracebacks import is_library

from .agent_text import SAVED_SUFFIXES, split_agents, split_label, split_settings
from .modules import distributions_of, module_digest, module_file

INSTALL_RL = "install the rl extra: pip install 'kobold-gym[rl]', or '.[rl]' in a checkout"
FILE_MODULE = "kobold_entrant"  # the module that an agent's file runs as. Stored policies name it.
_TORCH_LIBRARIES = frozenset({"torch", "stable_baselines3", "sb3_contrib"})
_IMPORT = re.compile(rb"(?m)^\s*(?:from|import) (\w+)")


class NotDefinedError(ValueError):
    """An agent's file or module has nothing of the name that the user gave."""


@dataclass(frozen=True)
class AgentSpec:
    """A recipe for an agent that can be sent to another process or machine."""

    name: str
    kind: str  # installed, module, file, object, or kept for a saved agent
    source: str  # an installed agent's name, a module's name or a file's path
    attribute: str = ""  # the name of its class in that module or file
    content: bytes = b""  # the file's bytes, or the object's pickle
    module: str = ""  # the module that defines it, unless it is a file
    revision: str = ""  # that module's content and release
    revision_in_place: str = ""  # the same, with the module's absolute path
    settings: str = ""  # literal keyword arguments for its class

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
        identity = f"{self.kind} {source} {self.attribute} {revision} {self.settings}"
        return hashlib.sha256(os.fsencode(identity) + self.content).hexdigest()

    @property
    def search_path(self) -> list[str]:
        """The `sys.path` that the agent's code runs with."""
        if self.kind == "file":
            return [str(Path(self.source).parent), *sys.path]
        if self.kind in ("module", "kept"):
            return [*sys.path, os.getcwd()]
        return list(sys.path)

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
        depth = self.module.count(".")
        if file.name == "__init__.py":
            depth += 1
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
            found = distributions_of([self.module.partition(".")[0]], self.search_path)
            return " ".join([digest, *dict.fromkeys(package.version for package in found)])
        return digest

    def make_importable(self, folder: Path) -> None:
        """Let the processes that an agent's file spawns import it, with `folder` on their path."""
        if self.kind == "file":
            run = f"__file__ = {self.source!a}\nexec(compile({self.content!a}, __file__, 'exec'))\n"
            (folder / f"{FILE_MODULE}.py").write_text(run, encoding="ascii")

    @cached_property
    def _torch_libraries(self) -> set[str]:
        """Those that the agent's own file imports, at the top or inside a function."""
        if self.kind == "kept":
            return {"stable_baselines3"} if self.source.endswith(".zip") else set()
        code = self.content
        if self.kind != "file" and self.module not in ("", "__main__"):
            file = module_file(self.module, self.search_path)
            code = file.read_bytes() if file and file.is_file() else b""
        named = b" ".join(_IMPORT.findall(code))
        if self.kind == "object":  # a pickle names its modules
            named += self.content
        return {name for name in _TORCH_LIBRARIES if name.encode() in named}

    @property
    def uses_torch(self) -> bool:
        return bool(self._torch_libraries)

    @property
    def uses_sb3(self) -> bool:
        return not self._torch_libraries <= {"torch"}

    @property
    def is_built_in(self) -> bool:
        return self.kind == "installed" and self.module.startswith(f"{kg.__name__}.")

    @property
    def lacks_extra(self) -> bool:
        """Whether this is a built-in learner and its libraries are not installed."""
        if not (self.is_built_in and self.uses_sb3):
            return False
        return not all(importlib.util.find_spec(name) for name in ("torch", "stable_baselines3"))

    @property
    def may_be_misspelt(self) -> bool:
        """Whether the user typed a name or a setting that only the agent's own code can confirm."""
        return self.kind in ("file", "module") or bool(self.settings)

    def load(self) -> Any:
        """Run the agent's code, and return the class, function or object that the user named."""
        if self.kind == "installed":
            return entry_points(group=ENTRY_POINT_GROUP)[self.source].load()
        if self.kind == "object":
            return cloudpickle.loads(self.content)
        module = self._run_file() if self.kind == "file" else importlib.import_module(self.source)
        if not hasattr(module, self.attribute):
            similar = difflib.get_close_matches(self.attribute, dir(module), n=1)
            hint = f". Did you mean {similar[0]}?" if similar else ""
            raise NotDefinedError(f"{self.source} defines nothing called {self.attribute!r}{hint}")
        return getattr(module, self.attribute)

    def _run_file(self) -> ModuleType:
        """Run the text that was fingerprinted, whatever the file holds by now."""
        path = Path(self.source)
        module = sys.modules[FILE_MODULE] = ModuleType(FILE_MODULE)
        module.__file__ = str(path)
        cloudpickle.register_pickle_by_value(module)  # a saved model must open without this module
        exec(compile(self.content, path, "exec"), module.__dict__)
        return module


def agent_specs(agents: Iterable[Any] | Mapping[str, Any]) -> list[AgentSpec]:
    """The agents of a list, of a dict by the names to show, or of the text of `--agents`."""
    if isinstance(agents, str):
        agents = split_agents(agents)
    if not isinstance(agents, Iterable):
        raise ValueError(f"agents must be a list or a dict of agents, not {agents!r}")
    if isinstance(agents, Mapping):
        specs = [agent_spec(agent, str(name)) for name, agent in agents.items()]
    else:
        specs = [agent_spec(agent) for agent in agents]
    names = [spec.name for spec in specs]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"name at least one agent, and each only once, not {names}")
    return specs


def agent_spec(given: Any, name: str | None = None) -> AgentSpec:
    """One agent: a name, `file.py:Class`, `module:name`, a saved agent's path or an object."""
    if not isinstance(given, str | os.PathLike):
        maker = given if hasattr(given, "__name__") else type(given)
        name, content = name or maker.__name__, cloudpickle.dumps(given)
        return _with_revision(
            AgentSpec(name, "object", "", content=content, module=maker.__module__)
        )
    label, text = split_label(os.fspath(given))
    text, settings = split_settings(text)
    return replace(_named(text, name or label), settings=settings)


def _named(text: str, name: str) -> AgentSpec:
    if text in agent_names():
        module = entry_points(group=ENTRY_POINT_GROUP)[text].module
        return _with_revision(AgentSpec(name, "installed", text, module=module))
    if text.endswith(SAVED_SUFFIXES):
        return AgentSpec(name, "kept", text, content=_read(text))
    source, _, attribute = text.rpartition(":")
    if source.endswith(".py") and attribute.isidentifier():
        return AgentSpec(name, "file", str(Path(source).resolve()), attribute, _read(source))
    if attribute.isidentifier() and all(part.isidentifier() for part in source.split(".")):
        spec = _with_revision(AgentSpec(name, "module", source, attribute, module=source))
        if not spec.revision:
            raise ValueError(f"agent {text!r}: there is no module called {source!r}")
        return spec
    raise ValueError(
        f"no agent is called {text!r}. Use one of {', '.join(agent_names())}; or "
        "my_file.py:MyAgent, module:name, or the path of a saved .zip, .npz or .policy"
    )


def _with_revision(spec: AgentSpec) -> AgentSpec:
    in_place = spec.revision_here(with_place=True)
    return replace(spec, revision=spec.revision_here(), revision_in_place=in_place)


def _read(path: str) -> bytes:
    if not Path(path).is_file():
        raise ValueError(f"the agent's file {path!r} does not exist")
    return Path(path).read_bytes()
