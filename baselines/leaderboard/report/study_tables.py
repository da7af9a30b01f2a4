"""The tables that answer a study's question: comparisons, checkpoints and generalisation."""

from dataclasses import replace

from ..runs.scores import at_checkpoint, checkpoints_of, grouped, is_seedless, mean_estimate
from ..stats.comparison import Comparison, decimals
from ..stats.generalisation import generalisation_gaps
from ..stats.left_out import left_out_sentences
from ..stats.ranking import standings, unranked_tasks
from ..stats.results import Results, checkpoint_comparisons, comparisons, with_published
from . import cells
from .cells import Cell, Table, printable, table_of


def _difference(
    value: float | None, interval: tuple[float, float] | None, estimated: bool, places: int = 4
) -> dict[str, Cell]:
    if value is None:
        return {"Difference": cells.text(None), "95% interval": cells.text(None)}
    tilde = "~" if estimated else ""
    return {
        "Difference": Cell(f"{tilde}{value:+z.{places}f}", value),
        "95% interval": cells.span(interval, f"+z.{places}f", always=estimated),
    }


def against(board: Results) -> Table:
    """Each agent that ran here, minus the one that the user chose, overall and on each task."""
    overall = comparisons(board)
    compared = []
    for comparison in overall:
        compared.append(("all tasks", comparison))
        compared += comparison.by_task.items()
    has_returns = any(comparison.unit == "return" for _, comparison in compared)
    by_agent = grouped(with_published(board).results, "agent")
    fixed = {agent for agent, runs in by_agent.items() if is_seedless(runs)}
    lines = []
    for task, comparison in compared:
        line = {"Agent": cells.text(comparison.agent), "Task": cells.text(task)}
        if has_returns:
            line["Unit"] = cells.text(None if comparison.difference is None else comparison.unit)
        is_certain = {comparison.agent, comparison.baseline} <= fixed and not comparison.estimated
        lines.append(line | _comparison_cells(comparison, is_certain))
    caption = "On one task, the difference is between means."
    if any(comparison.unit == "score" for comparison in overall):
        caption += " On all tasks, it is between interquartile means."
    if any(len(comparison.by_task) > 1 for comparison in overall):
        caption += " Where two agents are equal, about one task in 20 gets a verdict by chance."
    title = f"Difference from {printable(overall[0].baseline)}" if overall else ""
    conclusions = tuple(printable(comparison.sentence) for comparison in overall)
    return replace(table_of("against", title, lines, caption), conclusions=conclusions)


def against_at_checkpoints(board: Results) -> Table:
    """The same difference over all tasks, at each number of steps that the user chose."""
    compared = checkpoint_comparisons(board)
    lines = []
    for comparison in compared:
        line = {
            "Agent": cells.text(comparison.agent),
            "Checkpoint": cells.number(comparison.checkpoint, ",d"),
        }
        lines.append(line | _comparison_cells(comparison))
    title = f"Difference from {printable(compared[0].baseline)} at checkpoints" if compared else ""
    has_scores = all(comparison.unit == "score" for comparison in compared)
    statistic = "interquartile mean scores" if has_scores else "mean returns"
    caption = (
        f"Each difference is between {statistic}, on the same tasks as the final one. Every "
        "checkpoint is another chance of a verdict by luck."
    )
    refusals = [comparison for comparison in compared if comparison.difference is None]
    conclusions = tuple(printable(comparison.sentence) for comparison in refusals)
    return replace(table_of("against-checkpoints", title, lines, caption), conclusions=conclusions)


def _comparison_cells(comparison: Comparison, is_certain: bool = False) -> dict[str, Cell]:
    """`is_certain` says that neither other seeds nor other episodes could move the difference."""
    low, high = comparison.interval or (0.0, 0.0)
    places = 4 if comparison.unit == "score" else decimals(high - low)
    if comparison.difference is None:
        verdict = "not compared"
    elif comparison.distinct:
        verdict = "better" if comparison.difference > 0 else "worse"
    else:
        verdict = "equal" if is_certain else "unclear"
    sizes = _difference(comparison.difference, comparison.interval, comparison.estimated, places)
    return sizes | {"Verdict": cells.text(verdict)}


def checkpoints(board: Results) -> Table:
    """Each learner's score over all tasks, at each number of steps that the user chose."""
    lines = []
    for agent, runs in grouped(board.results, "agent").items():
        for checkpoint in checkpoints_of(runs):
            rows = [at_checkpoint(row, checkpoint) for row in runs]
            steps = [row["steps"] for row in rows if row["steps"]]
            line = {
                "Agent": cells.text(agent),
                "Checkpoint": cells.number(checkpoint, ",d"),
                "Steps": cells.number(min(steps, default=0), ",d"),
            }
            if ranking := standings(rows, None):
                line["Interquartile mean"] = cells.score(ranking[0].score())
                line["95% interval"] = cells.span(ranking[0].interval)
            else:
                line["Return"] = cells.rough(mean_estimate(rows, "estimate", "interval"))
            lines.append(line)
    caption = "Each score is of the last policy reported by the checkpoint, after that many steps."
    if standings(board.results, None):
        left_out = left_out_sentences(unranked_tasks(board.results, None), board.results)
        caption = printable(" ".join([caption, *left_out]))
    return table_of("checkpoints", "Checkpoints", lines, caption)


def generalisation(board: Results, only_learners: bool = False) -> Table:
    """Each agent's score on the training models and on the unseen ones, in each group."""
    learners = {row["agent"] for row in board.results if row["trained_on"]}
    lines = []
    for gap in generalisation_gaps(board.results, board.tasks):
        if gap.agent in learners or not only_learners:
            estimated = bool(gap.training.interval or gap.unseen.interval)
            size, interval = _difference(gap.gap, gap.interval, estimated).values()
            show = cells.rough if only_learners else cells.score
            lines.append(
                {
                    "Group": cells.text(gap.group),
                    "Agent": cells.text(gap.agent),
                    "Training": show(gap.training),
                    "Unseen": show(gap.unseen),
                    "Gap": size,
                    "95% interval": interval,
                }
            )
    caption = (
        "The gap is the interquartile mean score on the training models minus that on unseen ones."
    )
    if not only_learners:
        caption += (
            " At most the first 8 training models are scored. An agent that did not train on them "
            "has a gap too, which shows how much of it is only that some models are harder."
        )
    return table_of("generalisation", "Generalisation gap", lines, caption)
