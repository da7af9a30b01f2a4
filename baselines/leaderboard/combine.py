"""One leaderboard from the runs in several folders, with unlike runs under different names."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from .plan.agents import agent_spec
from .published import beside_published
from .report.board import Leaderboard
from .report.folders import StoredRun, listed_runs, recorded_runs, whole_leaderboard
from .runs.job import digest
from .runs.rows import NOT_APPLICABLE, Record, Row, make_row, task_identity
from .runs.versions import combined, conflicts

# Of two runs of one task and seed, the one whose status comes later here is listed.
_PREFERENCE = ("failed", NOT_APPLICABLE, "estimate", "exact")


@dataclass
class _Entry:
    """Runs that may stand under one name: the same agent, code and budget."""

    agent: str
    budget: int
    runs: list[StoredRun]
    code: dict[str, str]
    versions: dict[str, str]

    @property
    def kind(self) -> tuple[str, int]:
        return self.agent, self.budget

    @property
    def signatures(self) -> set[tuple[Any, ...]]:
        return {run.signature for run in self.runs}

    def differences(self, code: dict[str, str], versions: dict[str, str]) -> list[str]:
        files = [name for name, content in code.items() if self.code.get(name, content) != content]
        return [f"a change to {name}" for name in files] + conflicts(versions, self.versions)


def combine(folders: Iterable[str | os.PathLike[str]]) -> Leaderboard:
    """Every run that is stored in these folders. Nothing is run again."""
    entries: list[_Entry] = []
    notes: list[str] = []
    listings = []
    for folder in {Path(given).resolve(): Path(given) for given in folders}.values():
        board, recorded = _open(folder, notes)
        for run in recorded:
            _enter(run, entries)
        if board is not None:
            listings.append(listed_runs(folder, board, recorded))
    for listed in listings:
        for agent in dict.fromkeys(run.agent for run in listed):
            _enter_listed([run for run in listed if run.agent == agent], entries)

    # Records lie in the order in which runs ended, and a leaderboard has the order of its suite.
    listed = list(chain.from_iterable(listings))
    runs = list(chain.from_iterable(entry.runs for entry in entries))
    order = list(dict.fromkeys(run.agent for run in listed + runs))
    entries.sort(key=lambda entry: order.index(entry.agent))
    tasks = _tasks(listed + runs, notes)
    seeds = sorted({run.seed for run in listed + runs})
    rows = _rows(entries, tasks, seeds, notes)
    versions = combined(run.versions for run in runs)
    suite = _suite(runs) | {"seeds": len(seeds)}
    return beside_published(Leaderboard(rows, list(tasks.values()), suite, versions, notes))


def _rows(
    entries: list[_Entry], tasks: dict[Any, Record], seeds: list[int], notes: list[str]
) -> list[Row]:
    """A row for each task, entry and seed that has a run."""
    chosen = {}
    greedy_runs: dict[Any, list[StoredRun]] = {}
    greedy_code = agent_spec("greedy").fingerprint  # a user may have given it a label
    for entry, name in zip(entries, _names(entries, notes), strict=True):
        chosen[name] = _choose(entry, name, seeds, notes)
        if entry.agent == "greedy" or entry.code.get("the agent") == greedy_code:
            for slot, run in chosen[name].items():
                greedy_runs.setdefault(slot, []).append(run)
    rows = []
    for identity, task in tasks.items():
        for name, runs in chosen.items():
            for seed in seeds:
                slot = identity, seed
                if slot in runs:
                    rows.append(_row(task, name, seed, runs[slot], greedy_runs.get(slot, [])))
    return rows


def _open(folder: Path, notes: list[str]) -> tuple[Leaderboard | None, list[StoredRun]]:
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder: give the --out folder of a leaderboard")
    board, problem = None, None
    if (folder / "results.json").exists():
        try:
            board = whole_leaderboard(folder)
        except ValueError as error:
            problem = error
    recorded, unread = recorded_runs(folder, board)
    if not recorded and not (board and board.results):
        raise problem or ValueError(
            f"{folder} holds no runs that this release can read: give the --out folder of a "
            "leaderboard"
        )
    if problem:
        notes.append(f"Only the records in {folder / 'runs'} are read. {problem}")
    notes += [f"{path} is left out: it is damaged, or from a later release." for path in unread]
    return board, recorded


def _enter(run: StoredRun, entries: list[_Entry]) -> None:
    """Add a run to the newest entry that it fits. A crashed run cannot tell all that it read."""
    for entry in reversed(entries):
        if entry.kind == (run.agent, run.budget) and not entry.differences(run.code, run.versions):
            entry.runs.append(run)
            entry.code |= run.code
            entry.versions |= run.versions
            return
    entries.append(_Entry(run.agent, run.budget, [run], dict(run.code), dict(run.versions)))


def _enter_listed(runs: list[StoredRun], entries: list[_Entry]) -> None:
    """Add one agent's rows of a `results.json`, which do not say what its code was.

    Usually every finished row also has a record, which is already entered. Then only the failed
    rows are news: interrupted runs have no record, nor have any failures of earlier releases.
    """
    finished = {run.signature for run in runs if run.metrics["status"] != "failed"}
    failed = [run for run in runs if run.metrics["status"] == "failed"]
    candidates = [entry for entry in entries if _may_be_of(entry, runs[0])]
    entered = set()
    for candidate in candidates:
        entered |= candidate.signatures
    if finished and finished <= entered:

        def likeness(entry: _Entry) -> tuple[int, bool]:
            return len(finished & entry.signatures), entry.agent == runs[0].agent

        max(reversed(candidates), key=likeness).runs += failed
    elif finished or not _failures_are_recorded(failed, candidates):
        # With no records, the rows themselves stand for the code.
        content = [[run.seed, *run.signature, run.metrics["error"]] for run in runs]
        for run in runs:
            _enter(replace(run, code={"the agent": digest(content)}), entries)


def _may_be_of(entry: _Entry, row: StoredRun) -> bool:
    """Whether an entry could hold the records behind a row, whose name need not be the entry's."""
    was_marked = row.agent == entry.agent or row.agent.startswith(f"{entry.agent} (")  # by a report
    was_renamed = any(run.folder == row.folder and run.is_recorded for run in entry.runs)
    return entry.budget == row.budget and (was_marked or was_renamed)


def _failures_are_recorded(failed: list[StoredRun], candidates: list[_Entry]) -> bool:
    """Whether an agent that finished nothing already has an entry, from its failures' records."""
    wanted = {(task_identity(run.task), run.seed, run.metrics["error"]) for run in failed}
    unmarked_name = failed[0].agent.partition(" (")[0]
    for entry in candidates:
        if entry.agent.partition(" (")[0] != unmarked_name:
            continue
        for run in entry.runs:
            if (task_identity(run.task), run.seed, run.metrics["error"]) in wanted:
                return True
    return False


def _tasks(runs: list[StoredRun], notes: list[str]) -> dict[Any, Record]:
    """The tasks by their identity, each with a name of its own."""
    tasks: dict[Any, Record] = {}
    for run in runs:
        known = tasks.get(key := task_identity(run.task))
        if known is None or (known["n_spins"] is None and run.task["n_spins"]):
            tasks[key] = run.task
    uses = Counter(task["name"] for task in tasks.values())
    shared = {name for name, times in uses.items() if times > 1}
    notes += [
        f"Tasks with different games or settings are called {name}, so each has a mark of its own."
        for name in sorted(shared)
    ]
    for key, task in tasks.items():
        if task["name"] in shared:
            tasks[key] = task | {"name": f"{task['name']} (game {digest(key)[:6]})"}
    return tasks


def _names(entries: list[_Entry], notes: list[str]) -> list[str]:
    """Each entry's name. It gives the budget if the board has several, and numbers unlike code."""
    budgets = {entry.budget for entry in entries}
    names: list[str] = []
    versions_named: Counter[tuple[str, int]] = Counter()
    for entry in entries:
        agent, budget = entry.kind
        alike = [other for other in entries if other.kind == entry.kind]
        versions_named[entry.kind] += 1
        marks = []
        if len(budgets) > 1 and f"budget {budget:,}" not in agent:
            marks.append(f"budget {budget:,}")
        if len(alike) > 1:
            marks.append(f"code {versions_named[entry.kind]}")
        name = f"{agent} ({', '.join(marks)})" if marks else agent
        while name in names:
            name += "'"
        names.append(name)
        if len(alike) > 1:
            places = ", ".join(dict.fromkeys(str(run.folder) for run in entry.runs))
            note = f"{name} is from {places}."
            if not entry.runs[0].is_recorded:
                note += " No record says what its code was."
            elif entry is not alike[0]:
                changes = alike[0].differences(entry.code, entry.versions)
                note += f" Unlike code 1, it has {', '.join(changes)}."
            notes.append(note)
    return names


def _choose(entry: _Entry, name: str, seeds: list[int], notes: list[str]) -> dict[Any, StoredRun]:
    """One run for each task and seed: the most precise, and of those the last that was read."""

    def precision(run: StoredRun) -> tuple[int, int]:
        return _PREFERENCE.index(run.metrics["status"]), run.metrics["episodes"] or 0

    slots = {}
    for run in sorted(entry.runs, key=precision):
        for seed in seeds if run.seedless else [run.seed]:
            slots[task_identity(run.task), seed] = run
    kept = {run.signature for run in slots.values()}
    finished = [run for run in entry.runs if run.metrics["status"] != "failed"]
    if repeats := sum(run.signature not in kept for run in finished):
        notes.append(
            f"{repeats} of the runs of {name} repeat a task and seed with other results. The most "
            "precise run of each is listed, and of equally precise ones the last."
        )
    return slots


def _row(task: Record, name: str, seed: int, run: StoredRun, greedy: list[StoredRun]) -> Row:
    near = [other for other in greedy if other.folder == run.folder] or greedy
    # Users may call any agent greedy. If those of that name disagree, none is compared with.
    agree = len({other.signature for other in near}) == 1
    greedy_metrics: Mapping[str, Any] = near[0].metrics if agree else {"status": "failed"}
    if agree and near[0].signature == run.signature and run.agent == "greedy":
        greedy_metrics = run.metrics
    row = make_row(task, name, seed, run.metrics, greedy_metrics)
    if row["kept"]:
        row["kept"] = (run.folder / row["kept"]).resolve().as_posix()
    return row | {"budget": run.budget}


def _suite(runs: list[StoredRun]) -> Record:
    suites = [run.suite for run in runs if run.suite]
    names = {(suite["name"], suite["version"]) for suite in suites}
    name, version = names.pop() if len(names) == 1 else ("combined", None)
    budgets = {run.budget for run in runs}
    questions: dict[str, str] = {}
    for suite in suites:
        questions |= suite["questions"]
    return {
        "name": name,
        "version": version,
        "questions": questions,
        "budget": budgets.pop() if len(budgets) == 1 else None,
    }
