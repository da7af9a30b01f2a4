"""Trained agents as files: a Stable-Baselines3 `.zip`, a table as `.npz`, or a `.policy`."""

import copy
import importlib
import io
import json
import sys
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

import kobold_gym as kg
from kobold_gym.policies.adapt import is_sb3, make_player
from kobold_gym.policies.masks import Masked, unmasked, with_mask
from kobold_gym.support.tracebacks import failure_reason

from ..plan.tasks import Task
from .fitted import Fitted, read_fitted, require_version

FORMAT_VERSION = 1
_VERSION_KEY, _MASK_KEY = "kobold_format_version", "kobold_mask"
# An archive does not name its algorithm, but most algorithms have a network class of their own.
_ALGORITHMS = {
    "ARSPolicy": "sb3_contrib.ARS",
    "DQNPolicy": "stable_baselines3.DQN",
    "MaskableActorCriticPolicy": "sb3_contrib.MaskablePPO",
    "QRDQNPolicy": "sb3_contrib.QRDQN",
    "RecurrentActorCriticPolicy": "sb3_contrib.RecurrentPPO",
}


def archive(fitted: Fitted, label: str) -> tuple[str, bytes] | None:
    """A `.zip` of a Stable-Baselines3 model, if that can hold all of the policy."""
    if _fits_archive(fitted.policy):
        try:
            return ".zip", model_file(fitted.policy, fitted.declared.deterministic is not False)
        except Exception as error:  # such as a schedule that holds on to the briefing
            print(
                f"{label} is not kept as a .zip, because part of the model cannot be pickled "
                f"({failure_reason(error)})",
                file=sys.stderr,
            )
    return None


def _fits_archive(policy: Any) -> bool:
    """An archive would lose what the model's wrappers do, and a subclass's own `predict`."""
    model = unmasked(policy)
    if not is_sb3(model) or not hasattr(model, "learn"):
        return False
    from kobold_gym.policies.sb3_inputs import stands_alone  # it loads torch

    library = getattr(model.predict, "__module__", "").partition(".")[0]
    return library in ("stable_baselines3", "sb3_contrib") and stands_alone(model)


def table(fitted: Fitted, task: Task) -> tuple[str, bytes]:
    """A `.npz` of what the policy does in each state of one task, as its agent is ranked."""
    from kobold_gym.scoring.tabulate import policy_table  # it loads numba

    declared = fitted.declared
    play = "best" if declared.deterministic else None
    conditions = replace(declared.conditions(task), noise=0.0, play=play)
    player = make_player(task.game.model, fitted.policy, conditions)
    return ".npz", table_file(policy_table(player), task.game)


def model_file(policy: Any, deterministic: bool) -> bytes:
    """An ordinary Stable-Baselines3 archive, with a few more entries, of a model that fits one."""
    from kobold_gym.policies.sb3_training import UNWRAPPED_AT

    model = copy.copy(unmasked(policy))
    setattr(model, UNWRAPPED_AT, model.num_timesteps)
    vars(model).update({_VERSION_KEY: FORMAT_VERSION, "kobold_deterministic": deterministic})
    vars(model).pop(_MASK_KEY, None)
    if isinstance(policy, Masked):
        setattr(model, _MASK_KEY, policy.mask)
    content = io.BytesIO()
    model.save(content)
    return content.getvalue()


def table_file(table: Any, game: kg.Game) -> bytes:
    """`table` holds an action, or a row of probabilities, for each state index."""
    content = io.BytesIO()
    np.savez_compressed(
        content, format_version=FORMAT_VERSION, fingerprint=game.fingerprint, table=table
    )
    return content.getvalue()


class SavedAgent:
    """Plays what a file holds, with no further training."""

    knows = "samples"
    taught_by = "an earlier run, outside the budget"
    seedless = True

    def __init__(self, content: bytes, suffix: str) -> None:
        if not zipfile.is_zipfile(io.BytesIO(content)):
            raise ValueError(f"this {suffix} file is damaged, or is not a saved agent")
        self._content, self._suffix = content, suffix
        self.observation: str | None = "index"
        self.deterministic: bool | None = None

    def require_game(self, game: kg.Game) -> None:
        """Refuse a table that was made for another game. A run calls this before `fit`.

        A table holds an agent's actions in one game. In another, the agent might act otherwise.
        """
        if self._suffix != ".npz":
            return
        with np.load(io.BytesIO(self._content)) as arrays:
            if "fingerprint" in arrays and str(arrays["fingerprint"]) != game.fingerprint:
                raise ValueError(
                    "this table was saved for another game: the Ising model, the temperature or "
                    "gamma differs. Enter the agent that made it. To score the table itself here, "
                    "call kobold_gym.evaluate(game, np.load(path)['table'])"
                )

    def fit(self, briefing: kg.Briefing) -> Any:
        if self._suffix == ".policy":
            declared, final, _ = read_fitted(self._content)
            self.observation, self.deterministic = declared.observation, declared.deterministic
            self.assumes = declared.assumes
            return final.open()
        return self._model(briefing.n_spins) if self._suffix == ".zip" else self._table(briefing)

    def _model(self, n_spins: int) -> Any:
        from kobold_gym.policies.sb3_inputs import observation_of

        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            if "data" not in archive.namelist():
                raise ValueError("this .zip was not saved by Stable-Baselines3")
            data = json.loads(archive.read("data"))
        require_version(data.get(_VERSION_KEY, FORMAT_VERSION), FORMAT_VERSION)
        algorithm = _algorithm(data)
        model = algorithm.load(io.BytesIO(self._content), device="cpu")
        self.observation = observation_of(model, n_spins)
        self.deterministic = data.get("kobold_deterministic", True)
        if _MASK_KEY in data:
            return with_mask(model, getattr(model, _MASK_KEY))
        if algorithm.__name__ == "MaskablePPO":
            raise ValueError(
                "this MaskablePPO file does not hold its action mask. Enter an agent whose fit "
                "returns kobold_gym.with_mask(MaskablePPO.load(path), mask)"
            )
        return model

    def _table(self, briefing: kg.Briefing) -> kg.Policy:
        with np.load(io.BytesIO(self._content)) as arrays:
            if not {"format_version", "table"} <= set(arrays):
                raise ValueError("this .npz is not a policy's table kept by the leaderboard")
            require_version(int(arrays["format_version"]), FORMAT_VERSION)
            table = arrays["table"]
        if len(table) != 2**briefing.n_spins:
            raise ValueError(f"this table has {len(table):,} states, not 2^{briefing.n_spins}")
        return lambda states: table[states]


def _algorithm(data: dict[str, Any]) -> Any:
    """The class that loads an archive with this data."""
    from stable_baselines3.common.save_util import json_to_data

    if "policy_class" not in data:
        raise ValueError("this .zip was not saved by Stable-Baselines3")
    try:
        network = json_to_data(json.dumps({"class": data["policy_class"]}))["class"]
        library, name = _algorithm_name(network, data).split(".")
        return getattr(importlib.import_module(library), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "sb3_contrib":
            raise
        raise ValueError("this model needs sb3-contrib: pip install sb3-contrib") from None


def _algorithm_name(network: type, data: dict[str, Any]) -> str:
    for base in network.__mro__:
        if base.__name__ in _ALGORITHMS:
            return _ALGORITHMS[base.__name__]
    # The rest share a network class, and differ in their settings.
    if "cg_max_steps" in data:
        return "sb3_contrib.TRPO"
    return "stable_baselines3.PPO" if "clip_range" in data else "stable_baselines3.A2C"
