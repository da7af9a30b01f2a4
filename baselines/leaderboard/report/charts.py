"""The report's pictures, each a small figure so that a page can reflow them."""

from itertools import cycle
from statistics import fmean
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from ..results import Results, Row
from .tables import printable

_PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#555555")


def colours(board: Results) -> dict[str, str]:
    """One colour for each agent, the same in every picture."""
    return dict(zip(dict.fromkeys(row["agent"] for row in board.results), cycle(_PALETTE)))


def _label(agent: str) -> str:
    name = printable(agent)
    return (name if len(name) <= 22 else f"…{name[-21:]}").replace("$", r"\$")


def _axes(height: float = 2.7) -> tuple[Figure, Any]:
    figure = Figure((4.2, height), layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _legend(figure: Figure, lines: dict[str, Any]) -> None:
    labels = [f" {_label(agent)}" for agent in lines]  # a leading underscore would hide an entry
    figure.legend(
        lines.values(), labels, loc="outside upper center", ncols=3, frameon=False, fontsize=8
    )


def group_chart(board: Results, group: str) -> Figure | None:
    """Each agent's score on one group of tasks, with its interval."""
    ranked = [one for one in board.ranking(group) if one["score"] is not None][::-1]
    if not ranked:
        return None
    figure, axes = _axes(0.7 + 0.27 * len(ranked))
    for place, one in enumerate(ranked):
        score, (low, high) = one["score"], one["interval"] or [one["score"]] * 2
        axes.barh(place, score, 0.68, color=colours(board)[one["agent"]])
        if high > low:
            axes.plot([low, high], [place] * 2, "|-", color="black", linewidth=1, markersize=5)
        axes.text(1.04, place, f"{score:.3f}", va="center", fontsize=9)
    axes.axvline(1, color="black", linewidth=0.6)
    axes.set_yticks(range(len(ranked)), [_label(one["agent"]) for one in ranked])
    axes.set(xlim=(min(0, 1.1 * ranked[0]["score"]), 1.02), xlabel="score (interquartile mean)")
    return figure


def _curves(rows: list[Row]) -> list[tuple[list[int], Any]]:
    """Seeds that reported at the same steps are drawn as one band."""
    by_steps: dict[tuple[int, ...], list[list[float]]] = {}
    for row in rows:
        if row["curve"]:
            steps = tuple(point["steps"] for point in row["curve"])
            by_steps.setdefault(steps, []).append([point["regret"] for point in row["curve"]])
    return [(list(steps), np.array(regrets)) for steps, regrets in by_steps.items()]


def learning_chart(board: Results, task: str) -> Figure | None:
    """Exact regret against steps: the mean over seeds, and their range."""
    exact = board.rows(task=task, status="exact")
    if not any(row["curve"] for row in exact):
        return None
    figure, axes = _axes()
    lines, floor = {}, 1e-5 * exact[0]["optimal_value"] or 1e-5  # where a regret of 0 is drawn
    for agent, colour in colours(board).items():
        for steps, regrets in _curves([row for row in exact if row["agent"] == agent]):
            regrets = np.maximum(regrets, floor)
            (lines[agent],) = axes.plot(steps, regrets.mean(0), "o-", color=colour, markersize=3)
            axes.fill_between(steps, regrets.min(0), regrets.max(0), color=colour, alpha=0.2, lw=0)
    for row in board.rows(task=task, status="exact", agent="greedy", seed=0):
        if row["regret"] > floor:
            colour = colours(board)["greedy"]
            lines["greedy"] = axes.axhline(row["regret"], color=colour, linestyle="--", linewidth=1)
    axes.set(xscale="log", yscale="log", xlabel="environment steps", ylabel="exact regret")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    _legend(figure, lines)
    return figure


def information_chart(board: Results, group: str) -> Figure | None:
    """Score against bits seen per step, for a group whose tasks differ in what can be seen."""
    tasks = [task for task in board.tasks if task["group"] == group]
    if not any(task["noise"] or task["hidden"] for task in tasks):
        return None
    clear = [task for task in board.tasks if not task["noise"] and not task["hidden"]]
    games = {task["fingerprint"] for task in tasks}
    tasks += [task for task in clear if task["fingerprint"] in games and task not in tasks]
    tasks.sort(key=lambda task: task["bits_seen"])
    figure, axes = _axes()
    lines = {}
    for agent, colour in colours(board).items():
        points = [
            (task["bits_seen"], fmean(scores), min(scores), max(scores))
            for task in tasks
            if (
                scores := [
                    row["score"]
                    for row in board.rows(task=task["name"], agent=agent, status="exact")
                ]
            )
        ]
        if points:
            bits, means, lows, highs = zip(*points, strict=True)
            (lines[agent],) = axes.plot(bits, means, "o-", color=colour, markersize=3)
            axes.fill_between(bits, lows, highs, color=colour, alpha=0.2, lw=0)
    axes.set(xlabel="bits seen per step", ylabel="score")
    _legend(figure, lines)
    return figure
