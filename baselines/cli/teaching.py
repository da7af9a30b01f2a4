"""`kobold play` and `kobold race`: the game as a page, and as an animation."""

from pathlib import Path
from typing import Annotated

import typer

from kobold_gym.support.atomic import atomic_write

from .options import (
    AcceptanceOption,
    FileOption,
    FormatOption,
    GammaOption,
    InstanceOption,
    MaximizeOption,
    TemperatureOption,
    choose_game,
)
from .terminal import output, remarks

_DEFAULT_MODEL = "lattice:3x4"  # its traps can be seen: a straight wall between two domains

ModelArgument = Annotated[
    str | None,
    typer.Argument(
        help="The name of an Ising model of up to 14 spins.", show_default=_DEFAULT_MODEL
    ),
]


def play(
    model: ModelArgument = None,
    file: FileOption = None,
    format: FormatOption = None,
    maximize: MaximizeOption = False,
    temperature: TemperatureOption = None,
    gamma: GammaOption = None,
    acceptance: AcceptanceOption = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path(
        "kobold-play.html"
    ),
    no_open: Annotated[bool, typer.Option("--no-open", help="Do not open a browser.")] = False,
    instance: InstanceOption = None,
) -> None:
    """Play against the optimal policy, on an HTML page that works offline."""
    import webbrowser

    from ..teaching.page import play_page

    if model is None and file is None:
        model = _DEFAULT_MODEL
    game, _ = choose_game(model, file, format, maximize, temperature, gamma, acceptance, instance)
    if file is not None and out.exists() and out.samefile(file):
        raise ValueError("--out would overwrite the problem file")
    with atomic_write(out) as page:
        page.write(play_page(game).encode(errors="replace"))
    output.print(f"Wrote {out}", soft_wrap=True)
    if not no_open and not webbrowser.open(out.resolve().as_uri()):
        remarks.print("No browser was found: open the file in one yourself.")


def race(
    model: ModelArgument = None,
    temperature: TemperatureOption = None,
    gamma: GammaOption = None,
    acceptance: AcceptanceOption = None,
    seed: Annotated[
        int,
        typer.Option(metavar="K", help="The seed for the flips' success and the random policy."),
    ] = 0,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The GIF to write.")] = Path("race.gif"),
) -> None:
    """Animate a race between the random, greedy and optimal policies.

    The picture calls them Metropolis, greedy and the kobold. All three start
    from the same state. If possible, it is one from which the kobold takes a
    negative reward, and so ends at a lower energy than greedy.
    """
    from ..teaching.race import write_race

    if out.suffix.lower() != ".gif":
        raise ValueError(f"the animation is a GIF, so --out must end in .gif, not {out.name!r}")
    name = _DEFAULT_MODEL if model is None else model
    game, _ = choose_game(name, None, None, False, temperature, gamma, acceptance)
    write_race(game, out, seed)
    output.print(f"Wrote {out}", soft_wrap=True)
