"""Trained agents as files: a Stable-Baselines3 `.zip`, or a policy's table as `.npz`."""

import io
import json
import zipfile
from typing import Any

import numpy as np

import kobold_gym as kg

FORMAT_VERSION = 1
_VERSION_KEY = "kobold_format_version"


def model_file(model: Any, deterministic: bool) -> bytes:
    """An ordinary Stable-Baselines3 archive, with two more entries in its data."""
    setattr(model, _VERSION_KEY, FORMAT_VERSION)
    model.kobold_deterministic = deterministic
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

    def fit(self, briefing: kg.Briefing) -> Any:
        return self._model(briefing.n_spins) if self._suffix == ".zip" else self._table(briefing)

    def _model(self, n_spins: int) -> Any:
        import stable_baselines3

        from kobold_gym.policies.stable_baselines import observation_of

        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            if "data" not in archive.namelist():
                raise ValueError("this .zip was not saved by Stable-Baselines3")
            data = json.loads(archive.read("data"))
        _require_version(data.get(_VERSION_KEY, FORMAT_VERSION))
        name = "DQN" if "exploration_rate" in data else "PPO" if "clip_range" in data else "A2C"
        model = getattr(stable_baselines3, name).load(io.BytesIO(self._content), device="cpu")
        self.observation = observation_of(model, n_spins)
        self.deterministic = data.get("kobold_deterministic", True)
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


def _require_version(version: int) -> None:
    if version != FORMAT_VERSION:
        raise ValueError(f"this agent's file has format version {version}: upgrade kobold-gym")
