"""The `kobold` command. Each subcommand has its own file, which is loaded only if needed."""

import importlib
import sys
from collections.abc import Iterable
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

from .terminal import tolerate_any_encoding

_HELP = (
    "Reinforcement learning with a known answer. An agent flips binary variables (spins) one at a "
    "time, and is rewarded for lowering a cost (the energy) that an Ising model defines. These "
    "commands solve that game exactly, and score agents against the optimum."
)
_MODULES = {
    "solve": "solve",
    "leaderboard": "leaderboard",
    "report": "report",
    "check": "check",
    "play": "teaching",
    "race": "teaching",
    "paper": "paper",
}


def _without_python_types(parameters: list[Any]) -> list[Any]:
    """Typer's help would show `<bool>` after a flag, and `<list[str]>` after an argument."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif isinstance(parameter, TyperArgument):
            vars(parameter)["display_type_rich"] = lambda ctx: None  # its metavar is its name
    return parameters


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


def _app_with(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback(help=_HELP)(lambda: None)  # which keeps it a group, even with one command
    for name in commands:
        module = importlib.import_module(f".{_MODULES[name]}", __name__)
        app.command(cls=_Command)(getattr(module, name))
    return app


def __getattr__(name: str) -> Any:
    """`app` has all the commands."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_with(_MODULES)


def main() -> None:
    """Run the command. Bad input is one message and exit status 2."""
    tolerate_any_encoding()
    named = [word for word in sys.argv[1:2] if word in _MODULES]
    try:
        _app_with(named or _MODULES)(prog_name="kobold")
    except (ValueError, OSError) as error:
        print(f"kobold: {error}", file=sys.stderr)
        sys.exit(2)
