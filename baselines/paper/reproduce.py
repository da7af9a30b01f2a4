"""Writing the figures, their data and the tables into one folder."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

import matplotlib.style

from kobold_gym.support.atomic import atomic_write

from . import claims, finite_size, records
from .figures import FIGURES

STUDY = "finite-size"
_DOTS_PER_INCH = 300
_STYLE = {"font.size": 8.5, "axes.titlesize": "medium", "lines.linewidth": 1.4, "pdf.fonttype": 42}
_CONDITIONS = (
    "N = 12 and Glauber acceptance, with T = 3 and γ = 0.95 unless a row says otherwise. "
    "The lattice is the open 3×4 grid, and the glasses are seeds 0 to 39."
)


def reproduce(
    out: Path, study: bool, redraw: bool, progress: Callable[[str, float], None]
) -> tuple[list[claims.Claim], str | None]:
    """Fill the folder `out`. Return the claims, and the study's conclusion if it was asked for.

    With `redraw`, the data in the folder is used instead of being computed again.
    """
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out needs a folder, and {str(out)!r} is a file")
    work = dict(FIGURES)
    if study:
        work[STUDY] = (lambda: finite_size.compute(progress), finite_size.draw)
    if redraw and (missing := [name for name in work if not (out / f"{name}.json").is_file()]):
        raise ValueError(f"there is no {missing[0]}.json in {str(out)!r}: run without --redraw")
    out.mkdir(parents=True, exist_ok=True)

    data = {}
    for done, (name, (compute, draw)) in enumerate(work.items()):
        progress(name, done / len(work))
        if not redraw:
            records.save(out / f"{name}.json", compute())
        data[name] = records.load(out / f"{name}.json")
        with matplotlib.style.context(["default", _STYLE]):
            try:
                figure = draw(data[name])
            except (KeyError, TypeError) as error:
                raise ValueError(f"{name}.json does not hold that figure: {error!r}") from error
            for kind in ("png", "pdf"):
                with atomic_write(out / f"{name}.{kind}") as file:
                    figure.savefig(file, format=kind, dpi=_DOTS_PER_INCH)

    progress("claims", 1.0)
    checked = claims.check(data)
    records.save(out / "claims.json", {"claims": [asdict(claim) for claim in checked]})
    rows = [(c.statement, c.test, c.found, "yes" if c.holds else "no") for c in checked]
    table = _markdown(("The paper", "Test", "Found", "Holds"), rows)
    _write_page(out / "claims.md", "The paper's claims", _CONDITIONS, table)
    if not study:
        return checked, None
    conclusion = finite_size.conclusion(data[STUDY])
    tables = [_markdown(*table) for table in finite_size.tables(data[STUDY])]
    _write_page(out / f"{STUDY}.md", "Finite size", conclusion, *tables)
    return checked, conclusion


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line).replace("*", r"\*") + " |" for line in lines)


def _write_page(path: Path, title: str, *paragraphs: str) -> None:
    parts = [f"<!-- format_version: {records.FORMAT_VERSION} -->", f"# {title}", *paragraphs]
    with atomic_write(path) as file:
        file.write(("\n\n".join(parts) + "\n").encode())
