"""Saving a solution, and opening it again memory-mapped. docs/oracle.md describes the format."""

import json
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from ..arrays import Array
from ..atomic import atomic_write
from ..couplings import Couplings
from ..game import Game, require_game
from ..model import IsingModel
from .hypercube import Hypercube
from .magnetisation import Ladder
from .solution import Solution

FORMAT_VERSION = 1
_MAGIC = b"KOBOLD-SOLUTION\n"
_PREFIX = struct.Struct("<16sQQ")  # the magic, the format version, the header's length
_ALIGNMENT = 64
_PIECE = 1 << 24


def save_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    """See `Solution.save`."""
    with atomic_write(path) as file:
        checksum = 0
        for part in _parts(solution):
            checksum = zlib.crc32(part, checksum)
            file.write(part)
        file.write(checksum.to_bytes(4, "little"))


def _parts(solution: Solution) -> Iterator[bytes]:
    game, model = solution.game, solution.game.model
    arrays = {"fields": model.fields, "ground_state": solution.ground_state}
    if not model._couplings.uniform:
        arrays |= zip(("i", "j", "strengths"), model.pairs(), strict=True)
    if solution.witness is not None:
        arrays["witness"] = solution.witness
    arrays |= solution._optimum.arrays()
    arrays = {name: a.astype(a.dtype.newbyteorder("<"), copy=False) for name, a in arrays.items()}
    header = {
        "fingerprint": game.fingerprint,
        "name": model.name,
        "labels": None if model.labels == range(game.n_spins) else list(model.labels),
        "offset": model.offset,
        "uniform": model._couplings.uniform,
        "temperature": game.temperature,
        "gamma": game.gamma,
        "acceptance": game.acceptance,
        "method": solution._optimum.method,
        "mean_value": solution.mean_value,
        "residual": solution.residual,
        "arrays": [[name, array.dtype.str, array.shape] for name, array in arrays.items()],
    }
    text = json.dumps(header, default=lambda x: x.item() if isinstance(x, np.generic) else repr(x))
    text += " " * (-(_PREFIX.size + len(text)) % _ALIGNMENT)
    yield _PREFIX.pack(_MAGIC, FORMAT_VERSION, len(text)) + text.encode("ascii")
    for array in arrays.values():
        octets = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        for start in range(0, octets.size, _PIECE):
            yield octets[start : start + _PIECE].tobytes()
        yield bytes(-octets.size % _ALIGNMENT)


def load_solution(path: str | os.PathLike[str], game: Game | None = None) -> Solution:
    """Open a saved solution. Its table stays on disk, memory-mapped.

    The file is read through once, to check it. With `game`, a solution of any other game is
    refused. Without, the game is the one in the file.
    """
    if game is not None:
        require_game(game)
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size or not prefix.startswith(_MAGIC):
            raise ValueError(f"{path} is not a saved solution")
        _, version, length = _PREFIX.unpack(prefix)
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{path} has format version {version}, and this release reads version "
                f"{FORMAT_VERSION}: upgrade kobold-gym"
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
        optimum = (Ladder if header["method"] == Ladder.method else Hypercube).restore(
            saved, arrays
        )
        summary = header["mean_value"], arrays["ground_state"], header["residual"]
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if game is not None and game != saved:
        raise ValueError(f"{path} is the solution of another game, {saved}, not of {game}")
    return Solution(game or saved, optimum, *summary, arrays.get("witness"))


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
