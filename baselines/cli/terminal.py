"""Results go to standard output; progress and remarks go to standard error."""

import codecs
import io
import logging
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

# Markup is off because names come from users.
output = Console(markup=False, highlight=False, emoji=False)
# A pipe has no width of its own, and a wider table is hard to read even where it fits.
_TABLE_WIDTH = min(100, output.width) if output.is_terminal else 100
tabular = Console(markup=False, highlight=False, emoji=False, width=_TABLE_WIDTH)
remarks = Console(markup=False, highlight=False, emoji=False, stderr=True)

# A log gets a line after a quarter of the time so far, but within these bounds.
_LEAST_SECONDS_BETWEEN_LINES, _MOST_SECONDS_BETWEEN_LINES = 5, 60

_IN_ASCII = {"−": "-", "–": "-", "—": "-", "×": "x", "±": "+/-", "…": "...", "½": "1/2"}
_IN_ASCII |= {"≤": "<=", "≥": ">=", "≈": "~", "→": "->", "·": "*", "²": "^2"}


def tolerate_any_encoding() -> None:
    """Spell out a character that the output's encoding lacks, instead of failing."""
    codecs.register_error("kobold-spell", _spell)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="kobold-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    char = error.object[error.start]
    _, is_greek, letter = unicodedata.name(char, "").partition("GREEK SMALL LETTER ")
    escaped = char.encode("ascii", "backslashreplace").decode()
    spelling = letter.lower() if is_greek else _IN_ASCII.get(char, escaped)
    return spelling, error.start + 1


@contextmanager
def progress_bar(*, log: bool = False) -> Iterator[Callable[[str, float], None]]:
    """A bar on standard error, moved by calling `progress(stage, fraction_done)`.

    With `log`, a standard error that is not a terminal gets lines in place of the bar.
    """
    if log and not remarks.is_terminal:
        yield _ProgressLog()
        return
    # A long stage wraps, so that it never pushes the clock off the screen.
    stage = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    with Progress(
        stage,
        BarColumn(bar_width=20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=remarks,
        transient=True,
        disable=not remarks.is_terminal,
    ) as bar:
        task = bar.add_task("starting", total=1.0 + 1e-9)  # a full bar would stop the clock
        yield lambda stage, done: bar.update(task, description=stage, completed=done)


class _ProgressLog:
    """A line whenever more is done. In between, one every 5 seconds at first, and 60 later."""

    def __init__(self) -> None:
        self._started, self._next_line, self._done = time.monotonic(), 0.0, -1.0

    def __call__(self, stage: str, done: float) -> None:
        elapsed = time.monotonic() - self._started
        if done != self._done or elapsed >= self._next_line:
            pause = min(max(elapsed / 4, _LEAST_SECONDS_BETWEEN_LINES), _MOST_SECONDS_BETWEEN_LINES)
            self._done, self._next_line = done, elapsed + pause
            remarks.print(f"[{timedelta(seconds=round(elapsed))}] {stage}", soft_wrap=True)


class _SayOnce(logging.Handler):
    said = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.said:
            self.said = True
            remarks.print("Compiling the solver, which takes some seconds. Later runs reuse it.")


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say on standard error, terminal or not, when a kernel must be compiled."""
    logger, handler = logging.getLogger("kobold_gym.kernels"), _SayOnce()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
