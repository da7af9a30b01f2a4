"""The data behind each figure, as JSON with a format version."""

import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import kobold_gym as kg
from kobold_gym.support.atomic import atomic_write

FORMAT_VERSION = 1

Record = dict[str, Any]
Result = TypeVar("Result")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def save(path: Path, record: Record) -> None:
    """Write a record, which may hold arrays and the dataclasses of `kobold_gym.analysis`."""
    stamped = {"format_version": FORMAT_VERSION, "kobold_gym": kg.__version__, **record}
    text = json.dumps(stamped, default=_plain, allow_nan=False, separators=(",", ":"))
    with atomic_write(path) as file:
        file.write(f"{text}\n".encode())


def load(path: Path) -> Record:
    """Read what `save` wrote."""
    try:
        record = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not JSON: {error}") from None
    version = record.get("format_version") if isinstance(record, dict) else None
    if version != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, and this reads {FORMAT_VERSION}")
    return dict(record)


def restore(kind: type[Result], fields: Record) -> Result:
    """The dataclass that a part of a loaded record once was."""
    return kind(**{name: np.array(x) if isinstance(x, list) else x for name, x in fields.items()})
