"""The tables with a line for each agent, below the rankings."""

from collections import Counter

from ..runs.scores import grouped
from ..stats.ranking import Standing, regret_by_cause, standings
from ..stats.results import Results
from . import cells
from .cells import Cell, Table, printable, table_of

_LEAST_REGRET = 5e-5  # any less prints as 0.00%


def remarks(board: Results) -> Table:
    """What a reader must know before trusting an agent's scores."""
    lines = []
    for agent, runs in grouped(board.results, "agent").items():
        counts: Counter[str] = Counter()
        for row in runs:
            counts.update(row["remarks"])
        for remark, times in counts.items():
            lines.append(
                {
                    "Agent": cells.text(agent),
                    "Runs": Cell(f"{times} of {len(runs)}", times),
                    "Remark": cells.text(remark),
                }
            )
    return table_of("remarks", "Remarks", lines)


def details(board: Results) -> Table:
    """The other metrics of the agents that have exact scores."""
    lines = []
    for standing in standings(board.results):
        if not standing.counted:
            continue
        summary = standing.summary()
        lines.append(
            {
                "Agent": cells.text(standing.agent),
                "Gap closed": cells.number(summary["gap_closed"], ".0%"),
                "Worst regret": cells.number(_worst_regret(standing), ".1%"),
                "Optimal actions": cells.number(summary["optimal_share"], ".1%"),
                "Steps": cells.number(max(row["steps"] for row in standing.counted_rows), ",d"),
            }
        )
    caption = (
        "These metrics are for the policy that ranks each agent. Gap closed is the share of "
        "greedy's regret that the agent avoids, as an interquartile mean. Worst regret is its "
        "largest from any start in any run, as a percentage of the optimal expected return, and "
        "can exceed 100%. Optimal actions is how often its action is optimal, over all states. "
        "Steps is the most environment steps that any of its runs took."
    )
    return table_of("details", "Details", lines, caption)


def _worst_regret(standing: Standing) -> float | None:
    rows = [row for row in standing.counted_rows if row["optimal_value"]]
    if not rows or any(row["worst_regret"] is None for row in rows):
        return None
    return float(max(row["worst_regret"] / row["optimal_value"] for row in rows))


def agents_causes(board: Results) -> dict[str, tuple[dict[str, float], int]]:
    """`regret_by_cause` of each ranked agent that has some regret, with the same causes for all."""
    by_agent = {}
    zeros: dict[str, float] = {}
    for standing in standings(board.results):
        if standing.counted:
            ranked = {runs[0]["task"] for runs in standing.counted}
            shares, tasks = regret_by_cause([row for row in standing.runs if row["task"] in ranked])
            zeros |= dict.fromkeys(shares, 0.0)
            if sum(shares.values()) >= _LEAST_REGRET:
                by_agent[standing.agent] = shares, tasks
    return {agent: (zeros | shares, tasks) for agent, (shares, tasks) in by_agent.items()}


def causes(board: Results) -> Table:
    """How each agent's regret divides among its causes."""
    rows, cause_names = [], []
    for agent, (shares, tasks) in agents_causes(board).items():
        total = sum(shares.values())
        parts = [cells.number(share / total, ".0%") for share in shares.values()]
        rows.append(
            [cells.text(agent), cells.number(tasks, "d"), cells.number(total, ".2%"), *parts]
        )
        cause_names = [printable(cause[:1].upper() + cause[1:]) for cause in shares]
    header = ["Agent", "Tasks", "Mean regret", *cause_names]
    caption = (
        "Regret is the optimal return less the agent's, here as a percentage of the optimal "
        "return. Mean regret is 1 minus the plain mean score, on the tasks where it can be split "
        "into causes. Each cause is given as a share of it. Not resting means flipping where it "
        "is best to wait, and a climb is a flip with a negative reward."
    )
    return Table("causes", "Regret by cause", header, rows, caption)
