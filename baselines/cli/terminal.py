"""Results go to standard output; progress and remarks go to standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

# Markup is off because names come from users.
output = Console(markup=False, highlight=False, emoji=False)
# A pipe has no width for a table to fit.
tabular = output if output.is_terminal else Console(markup=False, emoji=False, width=240)
remarks = Console(markup=False, highlight=False, emoji=False, stderr=True)


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """A bar on standard error, moved by calling `progress(stage, fraction_done)`."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=remarks,
        transient=True,
        disable=not remarks.is_terminal,
    ) as bar:
        task = bar.add_task("starting", total=1.0 + 1e-9)  # a full bar would stop the clock
        yield lambda stage, done: bar.update(task, description=stage, completed=done)
