"""A dense matrix of couplings, as text or in NumPy's format."""

import io
import math
import warnings
from collections.abc import Hashable, Sequence

import numpy as np

from ..convert import Terms
from ..couplings import Couplings, require_size
from ..support.arrays import Floats
from ..support.machine import TooLargeError, require_memory
from .cells import as_index, is_number, is_word, read_label, read_number, require_plain_decimals
from .header import read_header
from .messages import ProblemFileError, Remarks, at_line, counted, quoted
from .table import Row, Table, require_width, typical_shape

NUMPY_MAGIC = b"\x93NUMPY"


def numpy_terms(content: bytes) -> Terms:
    """Read `.npy` content. The header is checked first, and nothing is unpickled."""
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
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] < 1:
        raise ProblemFileError(f"the array must be a square matrix, not of shape {quoted(shape)}")
    count, present = math.prod(shape), len(content) - stream.tell()
    if count * dtype.itemsize != present:
        raise ProblemFileError(
            f"the header promises an array of shape {quoted(shape)}, which is not the "
            f"{counted(present, 'byte')} that follow"
        )
    require_memory(24 * count, f"A matrix of {shape[0]:,} spins")
    entries = np.frombuffer(content, dtype, offset=stream.tell()).astype(np.float64)
    matrix = entries.reshape(shape, order="F" if by_column else "C")
    return _terms(matrix, range(shape[0]), [f"row {k}" for k in range(shape[0])])


def text_terms(table: Table, remarks: Remarks) -> Terms:
    """Read rows of numbers, with or without a size, titles, and labels above and beside them."""
    width = typical_shape(table.rows)[0]
    start = next((k for k, row in enumerate(table.rows) if _is_matrix_row(row, width)), None)
    if start is None:
        raise ProblemFileError("the file has no rows of numbers")
    preamble, rows = table.rows[:start], table.rows[start:]
    require_width(rows, width)
    if _is_numbering(rows, width):
        preamble.append(rows.pop(0))
    n, top = len(rows), preamble[-1] if preamble else None
    has_titles = top is not None and len(top.cells) in (n, width) and not read_header(top)
    beside = n == width - 1 and (has_titles or not any(is_number(row.cells[0]) for row in rows))
    if n != width - beside:
        raise at_line(
            rows[-1].line,
            f"a matrix must be square, but this ends after {counted(n, 'row')} of {width} cells",
        )
    cells = [(cell, row.line) for row in rows for cell in row.cells[beside:]]
    matrix = np.reshape([read_number(*cell) for cell in cells], (n, n))
    require_plain_decimals(cells, table.semicolons)
    labels = _labels(top if has_titles else None, rows if beside else [], n)
    for row in preamble:
        if has_titles and row is top:
            remarks.notes.append(f"Line {row.line}, {row.text}, was read as column titles.")
        else:
            _skip_above_matrix(row, n, remarks)
    return _terms(matrix, labels, [f"line {row.line}" for row in rows])


def _is_matrix_row(row: Row, width: int) -> bool:
    cells, numbers = row.shape
    return cells == width and numbers >= max(1, width - 1)


def _is_numbering(rows: Sequence[Row], width: int) -> bool:
    """Whether the first row numbers the columns, as pandas writes them."""
    corner, *others = rows[0].cells
    if len(rows) == width > 1 and (not corner or is_word(corner)):
        return others == [row.cells[0] for row in rows[1:]]
    indices = [as_index(cell) for cell in rows[0].cells]
    return len(rows) == width + 1 and indices in ([*range(width)], [*range(1, width + 1)])


def _labels(top: Row | None, sides: Sequence[Row], n: int) -> Sequence[Hashable]:
    above = [read_label(cell, top.line) for cell in top.cells[-n:]] if top else []
    beside = [read_label(row.cells[0], row.line) for row in sides]
    if top and above != beside and set(above) == set(beside):
        raise at_line(top.line, "the columns are not in the same order as the rows")
    labels = beside or above
    return labels if len(set(labels)) == n else range(n)


def _skip_above_matrix(row: Row, n: int, remarks: Remarks) -> None:
    header = read_header(row)
    if header is None and not row.starts_with_numbers:
        remarks.notes.append(f"Line {row.line}, {row.text}, was skipped as a title.")
    elif header is None or header.n_spins != n or header.n_rows not in (None, n):
        raise at_line(row.line, f"{row.text} is not the size of the {n} × {n} matrix below it")


def _terms(matrix: Floats, labels: Sequence[Hashable], places: Sequence[str]) -> Terms:
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise ProblemFileError(f"{places[i]}: entry [{i}, {j}] is {matrix[i, j]}, not finite")
    if (on_diagonal := np.flatnonzero(matrix.diagonal())).size:
        i = on_diagonal[0]
        raise ProblemFileError(
            f"{places[i]}: the diagonal of a coupling matrix must be zero, not {matrix[i, i]:g}. "
            "List fields as 'i i h' rows in the ising format; "
            "pass a QUBO's matrix to IsingModel.from_qubo"
        )
    require_size(len(matrix), int(np.count_nonzero(matrix)) // 2)
    try:
        return Terms(labels, *Couplings.from_matrix(matrix).pairs())
    except TooLargeError:
        raise
    except ValueError:
        i, j = divmod(int(np.abs(matrix - matrix.T).argmax()), len(matrix))
        raise ProblemFileError(
            f"{places[i]}: the matrix must be symmetric or triangular, but entry [{i}, {j}] is "
            f"{matrix[i, j]} and [{j}, {i}], on {places[j]}, is {matrix[j, i]}"
        ) from None
