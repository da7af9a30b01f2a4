"""`kobold paper`: the paper's figures and claims, computed afresh."""

from pathlib import Path
from typing import Annotated

import typer
from rich import box
from rich.table import Table

from .terminal import output, progress_bar, remarks


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures, data and tables.")
    ] = Path("results/paper"),
    finite_size: Annotated[
        bool,
        typer.Option(
            "--finite-size",
            help="Also study how the results change with size, up to 25 spins. It takes some "
            "minutes.",
        ),
    ] = False,
    redraw: Annotated[
        bool,
        typer.Option(
            "--redraw", help="Redraw the figures from the data that is already in the folder."
        ),
    ] = False,
) -> None:
    """Reproduce the five figures of the paper (arXiv:2201.02081), and check its claims."""
    from ..paper.reproduce import reproduce

    with progress_bar() as progress:
        claims, conclusion = reproduce(out, finite_size, redraw, progress)
    table = Table("The paper", "Found", "Holds", box=box.SIMPLE_HEAD, pad_edge=False, leading=1)
    for claim in claims:
        table.add_row(claim.statement, claim.found, "yes" if claim.holds else "no")
    output.print(table)
    if conclusion is not None:
        output.print(conclusion)
    remarks.print(f"Wrote the figures, their data and claims.md to {str(out)!r}.", soft_wrap=True)
