"""The `kobold` command. Each subcommand has its own file and imports its work only when run."""

import sys

import typer

from . import leaderboard, paper, report, solve, teaching
from .terminal import tolerate_any_encoding

app = typer.Typer(
    help="Reinforcement learning with a known answer: solve the Ising game and score agents.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(solve.solve)
app.command()(leaderboard.leaderboard)
app.command()(report.report)
app.command()(teaching.play)
app.command()(teaching.race)
app.command()(paper.paper)


def main() -> None:
    """Run the command. Bad input is one message and exit status 2."""
    tolerate_any_encoding()
    try:
        app(prog_name="kobold")
    except (ValueError, OSError) as error:
        print(f"kobold: {error}", file=sys.stderr)
        sys.exit(2)
