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
    *("score_best_action", "score_probabilities", "score_estimate", "score_interval"),
    *("best_action_estimate", "best_action_interval"),
    *("probabilities_estimate", "probabilities_interval"),
    *("regret_by_cause", "assumes", "remarks"),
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
        "horizon": task.horizon,
        "bits_seen": task.bits_seen,
        "fingerprint": game.fingerprint,
    }


def task_identity(task: Row) -> tuple[Any, ...]:
    """What makes two described tasks the same, whatever they are called."""
    return task["fingerprint"], task["noise"], tuple(task["hidden"]), task.get("horizon")


def make_row(task: Task, agent: str, seed: int, figures: Row, greedy: Row) -> Row:
    """A run's figures, labelled and compared with greedy's on the same task."""
    return described_row(describe_task(task), agent, seed, figures, greedy)


def described_row(task: Row, agent: str, seed: int, figures: Row, greedy: Row) -> Row:
    """`make_row` for a task of which only the description is at hand."""
    row: Row = dict.fromkeys(ROW_KEYS) | figures
    row |= {"task": task["name"], "group": task["group"], "agent": agent, "seed": seed}
    row |= {"acceptance": task["acceptance"], "remarks": list(row["remarks"] or ())}
    if row["status"] == greedy["status"] == "exact":
        if greedy["regret"] > _NO_GAP * greedy["optimal_value"]:
            row["gap_closed"] = 1 - row["regret"] / greedy["regret"]
    elif row["status"] == "estimate" and greedy["status"] != "failed":
        centre = greedy["mean_value" if greedy["status"] == "exact" else "estimate"]
        bounds = greedy.get("interval") or [centre]
        if min(bounds) > 0:
            ratios = [mine / theirs for mine in row["interval"] for theirs in bounds]
            row["greedy_ratio"] = row["estimate"] / centre
            row["greedy_ratio_interval"] = (
                [1.0, 1.0] if figures is greedy else [min(ratios), max(ratios)]
            )
    return row
