"""A leaderboard as one HTML file that needs nothing else."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from ..ranking import standings
from ..results import FORMAT_VERSION, Results, with_published
from . import tables, task_tables
from .line_charts import information_chart, learning_chart
from .regret_charts import cause_chart, group_chart, task_chart

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def _pictures(
    board: Results, draw: Callable[[Results, str], Figure | None], names: Iterable[str]
) -> dict[str, str]:
    """Each name's figure as a data address. Inside an `img`, an SVG can run nothing."""
    pictures = {}
    # The browser draws the text, so a glyph that matplotlib's font lacks does not matter.
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "kobold"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph")
        for name in names:
            if (figure := draw(board, name)) is not None:
                figure.savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
                encoded = base64.b64encode(svg.getvalue()).decode()
                pictures[name] = f"data:image/svg+xml;base64,{encoded}"
    return pictures


def to_html(board: Results) -> str:
    """The whole report."""
    shown = with_published(board)
    groups = dict.fromkeys(task["group"] for task in board.tasks)
    tasks = [task["name"] for task in board.tasks]
    losses = [task_tables.losses(board, one.agent) for one in standings(board.results)]
    return _TEMPLATES.get_template("page.html").render(
        board=board,
        format_version=FORMAT_VERSION,
        headline=tables.headline(board),
        tables=tables.all_tables(board),
        groups=_pictures(shown, group_chart, groups),
        estimated_groups=_pictures(shown, partial(group_chart, estimated=True), groups),
        causes=_pictures(shown, lambda board, _: cause_chart(board), ["All tasks"]),
        seeds=_pictures(shown, task_chart, tasks),
        information=_pictures(shown, information_chart, groups),
        curves=_pictures(shown, learning_chart, tasks),
        losses=[table for table in losses if table.rows],
    )


def to_fragment(board: Results) -> str:
    """The tables alone, for a notebook."""
    return _TEMPLATES.get_template("fragment.html").render(
        headline=tables.headline(board), tables=tables.all_tables(board), notes=board.notes
    )
