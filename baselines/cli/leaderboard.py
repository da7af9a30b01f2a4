"""`kobold leaderboard`: score agents against the optimum."""

from pathlib import Path
from typing import Annotated

import typer

from ..leaderboard.report import tables
from ..leaderboard.run import EPISODES, EXACT_UP_TO, Interrupted, NotWrittenError, run_leaderboard
from ..leaderboard.suite import Suite, Task, load_suite
from .options import (
    AcceptanceOption,
    FileOption,
    FormatOption,
    GammaOption,
    JsonOption,
    MaximizeOption,
    TemperatureOption,
    choose_game,
)
from .report import show_board
from .terminal import progress_bar, remarks

_CTRL_C = 130  # the exit status that shells expect


def leaderboard(
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="MODEL", help="Named models.", show_default=False),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="paper, standard, imperfect or a TOML file.", show_default="paper"
        ),
    ] = None,
    file: FileOption = None,
    format: FormatOption = None,
    maximize: MaximizeOption = False,
    temperature: TemperatureOption = None,
    gamma: GammaOption = None,
    acceptance: AcceptanceOption = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A,B",
            help="Installed names, my_file.py:MyAgent, module:name, or a saved .zip or .npz. "
            "Loading a file or a .zip runs its code.",
            show_default="the suite's",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(metavar="K", help="Run seeds 0 to K - 1.")] = 1,
    budget: Annotated[
        int | None,
        typer.Option(metavar="STEPS", help="Steps for each learner.", show_default="the suite's"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Keep runs, agents and the report here, and resume."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="K", help="Runs at once.", show_default="one a core")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Stop and fail a run that takes longer.", show_default="none"
        ),
    ] = None,
    exact_up_to: Annotated[
        int, typer.Option(metavar="N", help="Simulate models with more spins than this.")
    ] = EXACT_UP_TO,
    episodes: Annotated[
        int, typer.Option(metavar="K", help="Episodes of each simulation.")
    ] = EPISODES,
    horizon: Annotated[
        int | None,
        typer.Option(metavar="STEPS", help="Their length.", show_default="to suit gamma"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score agents exactly against the optimum. The exit status is 1 if any run failed."""
    if sum(bool(choice) for choice in (models, suite, file)) > 1:
        raise ValueError("give only one of models, --suite and --file")
    if models or file:
        names: list[str | None] = [*models] if models else [None]
        games = [
            choose_game(model, file, format, maximize, temperature, gamma, acceptance)[0]
            for model in names
        ]
        tasks = Suite("custom", tuple(map(Task.of, games)))
    elif format is not None or maximize:
        raise ValueError("--format and --maximize apply only to --file")
    else:
        rules = {"temperature": temperature, "gamma": gamma, "acceptance": acceptance}
        tasks = load_suite(suite or "paper", **{k: v for k, v in rules.items() if v is not None})

    try:
        with progress_bar(log=True) as progress:
            board = run_leaderboard(
                tasks,
                ",".join(agents) if agents else None,
                seeds=seeds,
                budget=budget,
                out=out,
                workers=workers,
                scheduler=scheduler,
                exact_up_to=exact_up_to,
                episodes=episodes,
                horizon=horizon,
                timeout=timeout,
                progress=lambda stage, done: progress(tables.printable(stage), done),
            )
    except NotWrittenError as error:
        show_board(error.board, as_json, None)
        raise
    except Interrupted as stop:
        _show_interrupted(stop, as_json, out)
        raise typer.Exit(_CTRL_C) from None
    show_board(board, as_json, out)
    if failed := board.rows(status="failed"):
        remarks.print(f"kobold: {len(failed)} of {len(board.results)} runs failed")
        raise typer.Exit(1)


def _show_interrupted(stop: Interrupted, as_json: bool, out: Path | None) -> None:
    board, write_error = stop.board, stop.__cause__
    finished = len(board.results) - len(board.rows(status="failed"))
    if finished:
        show_board(board, as_json, None if write_error else out)
    if write_error:
        remarks.print(f"kobold: {write_error}", soft_wrap=True)
    advice = "With --out, a run can be resumed" if out is None else "The same command resumes"
    summary = f"kobold: interrupted after {finished} of {len(board.results)} runs. {advice}."
    remarks.print(summary, soft_wrap=True)
