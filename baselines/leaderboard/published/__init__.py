"""The published results of the built-in suites: a `results.json` for each, compressed."""

import gzip
import os
from dataclasses import replace
from pathlib import Path

from kobold_gym.support.atomic import atomic_write

from ..plan.suite import load_suite, suite_names
from ..report.board import Leaderboard, load_leaderboard, parse_leaderboard
from ..report.cells import count
from ..runs.rows import Record, describe_task, task_identity
from ..runs.versions import combined

FOLDER = Path(__file__).parent


def _files() -> dict[str, Path]:
    return {path.name.removesuffix(".json.gz"): path for path in sorted(FOLDER.glob("*.json.gz"))}


def published(name: str) -> Leaderboard:
    """Open the published results of a built-in suite, such as `standard`, from the package."""
    files = _files()
    if not isinstance(name, str) or name not in files:
        others = f"It has those of {', '.join(files)}" if files else "It has none at all"
        raise ValueError(f"this release has no published results of a suite {name!r}. {others}")
    return parse_leaderboard(gzip.decompress(files[name].read_bytes()), files[name])


def beside_published(board: Leaderboard) -> Leaderboard:
    """`board` with the published rows of its suite, or with a note on why they do not compare."""
    name = board.suite["name"].removesuffix(" (modified)")
    if name not in _files():
        return board
    theirs = published(name)
    if reason := _difference(board, theirs.suite, theirs.tasks):
        note = f"The published results of {name} are not shown, because {reason}."
        return replace(board, notes=[*board.notes, note])
    names = {task_identity(task): task["name"] for task in theirs.tasks}
    rows = []
    for task in board.tasks:
        for row in theirs.rows(task=names[task_identity(task)]):
            rows.append(row | {"task": task["name"], "group": task["group"], "worst_states": None})
    note = (
        f"Published results ship with kobold-gym. They are for the same games and budget, with "
        f"{count(theirs.suite['seeds'], 'seed')}."
    )
    return replace(board, published=rows, notes=[*board.notes, note])


def _difference(board: Leaderboard, suite: Record, tasks: list[Record]) -> str | None:
    """Why the runs of `board` cannot be compared with runs of this suite and these tasks."""
    version, budget = board.suite["version"], board.suite["budget"]
    if version != suite["version"]:
        mine = "has no version" if version is None else f"is version {version}"
        return f"version {suite['version']} of the suite is needed, and this one {mine}"
    if budget != suite["budget"]:
        mine = "several budgets" if budget is None else f"{budget:,}"
        return f"a budget of {suite['budget']:,} steps is needed, and these runs have {mine}"
    known = set(map(task_identity, tasks))
    if others := [task["name"] for task in board.tasks if task_identity(task) not in known]:
        return f"the game or the settings of {others[0]} differ from the suite's"
    return None


def publish(folder: str | os.PathLike[str], *, add: bool = False) -> Path:
    """Make a finished run of a built-in suite its published results, and return their file.

    With `add`, the run's new agents join those that are published, whose rows stay as they are.
    """
    board = load_leaderboard(folder)
    if (name := board.suite["name"]) not in suite_names():
        raise ValueError(f"{folder} holds the suite {name!r}, which is not built in")
    suite = load_suite(name)
    tasks = [describe_task(task) for task in suite.tasks]
    if reason := _difference(board, {"version": suite.version, "budget": suite.budget}, tasks):
        raise ValueError(f"{folder} cannot be published, because {reason}")
    if missing := [task.name for task in suite.tasks if not board.rows(task=task.name)]:
        raise ValueError(f"{folder} cannot be published, because it has no run of {missing[0]}")
    if board.suite.keys() & {"play", "against"}:
        raise ValueError(f"{folder} cannot be published: run it again without --play or --against")
    if failed := board.rows(status="failed"):
        raise ValueError(
            f"{folder} cannot be published, because {len(failed)} runs failed or did not finish, "
            f"such as {failed[0]['agent']} on {failed[0]['task']}: {failed[0]['error']}"
        )
    # Saved agents and most notes are about the folder, which does not ship.
    rows = [row | {"kept": None} for row in board.results]
    notes = [note for note in board.notes if " is left out of " in note]
    board = replace(board, results=rows, notes=notes, published=None, greedy_rows=None)
    text = (_joined(published(name), board, folder) if add else board).to_json()
    with atomic_write(path := FOLDER / f"{name}.json.gz") as file:
        file.write(gzip.compress(text.encode(), mtime=0))
    return path


def _joined(old: Leaderboard, run: Leaderboard, folder: str | os.PathLike[str]) -> Leaderboard:
    """`old` with the rows of the agents that only `run` has."""
    known = {row["agent"] for row in old.results}
    if not (new := [row for row in run.results if row["agent"] not in known]):
        raise ValueError(f"{folder} cannot be added, because all its agents are published already")
    if run.suite["seeds"] != old.suite["seeds"]:
        raise ValueError(
            f"{folder} cannot be added, because it has {count(run.suite['seeds'], 'seed')} and "
            f"the published results have {old.suite['seeds']}"
        )
    places = {task["name"]: place for place, task in enumerate(old.tasks)}
    rows = sorted(old.results + new, key=lambda row: places[row["task"]])
    used = []
    for library, releases in [*old.versions.items(), *run.versions.items()]:
        used += [{library: release} for release in releases.split(", ")]
    notes = list(dict.fromkeys(old.notes + run.notes))
    return replace(old, results=rows, versions=combined(used), notes=notes)
