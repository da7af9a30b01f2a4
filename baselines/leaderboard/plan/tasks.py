"""What an agent is scored on, and what it is trained on if that differs."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import kobold_gym as kg
from kobold_gym.envs.setup import Setup
from kobold_gym.families import parse_name
from kobold_gym.model import couplings_of
from kobold_gym.observations import View
from kobold_gym.support.checks import real_number, whole_number
from kobold_gym.support.machine import require_memory

_SEEDS = re.compile(r"(?<=seed=)\s*(\d+)\s*\.\.\s*(\d+)")
_MOST_SEEDS = 1000
_BYTES_PER_TASK = 4096  # about what its Python objects take, apart from the arrays
_TRAINING_MODELS_SCORED = 8
# A small family has so few models that two seeds can give the same one.
_SMALL_FAMILY_SPINS = 32
_SMALL_MODELS_COMPARED, _LARGE_MODELS_COMPARED = 1024, 16


class Objective(NamedTuple):
    """What a problem file calls the energy, or minus the energy if it is maximised."""

    name: str
    maximize: bool


@dataclass(frozen=True)
class Task:
    """A game, and how well its spins are seen.

    With `train`, a learner is fitted on those models and not on this game. `is_training` marks a
    task that is one of those models: it measures the generalisation gap, and ranks nobody.
    """

    name: str
    game: kg.Game
    group: str = "tasks"
    noise: float = 0.0
    hidden: tuple[int, ...] = ()
    horizon: int | None = None
    objective: Objective | None = None
    train: "Training | None" = None
    is_training: bool = False

    @classmethod
    def of(
        cls,
        game: kg.Game,
        name: str | None = None,
        group: str = "tasks",
        noise: float = 0.0,
        hidden: Any = (),
        horizon: int | None = None,
        problem: kg.Problem | None = None,
    ) -> "Task":
        """A checked task, named after its model and whatever is not the default.

        `problem` is the file that the model was read from.
        """
        noise = real_number(noise, "noise")
        hidden = View.checked(game.model, "spins", noise, hidden).hidden
        name = name or _default_name(game, noise, hidden)
        horizon = None if horizon is None else whole_number(horizon, "horizon")
        objective = None
        if problem is not None:
            called = "cut" if problem.format == "maxcut" else "objective"
            objective = Objective(called, problem.maximize)
        return cls(name, game, group, noise, hidden, horizon, objective)

    @property
    def bits_seen(self) -> float:
        """What one observation tells of a uniformly drawn state."""
        entropy = -sum(p * math.log2(p) for p in (self.noise, 1 - self.noise) if p)
        return (self.game.n_spins - len(self.hidden)) * (1 - entropy)


def _default_name(game: kg.Game, noise: float, hidden: tuple[int, ...]) -> str:
    parts, default = [game.model.name], kg.Game(game.model)
    if game.temperature != default.temperature:
        parts.append(f"T={game.temperature:.12g}")
    if game.gamma != default.gamma:
        parts.append(f"gamma={game.gamma:.16g}")
    if game.acceptance != default.acceptance:
        parts.append(game.acceptance)
    if noise:
        parts.append(f"noise={noise:g}")
    if hidden:
        parts.append(f"{len(hidden)} hidden")
    return " ".join(parts)


@dataclass(frozen=True)
class Training:
    """The Ising models that a group's learners are fitted on: the first `models` of `family`.

    `first` is the first of them, with the rules that they are all played by.
    """

    family: str
    models: int | None
    first: Task

    @classmethod
    def of(cls, family: str, models: int | None, rules: dict[str, Any], **view: Any) -> "Training":
        """`rules` are arguments of `Game`, and `view` those of `Task.of`."""
        models = None if models is None else whole_number(models, "models")
        game = Setup.checked(family=family, n_models=models, **rules).game
        return cls(family.strip(), models, Task.of(game, **view))

    @property
    def name(self) -> str:
        """Such as `16 models of spin-glass:12`, with any rules that are not the default."""
        number = "unlimited" if self.models is None else f"{self.models:,}"
        rules = self.first.name.removeprefix(self.first.game.model.name)
        noun = "model" if self.models == 1 else "models"
        return f"{number} {noun} of {self.family}{rules}"

    @property
    def description(self) -> dict[str, Any]:
        """All that a fit depends on."""
        first = self.first
        return {
            "name": self.name,
            "family": self.family,
            "models": self.models,
            "game": first.game.fingerprint,
            "noise": first.noise,
            "hidden": list(first.hidden),
        }

    @property
    def task(self) -> Task:
        """What the job that fits a learner is about."""
        return replace(self.first, name=self.name, horizon=None, train=self)

    def scored_tasks(self) -> list[Task]:
        """The first few training models, as tasks."""
        return [
            replace(
                self.first,
                name=f"number {k + 1} of {self.name}",
                game=replace(self.first.game, model=self._model(seed)),
                group=f"training on {self.name}",
                train=self,
                is_training=True,
            )
            for k, seed in enumerate(self._seeds[:_TRAINING_MODELS_SCORED])
        ]

    def includes(self, model: kg.IsingModel) -> bool:
        """Whether a model is one of the training models, by its seed or by its content."""
        if model.n_spins != self.first.game.n_spins:
            return False
        named = re.search(r"seed=\s*(\d+)", model.name)
        if named and (seed := int(named[1])) in self._seeds and self._model(seed) == model:
            return True
        is_small = model.n_spins <= _SMALL_FAMILY_SPINS
        count = _SMALL_MODELS_COMPARED if is_small else _LARGE_MODELS_COMPARED
        return model in _models(self.family, self._seeds[:count])

    @cached_property
    def _seeds(self) -> range:
        return range(*Setup.checked(family=self.family, n_models=self.models).seed_range)

    def _model(self, seed: int) -> kg.IsingModel:
        return kg.make_model(f"{self.family},seed={seed}")


@lru_cache(maxsize=8)
def _models(family: str, seeds: range) -> frozenset[kg.IsingModel]:
    return frozenset(kg.make_model(f"{family},seed={seed}") for seed in seeds)


def each_seed(name: str) -> list[str]:
    """The names that `spin-glass:16,seed=900..907` stands for. Both ends count."""
    if not (found := _SEEDS.search(name)):
        return [name]
    first, last = int(found[1]), int(found[2])
    if not 0 <= last - first < _MOST_SEEDS:
        raise ValueError(
            f"the range of seeds in {name!r} must run upwards, and hold at most {_MOST_SEEDS:,}"
        )
    return [f"{name[: found.start()]}{k}{name[found.end() :]}" for k in range(first, last + 1)]


def require_room(names: Iterable[str]) -> None:
    """Refuse Ising models that will not fit in memory together, before building them all.

    Models that differ only in their seed are about as large, so one of them is measured.
    """
    counts: dict[tuple[Any, ...], int] = {}
    sizes: dict[tuple[Any, ...], int] = {}
    for name in names:
        with suppress(ValueError):  # a bad name is reported when its task is made
            seeded = each_seed(name)
            family, shape, options = parse_name(seeded[0])
            options.pop("seed", None)
            kind = family, shape, *sorted(options.items())
            counts[kind] = counts.get(kind, 0) + len(seeded)
            if counts[kind] > 1 and kind not in sizes:
                sizes[kind] = _bytes_of(kg.make_model(seeded[0]))
        require_memory(
            sum(counts[kind] * size for kind, size in sizes.items()),
            f"Holding {sum(counts.values()):,} Ising models",
            "Use fewer or smaller ones, or run them in parts with one --out folder.",
        )


def _bytes_of(model: kg.IsingModel) -> int:
    matrix = couplings_of(model).listed
    arrays = matrix.data, matrix.indices, matrix.indptr, model.fields
    return _BYTES_PER_TASK + sum(int(array.nbytes) for array in arrays)
