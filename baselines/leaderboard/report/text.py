"""A leaderboard as Markdown and as CSV. Names from users stay text in both."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

from ..runs.rows import Record
from ..runs.scores import curve_points
from ..stats.results import FORMAT_VERSION, Results
from .cells import Table, printable
from .tables import all_tables, headline

_NESTED = "curve", "worst_states", "checkpoints", "episode_values", "other_play"
_CURVE_COLUMNS = (
    *("task", "group", "agent", "seed", "play", "steps", "checkpoint", "score", "regret"),
    *("score_estimate", "score_interval_low", "score_interval_high"),
    *("estimate", "interval_low", "interval_high", "format_version"),
)
CURVES_HEADER = '"task","group","agent","seed","play","steps"'


def _escape(text: str) -> str:
    """Disarm markup, and the bare addresses that renderers turn into links."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$#!@]|:(?=//)|(?<=www)\.", r"\\\g<0>", text)


def markdown_table(table: Table) -> str:
    """One table, without its title."""
    rule = ["--:" if table.is_numeric(k) else "---" for k in range(len(table.header))]
    lines = [[_escape(name) for name in table.header], rule]
    for row in table.rows:
        lines.append([_escape(cell.text) for cell in row])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def to_markdown(board: Results) -> str:
    """The tables, for a README or a pull request."""
    parts = ["# Kobold Gym leaderboard", _escape(headline(board)) + "."]
    for table in all_tables(board):
        parts += [f"## {_escape(table.title)}", markdown_table(table), _escape(table.caption)]
        parts += map(_escape, table.conclusions)
    parts += [f"Note: {_escape(printable(note))}" for note in board.notes]
    return "\n\n".join(filter(None, parts)) + "\n"


def _field(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    # A spreadsheet runs a cell that starts with one of these as a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _columns(lines: list[dict[str, Any]]) -> list[str]:
    """Those of release 0.1.0 keep their places, up to `error` and `format_version`."""
    names = list(dict.fromkeys(chain.from_iterable(lines)))
    if "error" in names:
        names.remove("format_version")
        names.insert(names.index("error") + 1, "format_version")
    return names


def _line(row: Mapping[str, Any]) -> Record:
    line: Record = {}
    for key, value in row.items():
        if key.endswith("interval"):
            line[f"{key}_low"], line[f"{key}_high"] = value or (None, None)
        elif key == "regret_by_cause":
            line |= {f"regret: {printable(cause)}": part for cause, part in (value or {}).items()}
        elif key == "remarks":
            line[key] = _field(" ".join(value or ()))
        elif key not in _NESTED:
            line[key] = _field(value)
    return line | {"format_version": FORMAT_VERSION}


def _csv(columns: Sequence[str], lines: list[Record]) -> str:
    # Quoted, so that a spreadsheet which splits at semicolons cannot start a cell inside a name.
    writer = csv.DictWriter(text := io.StringIO(), columns, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()


def to_csv(board: Results) -> str:
    """A line for each task, agent and seed, at full precision."""
    lines = list(map(_line, board.results))
    return _csv(_columns(lines), lines)


def curves_csv(board: Results) -> str:
    """A line for each point of each run's learning curve."""
    lines = []
    for row in board.results:
        run = {key: row.get(key) for key in ("task", "group", "agent", "seed")}
        run["play"] = "best" if row["deterministic"] else "sample"
        lines += [_line(run | point) for point in curve_points(row)]
    return _csv(_CURVE_COLUMNS, lines)
