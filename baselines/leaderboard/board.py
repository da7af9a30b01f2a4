"""A leaderboard as users hold it: results that can be written to a folder and opened again."""

import json
import os
from pathlib import Path

from kobold_gym.support.atomic import write_together

from .results import FORMAT_VERSION, Results

_FILES = "results.json", "results.csv", "report.md", "report.html"


class Leaderboard(Results):
    """What `run_leaderboard` returns.

    Attributes:
        results: A dict for each task, agent and seed.
        tasks: A dict for each task: its game's rules and fingerprint, and its view's faults.
        suite: The suite's name, version and questions, and the budget and seeds of this run.
        versions: The releases of Python and the libraries.
        notes: How the suite's files were read, and what was left out.
    """

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.json`, `results.csv`, `report.md` and `report.html`."""
        from .report.page import to_html
        from .report.text import to_csv, to_markdown

        require_own_folder(folder)
        Path(folder).mkdir(parents=True, exist_ok=True)
        renderers = Leaderboard.to_json, to_csv, to_markdown, to_html
        contents = [render(self).encode(errors="backslashreplace") for render in renderers]
        write_together(dict(zip((Path(folder, name) for name in _FILES), contents, strict=True)))

    def _repr_html_(self) -> str:
        from .report.page import to_fragment

        return to_fragment(self)


def load_leaderboard(path: str | os.PathLike[str]) -> Leaderboard:
    """Open a `results.json`, or the folder that holds one."""
    file = Path(path) / "results.json" if Path(path).is_dir() else Path(path)
    try:
        content = json.loads(file.read_bytes())
        version = content["format_version"]
        if version == FORMAT_VERSION:
            return Leaderboard(**{name: content[name] for name in Leaderboard.__dataclass_fields__})
    except (ValueError, KeyError, TypeError) as error:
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
