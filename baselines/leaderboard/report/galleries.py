"""Which charts a report has, what each is called, and what each leaves out."""

import re
from typing import NamedTuple

from kobold_gym.plots.charts import Chart

from ..runs.rows import Row
from ..runs.scores import curve_points, grouped
from ..stats.left_out import left_out_sentences
from ..stats.ranking import standings, unranked_tasks
from ..stats.results import Results, tested, with_published
from .cells import printable
from .line_charts import (
    information_chart,
    overall_learning_chart,
    task_learning_chart,
    tasks_with_curves,
)
from .regret_charts import cause_chart, regret_chart, seed_chart

_LONGEST_NAME = 80  # far within what a file's name may have


class Exhibit(NamedTuple):
    """A chart, with the `name` of its files and the `section` of the page that shows it."""

    section: str
    name: str
    title: str
    caption: str
    chart: Chart


def exhibits(results: Results) -> list[Exhibit]:
    """Every chart of the report. The published agents stand beside the run's own."""
    board = tested(with_published(results))
    found: list[Exhibit] = []

    def add(section: str, name: str, title: str, chart: Chart | None, caption: str = "") -> None:
        if chart is not None:
            name = _file_name(name, taken={exhibit.name for exhibit in found})
            found.append(Exhibit(section, name, printable(title), printable(caption), chart))

    def add_regret(section: str, name: str, title: str, rows: list[Row], question: str) -> None:
        exact = regret_chart(board, rows, estimated=False)
        add(section, name, title, exact, f"{question} {_omissions(rows, False)}")
        estimated = regret_chart(board, rows, estimated=True)
        name = f"{name}-estimated" if exact else name
        add(section, name, f"{title}, estimated", estimated, f"{question} {_omissions(rows, True)}")

    add_regret("overall", "regret", "Regret", board.results, "")
    curve = overall_learning_chart(board)
    add("overall", "learning-curve", "Learning curve", curve, _curve_omissions(board))
    add("causes", "causes", "All tasks", cause_chart(board))
    groups = grouped(board.results, "group")
    for group, rows in groups.items():
        if len(groups) > 1:
            question = board.suite["questions"].get(group, "")
            add_regret("groups", f"regret-{group}", group, rows, question)
        add("information", f"information-{group}", group, information_chart(board, group))
    for task in board.tasks:
        # A group with `train` has many Ising models of one kind, and its own chart says enough.
        if not task.get("train"):
            name = task["name"]
            add("seeds", f"seeds-{name}", name, seed_chart(board, name))
            add("curves", f"learning-curve-{name}", name, task_learning_chart(board, name))
    return found


def _file_name(text: str, taken: set[str]) -> str:
    """A name that every file system and LaTeX accept, whatever a user called a task or a group."""
    stem = re.sub("[^a-z0-9]+", "-", text.lower())[:_LONGEST_NAME].strip("-")
    name, number = stem, 1
    while name in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _omissions(rows: list[Row], estimated: bool) -> str:
    sentences = left_out_sentences(unranked_tasks(rows, estimated), rows)
    return " ".join(sentences + _unranked_agents(rows, estimated))


def _curve_omissions(board: Results) -> str:
    covered = tasks_with_curves(board)
    reasons = unranked_tasks(board.results, None)
    for task in grouped(board.results, "task"):
        if task not in covered:
            reasons.setdefault(task, "that have no curve without --checkpoints")
    rows = [row for row in board.results if row["task"] in covered]
    sentences = left_out_sentences(reasons, board.results) + _unranked_agents(rows, None)
    without_curves = [row for row in rows if row["steps"] and not curve_points(row)]
    if learners := ", ".join(grouped(without_curves, "agent")):
        sentences.append(f"Not drawn, for lack of --checkpoints: {learners}.")
    return " ".join(sentences)


def _unranked_agents(rows: list[Row], estimated: bool | None) -> list[str]:
    agents = [standing.agent for standing in standings(rows, estimated) if not standing.counted]
    return [f"Not drawn, for lack of such a score: {', '.join(agents)}."] if agents else []
