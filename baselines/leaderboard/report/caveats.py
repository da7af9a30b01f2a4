"""What a ranking by interquartile means would hide, in sentences."""

from collections.abc import Sequence
from itertools import combinations

from ..runs.rows import Row
from ..stats.comparison import LEAST_SHOWN
from ..stats.left_out import left_out_sentences, name_tasks
from ..stats.ranking import Standing, unranked_tasks
from . import cells

# An interquartile mean gets a sentence if it lies further than this from what a reader expects.
_FAR_FROM_THE_MEAN = 0.05
_FAR_ABOVE_A_TASK = 0.25
_BEYOND_EVERY_TASK = 0.005


def _caveats(ranking: Sequence[Standing], rows: Sequence[Row]) -> list[str]:
    """Who failed, and where the plain mean or one task tells another story than the ranking."""
    sentences = []
    for standing in ranking:
        if standing.failed_tasks:
            tasks = name_tasks(standing.failed_tasks, rows)
            sentences.append(f"{standing.agent} failed on {tasks}.")
        if not standing.declared("published") and (sentence := _uneven(standing)):
            sentences.append(sentence)
    return sentences + _overtaken(ranking)


def _uneven(standing: Standing) -> str | None:
    """A sentence if the agent's interquartile mean gives a wrong idea of its scores."""
    score, mean, by_task = standing.score(), standing.mean, standing.task_means
    if score is None or mean is None:
        return None
    worst_task = min(by_task, key=lambda task: by_task[task].value)
    lowest = by_task[worst_task].value
    highest = max(task_mean.value for task_mean in by_task.values())
    among_tasks = lowest - _BEYOND_EVERY_TASK < score.value < highest + _BEYOND_EVERY_TASK
    contrasts = []
    if abs(score.value - mean.value) >= _FAR_FROM_THE_MEAN or not among_tasks:
        contrasts.append(f"a plain mean of {cells.rough(mean).text}")
    if score.value - lowest >= _FAR_ABOVE_A_TASK and len(by_task) > 1:
        contrasts.append(f"{cells.rough(by_task[worst_task]).text} on {worst_task}")
    if not contrasts:
        return None
    headline = f"{standing.agent} has an interquartile mean of {cells.rough(score).text}"
    return f"{headline}, but {', and '.join(contrasts)}."


def _overtaken(ranking: Sequence[Standing]) -> list[str]:
    """A sentence for each agent that the plain mean puts above agents that rank higher."""
    passed: dict[str, list[str]] = {}
    for upper, lower in combinations(ranking, 2):
        ranked_apart = bool(upper.declared("assumes")) != bool(lower.declared("assumes"))
        if upper.mean is None or lower.mean is None or ranked_apart:
            continue
        if lower.mean.value - upper.mean.value > LEAST_SHOWN:
            passed.setdefault(lower.agent, []).append(upper.agent)
    return [
        f"By the plain mean, {agent} is above {' and '.join(others)}."
        for agent, others in passed.items()
    ]


def ranking_caveats(
    ranking: Sequence[Standing], rows: Sequence[Row], estimated: bool | None
) -> tuple[str, ...]:
    """The `conclusions` of a ranking's table: its caveats, and the tasks that it leaves out."""
    sentences = _caveats(ranking, rows)
    sentences += left_out_sentences(unranked_tasks(rows, estimated), rows)
    return (cells.printable(" ".join(sentences)),) if sentences else ()
