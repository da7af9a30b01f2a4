"""From a run's figures to its row, and from a task to its description."""

from typing import Any

from .results import Row
from .suite import Task

# Every row has these keys, null where they do not apply.
ROW_KEYS = (
    *("task", "group", "agent", "seed", "status", "knows", "taught_by"),
    *("observation", "deterministic"),
    *("mean_value", "optimal_value", "score", "regret", "gap_closed", "worst_regret"),
    *("optimal_share", "ground_energy", "estimate", "interval", "greedy_ratio"),
    *("greedy_ratio_interval", "best_energy", "horizon", "episodes", "acceptance", "steps"),
    *("curve", "worst_states", "kept", "error"),
)
# A smaller gap between greedy and the optimum, as a share of the optimum, is rounding.
_NO_GAP = 1e-9


def describe_task(task: Task) -> dict[str, Any]:
    """An entry of `Leaderboard.tasks`."""
    game = task.game
    return {
        "name": task.name,
        "group": task.group,
        "n_spins": game.n_spins,
        "temperature": game.temperature,
        "gamma": game.gamma,
        "acceptance": game.acceptance,
        "noise": task.noise,
        "hidden": list(task.hidden),
        "bits_seen": task.bits_seen,
        "fingerprint": game.fingerprint,
    }


def make_row(task: Task, agent: str, seed: int, figures: Row, greedy: Row) -> Row:
    """A run's figures, labelled and compared with greedy's on the same task."""
    row: Row = dict.fromkeys(ROW_KEYS) | figures
    row |= {"task": task.name, "group": task.group, "agent": agent, "seed": seed}
    row["acceptance"] = task.game.acceptance
    if row["status"] == greedy["status"] == "exact":
        if greedy["regret"] > _NO_GAP * greedy["optimal_value"]:
            row["gap_closed"] = 1 - row["regret"] / greedy["regret"]
    elif row["status"] == "estimate" and greedy["status"] != "failed":
        centre = greedy["mean_value" if greedy["status"] == "exact" else "estimate"]
        bounds = greedy.get("interval", [centre])
        if min(bounds) > 0:
            ratios = [mine / theirs for mine in row["interval"] for theirs in bounds]
            row["greedy_ratio"] = row["estimate"] / centre
            row["greedy_ratio_interval"] = (
                [1.0, 1.0] if figures is greedy else [min(ratios), max(ratios)]
            )
    return row
