"""Trained agents as files: a Stable-Baselines3 `.zip`, or a policy's table as `.npz`."""

import copy
import importlib
import io
import json
import zipfile
from typing import Any

import numpy as np

import kobold_gym as kg
from kobold_gym.policies.adapt import is_sb3
from kobold_gym.policies.masks import Masked, unmasked, with_mask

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


def fits_archive(policy: Any) -> bool:
    """Whether a `.zip` holds all of a policy. It would lose the statistics of a `VecNormalize`."""
    model = unmasked(policy)
    return is_sb3(model) and hasattr(model, "learn") and model.get_vec_normalize_env() is None


def model_file(policy: Any, deterministic: bool) -> bytes:
    """An ordinary Stable-Baselines3 archive, with a few more entries in its data."""
    model = copy.copy(unmasked(policy))
    vars(model).update({_VERSION_KEY: FORMAT_VERSION, "kobold_deterministic": deterministic})
    vars(model).pop(_MASK_KEY, None)
    if isinstance(policy, Masked):
        setattr(model, _MASK_KEY, policy.mask)
    model.save(content := io.BytesIO())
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
        self.observation, self.deterministic = "index", True

    def require_game(self, game: kg.Game) -> None:
        """Refuse a table that was made for another game. The harness calls this before `fit`.

        A table holds an agent's answers in one game. In another, the agent might answer otherwise.
        """
        if self._suffix == ".zip":
            return
        with np.load(io.BytesIO(self._content)) as arrays:
            if "fingerprint" in arrays and str(arrays["fingerprint"]) != game.fingerprint:
                raise ValueError(
                    "this table was saved for another game: the Ising model, the temperature or "
                    "gamma differs. Enter the agent that made it. To score the table itself here, "
                    "call kobold_gym.evaluate(game, np.load(path)['table'])"
                )

    def fit(self, briefing: kg.Briefing) -> Any:
        return self._model(briefing.n_spins) if self._suffix == ".zip" else self._table(briefing)

    def _model(self, n_spins: int) -> Any:
        from kobold_gym.policies.sb3_inputs import observation_of

        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            if "data" not in archive.namelist():
                raise ValueError("this .zip was not saved by Stable-Baselines3")
            data = json.loads(archive.read("data"))
        _require_version(data.get(_VERSION_KEY, FORMAT_VERSION))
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
            _require_version(int(arrays["format_version"]))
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
        path = "stable_baselines3.PPO" if "clip_range" in data else "stable_baselines3.A2C"
        path = "sb3_contrib.TRPO" if "cg_max_steps" in data else path
        known = [_ALGORITHMS[k.__name__] for k in network.__mro__ if k.__name__ in _ALGORITHMS]
        library, name = (known[0] if known else path).split(".")
        return getattr(importlib.import_module(library), name)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "sb3_contrib":
            raise
        raise ValueError("this model needs sb3-contrib: pip install sb3-contrib") from None


def _require_version(version: int) -> None:
    if version != FORMAT_VERSION:
        raise ValueError(f"this agent's file has format version {version}: upgrade kobold-gym")
