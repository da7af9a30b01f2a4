"""An OR-Library file: the number of problems, then for each a header `n m` and its triples."""

from dataclasses import replace
from itertools import pairwise

from ..cells import as_index
from ..messages import Remarks, at_line, counted
from ..request import Request
from .table import Row, Table


def choose_problem(table: Table, request: Request, remarks: Remarks) -> tuple[Table, int | None]:
    """One problem's rows, and its number if there are several. Other tables pass unchanged."""
    rows = table.rows
    top = next((k for k, row in enumerate(rows) if row.starts_with_numbers), len(rows))
    sizes = [_sizes(row) for row in rows[top : top + 2]]
    if list(map(len, sizes)) != [1, 2] or not any(len(row.cells) == 3 for row in rows[top:]):
        return table, None
    starts = [k for k in range(top + 1, len(rows)) if len(rows[k].cells) == 2]
    spans = list(pairwise([*starts, len(rows)]))
    for start, end in spans:  # a row that lost a cell would shift every later problem's number
        if _sizes(rows[start])[1:] != [end - start - 1]:
            raise at_line(
                rows[start].line,
                f"the row {rows[start].text} is too short, or it is a header 'n m' that does not "
                f"fit the {counted(end - start - 1, 'row')} below it",
            )
    if (stated := sizes[0][0]) != len(spans):
        raise at_line(
            rows[top].line,
            f"the file promises {counted(stated, 'problem')}, but holds {len(spans):,}",
        )
    chosen = request.choose(stated, "problems in OR-Library's layout")
    if not request.maximize and request.format != "maxcut":
        remarks.notes.append("OR-Library's problems are biqmac, and are meant for --maximize.")
    start, end = spans[chosen]
    return replace(table, rows=rows[:top] + rows[start:end]), chosen + 1 if stated > 1 else None


def _sizes(row: Row) -> list[int]:
    sizes = [size for size in map(as_index, row.cells) if size is not None]
    return sizes if len(sizes) == len(row.cells) else []
