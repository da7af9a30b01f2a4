"""The tables with a line for each task or run."""

from collections.abc import Callable

from ..runs.remarks import NOT_KEPT
from ..runs.rows import NOT_APPLICABLE, Record, Row
from ..runs.scores import (
    Score,
    grouped,
    highest,
    mean_estimate,
    mean_score,
    score_of,
    without_survivors,
)
from ..stats.ranking import standings
from ..stats.results import Results
from . import cells
from .cells import BLANK, Cell, Table, printable, table_of


def _runs(board: Results) -> dict[str, dict[str, list[Row]]]:
    """The rows by task and agent."""
    return {task: grouped(rows, "agent") for task, rows in grouped(board.results, "task").items()}


def _best_learner(by_agent: dict[str, list[Row]]) -> Score | None:
    """The score of the best agent that learns from its own samples alone."""
    scores = []
    for rows in by_agent.values():
        if all(map(_is_model_free, rows)) and (score := mean_score(rows, "better")):
            scores.append(score)
    return highest(scores) if scores else None


def _is_model_free(row: Row) -> bool:
    is_in_doubt = any(not remark.startswith(NOT_KEPT) for remark in row["remarks"])
    has_help = row["taught_by"] or row["assumes"] or is_in_doubt
    return row["knows"] == "samples" and bool(row["steps"]) and not has_help


def scores(board: Results) -> Table:
    """Each agent's mean exact score on each task."""
    agents = [standing.agent for standing in standings(board.results)]
    rows, has_pairs = [], False
    for task, by_agent in _runs(board).items():
        if board.rows(task=task, status="exact"):
            line = [_score_cell(by_agent.get(agent, [])) for agent in agents]
            has_pairs = has_pairs or any(" / " in cell.text for cell in line)
            rows.append([cells.text(task), *line])
    caption = []
    if any(row["seed"] for row in board.results):
        caption.append("Each score is a mean over seeds.")
    if has_pairs:
        caption.append(
            "In a pair, the first score is for always taking the best action, and the second for "
            "sampling from the action probabilities."
        )
    header = ["Task", *map(printable, agents)]
    return Table("scores", "Exact scores", header, rows, " ".join(caption)).without_blank_columns()


def _score_cell(rows: list[Row]) -> Cell:
    if other_statuses := {row["status"] for row in rows} - {"exact"}:
        return Cell("failed" if "failed" in other_statuses else max(other_statuses))
    best, sampling = mean_score(rows, "best_action"), mean_score(rows, "probabilities")
    if best and sampling:
        both = f"{cells.score(best).text} / {cells.score(sampling).text}"
        return Cell(both, max(best.value, sampling.value))
    return cells.score(mean_score(rows))


def spread(board: Results) -> Table:
    """The lowest and highest exact score of each agent whose seeds differ."""
    agents = [standing.agent for standing in standings(board.results)]
    rows = []
    for task, by_agent in _runs(board).items():
        line = [_range_cell(by_agent.get(agent, [])) for agent in agents]
        if not all(cell.is_blank for cell in line):
            rows.append([cells.text(task), *line])
    header = ["Task", *map(printable, agents)]
    caption = "The lowest and highest exact score, where an agent's seeds differ."
    return Table("spread", "Spread over seeds", header, rows, caption).without_blank_columns()


def _range_cell(rows: list[Row]) -> Cell:
    exact = [row["score"] for row in without_survivors(rows) if row["status"] == "exact"]
    return cells.span((min(exact), max(exact)) if exact else None)


def estimated_scores(board: Results) -> Table:
    """Each agent's mean estimated score on each task."""
    lines = []
    for task, by_agent in _runs(board).items():
        for agent, rows in by_agent.items():
            runs = [row for row in without_survivors(rows) if row["score_estimate"] is not None]
            if not runs:
                continue
            values = [row["score_estimate"] for row in runs]
            over_seeds = cells.span((min(values), max(values)))
            if not over_seeds.is_blank:
                over_seeds = Cell(f"~{over_seeds.text}", over_seeds.number)
            lines.append(
                {
                    "Task": cells.text(task),
                    "Agent": cells.text(agent),
                    "Best action": cells.score(mean_score(runs, "best_action")),
                    "Sampling": cells.score(mean_score(runs, "probabilities")),
                    "Range over seeds": over_seeds,
                }
            )
    caption = (
        "Each score is a return estimated from sampled episodes, divided by the exact optimal "
        "return. The scores and their 95% intervals are means over seeds."
    )
    return table_of("estimated-scores", "Estimated scores", lines, caption)


def optima(board: Results) -> Table:
    """The known answer of each task, and how far from it the learners are."""
    runs, lines = _runs(board), []
    for task in board.tasks:
        if solved := [row for row in board.rows(task=task["name"]) if score_of(row)]:
            ground = [row["ground_energy"] for row in solved if row["ground_energy"] is not None]
            lines.append(
                {
                    "Task": cells.text(task["name"]),
                    "Spins": cells.number(task["n_spins"], "d"),
                    "T": cells.number(task["temperature"], "g"),
                    "Gamma": cells.number(task["gamma"], ".16g"),
                    "Ground energy": cells.number(ground[0] if ground else None, ".12g"),
                    "Optimal value": cells.number(solved[0]["optimal_value"], ".12g"),
                    "Best learner": cells.score(_best_learner(runs[task["name"]])),
                }
            )
    caption = [
        "T is the temperature. Ground energy is the lowest energy of any state. Optimal value is "
        "the optimal expected return from a uniformly random start."
    ]
    if any(line["Best learner"].text != BLANK for line in lines):
        caption.append(
            "Best learner is the highest mean score of a model-free learner. Each run counts with "
            "its best action or with sampling, whichever is higher. Learners with remarks are "
            "left out."
        )
    if any(task["noise"] or task["hidden"] for task in board.tasks):
        caption.append(
            "The optimum sees the true state, so on a task with noisy or hidden spins it is only "
            "an upper bound on what an agent can reach."
        )
    return table_of("optima", "Optima", lines, " ".join(caption))


def objective_cells(
    task: Record, energy: Score | None, show: Callable[[Score | None], Cell]
) -> dict[str, Cell]:
    """The mean final energy in the terms of the task's file, unless those are the same."""
    if not (objective := task.get("objective")) or energy is None:
        return {}
    if objective["maximize"]:
        energy = Score(-energy.value, (-energy.ends[1], -energy.ends[0]))
    return {f"Final {objective['name']}": show(energy)}


def estimates(board: Results) -> Table:
    """The runs on tasks with no known optimum, which have no score."""
    tasks, lines = {task["name"]: task for task in board.tasks}, []
    for row in board.rows(status="estimate"):
        if score_of(row):
            continue
        ratio, ends = row["greedy_ratio"], row["greedy_ratio_interval"]
        energy = mean_estimate([row], "final_energy", "final_energy_interval")
        lines.append(
            {
                "Task": cells.text(row["task"]),
                "Agent": cells.text(row["agent"]),
                "Knows": cells.knowledge(row["knows"], row["taught_by"]),
                "Seed": cells.number(row["seed"], "d"),
                "Return": cells.estimate(row["estimate"], row["interval"]),
                "Over greedy": Cell("1", 1) if ends == [1, 1] else cells.estimate(ratio, ends),
                "Final energy": cells.precise(energy),
                **objective_cells(tasks[row["task"]], energy, cells.precise),
                "Best energy": cells.number(row["best_energy"], ".8g"),
                "Horizon": cells.number(row["horizon"], ",d"),
                "Assumes": cells.text(row["assumes"]),
            }
        )
    caption = (
        "These runs have no score, only metrics estimated from sampled episodes, with 95% "
        "intervals. Over greedy is the return divided by greedy's, and its range comes from "
        "dividing the ends of the two intervals. Final metrics are means over the states in which "
        "episodes end. Best energy is the lowest at any step of any episode. It flatters an agent "
        "that wanders, so do not rank by it."
    )
    return table_of("estimates", "Estimates", lines, caption)


def failures(board: Results) -> Table:
    """The runs that failed, and why."""
    rows = [
        [
            cells.text(row["task"]),
            cells.text(row["agent"]),
            cells.number(row["seed"], "d"),
            cells.text(row["error"]),
        ]
        for row in board.rows(status="failed")
    ]
    return Table("failed", "Failed", ["Task", "Agent", "Seed", "Reason"], rows)


def not_applicable(board: Results) -> Table:
    """The tasks that a policy of fixed size cannot play."""
    rows = {}
    for row in board.rows(status=NOT_APPLICABLE):
        task, agent = row["task"], row["agent"]
        rows[task, agent] = [cells.text(task), cells.text(agent), cells.text(row["error"])]
    header = ["Task", "Agent", "Reason"]
    return Table("not-applicable", "Does not apply", header, list(rows.values()))


def losses(board: Results, agent: str) -> Table:
    """An agent's worst states on each task, from the seed whose worst state loses most."""

    def move(action: int, change: float, n_spins: int, prob: float = 1.0) -> Cell:
        text = "wait" if action == n_spins else f"flip {action}, ΔE {change:+.3g}"
        return Cell(text + (f" ({prob:.0%} likely)" if prob < 1 else ""))

    rows = []
    for task, runs in grouped(board.rows(agent=agent, status="exact"), "task").items():
        run = max(runs, key=lambda row: row["worst_regret"] or 0)
        optimal_value = run["optimal_value"]
        rows += [
            [
                cells.text(task),
                cells.number(run["seed"], "d"),
                cells.text(state["spins"]),
                cells.number(state["regret"] / optimal_value if optimal_value else None, ".1%"),
                move(state["action"], state["change"], len(state["spins"]), state["chance"]),
                move(state["optimal_action"], state["optimal_change"], len(state["spins"])),
            ]
            for state in run["worst_states"] or ()
        ]
    header = ["Task", "Seed", "State", "Regret", "Its move", "Optimal move"]
    return Table("losses", printable(agent), header, rows)
