"""The data of the charts with a curve for each agent: against steps, and against what it sees."""

from collections.abc import Callable
from statistics import fmean

import numpy as np

from kobold_gym.plots.charts import Curve, CurveChart

from ..runs.rows import Record, Row
from ..runs.scores import Score, curve_points, grouped, row_at, score_of, without_survivors
from ..stats.ranking import ranked_tasks, standings
from ..stats.results import Results
from .cells import printable
from .regret_charts import agent_colours, percent_regret

_MOST_POINTS = 16  # of one curve. Each takes a bootstrap.
_GREEDY = ("greedy", "greedy (published)")


def tasks_with_curves(board: Results) -> list[str]:
    """The tasks that the learning curve over all tasks covers."""
    tasks = ranked_tasks(board.results, None)
    return [task for task in tasks if any(map(_points, board.rows(task=task)))]


def overall_learning_chart(board: Results) -> CurveChart | None:
    """Regret against steps: the interquartile mean over tasks and seeds, and its 95% interval."""
    tasks = tasks_with_curves(board)
    rows = [row for row in board.results if row["task"] in tasks]
    ranked = {standing.agent: standing.counted_rows for standing in standings(rows, None)}
    return _learning_chart(board, ranked, _interquartile_mean, "interquartile mean")


def task_learning_chart(board: Results, task: str) -> CurveChart | None:
    """Regret against steps on one task: the mean over seeds, and their range."""
    rows = [row for row in without_survivors(board.rows(task=task)) if score_of(row)]
    return _learning_chart(board, grouped(rows, "agent"), _mean_of_runs, "mean")


def _learning_chart(
    board: Results,
    by_agent: dict[str, list[Row]],
    summarise: Callable[[list[Row]], Score | None],
    statistic: str,
) -> CurveChart | None:
    curves = []
    for agent, colour in agent_colours(board).items():
        runs = by_agent.get(agent, [])
        regrets: dict[float, Score] = {}
        for steps in _common_steps(runs):
            if score := summarise([_as_of(row, steps) for row in runs]):
                regrets[steps] = percent_regret(score)
        if regrets:
            curves.append(_curve(runs, colour, list(regrets), list(regrets.values())))
        elif agent in _GREEDY and runs and (score := summarise(runs)) and score.value < 1:
            level = _curve(runs, colour, [], [percent_regret(score)])
            curves.append(level._replace(linestyle="--"))
    if not any(curve.x for curve in curves):
        return None
    ylabel = f"regret, % of optimum\n({statistic})"
    return CurveChart(curves, "environment steps", ylabel, is_learning_curve=True)


def _points(row: Row) -> list[Record]:
    """A run's curve, up to its final policy. An estimated run has one only with checkpoints."""
    points = [point for point in curve_points(row) if point["steps"]]
    if not points or not score_of(row):
        return []
    return [*points, {"steps": row["steps"]}]


def _common_steps(runs: list[Row]) -> list[int]:
    """The steps at which any run was scored, from when all of them have been."""
    curves = [_points(row) for row in runs]
    if not curves or not all(curves):
        return []
    start = max(points[0]["steps"] for points in curves)
    reported = set()
    for points in curves:
        reported |= {point["steps"] for point in points if point["steps"] >= start}
    steps = sorted(reported)
    places = np.linspace(0, len(steps) - 1, min(len(steps), _MOST_POINTS)).round()
    return [steps[int(place)] for place in places]


def _as_of(row: Row, steps: int) -> Row:
    """The run with the last policy that was scored by then."""
    earlier = [point for point in _points(row) if point["steps"] <= steps]
    return row_at(row, earlier[-1])


def _interquartile_mean(runs: list[Row]) -> Score | None:
    ranking = standings(runs, None)
    return ranking[0].with_interval() if ranking else None


def _mean_of_runs(runs: list[Row], kind: str = "score") -> Score | None:
    """The mean score, and in place of an interval the range of the runs and of their intervals."""
    scores = [score for row in runs if (score := score_of(row, kind))]
    if not scores:
        return None
    low = min(score.ends[0] for score in scores)
    high = max(score.ends[1] for score in scores)
    return Score(fmean(score.value for score in scores), (low, high))


def _curve(runs: list[Row], colour: str, x: list[float], y: list[Score]) -> Curve:
    label = printable(runs[0]["agent"])
    if any(row["status"] == "estimate" for row in runs):
        label += " ~"
    return Curve(
        label,
        colour,
        ":" if runs[0].get("published") else "-",
        x,
        y=[score.value for score in y],
        low=[score.ends[0] for score in y],
        high=[score.ends[1] for score in y],
    )


def information_chart(board: Results, group: str) -> CurveChart | None:
    """Score against bits seen per step, for a group whose tasks differ in what can be seen."""
    known = [task for task in board.tasks if task["bits_seen"] is not None]
    tasks = [task for task in known if task["group"] == group]
    if not any(task["noise"] or task["hidden"] for task in tasks):
        return None
    clear = [task for task in known if not task["noise"] and not task["hidden"]]
    games = {task["fingerprint"] for task in tasks}
    tasks += [task for task in clear if task["fingerprint"] in games and task not in tasks]
    tasks.sort(key=lambda task: task["bits_seen"])
    curves = []
    for agent, colour in agent_colours(board).items():
        runs = without_survivors(board.rows(agent=agent))
        by_task = grouped(runs, "task")
        bits, scores = [], []
        for task in tasks:
            if score := _mean_of_runs(by_task.get(task["name"], []), "better"):
                bits.append(task["bits_seen"])
                scores.append(score)
        if scores:
            curves.append(_curve(runs, colour, bits, scores))
    return CurveChart(curves, "bits seen per step", "mean score") if curves else None
