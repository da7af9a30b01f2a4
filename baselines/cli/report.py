"""`kobold report`: one leaderboard from stored runs. It also prints any leaderboard."""

from pathlib import Path
from typing import Annotated

import typer

from ..leaderboard.board import Leaderboard
from ..leaderboard.combine import combine
from ..leaderboard.folders import noting_unlisted
from ..leaderboard.report import tables
from .options import JsonOption
from .printed_tables import print_table
from .terminal import output, remarks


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
        output.print(tables.headline(board), soft_wrap=True)
        for table in tables.all_tables(board):
            print_table(table)
    for note in board.notes:
        remarks.print(tables.printable(note), soft_wrap=True)
    if written_to is not None:
        remarks.print(f"The report is {written_to / 'report.html'}", soft_wrap=True)
