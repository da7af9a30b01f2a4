"""Reading back every run that `--out` folders hold, whichever release wrote them."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..runs.job import digest
from ..runs.rows import NOT_APPLICABLE, Record, Row, game_identity, played
from ..runs.store import FORMAT_VERSION
from ..runs.upgrade import upgraded
from .board import Leaderboard, load_leaderboard

_DIGEST_LENGTH = 64  # of SHA-256, in hexadecimal
_DAMAGE = ValueError, KeyError, TypeError, AttributeError
# A run is damaged unless these are numbers.
_NEEDED = {
    "exact": ("score", "regret", "optimal_value", "steps"),
    "estimate": ("estimate", "steps"),
    "failed": (),
    NOT_APPLICABLE: (),
}
# Two runs on one game that agree in these are taken to be the same run.
_IDENTIFYING_KEYS = ("status", "knows", "mean_value", "estimate", "steps")


@dataclass(frozen=True)
class StoredRun:
    """One run. Runs of the same code agree on every key of `code` that they both have."""

    folder: Path
    agent: str
    seed: int
    budget: int
    code: dict[str, str]
    versions: dict[str, str]
    task: Record
    suite: Record | None
    metrics: Row
    seedless: bool = False
    is_recorded: bool = False  # or only listed in a leaderboard, which does not say its code

    @property
    def signature(self) -> tuple[Any, ...]:
        return signature(self.task, self.metrics)


def signature(task: Record, metrics: Row) -> tuple[Any, ...]:
    """What a run's record and its row in a leaderboard have in common."""
    by_best_action = played(metrics, "best")
    return *game_identity(task), *(by_best_action.get(key) for key in _IDENTIFYING_KEYS)


def _require_metrics(metrics: Mapping[str, Any], *labels: str) -> None:
    for key in *labels, *_NEEDED[metrics["status"]]:
        if metrics[key] is None or (key not in labels and not math.isfinite(metrics[key])):
            raise ValueError(f"{key!r} is missing or not finite")


def whole_leaderboard(folder: Path) -> Leaderboard:
    """A folder's leaderboard, if each of its rows can be read as a run."""
    board = load_leaderboard(folder)
    try:
        for run in listed_runs(folder, board, []):
            _require_metrics(run.metrics, "agent", "seed")
    except _DAMAGE as error:
        raise ValueError(f"{folder / 'results.json'} has a damaged row: {error}") from None
    return board


def recorded_runs(folder: Path, board: Leaderboard | None) -> tuple[list[StoredRun], list[Path]]:
    """The runs that `folder` has a record of, oldest first, and the records that cannot be read.

    `board` is the folder's leaderboard. It describes the tasks of records that do not.
    """
    runs, unread = [], []
    for path in sorted([*folder.glob("runs/*.json"), *folder.glob("failures/*.json")], key=_age):
        try:
            runs.append(_recorded_run(json.loads(path.read_bytes()), path, board))
        except (OSError, *_DAMAGE):
            unread.append(path)
    return runs, unread


def _age(path: Path) -> tuple[int, str]:
    return path.lstat().st_mtime_ns, path.name


def _recorded_run(record: Record, path: Path, board: Leaderboard | None) -> StoredRun:
    if record["format_version"] != FORMAT_VERSION:
        raise ValueError("another format")
    settings, metrics = record["settings"], upgraded(record["row"])
    _require_metrics(metrics)
    task, suite = record.get("task_description"), record.get("suite")
    if task is None:
        task, suite = _described_by(board, record)
    if "named_sources" in record:
        sources = {source["name"]: source["digest"] for source in record["named_sources"]}
    else:
        sources = record["sources"]
    code = {"the agent": settings["agent"]}
    for name, content in sources.items():
        # A file that was edited during a run has no digest, so it is like no other.
        code[name] = content if len(content) == _DIGEST_LENGTH else digest(record)
    return StoredRun(
        path.parents[1],
        str(record["agent"]),
        int(settings["seed"]),
        int(settings["budget"]),
        code,
        dict(record["worker_versions"]),
        task | {"horizon": settings["horizon"]},
        suite,
        metrics,
        bool(record["seedless"]),
        is_recorded=True,
    )


def _described_by(board: Leaderboard | None, record: Record) -> tuple[Record, Record | None]:
    """The task and suite of a record of release 0.1.0, which has only the task's fingerprint."""
    settings = record["settings"]
    task = dict.fromkeys(("n_spins", "temperature", "gamma", "acceptance", "bits_seen"))
    task |= {"name": str(record["task"]), "group": "tasks", "fingerprint": settings["game"]}
    task |= {"noise": settings["noise"], "hidden": settings["hidden"]}
    if board is not None:
        for listed in board.tasks:
            if game_identity(listed) == game_identity(task):
                return listed, board.suite
    return task, None


def listed_runs(folder: Path, board: Leaderboard, recorded: list[StoredRun]) -> list[StoredRun]:
    """The rows of a folder's leaderboard as runs, with no knowledge of their code."""
    horizons = {game_identity(run.task): run.task["horizon"] for run in recorded}
    tasks = {
        task["name"]: {"horizon": horizons.get(game_identity(task))} | task for task in board.tasks
    }
    return [
        StoredRun(
            folder,
            row["agent"],
            row["seed"],
            row.get("budget") or board.suite["budget"],
            {},
            board.versions,
            tasks[row["task"]],
            board.suite,
            row,
        )
        for row in board.results + (board.greedy_rows or [])
    ]


def noting_unlisted(board: Leaderboard, out: Path) -> Leaderboard:
    """`board`, with a note if `out` holds runs that it does not list."""
    tasks = {task["name"]: task for task in board.tasks}
    listed = {signature(tasks[row["task"]], row) for row in board.results}
    games = {game_identity(task) for task in board.tasks}
    recorded, _ = recorded_runs(out, None)
    unlisted = []
    for run in recorded:
        if run.signature in listed or run.metrics["status"] in ("failed", NOT_APPLICABLE):
            continue
        if run.agent == "greedy" and game_identity(run.task) in games:
            continue  # it is run on every task, whether it is listed or not
        unlisted.append(run)
    if not unlisted:
        return board
    agents = ", ".join(sorted({run.agent for run in unlisted}))
    runs = "run" if len(unlisted) == 1 else "runs"
    note = (
        f"This leaderboard leaves out {len(unlisted)} earlier {runs} in "
        f"its folder, of {agents}. Give the folder to kobold report to list every run."
    )
    return replace(board, notes=[*board.notes, note])
