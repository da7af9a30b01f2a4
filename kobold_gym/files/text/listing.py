"""A file that lists one term or edge a row: where its rows begin, and what they say."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...convert import labels_of
from ..cells import (
    is_missing,
    is_number,
    is_word,
    numbers_in,
    read_label,
    read_number,
    require_plain_decimals,
)
from ..messages import ProblemFileError, Remarks, at_line, counted, quoted
from .columns import Columns, question_unknown_titles, titled_columns, unread_titles
from .header import Header, read_header
from .table import Row, Table, require_width, typical_shape
from .titles import skip_title

Triple = tuple[int | str, int | str, float]
_TOP_ROWS = 3


@dataclass(frozen=True)
class Listing:
    """`triples[k]` stands on `lines[k]`. An edge without a weight has the value 1."""

    header: Header | None
    triples: list[Triple]
    lines: list[int]
    weighted: bool
    titled: bool
    remarks: Remarks


def read_listing(table: Table) -> Listing:
    shape, remarks = _row_shape(table.rows), Remarks()
    header, titles, rows = _split_preamble(table.rows, shape, remarks)
    width = len(titles.cells) if titles else min(max(shape[0], 2), 3)
    require_width(rows, width)
    columns = (titles and titled_columns(titles, rows)) or Columns(0, 1, 2 if width == 3 else None)
    triples = []
    for line, cells in rows:
        u = read_label(cells[columns.first], line)
        v = read_label(cells[columns.second], line)
        value = 1.0 if columns.value is None else read_number(cells[columns.value], line)
        triples.append((u, v, value))
    lines = [row.line for row in rows]
    if columns.value is not None:
        values = ((cells[columns.value], line) for line, cells in rows)
        require_plain_decimals(values, table.semicolons)
    if titles:
        for title in unread_titles(titles, columns, rows):
            remarks.warnings.append(f"The numbers in the column {quoted(title)} were left out.")
    if rows and not header and not titles:
        if len(rows) < len(table.rows):
            question_unknown_titles(table.rows[-len(rows) - 1], rows, remarks)
        if columns.value is None and (header := _header_among_pairs(rows[0], triples, remarks)):
            del triples[0], lines[0]
        else:
            _question_first_row(rows[0], triples, bool(table.separators - {" "}), remarks)
    if not triples and (header is None or header.n_rows is None):
        raise ProblemFileError("the file has no rows of data")
    return Listing(header, triples, lines, columns.value is not None, titles is not None, remarks)


def _row_shape(rows: list[Row]) -> tuple[int, int]:
    """The shape of a sound row. One row with a weight makes every row without one short."""
    top = min(_TOP_ROWS, len(rows) - 1)  # in a tiny file, a header could win the vote
    shape = typical_shape([row for row in rows[:top] if not read_header(row)] + rows[top:])
    if shape[0] < 3 and any(len(row.cells) == 3 and row.shape == (3, 3) for row in rows):
        return 3, 3
    return shape if shape[0] > 1 else (3, 3)


def _split_preamble(
    rows: list[Row], shape: tuple[int, int], remarks: Remarks
) -> tuple[Header | None, Row | None, list[Row]]:
    """The header, the column titles and the rows of data. Other lines at the top are titles."""
    start = next((k for k, row in enumerate(rows) if row.shape == shape), len(rows))
    if shape == (2, 2) and start + 2 < len(rows) and titled_columns(rows[start + 1]):
        start += 2  # a header `n m` has the shape of an edge
    names = set()
    for row in rows[start + 1 :]:
        for cell in row.cells:
            if not is_number(cell):
                names.add(cell)
    header = titles = None
    for k, row in enumerate(rows):
        fresh = k < start or names.isdisjoint(row.cells)
        if fresh and not titles and k <= start and titled_columns(row):
            titles = row
        elif (k >= start and not row.is_qbsolv_header) or (header and row.starts_with_numbers):
            return header, titles, rows[k:]
        elif stated := read_header(row):
            if header:
                raise at_line(row.line, f"{row.text} is a short row, or a second header")
            header = stated
            if not row.is_qbsolv_header and not is_number(row.cells[-1]):
                remarks.notes.append(f"Line {row.line}, {row.text}, was read as a header.")
        elif _is_damaged_row(row, shape, rows[start:], below_titles=titles is not None):
            return header, titles, rows[k:]
        else:
            below = rows[k + 1 : start + 1]
            if shape[1] < 2 and not any(read_header(r) or titled_columns(r) for r in below):
                _question_named_title(row, shape[1] == 1, rows[start:], remarks)
            skip_title(row, remarks)
    return header, titles, []


def _is_damaged_row(
    row: Row, shape: tuple[int, int], sound: Sequence[Row], below_titles: bool
) -> bool:
    """Whether a line above the first sound row is data too. Skipping it would lose a term."""
    cells, (width, numbers) = row.cells, row.shape
    if below_titles and numbers_in(" ".join(cells)):
        return True
    if shape[1] < 2 and width <= shape[0] + 1:
        names = set()
        for other in sound:
            names.update(other.cells[:2])
        if not names.isdisjoint(cells[:2]) or is_missing(cells[-1]):
            return True
    if is_word(cells[0]) and len(cells[0]) > 2:
        return False
    return row.starts_with_numbers or (width == shape[0] and numbers >= max(1, shape[1] - 1))


def _question_named_title(row: Row, weighted: bool, data: list[Row], remarks: Remarks) -> None:
    """Where labels are names, a row whose names hold spaces looks like a title."""
    words = " ".join(row.cells).split()
    if len(words) < 3:
        return
    if weighted and is_number(words[-1]) and not is_number(words[-2]):
        raise at_line(
            row.line,
            f"{row.text} could be a title or a row of data. If it is data, put quotes around "
            "each label that holds a space or a separator. If not, start it with #",
        )
    if weighted:
        looks_like_a_row = is_number(words[-1])
    else:
        looks_like_a_row = any(not set(words).isdisjoint(other.cells) for other in data)
    if looks_like_a_row:
        remarks.warnings.append(
            f"Line {row.line}, {row.text}, was skipped, though it looks like a row. "
            "If it is one, put quotes around each label that holds a space."
        )


def _header_among_pairs(row: Row, edges: list[Triple], remarks: Remarks) -> Header | None:
    """Above unweighted edges, `n m` looks like one more edge. The other rows must settle it."""
    (n, m, _), rest = edges[0], edges[1:]
    if not isinstance(n, int) or not isinstance(m, int) or n < 2:
        return None
    outside = 0
    for edge in rest:
        if any(isinstance(label, int) and label > n for label in edge[:2]):
            outside += 1
    if m == len(rest) and not outside:
        remarks.warnings.append(f"Line {row.line}, {row.text}, was read as a header, not an edge.")
        return Header(row, n, m)
    if not outside or (m == len(rest) and 2 * outside <= m):
        fault = f"a label is past {n:,}" if outside else f"the file has {len(rest):,}"
        raise at_line(
            row.line,
            f"{row.text} looks like a header for {counted(n, 'spin')} and {counted(m, 'row')}, "
            f"but {fault}. If it is an edge, put the line 'source target' above it",
        )
    return None


def _question_first_row(row: Row, triples: list[Triple], delimited: bool, remarks: Remarks) -> None:
    """Warn when the first row could as well be a title, or a header of three numbers."""
    (u, v, value), rest = triples[0], triples[1:]
    later = set(labels_of(rest))
    if isinstance(u, str):
        doubtful = u != v and later.isdisjoint((u, v)) and len(later) < 2 * len(rest)
    elif delimited and (
        row.cells == ["0", "1", "2"] or (row.cells == ["0", "1"] and u not in later)
    ):
        doubtful = True  # pandas gives these titles to columns that have none
    else:
        counts_rows = len(rest) == (value if u == v else v)
        doubtful = counts_rows and all(isinstance(w, int) and w <= u for w in later)
    if doubtful and rest:
        remarks.warnings.append(
            f"Line {row.line}, {row.text}, was read as data. If it is not, start it with #."
        )
