"""Tasks, and the TOML files that group them into suites."""

import math
import os
import tomllib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import kobold_gym as kg
from kobold_gym.observations import View
from kobold_gym.protocol import DEFAULT_BUDGET
from kobold_gym.support.checks import real_number, whole_number

FORMAT_VERSION = 1
DEFAULT_AGENTS = ("metropolis", "greedy", "bellman", "ppo", "dqn")
_BUILT_IN = Path(__file__).parent / "suites"
_RULES = ("temperature", "gamma", "acceptance")
_SETTINGS = (*_RULES, "noise", "hidden", "horizon")


@dataclass(frozen=True)
class Task:
    """A game, and how well its spins are seen."""

    name: str
    game: kg.Game
    group: str = "tasks"
    noise: float = 0.0
    hidden: tuple[int, ...] = ()
    horizon: int | None = None

    @classmethod
    def of(
        cls,
        game: kg.Game,
        name: str | None = None,
        group: str = "tasks",
        noise: float = 0.0,
        hidden: Any = (),
        horizon: int | None = None,
    ) -> "Task":
        """A checked task, named after its model and whatever is not the default."""
        noise = real_number(noise, "noise")
        hidden = View.checked(game.model, "spins", noise, hidden).hidden
        parts = [
            (game.model.name, True),
            (f"T={game.temperature:.12g}", game.temperature != 1),
            (f"gamma={game.gamma:.16g}", game.gamma != 0.95),
            (game.acceptance, game.acceptance != "glauber"),
            (f"noise={noise:g}", noise),
            (f"{len(hidden)} hidden", hidden),
        ]
        name = name or " ".join(text for text, differs in parts if differs)
        horizon = None if horizon is None else whole_number(horizon, "horizon")
        return cls(name, game, group, noise, hidden, horizon)

    @property
    def bits_seen(self) -> float:
        """What one observation tells of a uniformly drawn state."""
        doubt = -sum(p * math.log2(p) for p in (self.noise, 1 - self.noise) if p)
        return (self.game.n_spins - len(self.hidden)) * (1 - doubt)


@dataclass(frozen=True)
class Suite:
    """Tasks in groups, each of which asks one question, and the defaults for running them."""

    name: str
    tasks: tuple[Task, ...]
    version: int | None = None
    questions: dict[str, str] = field(default_factory=dict)
    agents: tuple[str, ...] = DEFAULT_AGENTS
    budget: int = DEFAULT_BUDGET
    notes: tuple[str, ...] = ()  # how its files were read

    def __post_init__(self) -> None:
        if not self.tasks:
            raise ValueError("a suite needs at least one task")
        name, count = Counter(task.name for task in self.tasks).most_common(1)[0]
        if count > 1:
            raise ValueError(f"{count} tasks are called {name!r}: drop one, or give each a name")


def suite_names() -> list[str]:
    """The names of the built-in suites."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_suite(name: str | os.PathLike[str], **overrides: Any) -> Suite:
    """A built-in suite, or one from a TOML file. `overrides` replace every task's settings."""
    path = _BUILT_IN / f"{name}.toml" if name in suite_names() else Path(name)
    if not path.is_file():
        raise ValueError(
            f"no suite is called {str(name)!r}: use {', '.join(suite_names())} or a TOML file"
        )
    try:
        return _suite(tomllib.loads(_text(path)), path, overrides)
    except (ValueError, OSError) as error:
        raise ValueError(f"suite {name}: {error}") from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read((1 << 20) + 1)
    if len(content) > 1 << 20:
        raise ValueError("a suite file is at most 1 MiB")
    try:
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8 text") from None


def _table(entry: Any, where: str, **kinds: type) -> dict[str, Any]:
    """A TOML table that has only known keys, each of the right type."""
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be a table, not {entry!r}")
    kinds |= dict.fromkeys(_SETTINGS, object)
    for key, value in entry.items():
        if key not in kinds:
            raise ValueError(f"{where} has the unknown key {key!r}; it takes {', '.join(kinds)}")
        if not isinstance(value, kinds[key]):
            raise ValueError(f"{key} of {where} must be a {kinds[key].__name__}, not {value!r}")
    return entry


def _suite(content: dict[str, Any], path: Path, overrides: dict[str, Any]) -> Suite:
    if (format_version := content.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise ValueError(f"its format version is {format_version!r}; this release reads 1")
    top = _table(content, "the file", name=str, version=int, budget=int, agents=list, groups=list)
    tasks, questions, readings = [], {}, []
    for number, entry in enumerate(top.get("groups", []), 1):
        group = _table(entry, f"group {number}", name=str, question=str, tasks=list)
        group_name = group.get("name", f"group {number}")
        questions[group_name] = group.get("question", "")
        for place, item in enumerate(group.get("tasks", []), 1):
            where = f"task {place} of {group_name!r}"
            item = {"model": item} if isinstance(item, str) else item
            task = _table(
                item, where, name=str, model=str, file=str, format=str, maximize=bool, instance=int
            )
            settings = {k: v for k, v in (top | group | task | overrides).items() if k in _SETTINGS}
            rules = {key: settings.pop(key) for key in _RULES if key in settings}
            try:
                model, reading = _model(task, path.parent)
                readings.append(reading)
                game = kg.Game(model, **rules)
                tasks.append(Task.of(game, task.get("name"), group_name, **settings))
            except ValueError as error:
                raise ValueError(f"{where}: {error}") from None
    agents = tuple(top.get("agents", DEFAULT_AGENTS))
    # Opening someone's suite must not run their code, so it names installed agents only.
    if not all(isinstance(agent, str) and not set(agent) & set(":/\\.") for agent in agents):
        raise ValueError("agents must list names of installed agents; give others with --agents")
    name = top.get("name", path.stem) + (" (modified)" if overrides else "")
    budget = whole_number(top.get("budget", DEFAULT_BUDGET), "budget")
    notes = tuple(dict.fromkeys(filter(None, readings)))  # tasks may share a file
    return Suite(name, tuple(tasks), top.get("version"), questions, agents, budget, notes)


def _model(task: dict[str, Any], folder: Path) -> tuple[kg.IsingModel, str | None]:
    """A task's model, and how it was read if it came from a file."""
    if "file" in task and "model" not in task:
        read = kg.read_problem(
            folder / task["file"],
            task.get("format"),
            task.get("maximize", False),
            instance=task.get("instance"),
        )
        return read.model, " ".join(read.describe().splitlines())
    if "model" not in task or task.keys() & {"file", "format", "maximize", "instance"}:
        raise ValueError("give either model, or file with its format, maximize and instance")
    return kg.make_model(task["model"]), None
