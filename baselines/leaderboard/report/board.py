"""A leaderboard as users hold it: results that can be written to a folder and opened again."""

import json
import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kobold_gym.support.atomic import write_together

from ..runs.rows import with_partial_refusals_failed
from ..runs.upgrade import upgraded
from ..stats.results import FORMAT_VERSION, Results

if TYPE_CHECKING:
    from kobold_gym.plots.charts import Chart

_FILES = "results.json", "results.csv", "report.md", "report.html"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Leaderboard(Results):
    """The results of a set of runs, as `run_leaderboard` returns them.

    A run trains and scores one agent on one task with one seed.

    Attributes:
        results: A list with one dict, called a row, for each run.
        tasks: A list with one dict for each task. It holds the game's rules and fingerprint, and
            the task's `noise` and `hidden` settings.
        suite: A dict of the suite's `name` and `version`, the `questions` that its groups of tasks
            ask, and the `budget` and number of `seeds` that were used. It has `play` and
            `against` if those were given.
        versions: The versions of Python and the libraries that made the results.
        notes: Sentences that say how the suite's files were read, and what was left out.
        published: The rows of the suite's published results, which reports show beside `results`.
            None if there are none to compare with.
        greedy_rows: The rows of `greedy`, which every leaderboard runs and every report shows.
            None if it is among `results`.
    """

    def __post_init__(self) -> None:
        """Rows of any release come in here, so that the statistics and reports meet one kind."""
        for name in "results", "published", "greedy_rows":
            if rows := getattr(self, name):
                vars(self)[name] = with_partial_refusals_failed(list(map(upgraded, rows)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.json`, `results.csv`, `curves.csv`, and the report in three forms.

        The forms are `report.html`, `report.md` and `report.tex`. Each chart is also written in
        `charts/`, as a PDF and an SVG.
        """
        from .chart_files import plan_folder, rendered
        from .galleries import exhibits
        from .latex import FIRST_LINE, to_latex
        from .page import page_with
        from .text import CURVES_HEADER, curves_csv, to_csv, to_markdown

        require_own_folder(folder)
        Path(folder).mkdir(parents=True, exist_ok=True)
        shown = exhibits(self)
        chart_files: dict[str, bytes] = {}
        for exhibit in shown:
            chart_files |= rendered(exhibit.name, exhibit.chart)
        texts = {
            Path(folder, "results.json"): self.to_json(),
            Path(folder, "results.csv"): to_csv(self),
            Path(folder, "report.md"): to_markdown(self),
            Path(folder, "report.html"): page_with(self, shown, chart_files),
        }
        # Earlier releases did not write these, so their folders may hold a user's own.
        for name, start, render in (
            ("report.tex", FIRST_LINE, to_latex),
            ("curves.csv", CURVES_HEADER, curves_csv),
        ):
            path = Path(folder, name)
            if path.exists() and not path.read_bytes().startswith(start.encode()):
                _log.warning("%s is your own file, so the leaderboard's is not written.", path)
            else:
                texts[path] = render(self)
        contents = {path: text.encode(errors="backslashreplace") for path, text in texts.items()}
        charts, outdated = plan_folder(Path(folder, "charts"), chart_files)
        if charts:
            Path(folder, "charts").mkdir(exist_ok=True)
        write_together(contents | charts)
        for path in outdated:
            path.unlink()

    def charts(self) -> dict[str, "Chart"]:
        """The data of the report's charts, by the names that `plots.plot_leaderboard` takes."""
        from .galleries import exhibits

        return {exhibit.name: exhibit.chart for exhibit in exhibits(self)}

    def _repr_html_(self) -> str:
        from .page import to_fragment

        return to_fragment(self)


def load_leaderboard(path: str | os.PathLike[str]) -> Leaderboard:
    """Open a saved leaderboard, from its `results.json` or the folder that holds that file."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    return parse_leaderboard(file.read_bytes(), file)


def parse_leaderboard(text: bytes, file: Path) -> Leaderboard:
    """The leaderboard in the content of a `results.json`. Errors name `file`."""
    try:
        content = json.loads(text)
        version = content["format_version"]
        if version == FORMAT_VERSION:
            content = {"published": None, "greedy_rows": None} | content
            return Leaderboard(**{name: content[name] for name in Leaderboard.__dataclass_fields__})
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{file} is damaged, or is not a leaderboard's results: {error}") from None
    raise ValueError(f"{file} has format version {version}: upgrade kobold-gym")


def require_own_folder(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder in which the report would replace something other than an earlier one."""
    if present := [name for name in _FILES if Path(folder, name).exists()]:
        try:
            load_leaderboard(folder)
        except (ValueError, OSError):
            raise ValueError(
                f"{folder} holds {', '.join(present)}, which would be replaced, but no leaderboard "
                "that this release can open: choose another folder, or move them"
            ) from None
