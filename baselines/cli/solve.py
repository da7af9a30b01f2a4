"""`kobold solve`: the exact optimum of one game."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.table import Table

import kobold_gym as kg
from kobold_gym.game import rules_of
from kobold_gym.states import as_signs

from .options import (
    AcceptanceOption,
    FileOption,
    FormatOption,
    GammaOption,
    InstanceOption,
    JsonOption,
    MaximizeOption,
    TemperatureOption,
    choose_game,
)
from .terminal import compile_notice, output, progress_bar, remarks

FORMAT_VERSION = 1
# A longer ground state is summarised: in the table, and then in the JSON too.
_SPINS_IN_TABLE = 64
_SPINS_IN_JSON = 10_000
_STRATEGIES = {
    "wise": "wise: in some state every optimal move goes uphill",
    "greedy": "greedy: no state needs an uphill move",
}


def solve(
    model: Annotated[
        str | None,
        typer.Argument(help="The name of an Ising model, such as chain:12.", show_default=False),
    ] = None,
    file: FileOption = None,
    format: FormatOption = None,
    maximize: MaximizeOption = False,
    temperature: TemperatureOption = None,
    gamma: GammaOption = None,
    acceptance: AcceptanceOption = None,
    threads: Annotated[
        int | None,
        typer.Option(metavar="K", help="How many threads to use.", show_default="every core"),
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Save the solution in a file that kobold_gym.load_solution opens."
        ),
    ] = None,
    as_json: JsonOption = False,
    instance: InstanceOption = None,
) -> None:
    """Solve a game exactly.

    It prints the optimal expected return, a state of lowest energy (a ground
    state), and whether optimal play ever needs a negative reward.
    """
    if save is not None:
        _require_destination(save, file)
    game, problem = choose_game(
        model, file, format, maximize, temperature, gamma, acceptance, instance
    )
    with compile_notice(), progress_bar() as progress:
        best = kg.solve(game, progress=progress, threads=threads)
    if as_json:
        print(json.dumps(_record(game, best, problem)))
    else:
        output.print(_table(game, best, problem))
    if save is not None:
        best.save(save)
        remarks.print(f"Saved the solution to {str(save)!r}.", soft_wrap=True)


def _require_destination(save: Path, file: Path | None) -> None:
    """Find a bad path before the solve, which may take minutes."""
    if save.is_dir() or not save.resolve().parent.is_dir():
        raise ValueError(f"--save needs a file in a folder that exists, not {str(save)!r}")
    if file is not None and save.exists() and save.samefile(file):
        raise ValueError("--save would overwrite the problem file")


def _record(game: kg.Game, best: "kg.Solution", problem: kg.Problem | None) -> dict[str, Any]:
    state = best.ground_state
    record = {
        "format_version": FORMAT_VERSION,
        "model": game.model.name,
        "n_spins": game.n_spins,
        "n_couplings": game.model.n_couplings,
        **rules_of(game),
        "mean_value": best.mean_value,
        "ground_energy": best.ground_energy,
        "ground_state": state.tolist() if game.n_spins <= _SPINS_IN_JSON else None,
        "strategy": best.strategy,
        "residual": best.residual,
    }
    if problem is not None:
        record["problem"] = {
            "format": problem.format,
            "instance": problem.instance,
            "assumed": problem.assumed,
            "maximize": problem.maximize,
            "convention": problem.convention,
            "notes": problem.notes,
            "warnings": problem.warnings,
            "objective": problem.objective(state),
            "assignment": {str(label): x for label, x in problem.assignment(state).items()},
        }
    return record


def _table(game: kg.Game, best: "kg.Solution", problem: kg.Problem | None) -> Table:
    table = Table(show_header=False, box=None, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    table.add_row("Model", game.model.name)
    table.add_row("Spins", f"{game.n_spins:,}")
    table.add_row("Game", f"T = {game.temperature:g}, gamma = {game.gamma}, {game.acceptance}")
    table.add_row("Mean optimal value", f"{best.mean_value:.10g}")
    table.add_row("Strategy", _STRATEGIES[best.strategy])
    table.add_row("Bellman residual", f"{best.residual:.2g}")
    table.add_row("Ground energy", f"{best.ground_energy:.12g}")
    if problem is None:
        table.add_row("Ground state", _signs(best.ground_state.tolist()))
    else:
        aim = "Maximum" if problem.maximize else "Minimum"
        what = "cut" if problem.format == "maxcut" else "objective"
        table.add_row(f"{aim} {what}", f"{problem.objective(best.ground_state):.12g}")
        table.add_row("Assignment", _assignment(problem, best.ground_state))
    return table


def _signs(spins: list[int]) -> str:
    if len(spins) > _SPINS_IN_TABLE:
        return f"{spins.count(1):,} up, {spins.count(-1):,} down"
    return as_signs(spins)


def _assignment(problem: kg.Problem, spins: Any) -> str:
    style = "d" if problem.binary else "+d"
    entries = [
        f"{label if str(label).isprintable() else ascii(label)}={x:{style}}"
        for label, x in problem.assignment(spins).items()
    ]
    if len(entries) > _SPINS_IN_TABLE:
        entries[_SPINS_IN_TABLE:] = ["... (--json lists them all)"]
    return " ".join(entries)
