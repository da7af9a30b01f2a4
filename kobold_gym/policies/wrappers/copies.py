"""A copy of a wrapped environment, with frozen statistics, no log files and no budget."""

import dataclasses
import io
import pickle
import sys
import types
from collections.abc import Collection
from multiprocessing.connection import Connection
from typing import Any

from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from ...envs.metered import Meter
from ...game import Game
from ...model import IsingModel
from ...support.pickler import Pickler
from .layers import all_layers, inner_layers, is_game


class LayerError(Exception):
    """Copying or stepping a layer of the class `kind` raised the error that `reason` shows."""

    def __init__(self, layer: Any, error: Exception) -> None:
        self.kind, self.reason = type(layer), repr(error)


def copy_layers(top: Any, left_out: Collection[type] = ()) -> dict[int, Any]:
    """A copy of each layer, by the `id` of the original. One that is left out gives its inner one.

    It goes through cloudpickle, which unlike `deepcopy` also copies what a lambda refers to. Each
    wrapper is rebuilt from its attributes, because `VecNormalize` drops some when it is pickled.
    """
    copies: dict[int, Any] = {}

    def key(value: Any) -> int | None:
        if id(value) not in copies:
            stand_in = _stand_in(value)
            if stand_in is None:
                return None
            copies[id(value)] = stand_in
        return id(value)

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> Any:
            return copies[key]

    wrappers = []
    for layer in reversed(list(all_layers(top))):
        if is_game(layer):
            Pickler(content := io.BytesIO(), key=key).dump(layer)
            copies[id(layer)] = Reader(io.BytesIO(content.getvalue())).load()
            _disarm(copies[id(layer)])
        elif type(layer) in left_out:
            copies[id(layer)] = copies[id(inner_layers(layer)[0])]
        else:
            copies[id(layer)] = object.__new__(type(layer))
            wrappers.append(layer)
            if members := vars(layer).get("class_attributes"):  # a VecEnvWrapper lists its class
                copies[id(members)] = members

    # One writer and one reader serve all the wrappers, so that their copies share what they share.
    writer = Pickler(content := io.BytesIO(), key=key)
    try:
        for layer in wrappers:
            writer.dump(vars(layer))
        reader = Reader(io.BytesIO(content.getvalue()))
        for layer in wrappers:
            vars(copies[id(layer)]).update(reader.load())
            _disarm(copies[id(layer)])
    except Exception as error:
        raise LayerError(layer, error) from None
    return copies


def _stand_in(value: Any) -> Any:
    """What a copy holds in place of `value`, or None if that is simply a copy of it."""
    if isinstance(value, type | types.ModuleType | Game | IsingModel):
        return value
    if isinstance(value, Connection):
        raise TypeError("it talks to another process")
    return dataclasses.replace(value, budget=sys.maxsize) if isinstance(value, Meter) else None


def _disarm(copy: Any) -> None:
    if isinstance(copy, VecNormalize):
        copy.training = False
    elif isinstance(copy, Monitor):
        copy.allow_early_resets = True
        copy.results_writer = None  # that of a stored policy has lost its file
    elif isinstance(copy, VecMonitor):
        copy.results_writer = None
    elif hasattr(type(copy), "update_running_mean"):  # Gymnasium's normalisers
        copy.update_running_mean = False
    elif is_game(copy) and copy.render_mode == "human":
        copy.render_mode = "ansi"
