"""An environment's Gymnasium spec as JSON, with its game or Ising model written out in full."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from ..couplings import Couplings
from ..game import Game, rules_of
from ..model import IsingModel, couplings_of
from ..support.checks import real_number

FORMAT_VERSION = 1


class PortableSpec(EnvSpec):
    """A spec whose `kwargs` hold the user's own objects, and whose JSON holds their contents."""

    @classmethod
    def of(cls, spec: EnvSpec) -> "PortableSpec":
        """The same spec, able to write a game."""
        return cls(**{part.name: getattr(spec, part.name) for part in fields(spec) if part.init})

    def to_json(self) -> str:
        """JSON from which `EnvSpec.from_json` and `gymnasium.make` rebuild the same game."""
        limit = _plain(self.max_episode_steps)
        return EnvSpec.to_json(replace(self, kwargs=_plain(self.kwargs), max_episode_steps=limit))

    def __eq__(self, other: object) -> bool:  # a dataclass equals only its own class
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _plain(value: Any) -> Any:
    """An argument of the environment in the types that JSON has."""
    if isinstance(value, Game):
        rules = rules_of(value)
        return {"format_version": FORMAT_VERSION, "model": _model_record(value.model), **rules}
    if isinstance(value, IsingModel):
        return _model_record(value)
    if isinstance(value, Mapping):
        return {name: _plain(part) for name, part in value.items()}
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(part) for part in value]
    if isinstance(value, numbers.Real) and not isinstance(value, int):
        return float(value)
    return value


def _model_record(model: IsingModel) -> dict[str, Any]:
    uniform, labels = couplings_of(model).uniform, model.labels
    return {
        "format_version": FORMAT_VERSION,
        "name": model.name,
        "couplings": float(uniform) if uniform else [column.tolist() for column in model.pairs()],
        "fields": model.fields.tolist(),
        "offset": model.offset,
        "labels": None if isinstance(labels, range) else [_label_record(label) for label in labels],
    }


def _label_record(label: Hashable) -> Any:
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if isinstance(label, tuple):
        return [_label_record(part) for part in label]
    if isinstance(label, frozenset):
        return {"frozenset": sorted(map(_label_record, label), key=repr)}
    if label is None or isinstance(label, str | int | float):
        return label
    raise ValueError(
        f"JSON cannot hold the spin label {label!r}: "
        "label the spins with strings, numbers, or tuples or frozensets of them"
    )


def _label(record: Any) -> Hashable:
    if isinstance(record, dict):
        return frozenset(map(_label, record["frozenset"]))
    if isinstance(record, list):
        return tuple(map(_label, record))
    label: Hashable = record
    return label


def restored(value: Any, argument: str) -> Any:
    """The argument `game` or `model`, rebuilt if it comes from a spec's JSON."""
    if not isinstance(value, Mapping) or "format_version" not in value:
        return value
    if (version := value["format_version"]) != FORMAT_VERSION:
        raise ValueError(
            f"this spec's {argument} has format version {version!r}, and this release reads "
            f"version {FORMAT_VERSION}: upgrade kobold-gym"
        )
    try:
        if argument == "game":
            model = restored(value["model"], "model")
            return Game(model, value["temperature"], value["gamma"], value["acceptance"])
        n, couplings, labels = len(value["fields"]), value["couplings"], value["labels"]
        rest = {name: value[name] for name in ("fields", "offset", "name")}
        rest["labels"] = None if labels is None else map(_label, labels)
        if isinstance(couplings, list):
            return IsingModel.from_pairs(n, *couplings, **rest)
        return IsingModel(Couplings.all_pairs(n, real_number(couplings, "couplings")), **rest)
    except (KeyError, TypeError) as error:
        raise ValueError(f"this spec's {argument} is damaged: {error!r}") from None
