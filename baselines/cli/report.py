"""`kobold report`: one leaderboard from stored runs. It also prints any leaderboard."""

from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from ..leaderboard.board import Leaderboard
from ..leaderboard.combine import combine
from ..leaderboard.folders import noting_unlisted
from ..leaderboard.report import tables
from .options import JsonOption
from .terminal import output, remarks, tabular

_LONGEST_WORD = 32  # longer ones are folded


def report(
    folders: Annotated[
        list[Path],
        typer.Argument(
            metavar="DIR",
            help="Folders that kobold leaderboard wrote with --out.",
            show_default=False,
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the report's files in this folder.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Combine the runs stored in some folders into one leaderboard. Nothing is run again."""
    board = combine(folders)
    if out is not None:
        board = noting_unlisted(board, out)
        board.write(out)
    show_board(board, as_json, out)


def show_board(board: Leaderboard, as_json: bool, written_to: Path | None) -> None:
    """Print the tables or the JSON as the result, and the notes beside it."""
    if as_json:
        print(board.to_json())
    else:
        _print_tables(board)
    for note in board.notes:
        remarks.print(tables.printable(note), soft_wrap=True)
    if written_to is not None:
        remarks.print(f"The report is {written_to / 'report.html'}", soft_wrap=True)


def _print_tables(board: Leaderboard) -> None:
    output.print(tables.headline(board), soft_wrap=True)
    for table in tables.all_tables(board):
        shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for place, name in enumerate(table.header):
            words = " ".join([name, *(row[place].text for row in table.rows)]).split()
            shown.add_column(
                name,
                justify="right" if table.is_numeric(place) else "left",
                overflow="fold",
                min_width=min(_LONGEST_WORD, max(map(len, words), default=1)),
            )
        for row in table.rows:
            shown.add_row(*(cell.text for cell in row))
        output.print(f"\n{table.title}", style="bold")
        # A narrow terminal may wrap a line, but cropping it would change a number.
        tabular.print(shown, crop=False)
        if table.caption:
            output.print(table.caption, style="dim")
