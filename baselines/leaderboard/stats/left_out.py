"""Which tasks a summary over all tasks leaves out, and the sentences that name them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from ..runs.rows import Record, Row
from ..runs.scores import grouped

# Why a task is left out. Each follows "the tasks".
REPEATED = "that repeat another task's game"
NO_OPTIMUM = "with no known optimum"


def mark_repeats(rows: Sequence[Row], tasks: Sequence[Record]) -> list[Row]:
    """The rows, with `repeats` in those whose task plays the same game as the task that it names.

    A suite may play one game after several trainings. A summary over all tasks counts it once,
    after the training that serves the most tasks, so that it describes one policy if it can.
    """
    tasks_served = Counter(_training_name(task) for task in tasks)
    counted: dict[Any, str] = {}
    repeats = {}
    for task in sorted(tasks, key=lambda task: -tasks_served[_training_name(task)]):
        game = task["fingerprint"], task["noise"], tuple(task["hidden"]), task.get("horizon")
        if game in counted:
            repeats[task["name"]] = counted[game]
        else:
            counted[game] = task["name"]
    return [
        row | {"repeats": repeats[row["task"]]} if row["task"] in repeats else row for row in rows
    ]


def _training_name(task: Record) -> str | None:
    return task["train"]["name"] if task.get("train") else None


def repeated_tasks(rows: Sequence[Row]) -> set[str]:
    """The tasks that `mark_repeats` marked, if the task that counts in their place is here too."""
    present = {row["task"] for row in rows}
    return {row["task"] for row in rows if row.get("repeats") in present}


def left_out_sentences(reasons: Mapping[str, str], rows: Sequence[Row]) -> list[str]:
    """A sentence for each reason, from a dict of the tasks that are left out and why."""
    sentences = []
    for reason in dict.fromkeys(reasons.values()):
        tasks = [task for task in reasons if reasons[task] == reason]
        sentences.append(f"This leaves out the tasks {reason}: {name_tasks(tasks, rows)}.")
    return sentences


def name_tasks(tasks: Sequence[str], rows: Sequence[Row]) -> str:
    """The tasks' names. Where they fill one of several groups, the group's name stands for them."""
    by_group = grouped(rows, "group")
    names = []
    for group, runs in by_group.items():
        members = list(grouped(runs, "task"))
        named = [task for task in members if task in tasks]
        if len(by_group) > 1 and len(named) == len(members) > 1:
            names.append(f"the group {group}")
        else:
            names += named
    return "; ".join(names)  # a task's name may hold a comma
