"""MATLAB files of versions 5 to 7, read by SciPy. Rows and columns are numbered from 1."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ...support.machine import require_memory
from .. import source
from ..messages import ProblemFileError, Remarks, quoted
from ..request import MATRIX_FORMATS, Reading, Request
from ..square import Square, require_square
from .calls import library_errors

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_COMPRESSED = 15
_MEMORY_PER_BYTE = 24
# The SuiteSparse collection, which has Gset, keeps its matrix in the struct `Problem`, with these.
_CATALOGUE_FIELDS = ("Problem.id",)


def is_matlab(content: bytes) -> bool:
    return content[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS


def read_matlab(content: bytes, request: Request, remarks: Remarks) -> Reading:
    import scipy.io

    with library_errors("MATLAB file"):
        size = _unpacked_size(content)
        require_memory(_MEMORY_PER_BYTE * size, "Reading this file")
        for name, shape, kind in scipy.io.whosmat(io.BytesIO(content)):
            if kind in ("sparse", "logical"):
                source.require_spins(shape[0] if shape[0] == shape[1] else 0)
            elif math.prod(shape) > size:
                raise ProblemFileError(f"{quoted(name)} is larger than the file that holds it")
        variables = scipy.io.loadmat(io.BytesIO(content))
        arrays = {
            path: array
            for name, value in variables.items()
            if not name.startswith("__")
            for path, array in _numeric_arrays(name, value)
        }
    squares = [name for name, array in arrays.items() if array.shape == (max(array.shape),) * 2]
    if not (squares := [name for name in squares if arrays[name].shape[0] > 1]):
        shapes = {name: array.shape for name, array in arrays.items()}
        raise ProblemFileError(f"the file holds no square matrix, only {quoted(shapes)}")
    chosen = request.choose(len(squares), f"square matrices, {quoted(squares)}")
    format = request.require("a MATLAB matrix", MATRIX_FORMATS)
    matrix = arrays[squares[chosen]]
    require_square(matrix.shape, dense=not sparse.issparse(matrix))
    remarks.notes.append(f"The matrix is the variable {quoted(squares[chosen])}.")
    if others := [name for name in arrays if name not in (*squares, *_CATALOGUE_FIELDS)]:
        remarks.warnings.append(f"The numbers in {quoted(others)} were left out.")
    reading = Square.of(matrix, range(1, matrix.shape[0] + 1)).reading(format, remarks)
    return replace(reading, instance=chosen + 1 if len(squares) > 1 else None)


def _unpacked_size(content: bytes) -> int:
    """MATLAB packs each variable on its own. Measure them all before SciPy unpacks any."""
    tag = struct.Struct(_BYTE_ORDERS[content[_HEADER_BYTES - 4 : _HEADER_BYTES]] + "II")
    position, size = _HEADER_BYTES, 0
    while position < len(content):
        kind, length = tag.unpack_from(content, position)
        position += tag.size + length
        if position > len(content):
            raise ProblemFileError("the MATLAB file ends in the middle of a variable")
        if kind == _COMPRESSED:
            packed, room = content[position - length : position], source.MAX_FILE_BYTES - size
            length = len(zlib.decompressobj().decompress(packed, room + 1))
        source.require_bytes(size := size + length)
    return size


def _numeric_arrays(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Every array of numbers in a variable, those in structs and cells too, by its MATLAB name."""
    if sparse.issparse(value):
        if value.format == "csc":
            value.check_format(full_check=True)
        yield path, value
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype.kind in "biufc":
        yield path, value
    elif value.dtype.kind in "OV":
        for k, item in enumerate(value.ravel(order="F"), start=1):
            if value.dtype.names is None:
                yield from _numeric_arrays(f"{path}{{{k}}}", item)
            for field in value.dtype.names or ():
                index = f"({k})" if value.size > 1 else ""
                yield from _numeric_arrays(f"{path}{index}.{field}", item[field])
