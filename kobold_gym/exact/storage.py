"""Saving a solution, and opening it again memory-mapped.

docs/reference/formats.md describes the format.
"""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..couplings import Couplings
from ..game import Game, rules_of
from ..model import IsingModel, couplings_of
from ..support.arrays import Array
from ..support.atomic import atomic_write
from ..support.machine import TooLargeError
from .counts import CountTables
from .hypercube import Hypercube
from .ladder import tables_for_ladder

Optimum = Hypercube | CountTables
# A file carries the first format version that had its method, so older releases open what they can.
_FORMAT_VERSIONS = {"table": 1, "magnetisation": 1, "classes": 2}
_MAGIC = b"KOBOLD-SOLUTION\n"
_PREFIX = struct.Struct("<16sQQ")  # the magic, the format version, the header's length
_ALIGNMENT = 64  # bytes: each array starts on a cache line
_PIECE = 1 << 24  # bytes that are copied at a time


class Summary(NamedTuple):
    """What is stored of a solution beside its tables."""

    mean_value: float
    ground_state: Array
    residual: float
    witness: Array | None


def write_solution(
    path: str | os.PathLike[str], game: Game, optimum: Optimum, summary: Summary
) -> None:
    """Write the whole file, or leave an older one as it was."""
    with atomic_write(path) as file:
        checksum = 0
        for part in _parts(game, optimum, summary):
            checksum = zlib.crc32(part, checksum)
            file.write(part)
        file.write(checksum.to_bytes(4, "little"))


def _parts(game: Game, optimum: Optimum, summary: Summary) -> Iterator[bytes]:
    model = game.model
    arrays = {"fields": model.fields, "ground_state": summary.ground_state}
    if not couplings_of(model).uniform:
        arrays |= zip(("i", "j", "strengths"), model.pairs(), strict=True)
    if summary.witness is not None:
        arrays["witness"] = summary.witness
    arrays |= optimum.arrays()
    for name, array in arrays.items():
        arrays[name] = array.astype(array.dtype.newbyteorder("<"), copy=False)
    header = {
        "fingerprint": game.fingerprint,
        "name": model.name,
        "labels": None if model.labels == range(game.n_spins) else list(model.labels),
        "offset": model.offset,
        "uniform": couplings_of(model).uniform,
        **rules_of(game),
        "method": optimum.method,
        "mean_value": summary.mean_value,
        "residual": summary.residual,
        "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
    }
    text = json.dumps(header, default=_json_label)
    text += " " * (-(_PREFIX.size + len(text)) % _ALIGNMENT)
    yield _PREFIX.pack(_MAGIC, _FORMAT_VERSIONS[optimum.method], len(text)) + text.encode("ascii")
    for array in arrays.values():
        octets = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for start in range(0, octets.size, _PIECE):
            yield octets[start : start + _PIECE].tobytes()
        yield bytes(-octets.size % _ALIGNMENT)


def _json_label(label: Any) -> Any:
    """What is stored for a spin's label that JSON cannot hold."""
    return label.item() if isinstance(label, np.generic) else repr(label)


def read_solution(path: str | os.PathLike[str]) -> tuple[Game, Optimum, Summary]:
    """What `write_solution` was given. The file is checked, then mapped into memory."""
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size or not prefix.startswith(_MAGIC):
            raise ValueError(f"{path} is not a saved solution")
        _, version, length = _PREFIX.unpack(prefix)
        if version not in _FORMAT_VERSIONS.values():
            raise ValueError(
                f"{path} has format version {version}, and this release reads versions up to "
                f"{max(_FORMAT_VERSIONS.values())}: upgrade kobold-gym"
            )
        if not _is_whole(file):
            raise ValueError(f"{path} is damaged: its checksum does not match. Solve it again")
        content = np.asarray(np.memmap(file, np.uint8, "r"))
    try:
        header = json.loads(content[_PREFIX.size : _PREFIX.size + length].tobytes())
        arrays = dict(_arrays(header, content[_PREFIX.size + length :]))
        saved = _game(header, arrays)
        if saved.fingerprint != header["fingerprint"]:
            raise ValueError("its game does not match its fingerprint")
        optimum = _optimum(header["method"], saved, arrays)
        # Copies, so that only the optimum keeps the file mapped.
        ground_state = arrays["ground_state"].copy()
        witness = arrays["witness"].copy() if "witness" in arrays else None
        summary = Summary(header["mean_value"], ground_state, header["residual"], witness)
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return saved, optimum, summary


def _optimum(method: str, game: Game, arrays: dict[str, Array]) -> Optimum:
    if method not in _FORMAT_VERSIONS:
        raise ValueError(f"its method {method!r} is unknown")
    if method == "magnetisation":
        return tables_for_ladder(game)
    if method == "table":
        return Hypercube.restore(game, arrays)
    return CountTables.restore(game, arrays)


def _is_whole(file: BinaryIO) -> bool:
    left, checksum = file.seek(0, os.SEEK_END) - 4, 0
    file.seek(0)
    while part := file.read(min(left, _PIECE)):
        checksum, left = zlib.crc32(part, checksum), left - len(part)
    return file.read() == checksum.to_bytes(4, "little")


def _arrays(header: dict[str, Any], content: Array) -> Iterator[tuple[str, Array]]:
    offset = 0
    for name, dtype, shape in header["arrays"]:
        if dtype not in ("<f8", "<i8", "<i4", "|i1", "|b1"):
            raise ValueError(f"{name} has the unknown type {dtype!r}")
        array: Array = np.ndarray(shape, dtype, content, offset)
        offset += array.nbytes + -array.nbytes % _ALIGNMENT
        yield name, array


def _label(stored: Any) -> Any:
    return tuple(map(_label, stored)) if isinstance(stored, list) else stored


def _game(header: dict[str, Any], arrays: dict[str, Array]) -> Game:
    n = len(arrays["fields"])
    rest = {"fields": arrays["fields"], "offset": header["offset"], "name": header["name"]}
    rest["labels"] = _label(header["labels"])
    if header["uniform"]:
        model = IsingModel(Couplings.all_pairs(n, header["uniform"]), **rest)
    else:
        model = IsingModel.from_pairs(n, arrays["i"], arrays["j"], arrays["strengths"], **rest)
    return Game(model, header["temperature"], header["gamma"], header["acceptance"])
