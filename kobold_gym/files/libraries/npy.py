"""A matrix in NumPy's format. The header is checked first, and nothing is unpickled."""

import io
import math
import warnings

import numpy as np

from ..messages import ProblemFileError, Remarks, counted, quoted
from ..request import MATRIX_FORMATS, Reading, Request
from ..square import Square, require_square

NUMPY_MAGIC = b"\x93NUMPY"


def read_npy(content: bytes, request: Request, remarks: Remarks) -> Reading:
    format = request.settle("a NumPy array", *MATRIX_FORMATS)
    stream, npy = io.BytesIO(content), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            first_version = npy.read_magic(stream) == (1, 0)
            read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            shape, by_column, dtype = read(stream)
    except Exception:  # NumPy parses the header as Python source, which fails in many ways
        raise ProblemFileError("the header of the NumPy array is damaged") from None
    if dtype.kind not in "biuf":
        raise ProblemFileError(
            f"the array must hold real numbers, not {dtype.name}; nothing is ever unpickled"
        )
    if math.prod(shape) * dtype.itemsize != (present := len(content) - stream.tell()):
        raise ProblemFileError(
            f"the header promises an array of shape {quoted(shape)}, which is not the "
            f"{counted(present, 'byte')} that follow"
        )
    require_square(shape, dense=True)
    entries = np.frombuffer(content, dtype, offset=stream.tell())
    matrix = entries.reshape(shape, order="F" if by_column else "C")
    return Square.of(matrix, range(shape[0])).reading(format, remarks)
